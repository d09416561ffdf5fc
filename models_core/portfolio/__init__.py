"""Portfolios under a covariance forecast."""
