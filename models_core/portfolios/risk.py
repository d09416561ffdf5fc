"""Three measures of risk, each asset's part in them, and how they are read off scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models_core.numerics.arrays import Vector
from models_core.portfolios.figures import Histogram
from models_core.portfolios.simulation.paths import Simulation
from models_core.portfolios.view import as_vector, by_asset
from models_core.results.forecast import Forecast


@dataclass(frozen=True)
class RiskMeasure:
    """A measure of risk, and Euler's split of it among the assets, which sums to the total."""

    total: float
    contributions: dict[str, float]


@dataclass(frozen=True)
class PositionRisk:
    """Three measures of risk, in the currency of the positions. Losses are positive."""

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
    amounts = as_vector(held, forecast.assets)
    parts = amounts * forecast._risk.times(amounts)
    return by_asset(forecast.assets, parts / np.sqrt(parts.sum()) if parts.sum() > 0 else 0 * parts)


@lru_cache(maxsize=16)
def _tail_weights(count: int, confidence: float) -> Vector:
    """Return the weight of each scenario in the expected shortfall, from the worst on. The last may count in part."""
    tail = round(count * (1 - confidence), 9)
    return np.minimum(tail - np.arange(np.ceil(tail)), 1.0) / tail


def tail_of(losses: Vector, confidence: float) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of equally likely losses.

    They are the losses' interpolated quantile at `confidence`, and the mean of the worst share 1 - `confidence`.
    """
    return tail_of_sorted(np.sort(losses), confidence)


def tail_of_sorted(rising: Vector, confidence: float) -> tuple[float, float]:
    """Return the same of losses that are in rising order."""
    weights, (below, share) = _tail_weights(len(rising), confidence), divmod(confidence * (len(rising) - 1), 1)
    lower, upper = rising[int(below)], rising[min(int(below) + 1, len(rising) - 1)]
    return float(lower + share * (upper - lower)), float(weights @ rising[::-1][: len(weights)])


def histogram_of(profits: Vector, bins: int) -> Histogram:
    """Sort profits into bins of equal width. The wildest go into the outer bins, so that they do not set the scale."""
    low, high = np.quantile(profits, [0.001, 0.999])
    # Profits that are all the same still need edges that differ as floats.
    margin = 0.0 if high - low > max(1e-9 * abs(high), 1e-300) else max(1e-9 * abs(high), 0.5)
    counts, edges = np.histogram(np.clip(profits, low, high), bins, (low - margin, high + margin))
    return Histogram(edges.tolist(), (counts / len(profits)).tolist())


def simulated_risk(paths: Simulation, assets: Sequence[str], amounts: Vector, confidence: float) -> PositionRisk:
    """Measure the volatility, value at risk and expected shortfall of the profit on some paths.

    An asset's contribution is its covariance with the profit over the volatility, its mean loss in the scenarios around
    the value at risk, and its mean loss in those beyond it. The scenarios around the value at risk are as many as lie
    beyond it. Their mean differs a little from it, and that rest is split like the volatility.

    Args:
        paths: The scenarios.
        assets: The k names.
        amounts: The (k,) amounts of money that are held.
        confidence: The level of the value at risk and the expected shortfall, such as 0.99.

    Returns:
        The three measures in the currency of the amounts, each with its split among the assets.
    """
    losses, outcomes = -paths.profits(amounts), paths.outcomes
    centred, worst_first = losses - losses.mean(), paths.rows[np.argsort(-losses, kind="stable")]
    variance_parts = -amounts * (np.bincount(paths.rows, centred, len(outcomes)) @ outcomes) / len(losses)
    volatility = float(losses.std())
    shares = variance_parts / variance_parts.sum() if volatility else 0 * amounts
    (value_at_risk, shortfall), weights = tail_of(losses, confidence), _tail_weights(len(losses), confidence)
    tail = len(weights)
    around = -amounts * outcomes[worst_first[tail // 2 : tail + tail // 2 + 1]].mean(axis=0)
    measures = (
        (volatility, volatility * shares),
        (value_at_risk, around + (value_at_risk - around.sum()) * shares),
        (shortfall, -amounts * (weights @ outcomes[worst_first[:tail]])),
    )
    return PositionRisk(*(RiskMeasure(total, by_asset(assets, parts + 0.0)) for total, parts in measures))
