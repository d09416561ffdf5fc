"""A simulated panel with every table, and a model fitted to it."""

from contextlib import suppress

import numpy as np

from app import models, panels
from app.context import Context
from app.errors import ConflictError

NAME = "demo"
_ASSETS = ["SIM_BANK", "SIM_INSURER", "SIM_CHIPS", "SIM_SOFTWARE", "SIM_OIL", "SIM_BOND"]
_DAYS, _BARS = 1000, 78


def _simulate() -> panels.NewPanel:
    """Five-minute returns from three factors and noise, each with a slowly moving volatility."""
    generator, k = np.random.default_rng(2024), len(_ASSETS)
    loadings = np.array([[1.1, 1.0, 1.2, 1.0, 0.8, -0.1], [0.7, 0.6, 0, 0, 0, -0.1], [0, 0, 0.9, 0.7, 0, 0]])
    loadings = np.vstack([loadings, np.diag([0.7, 0.7, 1.0, 0.9, 1.2, 0.3])])
    log_volatility = np.zeros((_DAYS, len(loadings)))
    for day in range(1, _DAYS):
        log_volatility[day] = 0.98 * log_volatility[day - 1] + 0.07 * generator.standard_normal(len(loadings))
    shocks = generator.standard_normal((_DAYS, _BARS, len(loadings))) * np.exp(log_volatility)[:, None]
    moves = 0.7 * shocks @ loadings / _BARS**0.5
    prices = 100 * np.exp(np.cumsum(moves.reshape(-1, k), axis=0) / 100).reshape(moves.shape)
    bars = {"open": prices[:, 0], "high": prices.max(axis=1), "low": prices.min(axis=1), "close": prices[:, -1]}
    tables = {
        "assets": _ASSETS,
        "dates": np.busday_offset(np.datetime64("today"), np.arange(-_DAYS, 0), roll="forward").astype(str).tolist(),
        "returns": moves.sum(axis=1).tolist(),
        "ohlc": {field: values.tolist() for field, values in bars.items()},
        "realized_covariance": (moves.transpose(0, 2, 1) @ moves).tolist(),
        "realized_quarticity": (_BARS / 3 * (moves**4).sum(axis=1)).tolist(),
        "exogenous": {"sim_fear_index": (20 * np.exp(log_volatility[:, 0])).tolist()},
    }
    return panels.NewPanel.model_validate({"name": NAME, "units": "percent", **tables})


def install(context: Context) -> None:
    """Whatever already has the name is left alone."""
    with suppress(ConflictError):
        panels.create_panel(context, _simulate())
        models.create_model(context, models.NewModel(name=NAME, panel=NAME))
