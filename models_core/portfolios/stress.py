"""A stress test fixes some assets' returns, and asks what the forecast then expects of the others."""

from collections.abc import Mapping

import numpy as np

from models_core.data.panel import positions
from models_core.numerics.arrays import Vector
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import quickest
from models_core.results.forecast import Forecast


def stressed_returns(forecast: Forecast, shocks: Mapping[str, float], convention: ReturnConvention) -> Vector:
    """Return every asset's simple decimal return, given the shocked ones'.

    With x the shocks as returns of the panel's own kind, the others' are the conditional normal mean H21 H11^-1 x.
    They are then made simple. Where the panel's returns are simple already, one may come out below -1.

    Args:
        forecast: The forecast, whose covariance is H.
        shocks: Simple decimal returns above -1, by asset name.
        convention: What the panel's returns are.

    Raises:
        InputError: A shocked asset is not in the forecast.
    """
    index, given = positions(list(shocks), forecast.assets), np.array(list(shocks.values()), dtype=np.float64)
    pull = np.zeros(len(forecast.assets))
    pull[index] = quickest(forecast._risk.select(index)).solve(convention.from_simple(given))
    returns = convention.to_simple(forecast._risk.times(pull))
    returns[index] = given
    return returns
