"""Realized measures: from intraday prices to a day's covariance and quarticity."""
