"""Portfolio weights: minimum variance, alone or for a target return."""

from dataclasses import dataclass

import numpy as np

from models_core.arrays import Vector
from models_core.forecast import Forecast
from models_core.portfolio.labels import by_asset
from models_core.portfolio.limits import Limit, WeightLimits, fully_invested, return_limits, weight_bounds
from models_core.portfolio.program import least_variance


@dataclass(frozen=True, eq=False)
class Portfolio:
    weights: dict[str, float]
    volatility: float
    """Over the forecast's horizon, in its units."""

    @classmethod
    def of(cls, forecast: Forecast, weights: Vector) -> "Portfolio":
        risk = max(float(weights @ forecast.covariance @ weights), 0.0) ** 0.5
        return cls(by_asset(forecast.assets, weights), risk)

    @property
    def gross_exposure(self) -> float:
        """The sum of the weights' sizes."""
        return float(np.abs(list(self.weights.values())).sum())


def minimum_variance(
    forecast: Forecast, *, long_only: bool = False, min_weight: float | None = None, max_weight: float | None = None
) -> Portfolio:
    """Minimise w' H w over weights that sum to 1, each within the bounds."""
    k = len(forecast.assets)
    bounds = Limit("the bounds on weights", None, *weight_bounds(k, long_only, min_weight, max_weight))
    return Portfolio.of(forecast, least_variance(forecast.covariance, [fully_invested(k), bounds]))


def minimum_variance_within(forecast: Forecast, limits: WeightLimits) -> Portfolio:
    """Minimise w' H w over weights that sum to 1 and meet any of the limits that a user may set."""
    k = len(forecast.assets)
    weight_bounds(k, limits.long_only, limits.every_weight.min, limits.every_weight.max)
    return Portfolio.of(forecast, least_variance(forecast.covariance, [fully_invested(k), *limits.on(forecast.assets)]))


def target_return(
    forecast: Forecast, expected: Vector, target: float, risk_free_rate: float | None, limits: WeightLimits
) -> tuple[Portfolio, float]:
    """Minimise w' H w over the weights whose expected return is `target`.

    `expected`, `target` and `risk_free_rate` are in the forecast's units and over its horizon. Without a risk-free
    rate the weights sum to 1. Returns the portfolio, and the weight that is lent at that rate (negative if borrowed).
    """
    wanted = return_limits(expected, target, risk_free_rate) + limits.on(forecast.assets)
    weights = least_variance(forecast.covariance, wanted)
    return Portfolio.of(forecast, weights), 0.0 if risk_free_rate is None else float(1 - weights.sum())
