"""A hedge is the set of trades in some instruments that leaves given positions with the least variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.panel import positions
from models_core.models.optimisation_bias import free_weights
from models_core.numerics.covariance import quickest
from models_core.portfolios.limits import WeightLimits
from models_core.portfolios.program import least_variance
from models_core.portfolios.view import as_vector, by_asset
from models_core.portfolios.weights import Portfolio
from models_core.results.forecast import Forecast


@dataclass(frozen=True)
class Hedge:
    """The figures of some positions together with their hedge."""

    portfolio: Portfolio
    """The portfolio's weights are the amounts that are held after the trades."""
    ratios: dict[str, float]
    """A ratio is how much of an instrument to sell, in the units of the positions."""
    betas: dict[str, float]
    """A beta is the positions' slope on one instrument alone."""
    unhedged_volatility: float


def hedge(forecast: Forecast, held: Mapping[str, float], instruments: Sequence[str], limits: WeightLimits) -> Hedge:
    """Minimise (p + x)' H (p + x), where p is held and x is traded in the instruments.

    Args:
        forecast: The forecast, whose covariance is H.
        held: The amounts p, by asset name. An asset that is left out is not held.
        instruments: The assets that may be traded.
        limits: Limits that bind the trades x, and not the total, in the units of `held`. Turnover alone is of the
            total: it runs from the `current` amounts to p + x.

    Returns:
        The hedged portfolio, the ratios -x, the betas, and the volatility without the hedge.

    Raises:
        InputError: A name is unknown, or `least_variance` finds no trades.
    """
    covariance, amounts = forecast._risk, as_vector(held, forecast.assets)
    gaps = {asset: limits.current.get(asset, 0.0) - held.get(asset, 0.0) for asset in (*limits.current, *held)}
    limits = replace(limits, current=gaps)
    index, size = positions(instruments, forecast.assets), np.abs(amounts).max() or 1.0
    exposure, scaled_limits = (
        covariance.times(amounts)[index],
        [limit.divided(size) for limit in limits.on(instruments)],
    )
    trades = size * least_variance(quickest(covariance.select(index)), scaled_limits, exposure / size)
    return Hedge(
        portfolio=Portfolio.of(
            forecast, amounts + as_vector(by_asset(instruments, trades), forecast.assets), 1 + free_weights(trades)
        ),
        ratios=by_asset(instruments, 0.0 - trades),
        betas=by_asset(instruments, exposure / covariance.variances[index]),
        unhedged_volatility=Portfolio.of(forecast, amounts).volatility,
    )
