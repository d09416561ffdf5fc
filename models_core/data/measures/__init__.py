"""Realized measures turn intraday prices into a day's covariance and quarticity."""
