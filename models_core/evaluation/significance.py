"""Tests of equal accuracy, of stochastic dominance and of a value at risk, and the bootstrap behind them."""

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr, stdtr, xlogy

from models_core.evaluation.cosines import projections, t_ratios
from models_core.evaluation.report import Coverage, Dominance, Significance, TailVerdict, TrafficLight
from models_core.numerics.arrays import Mask, Matrix, Vector


def stationary_blocks(generator: np.random.Generator, n: int, length: int, draws: int) -> Matrix:
    """Return (draws, n) weights, whose product with a series of n values is its resampled means.

    This is Politis and Romano's bootstrap, with geometric blocks of mean `length`.
    """
    began = np.maximum.accumulate(np.arange(n) * (generator.random((draws, n)) < 1 / length), axis=1)
    starts = np.take_along_axis(generator.integers(n, size=(draws, n)), began, axis=1)
    return np.array([np.bincount(row, minlength=n) for row in (starts + np.arange(n) - began) % n]) / n


def block_length(n: int) -> int:
    """Return a block length for n returns: the cube root of n, but at most a fifth of n and at least one."""
    return max(1, min(round(n ** (1 / 3)), n // 5))


def _newey_west(series: Matrix) -> Vector:
    """Return the long-run variance of each column. Returns have little memory, so the usual few lags will do."""
    centred, lags = series - series.mean(axis=0), int(4 * (len(series) / 100) ** (2 / 9))
    total = (centred**2).sum(axis=0)
    for lag in range(1, min(lags, len(series) - 1) + 1):
        total = total + 2 * (1 - lag / (lags + 1)) * (centred[lag:] * centred[:-lag]).sum(axis=0)
    return total / len(series)


def diebold_mariano(differences: Vector, cosines: int) -> Significance:
    """Run the two-sided Diebold-Mariano test, with the variance and the distribution of `evaluation.cosines`.

    Args:
        differences: One model's loss less another's, on each of n dates.
        cosines: How many cosines measure the error of the mean.

    Returns:
        The statistic, which is positive if the first model lost more, and its p-value. Both are None if the differences
        do not vary, or if there are no cosines.
    """
    if not cosines or not np.ptp(differences):
        return {"statistic": None, "p_value": None}
    waves = projections(differences, cosines)
    statistic = float(t_ratios(waves[0], waves @ waves, cosines))
    return {"statistic": statistic, "p_value": float(2 * stdtr(cosines, -abs(statistic))), "dof": cosines}


def _shortfall_gaps(one: Vector, other: Vector, trim: float) -> Matrix:
    """Return (n, grid) values whose column means are the differences of the two integrated distribution functions."""
    grid = np.quantile(np.concatenate([one, other]), np.linspace(trim, 1 - trim, 60))
    return np.maximum(grid - one[:, None], 0) - np.maximum(grid - other[:, None], 0)


def dominance(one: Vector, other: Vector, bootstrap: Matrix) -> Dominance:
    """Test whether `one` dominates `other` at the second order, so that every risk-averse investor prefers it.

    Args:
        one: A portfolio's returns on n dates.
        other: Another portfolio's returns on the same dates.
        bootstrap: The (draws, n) resampling weights, from `stationary_blocks`.

    Returns:
        Four p-values. Linton, Maasoumi and Whang's null, tested by subsampling and by the bootstrap, is that it does
        dominate. Kaur, Rao and Singh's null, tested by the normal law and by the bootstrap, is that it does not. It is
        hardest to reject where the two distributions touch, so their bootstrap is of the closest point.
    """
    n, gaps = len(one), _shortfall_gaps(one, other, 0.005)
    mean, length = gaps.mean(axis=0), max(2, round(len(one) ** 0.6))
    sums = np.vstack([0 * mean, gaps - mean]).cumsum(axis=0)
    blocks = (sums[length:] - sums[:-length]).max(axis=1) / np.sqrt(length * (1 - length / n))
    inner = _shortfall_gaps(one, other, 0.05)
    ratios = -inner.mean(axis=0) / np.sqrt(_newey_west(inner) / n + 1e-300)
    lead = -inner[:, ratios.argmin()]
    return {
        "lmw_subsampling_p_value": float((blocks >= n**0.5 * mean.max()).mean()),
        "lmw_bootstrap_p_value": float(((bootstrap @ (gaps - mean)).max(axis=1) >= mean.max()).mean()),
        "krs_p_value": float(ndtr(-ratios.min())),
        "krs_bootstrap_p_value": float((bootstrap @ (lead - lead.mean()) >= lead.mean()).mean()),
    }


def _bernoulli(hits: Mask, rate: float | None = None) -> float:
    """Return the log-likelihood of the hits at a rate or, without one, at its maximum."""
    count, n = int(hits.sum()), len(hits)
    rate = count / max(n, 1) if rate is None else rate
    return float(xlogy(count, rate) + xlogy(n - count, 1 - rate))


def coverage(breaches: Mask, confidence: float) -> Coverage:
    """Test a value at risk by likelihood ratios: Kupiec's of the rate, and Christoffersen's of independence and both.

    Args:
        breaches: Whether the loss exceeded the value at risk, on each date in order.
        confidence: The level of the value at risk, such as 0.99.

    Returns:
        The number of breaches, the number expected, and the three p-values.
    """
    before, after = breaches[:-1], breaches[1:]
    rate = max(0.0, 2 * (_bernoulli(breaches) - _bernoulli(breaches, 1 - confidence)))
    bunching = max(0.0, 2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after)))
    return {
        "breaches": int(breaches.sum()),
        "expected": len(breaches) * (1 - confidence),
        "kupiec_p_value": float(chdtrc(1, rate)),
        "independence_p_value": float(chdtrc(1, bunching)),
        "christoffersen_p_value": float(chdtrc(2, rate + bunching)),
    }


def traffic_light(breaches: Mask, confidence: float) -> TrafficLight:
    """Return Basel's zone: yellow once a right model has at most this many breaches with 95%, and red with 99.99%.

    For 250 days at 99%, that makes up to 4 breaches green, 5 to 9 yellow, and 10 or more red.
    """
    count = int(breaches.sum())
    chance = float(bdtr(count, len(breaches), 1 - confidence))
    return "green" if chance < 0.95 or not count else "yellow" if chance < 0.9999 else "red"


def shortfall_p_value(ratios: Vector) -> float | None:
    """Test whether the losses beyond a value at risk were larger than their expected shortfall (McNeil and Frey).

    `ratios` holds each such loss over its expected shortfall. This is a one-sided t-test of a mean of one. The ratios
    are skewed to the right, so with few of them it rejects too seldom. With under three there is no p-value.
    """
    if len(ratios) < 3 or not (spread := ratios.std(ddof=1)):
        return None
    return float(stdtr(len(ratios) - 1, (1 - ratios.mean()) * len(ratios) ** 0.5 / spread))


def tail_verdict(periods: Matrix, confidence: float) -> TailVerdict:
    """Judge (n, 3) rows of a value at risk, its expected shortfall, and the loss that followed."""
    value_at_risk, shortfall, losses = periods.T
    breaches = losses > value_at_risk
    ratios = losses[breaches & (shortfall > 0)] / shortfall[breaches & (shortfall > 0)]
    return {
        "periods": len(losses),
        **coverage(breaches, confidence),
        "traffic_light": traffic_light(breaches, confidence),
        "shortfall_ratio": float(ratios.mean()) if len(ratios) else None,
        "shortfall_p_value": shortfall_p_value(ratios),
    }
