"""Minimum-variance weights."""

from dataclasses import dataclass

import daqp
import numpy as np

from models_core.arrays import Vector
from models_core.errors import InputError
from models_core.forecast import Forecast

_FAR = 1e30
_SLACK = 1e-8
_EQUALITY = 5  # daqp's code for a constraint that must hold exactly.


@dataclass(frozen=True, eq=False)
class Portfolio:
    weights: dict[str, float]
    volatility: float
    """Over the forecast's horizon, in its units."""


def weight_bounds(
    n_assets: int, long_only: bool, min_weight: float | None, max_weight: float | None
) -> tuple[float, float]:
    """The bounds that each weight has, if weights within them can sum to 1."""
    lower = max(-_FAR if min_weight is None else min_weight, 0.0 if long_only else -_FAR)
    upper = _FAR if max_weight is None else max_weight
    if not lower <= upper:
        raise InputError("infeasible_limits", f"The least weight, {lower:g}, is above the greatest, {upper:g}.")
    for bound, side, fails in (
        (lower, "least", n_assets * lower > 1 + 1e-12),
        (upper, "most", n_assets * upper < 1 - 1e-12),
    ):
        if fails:
            raise InputError(
                "infeasible_limits",
                f"{n_assets} weights of at {side} {bound:g} sum to at {side} {n_assets * bound:g}, so they cannot sum "
                "to 1. Widen the bound.",
            )
    return lower, upper


def minimum_variance(
    forecast: Forecast, *, long_only: bool = False, min_weight: float | None = None, max_weight: float | None = None
) -> Portfolio:
    """Minimise w' H w over weights that sum to 1, each within the bounds."""
    k = len(forecast.assets)
    lower, upper = weight_bounds(k, long_only, min_weight, max_weight)
    volatility = forecast.volatility
    # In units of each asset's risk the problem is the correlation matrix's, whatever the scale of the variances.
    scale = volatility / volatility.min()
    weights: Vector = np.linalg.solve(forecast.correlation, 1 / scale) / scale
    weights /= weights.sum()
    if weights.min() < lower or weights.max() > upper:
        solved, _, flag, _ = daqp.solve(
            forecast.correlation,
            np.zeros(k),
            (1 / scale)[None],
            np.append(np.minimum(upper * scale, _FAR), 1.0),
            np.append(np.maximum(lower * scale, -_FAR), 1.0),
            np.array([0] * k + [_EQUALITY], dtype=np.intc),
            primal_tol=1e-11,
            iter_limit=100 * k + 1000,
        )
        weights = np.asarray(solved) / scale
        if min(abs(k * lower - 1), abs(k * upper - 1)) <= 1e-10:
            weights = np.full(k, 1 / k)
        elif flag < 0 or not (
            lower - _SLACK <= weights.min() and weights.max() <= upper + _SLACK and abs(weights.sum() - 1) <= _SLACK
        ):
            raise InputError(
                "solver_failed", "No weights were found within the limits: the forecast is too near singular."
            )
        weights = np.clip(weights, lower, upper)
        weights[np.abs(weights) < 1e-14] = 0.0
    risk = float(np.sqrt(weights @ forecast.covariance @ weights))
    return Portfolio(dict(zip(forecast.assets, weights.tolist(), strict=True)), risk)
