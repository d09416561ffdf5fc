"""Conditional variances, one series at a time."""
