"""Compute one day's realized covariance, by any of three estimators, and its quarticity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.kernels.ticks import previous_tick, refresh_times, weighted_lags

Estimator = Literal["realized", "subsampled", "kernel"]
_OFFSETS = 5
_JITTER = 2
# Of the Parzen kernel: the best bandwidth's constant, and the integral of its square.
_BANDWIDTH, _ROUGHNESS = 3.5134, 0.269


@dataclass(frozen=True)
class Day:
    """A day holds the ticks of k assets, one asset after another.

    Asset i's ticks are those from starts[i] up to ends[i] in `times` and `log_prices`, in time order. Times are whole
    numbers.
    """

    times: Index
    log_prices: Vector
    starts: Index
    ends: Index

    def sample(self, grid: Index) -> tuple[Matrix, Index]:
        """Sample every asset at the rising times of `grid`, by its previous tick.

        Returns:
            The (len(grid), k) log prices, and for each asset the number of the grid's intervals that brought no tick.
            Before its first tick, an asset has that tick's price.
        """
        prices, stale = np.empty((len(grid), len(self.starts))), np.zeros_like(self.starts)
        previous_tick(self.times, self.log_prices, self.starts, self.ends, grid, prices, stale)
        return prices, stale


@dataclass(frozen=True)
class Measures:
    """One day's realized measures: the (k, k) covariance, and three vectors with a value for each asset."""

    covariance: Matrix
    quarticity: Vector
    """The quarticity is M / 3 times the sum of the fourth powers of the grid's M returns."""
    error_variance: Vector
    """The asymptotic variance of the error in each realized variance."""
    stale: Index
    """The count of the grid's intervals in which each asset had no tick."""


def _grid_returns(day: Day, first: int, last: int, interval: int, shift: int = 0) -> tuple[Matrix, Index]:
    """Return the returns on a grid, and the counts of stale intervals.

    A shifted grid keeps its two partial intervals, so that it still covers the whole day.
    """
    inner = np.arange(first + (shift or interval), last, interval)
    prices, stale = day.sample(np.concatenate([[first], inner, [last]]))
    return np.diff(prices, axis=0), stale


def _subsampled(day: Day, first: int, last: int, interval: int) -> Matrix:
    shifts = range(0, interval, -(-interval // _OFFSETS))
    returns = np.vstack([_grid_returns(day, first, last, interval, shift)[0] for shift in shifts])
    return returns.T @ returns / len(shifts)


def parzen(x: Vector) -> Vector:
    """Return the Parzen kernel at x in [0, 1]: 1 - 6 x^2 + 6 x^3 up to a half, and 2 (1 - x)^3 beyond."""
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def realized_kernel(day: Day, rough_variance: Vector) -> tuple[Matrix, float] | None:
    """Compute the multivariate realized kernel of Barndorff-Nielsen, Hansen, Lunde and Shephard (2011).

        K = G[0] + sum_h parzen(h / (H + 1)) (G[h] + G[h]'),    G[h] = sum_t r[t] r[t-h]'

    The n returns r run between refresh times, by which every asset has traded again, and each end price is a mean of
    two. The weights keep K positive semidefinite. The bandwidth H follows from the ratio of noise to variance.

    Args:
        day: The day's ticks.
        rough_variance: A (k,) estimate of the day's variances that noise hardly affects, for the bandwidth.

    Returns:
        The (k, k) matrix K and the ratio (H + 1) / n, or None where there are too few refresh times.
    """
    grid = np.empty((day.ends - day.starts).min(), dtype=np.int64)
    prices, _ = day.sample(grid[: refresh_times(day.times, day.starts.copy(), day.ends, grid)])
    if len(prices) < 2 * _JITTER + 2:
        return None
    ends = prices[:_JITTER].mean(axis=0), prices[-_JITTER:].mean(axis=0)
    returns = np.diff(np.vstack([ends[0], prices[_JITTER:-_JITTER], ends[1]]), axis=0)
    n = len(returns)
    noise = (returns**2).mean(axis=0) / 2
    ratios = np.divide(noise, rough_variance, out=np.zeros_like(noise), where=rough_variance > 0)
    bandwidth = int(min(np.ceil(_BANDWIDTH * (ratios**0.4).mean() * n**0.6), n - 1))
    weights, lagged = parzen(np.arange(bandwidth + 1) / (bandwidth + 1)), np.zeros_like(returns)
    weights[0] = 0.5
    weighted_lags(returns, weights, lagged)
    half = returns.T @ lagged
    return half + half.T, (bandwidth + 1) / n


def measure(day: Day, first: int, last: int, interval: int, estimator: Estimator) -> Measures:
    """Compute a day's realized measures over the times `first` to `last`.

    Args:
        day: The day's ticks.
        first: The time at which the grid starts, in the units of `day.times`.
        last: The time at which the grid ends.
        interval: The grid's spacing, in the same units.
        estimator: `realized` sums the outer products of the grid's returns, `subsampled` averages that over up to five
            shifted grids, and `kernel` is `realized_kernel`, which takes all of the day's ticks.

    Returns:
        The measures, in the units of the log prices. The quarticity always comes from the unshifted grid. A kernel that
        cannot be formed gives variances of zero.
    """
    returns, stale = _grid_returns(day, first, last, interval)
    quarticity = len(returns) / 3 * ((returns**2) ** 2).sum(axis=0)
    if estimator == "realized":
        return Measures(returns.T @ returns, quarticity, 2 * quarticity / len(returns), stale)
    if estimator == "subsampled":
        return Measures(_subsampled(day, first, last, interval), quarticity, 4 / 3 * quarticity / len(returns), stale)
    found = realized_kernel(day, _subsampled(day, first, last, 4 * interval).diagonal())
    covariance, share = found or (np.zeros((len(quarticity),) * 2), 0.0)
    return Measures(covariance, quarticity, 4 * _ROUGHNESS * share * quarticity, stale)
