"""This package finds weights, hedges and risk under a covariance forecast."""
