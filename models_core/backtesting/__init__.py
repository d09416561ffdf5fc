"""The service and the library set a backtest up alike. `models_core.evaluation` runs and judges it."""
