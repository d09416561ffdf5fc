"""The request that starts a backtest."""

from app.fields import examples
from models_core.backtesting.options import BacktestOptions
from models_core.options import Count


class NewBacktest(BacktestOptions):
    """A comparison of some models' forecasts on the history of a panel."""

    model_config = examples(
        {"panel": "demo", "specs": [{"model": "dcc"}, {"model": "dcc-heavy"}], "window": 750, "horizons": [1, 5]}
    )

    panel: str
    """The panel's name."""
    panel_version: Count | None = None
    """The panel's version, numbered from 1. By default it is the latest."""
