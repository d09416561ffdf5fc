"""The trades in some instruments that leave given positions with the least variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models_core.arrays import diagonal
from models_core.errors import InputError
from models_core.forecast import Forecast
from models_core.panel import positions
from models_core.portfolio.labels import as_vector, by_asset
from models_core.portfolio.limits import WeightLimits
from models_core.portfolio.program import least_variance
from models_core.portfolio.weights import Portfolio


@dataclass(frozen=True)
class Hedge:
    """Positions together with their hedge."""

    portfolio: Portfolio
    ratios: dict[str, float]
    """How much of each instrument to sell."""
    betas: dict[str, float]
    """The positions' slope on each instrument alone."""
    unhedged_volatility: float


def hedge(
    forecast: Forecast, held: Mapping[str, float], instruments: Sequence[str] | None, limits: WeightLimits
) -> Hedge:
    """Minimise (p + x)' H (p + x), where p is `held` and x is traded in the `instruments`.

    The instruments are by default all the assets that are not held. `limits` bind the trades x, not the total.
    """
    matrix, amounts = forecast.covariance, as_vector(held, forecast.assets)
    names = instruments or [asset for asset in forecast.assets if asset not in held]
    if not names:
        raise InputError("missing_field", "Every asset is in 'positions', so name the 'instruments' to hedge with.")
    index, size = positions(names, forecast.assets), np.abs(amounts).max() or 1.0
    exposure, scaled_limits = (matrix @ amounts)[index], [limit.divided(size) for limit in limits.on(names)]
    trades = size * least_variance(matrix[np.ix_(index, index)], scaled_limits, exposure / size)
    return Hedge(
        portfolio=Portfolio.of(forecast, amounts + as_vector(by_asset(names, trades), forecast.assets)),
        ratios=by_asset(names, 0.0 - trades),
        betas=by_asset(names, exposure / diagonal(matrix)[index]),
        unhedged_volatility=Portfolio.of(forecast, amounts).volatility,
    )
