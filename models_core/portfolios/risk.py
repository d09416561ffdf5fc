"""Measure the risk of given positions, and each asset's part in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.compounding import SIMPLE, ReturnConvention
from models_core.portfolios.figures import Histogram
from models_core.portfolios.view import as_vector, by_asset
from models_core.results.forecast import Forecast


def tail_factors(confidence: float, dof: float | None) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of a return with mean zero and variance one.

    Args:
        confidence: The level, such as 0.99.
        dof: The Student-t degrees of freedom, above 2, or None for the Gaussian.
    """
    if dof is None:
        quantile = float(ndtri(confidence))
        return quantile, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / (1 - confidence)
    quantile, unit = float(stdtrit(dof, confidence)), math.sqrt((dof - 2) / dof)
    peak = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)
    density = peak * (1 + quantile**2 / dof) ** (-(dof + 1) / 2)
    return quantile * unit, density * (dof + quantile**2) / (dof - 1) / (1 - confidence) * unit


def _volatility_parts(forecast: Forecast, positions: Vector) -> Vector:
    parts = positions * forecast._risk.times(positions)
    return parts / np.sqrt(parts.sum()) if parts.sum() > 0 else 0 * parts


@dataclass(frozen=True)
class RiskMeasure:
    """A measure of risk, and Euler's split of it among the assets, which sums to the total."""

    total: float
    contributions: dict[str, float]


@dataclass(frozen=True)
class PositionRisk:
    """Three measures of risk, as amounts times returns in the forecast's units. Losses are positive."""

    volatility: RiskMeasure
    value_at_risk: RiskMeasure
    expected_shortfall: RiskMeasure

    def on(self, assets: Sequence[str]) -> "PositionRisk":
        """Return the same risk with a contribution for each of these assets, among which are all that are held."""
        parts = (
            (one.total, {name: one.contributions.get(name, 0.0) for name in assets}) for one in vars(self).values()
        )
        return PositionRisk(*(RiskMeasure(*part) for part in parts))


def volatility_contributions(forecast: Forecast, held: Mapping[str, float]) -> dict[str, float]:
    """Split the volatility of the amounts p that are `held` among the assets, as p[i] (H p)[i] / sqrt(p' H p)."""
    return by_asset(forecast.assets, _volatility_parts(forecast, as_vector(held, forecast.assets)))


def position_risk(
    forecast: Forecast, held: Mapping[str, float], confidence: float, dof: float | None, mean: Vector | float = 0.0
) -> PositionRisk:
    """Measure the volatility, value at risk and expected shortfall of the amounts p that are held.

    The volatility is sqrt(p' H p). The other two are that times their `tail_factors`, less p . mean.

    Args:
        forecast: The forecast, whose covariance is H.
        held: The amounts p, by asset name. An asset that is left out is not held.
        confidence: The level of the value at risk and the expected shortfall, such as 0.99.
        dof: The Student-t degrees of freedom, or None for the Gaussian.
        mean: The expected return over the forecast's horizon, as (k,) or one number for all the assets.

    Returns:
        The three measures, each with its split among the assets.

    Raises:
        InputError: `held` is empty, or names an asset that the forecast does not have.
    """
    amounts = as_vector(held, forecast.assets)
    volatility = _volatility_parts(forecast, amounts)
    tails = (factor * volatility - amounts * mean for factor in tail_factors(confidence, dof))
    measures = (RiskMeasure(float(parts.sum()), by_asset(forecast.assets, parts)) for parts in (volatility, *tails))
    return PositionRisk(*measures)


def revaluation_error(
    forecast: Forecast, held: Mapping[str, float], confidence: float, dof: float | None, convention: ReturnConvention
) -> float:
    """Return the greater share by which exact revaluation would change the value at risk or the expected shortfall.

    `position_risk` takes a profit to be p . x for returns x. With log returns it is p . (exp(x) - 1). That is evaluated
    as its Gaussian expectation, given that the linear loss is the measure in question. Simple returns, which compound
    over a long period, count as log returns with a mean of minus half their variance.
    """
    amounts, covariance = as_vector(held, forecast.assets), forecast._risk.scaled(convention.unit**-2)
    exposures = covariance.times(amounts)
    if not (volatility := math.sqrt(max(float(amounts @ exposures), 0.0))):
        return 0.0
    slopes, variances = exposures / volatility, covariance.variances
    drift = (variances * (convention.kind == "log") - slopes**2) / 2
    factors = [factor for factor in tail_factors(confidence, dof) if factor > 0]
    exact = (-amounts @ SIMPLE.from_log(drift - factor * slopes) / (factor * volatility) for factor in factors)
    return max((float(ratio) - 1 for ratio in exact), key=abs)


def _tail_weights(count: int, confidence: float) -> Vector:
    """Return the weight of each scenario in the expected shortfall, from the worst on. The last may count in part."""
    tail = round(count * (1 - confidence), 9)
    return np.minimum(tail - np.arange(np.ceil(tail)), 1.0) / tail


def tail_of(losses: Vector, confidence: float) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of equally likely losses.

    They are the losses' interpolated quantile at `confidence`, and the mean of the worst share 1 - `confidence`.
    """
    weights = _tail_weights(len(losses), confidence)
    rising, count = np.sort(losses), len(losses)
    value_at_risk = np.interp(confidence * (count - 1), np.arange(count), rising)
    return float(value_at_risk), float(weights @ rising[::-1][: len(weights)])


def histogram_of(profits: Vector, bins: int) -> Histogram:
    """Sort profits into bins of equal width. The wildest go into the outer bins, so that they do not set the scale."""
    counts, edges = np.histogram(np.clip(profits, *np.quantile(profits, [0.001, 0.999])), bins)
    return Histogram(edges.tolist(), (counts / len(profits)).tolist())


def simulated_risk(returns: Matrix, assets: Sequence[str], amounts: Vector, confidence: float) -> PositionRisk:
    """Measure the volatility, value at risk and expected shortfall of the profit `returns @ amounts`.

    An asset's contribution is its covariance with the profit over the volatility, its mean loss in the scenarios around
    the value at risk, and its mean loss in those beyond it. The scenarios around the value at risk are as many as lie
    beyond it. Their mean differs a little from it, and that rest is split like the volatility.

    Args:
        returns: The (scenarios, k) simple decimal returns.
        assets: The k names.
        amounts: The (k,) amounts of money that are held.
        confidence: The level of the value at risk and the expected shortfall, such as 0.99.

    Returns:
        The three measures in the currency of the amounts, each with its split among the assets.
    """
    losses = -(returns @ amounts)
    centred, worst_first = losses - losses.mean(), np.argsort(-losses, kind="stable")
    variance_parts = -amounts * (centred @ returns) / len(losses)
    volatility = float(losses.std())
    shares = variance_parts / variance_parts.sum() if volatility else 0 * amounts
    (value_at_risk, shortfall), weights = tail_of(losses, confidence), _tail_weights(len(losses), confidence)
    tail = len(weights)
    around = -amounts * returns[worst_first[tail // 2 : tail + tail // 2 + 1]].mean(axis=0)
    measures = (
        (volatility, volatility * shares),
        (value_at_risk, around + (value_at_risk - around.sum()) * shares),
        (shortfall, -amounts * (weights @ returns[worst_first[:tail]])),
    )
    return PositionRisk(*(RiskMeasure(total, by_asset(assets, parts + 0.0)) for total, parts in measures))
