"""A young asset has too few rows to be estimated alone, so its figures are drawn toward the typical asset's."""

import numpy as np

from models_core.numerics.arrays import Array, Index, Mask, Matrix, Vector
from models_core.numerics.gaps import mean_of_seen

MATURE_FROM = 250
"""With fewer values than this, an asset is young, unless the other assets have hardly more."""
PRIOR_ROWS = 20
"""The typical asset's figure counts as this many of a young asset's own values."""
_FARTHEST = np.log(4.0)
"""The typical level counts as at most four times an asset's own, or a quarter: a bond among stocks stays a bond."""
_HIGHEST = 2.2
"""A young asset's long-run level is at most this multiple of its own, so that its forecast cannot run away."""


def is_mature(counts: Index) -> Mask:
    """Return which assets have 250 values, or at least four fifths of the most that any asset has."""
    return counts >= min(MATURE_FROM, 0.8 * counts.max())


def credibility(counts: Array | Index) -> Array:
    """Return n / (n + 20), which is the weight of an asset's own estimate from n values against the typical one."""
    return counts / (counts + PRIOR_ROWS)


def toward_typical(levels: Array, typical: Array | float, weights: Array) -> Array:
    """Shrink positive levels toward the typical one in logarithms. Each keeps its weight of its own value."""
    return levels * np.exp((1 - weights) * np.clip(np.log(typical / levels), -_FARTHEST, _FARTHEST))


def shrunk_levels(levels: Vector, counts: Index) -> Vector:
    """Return (k,) positive levels, with those of the young assets shrunk toward the median of the mature ones."""
    mature = is_mature(counts)
    if mature.all():
        return levels
    return toward_typical(levels, float(np.median(levels[mature])), np.where(mature, 1.0, credibility(counts)))


def long_run_levels(series: Matrix) -> Vector:
    """Return the long-run mean of each column of a (T, k) series of squares or ranges that has gaps.

    A mature asset's is its own mean. A young asset has seen only one spell of the market, so its mean is divided by how
    high the mature assets stood in that spell, by a factor of at most two, and is then shrunk toward theirs.
    """
    seen, levels = ~np.isnan(series), mean_of_seen(series)
    counts = seen.sum(axis=0)
    if (mature := is_mature(counts)).all():
        return levels
    market = mean_of_seen(series[:, mature] / levels[mature], axis=1, otherwise=1.0)
    found = shrunk_levels(levels / np.where(mature, 1.0, np.clip(market @ seen / counts, 0.5, 2.0)), counts)
    return np.minimum(found, _HIGHEST * levels)


def long_run_means(returns: Matrix) -> Vector:
    """Return each asset's mean return. A young asset gets the mature ones' median mean per unit of volatility."""
    means, mature = mean_of_seen(returns), is_mature((~np.isnan(returns)).sum(axis=0))
    if mature.all():
        return means
    volatility = np.sqrt(long_run_levels((returns - means) ** 2))
    return np.where(mature, means, np.median((means / volatility)[mature]) * volatility)
