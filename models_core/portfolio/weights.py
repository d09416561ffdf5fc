"""Portfolio weights: minimum variance, a target return, and risk parity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models_core.arrays import Matrix, Vector, diagonal, to_correlation
from models_core.errors import InputError
from models_core.forecast import Forecast
from models_core.portfolio.program import FAR, Limit, fully_invested, least_variance


@dataclass(frozen=True, eq=False)
class Portfolio:
    weights: dict[str, float]
    volatility: float
    """Over the forecast's horizon, in its units."""

    @classmethod
    def of(cls, forecast: Forecast, weights: Vector) -> "Portfolio":
        risk = max(float(weights @ forecast.covariance @ weights), 0.0) ** 0.5
        return cls(dict(zip(forecast.assets, weights.tolist(), strict=True)), risk)


def weight_bounds(
    n_assets: int, long_only: bool, min_weight: float | None, max_weight: float | None
) -> tuple[float, float]:
    """The bounds that each weight has, if weights within them can sum to 1."""
    lower = max(-FAR if min_weight is None else min_weight, 0.0 if long_only else -FAR)
    upper = FAR if max_weight is None else max_weight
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
    bounds = Limit("the bounds on weights", None, *weight_bounds(k, long_only, min_weight, max_weight))
    return Portfolio.of(forecast, least_variance(forecast.covariance, [fully_invested(k), bounds]))


def return_limits(expected: Vector, target: float, risk_free: float | None) -> list[Limit]:
    """With a risk-free rate, what the weights leave or borrow earns it; without, they sum to 1."""
    excess = expected - (risk_free or 0.0)
    size = np.abs(excess).max() or 1.0
    wanted = (target - (risk_free or 0.0)) / size
    limit = Limit(f"an expected return of {target:g}", excess / size, wanted, wanted)
    return [limit] if risk_free is not None else [limit, fully_invested(len(expected))]


def risk_parity(covariance: Matrix, budgets: Vector, limits: Sequence[Limit] = ()) -> Vector:
    """The positive weights whose shares of risk are the budgets. They are unique, so limits can only be checked.

    Damped Newton steps on x' R x / 2 - budgets . log x, which is self-concordant once the least budget is one (Spinu).
    """
    correlation, budgets = to_correlation(covariance), budgets / budgets.min()
    point = np.sqrt(budgets / max(correlation.sum() / len(budgets), 1.0))
    for _ in range(2000):
        gradient = correlation @ point - budgets / point
        step = np.linalg.solve(correlation + np.diag(budgets / point**2), gradient)
        point = point - step / (1 + np.abs(step / point).max())
        if np.abs(step / point).max() < 1e-10:
            break
    else:
        raise InputError("solver_failed", "No risk-parity weights were found: the forecast is too near singular.")
    weights = point / np.sqrt(diagonal(covariance))
    weights /= weights.sum()
    if broken := [limit.name for limit in limits if not limit.holds(weights)]:
        detail = f"The risk-parity weights are unique, and they break {broken[0]}. Change the budgets or the limit."
        raise InputError("infeasible_limits", detail)
    return weights
