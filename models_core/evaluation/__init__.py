"""This package makes walk-forward forecasts, scores them with losses, and tests the differences between models."""
