"""Functions that find the weights of least variance, alone, for a target return or against a benchmark."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models_core.data.frames import Frame, to_pandas
from models_core.data.panel import positions
from models_core.models.optimisation_bias import free_weights
from models_core.numerics.arrays import Vector
from models_core.portfolios.limits import Limit, WeightLimits, fully_invested, return_limit, weight_bounds
from models_core.portfolios.program import least_variance
from models_core.portfolios.view import as_vector, by_asset
from models_core.results.forecast import Forecast, as_forecast


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A portfolio is a set of weights, with the volatility that a forecast gives them.

    Attributes:
        weights: Each asset's weight w by name, in the forecast's order. A negative weight is a short position.
        volatility: The standard deviation sqrt(w' H w) under the forecast's covariance H.
        expected_volatility: That volatility, corrected for the optimiser's leaning on the forecast's errors.
    """

    weights: dict[str, float]
    volatility: float
    """The volatility is over the forecast's horizon and in its units. It is not annualised."""
    expected_volatility: float = math.nan

    @classmethod
    def of(cls, forecast: Forecast, weights: Vector, free: int | None = None) -> "Portfolio":
        """Return the portfolio that has these (k,) weights, which are in the order of the forecast's assets.

        `free` is how many of them an optimiser chose. By default that is all that are not at zero or a shared bound.
        """
        risk = max(float(weights @ forecast._risk.times(weights)), 0.0) ** 0.5
        return cls(
            by_asset(forecast.assets, weights),
            risk,
            risk * forecast._optimisation_bias.factor(free_weights(weights) if free is None else free),
        )

    @property
    def gross_exposure(self) -> float:
        """Return the sum of the weights' absolute values."""
        return float(np.abs(list(self.weights.values())).sum())

    def to_pandas(self) -> Any:
        """Return the weights as a pandas series, with the assets as its index."""
        return to_pandas({"weight": list(self.weights.values())}, list(self.weights))["weight"]


def minimum_variance(
    forecast: Forecast | Frame | ArrayLike,
    *,
    long_only: bool = False,
    min_weight: float | None = None,
    max_weight: float | None = None,
) -> Portfolio:
    """Find the fully invested portfolio with the least variance under a forecast.

    It minimises w' H w over weights w that sum to 1, each within the bounds, where H is the forecast's covariance.
    Without bounds, w is proportional to H^-1 times a vector of ones.

    >>> round(minimum_variance([[4.0, 0.0], [0.0, 1.0]]).weights["asset_1"], 2)
    0.2

    Args:
        forecast: The forecast, or any covariance matrix as an array or a labelled frame. Use `Forecast.select` to
            invest in only some of its assets.
        long_only: Whether to forbid negative weights.
        min_weight: The least that any weight may be, as a fraction of the portfolio. With `long_only`, it is at least
            0.
        max_weight: The most that any weight may be, such as 0.1 for 10%.

    Returns:
        The weights by asset, and their volatility in the forecast's units.

    Raises:
        InputError: No weights within the bounds sum to 1, or the forecast is too near singular for the solver.
    """
    k = len((forecast := as_forecast(forecast).of_investments()).assets)
    bounds = Limit("the bounds on weights", None, *weight_bounds(k, long_only, min_weight, max_weight))
    return Portfolio.of(forecast, least_variance(forecast._risk, [fully_invested(k), bounds]))


def _weights_within(forecast: Forecast, limits: WeightLimits, held: Vector | None = None) -> Vector:
    k = len(forecast.assets)
    if limits.net is None:
        weight_bounds(k, limits.long_only, limits.every_weight.min, limits.every_weight.max)
    return least_variance(forecast._risk, [*limits.budget(k), *limits.on(forecast.assets)], held)


def minimum_variance_within(forecast: Forecast, limits: WeightLimits) -> Portfolio:
    """Minimise w' H w over weights that meet `limits`, and sum to 1 unless those have a `net`.

    Raises:
        InputError: A limit names an unknown asset, the limits conflict, or the forecast is too near singular.
    """
    weights = _weights_within(forecast, limits)
    return Portfolio.of(forecast, weights, limits.chosen(forecast.assets, weights))


def tracking_error(forecast: Forecast, held: Mapping[str, float], benchmark: Mapping[str, float]) -> float:
    """Return the volatility of what is held less the benchmark. Both are weights, or both are amounts."""
    return Portfolio.of(
        forecast, as_vector(held, forecast.assets) - as_vector(benchmark, forecast.assets), 0
    ).volatility


def minimum_tracking_error(
    forecast: Forecast, assets: Sequence[str], benchmark: Mapping[str, float], limits: WeightLimits
) -> Portfolio:
    """Minimise (w - b)' H (w - b) over weights w on `assets` that sum to 1 and meet `limits`.

    The benchmark's weights b may be on any of the forecast's assets. The optimiser does not seek a low volatility here,
    so the expected volatility is the forecast's.

    Raises:
        InputError: A name is unknown, the limits conflict, or the forecast is too near singular.
    """
    exposure = forecast._risk.times(as_vector(benchmark, forecast.assets))[positions(assets, forecast.assets)]
    investable = forecast.select(assets)
    return Portfolio.of(investable, _weights_within(investable, limits, -exposure), free=0)


def target_return(
    forecast: Forecast, expected: Vector, target: float, risk_free_rate: float | None, limits: WeightLimits
) -> tuple[Portfolio, float]:
    """Minimise w' H w over the weights whose expected return is `target`.

    `expected`, `target` and `risk_free_rate` are in the forecast's units and over its horizon.

    Args:
        forecast: The forecast, whose covariance is H.
        expected: The (k,) expected returns, in the order of the forecast's assets.
        target: The expected return that the portfolio must have.
        risk_free_rate: The rate at which the rest is lent or borrowed. Without one, the weights sum to 1.
        limits: Further limits on the weights.

    Returns:
        The portfolio, and the weight that is lent at the risk-free rate, which is negative if it is borrowed.

    Raises:
        InputError: A limit names an unknown asset, no weights meet the target within the limits, or the forecast is too
            near singular.
    """
    budget = limits.budget(len(expected)) if risk_free_rate is None else []
    wanted = [return_limit(expected, target, risk_free_rate), *budget, *limits.on(forecast.assets)]
    weights = least_variance(forecast._risk, wanted)
    found = Portfolio.of(forecast, weights, limits.chosen(forecast.assets, weights))
    return found, 0.0 if risk_free_rate is None else float(1 - weights.sum())
