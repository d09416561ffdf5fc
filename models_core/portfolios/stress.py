"""A stress test fixes some assets' returns, and asks what the forecast then expects of the others."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from models_core.data.panel import positions
from models_core.numerics.arrays import Vector
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import quickest
from models_core.portfolios.figures import Computed, StressFigures
from models_core.portfolios.holdings import book_of
from models_core.portfolios.options import StressOptions
from models_core.portfolios.view import RiskModelView, by_asset
from models_core.results.forecast import Forecast
from models_core.utils.errors import Notice, listing


def stressed_returns(forecast: Forecast, shocks: Mapping[str, float], convention: ReturnConvention) -> Vector:
    """Return every asset's simple decimal return, or a rate's decimal change, given the shocked ones'.

    With x the shocks as returns of the panel's own kind, the others' are the conditional normal mean H21 H11^-1 x.
    They are then made simple. Where the panel's returns are simple already, one may come out below -1.

    Args:
        forecast: The forecast, whose covariance is H.
        shocks: Simple decimal returns above -1, or changes of rates, by asset name.
        convention: What the panel's returns are.

    Raises:
        InputError: A shocked asset is not in the forecast.
    """
    index, given = positions(list(shocks), forecast.assets), np.array(list(shocks.values()), dtype=np.float64)
    pull, rates = np.zeros(len(forecast.assets)), forecast._are_rates
    moves = np.where(rates[index], given * convention.unit, convention.from_simple(given))
    pull[index] = quickest(forecast._risk.select(index)).solve(moves)
    expected = forecast._risk.times(pull)
    returns = np.where(rates, expected / convention.unit, convention.to_simple(expected))
    returns[index] = given
    return returns


def stress_test(view: RiskModelView, options: StressOptions) -> Computed[StressFigures]:
    """Return what some shocks mean for every asset, and for any holdings.

    Raises:
        InputError: A shocked asset is unknown or excluded, or `book_of` refuses the holdings.
    """
    view.scale.check_money()
    book = book_of(view, options) if options.positions or options.holdings else None
    view, held, shocks = book.view if book else view, book.exposures if book else {}, view.as_named(options.shocks)
    view = replace(view, held=[*(view.assets or view.whole.assets), *shocks, *held])
    wider, notices = view.covering([*shocks, *held]), list(book.notices if book else ())
    values = stressed_returns(wider, shocks, view.scale.convention)
    if wiped_out := tuple(np.array(wider.assets)[values < -1].tolist()):
        detail = f"The formula has {listing(wiped_out)} lose more than 100%, so each was set to lose exactly that."
        notices.append(Notice("loss_capped", detail, wiped_out))
    returns = by_asset(wider.assets, np.maximum(values, -1.0))
    profits = {asset: exposure * returns[asset] for asset, exposure in held.items()}
    figures = StressFigures(
        returns={asset: returns[asset] for asset in view.forecast.assets},
        profit=sum(profits.values(), 0.0) if book else None,
        contributions=profits if book else None,
        **vars(book.figures) if book else {"currency": view.currency},
    )
    return Computed(figures, view if wider is not view.forecast else replace(view, held=None), "decimal", notices)
