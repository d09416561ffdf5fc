"""Risk parity finds the weights whose shares of the portfolio's risk follow given budgets."""

from collections.abc import Mapping

import numpy as np

from models_core.numerics.arrays import Vector
from models_core.numerics.covariance import Covariance, among
from models_core.portfolios.limits import WeightLimits
from models_core.portfolios.view import as_complete_vector
from models_core.portfolios.weights import Portfolio
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError

_LEAST_SHARE = 1e-13
"""A budget that is smaller beside the largest counts as zero."""


def _solve(covariance: Covariance, budgets: Vector) -> Vector:
    """Take damped Newton steps on x' R x / 2 - budgets . log x, self-concordant once the least budget is 1 (Spinu)."""
    correlation, budgets = covariance.correlation(), budgets / budgets.min()
    point = np.sqrt(budgets / max(correlation.times(np.ones(len(budgets))).sum() / len(budgets), 1.0))
    for _ in range(2000):
        gradient = correlation.times(point) - budgets / point
        step = correlation.plus_diagonal(budgets / point**2).solve(gradient)
        point = point - step / (1 + np.abs(step / point).max())
        if np.abs(step / point).max() < 1e-10:
            break
    else:
        raise InputError("solver_failed", "No risk-parity weights were found: the forecast is too near singular.")
    weights = point / np.sqrt(covariance.variances)
    return weights / weights.sum()


def risk_parity(forecast: Forecast, budgets: Mapping[str, float] | None, limits: WeightLimits) -> Portfolio:
    """Find the long weights, summing to 1, for which w[i] (H w)[i] is in proportion to budgets[i].

    Args:
        forecast: The forecast, whose covariance is H.
        budgets: A number for every asset, by name. One of zero gets no weight. Without them, the shares are equal.
        limits: Limits on the weights. The weights are unique, so these can only be checked, but for a positive
            `net`, to which they are scaled.

    Raises:
        InputError: The budgets omit an asset, a name is unknown, the weights break a limit, or the forecast is too near
            singular.
    """
    assets = forecast.assets
    shares, checks = as_complete_vector(budgets or dict.fromkeys(assets, 1.0), assets, "budgets"), limits.on(assets)
    if not len(held := np.flatnonzero(shares > _LEAST_SHARE * shares.max())):
        raise InputError("invalid_value", "Every budget is 0. Give some asset a budget above 0.")
    weights = np.zeros(len(assets))
    weights[held] = _solve(among(forecast._risk, held), shares[held])
    if limits.net and (total := float(np.clip(1.0, *limits.net.sides()))) > 0:
        weights *= total
    if broken := [limit.name for limit in checks if not limit.holds(weights)]:
        detail = f"The risk-parity weights are unique, and they break {broken[0]}. Change the budgets or the limit."
        raise InputError("infeasible_limits", detail)
    return Portfolio.of(forecast, weights, free=0)
