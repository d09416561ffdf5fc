"""The package models conditional variances, one series at a time."""
