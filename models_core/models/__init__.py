"""This package holds whole models, which forecast a covariance matrix, and their estimators."""
