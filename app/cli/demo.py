"""A simulated panel with every table, and a model fitted to it."""

from contextlib import suppress

from app import models, panels
from app.cli.simulated import ASSETS, BARS, daily_bars, intraday_moves, last_business_days
from app.context import Context
from app.errors import ConflictError

NAME = "demo"


def _simulate() -> panels.NewPanel:
    moves, volatility = intraday_moves()
    tables = {
        "assets": ASSETS,
        "dates": last_business_days().astype(str).tolist(),
        "returns": moves.sum(axis=1).tolist(),
        "ohlc": {field: values.tolist() for field, values in daily_bars(moves).items()},
        "realized_covariance": (moves.transpose(0, 2, 1) @ moves).tolist(),
        "realized_quarticity": (BARS / 3 * (moves**4).sum(axis=1)).tolist(),
        "exogenous": {"sim_fear_index": (20 * volatility).tolist()},
    }
    return panels.NewPanel.model_validate({"name": NAME, "units": "percent", **tables})


def install(context: Context) -> None:
    """Whatever already has the name is left alone."""
    with suppress(ConflictError):
        panels.create_panel(context, _simulate())
        models.create_model(context, models.NewModel(name=NAME, panel=NAME))
