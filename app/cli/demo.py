"""A simulated book with every table, the euro and its yield, a young and a delisted asset, and an unposted split."""

import time
from contextlib import suppress

import numpy as np

from app import models, panels
from app.cli.simulated import ASSETS, BARS, DAYS, daily_bars, intraday_moves, last_business_days
from app.context import Context
from app.errors import ConflictError, NotFoundError
from models_core.numerics import Array

NAME = "demo"
_YOUNG, _DELISTED, _SPLIT = "SIM_NEWCO", "SIM_RETAIL", "SIM_SOFTWARE"
_EURO, _YIELD = "SIM_EURUSD", "SIM_EUR_10Y"
_SECTORS = {
    "Financials": ("SIM_BANK", "SIM_INSURER"),
    "Technology": ("SIM_CHIPS", _SPLIT, _YOUNG),
    "Energy": ("SIM_OIL",),
    "Consumer": (_DELISTED,),
    "Bonds": ("SIM_BOND",),
}
_ATTRIBUTES = [
    *({"asset": one, "currency": "USD", "tags": {"sector": sector}} for sector, own in _SECTORS.items() for one in own),
    {"asset": _EURO, "kind": "fx", "pair": "EURUSD"},
    {"asset": _YIELD, "kind": "rate", "quote": "percent", "currency": "EUR"},
]
_SERVED_DAYS = 120
"""The last days arrive after the first fit, so that the scorecard has forecasts to judge."""
_LISTED, _LEFT, _SPLIT_ON = DAYS - 60, DAYS - 40, DAYS - 15


def _simulate(rows: slice) -> dict[str, object]:
    (moves, volatility), assets = intraday_moves(), [*ASSETS, _YOUNG, _DELISTED, _EURO, _YIELD]
    own = np.random.default_rng(7).standard_normal((DAYS, BARS, 2)) / BARS**0.5
    moves = np.concatenate([moves, 0.6 * moves[..., [2, 0]] + own * [1.6, 0.9]], axis=2)
    moves[:_LISTED, :, -2] = moves[_LEFT:, :, -1] = np.nan
    own = np.random.default_rng(8).standard_normal((DAYS, BARS, 2)) / BARS**0.5
    moves = np.concatenate([moves, moves[..., [4, 5]] * [0.1, -0.1] + own * [0.45, 0.04]], axis=2)
    returns, bars, split = moves.sum(axis=1), daily_bars(np.nan_to_num(moves)), assets.index(_SPLIT)
    returns[_SPLIT_ON, split] -= 100 * np.log(2)
    for prices in bars.values():
        prices[:, -2], prices[:, -1] = 0.011 * prices[:, -2], 3 + 100 * np.log(prices[:, -1] / 100)
        prices[_SPLIT_ON:, split] /= 2
        prices[np.isnan(returns)] = np.nan

    def listed(values: Array) -> object:
        return np.where(np.isnan(values[rows]), None, values[rows]).tolist()  # type: ignore[call-overload]

    return {
        "units": "percent",
        "missing": "keep",
        "assets": assets,
        "attributes": _ATTRIBUTES,
        "calendar": "24/5",
        "dates": last_business_days()[rows].astype(str).tolist(),
        "returns": listed(returns),
        "ohlc": {field: listed(prices) for field, prices in bars.items()},
        "realized_covariance": listed(moves.transpose(0, 2, 1) @ moves),
        "realized_quarticity": listed(BARS / 3 * (moves**4).sum(axis=1)),
        "exogenous": {"sim_fear_index": listed(20 * volatility)},
    }


def _wait_for_fits(context: Context) -> None:
    while models.is_fitting(context, NAME):
        time.sleep(0.2)


def install(context: Context) -> None:
    """Return once the model is fitted. Whatever already has the name is left alone."""
    with suppress(NotFoundError):
        panels.read_panel(context, NAME)
        return _wait_for_fits(context)
    try:
        panels.create_panel(context, panels.NewPanel.model_validate({"name": NAME, **_simulate(slice(-_SERVED_DAYS))}))
        models.create_model(context, models.NewModel(name=NAME, panel=NAME, refit=None))
    except ConflictError:
        return _wait_for_fits(context)
    _wait_for_fits(context)
    later = panels.NewRows.model_validate(_simulate(slice(-_SERVED_DAYS, None)))
    panels.append_rows(context, NAME, later, (), models.follow_changes)
    delisting = {"kind": "delist", "asset": _DELISTED, "date": str(last_business_days()[_LEFT])}
    panels.post_events(context, NAME, panels.Events.model_validate({"events": [delisting]}), models.follow_changes)
    models.change_model(context, NAME, models.ModelChange.model_validate({"refit": {"every_rows": 21}}))
    models.refit_model(context, NAME)
    _wait_for_fits(context)
