"""Walk-forward forecasts, their losses, and tests on those."""
