"""One day's realized covariance, by three estimators, and its quarticity."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.arrays import Index, Matrix, Vector
from models_core.kernels.ticks import previous_tick, refresh_times, weighted_lags

Estimator = Literal["realized", "subsampled", "kernel"]
_OFFSETS = 5
_JITTER = 2
# Of the Parzen kernel: the best bandwidth's constant, and the integral of its square.
_BANDWIDTH, _ROUGHNESS = 3.5134, 0.269


@dataclass(frozen=True)
class Day:
    """Asset i's ticks are those from starts[i] up to ends[i], in time order. Times are whole numbers."""

    times: Index
    log_prices: Vector
    starts: Index
    ends: Index

    def sample(self, grid: Index) -> tuple[Matrix, Index]:
        prices, stale = np.empty((len(grid), len(self.starts))), np.zeros_like(self.starts)
        previous_tick(self.times, self.log_prices, self.starts, self.ends, grid, prices, stale)
        return prices, stale


@dataclass(frozen=True)
class Measures:
    covariance: Matrix
    quarticity: Vector
    """M / 3 times the sum of the fourth powers of the grid's M returns."""
    error_variance: Vector
    """Of each realized variance, asymptotically."""
    stale: Index


def _grid_returns(day: Day, first: int, last: int, interval: int, shift: int = 0) -> tuple[Matrix, Index]:
    """A shifted grid keeps its two partial intervals, so that it still covers the whole day."""
    inner = np.arange(first + (shift or interval), last, interval)
    prices, stale = day.sample(np.concatenate([[first], inner, [last]]))
    return np.diff(prices, axis=0), stale


def _subsampled(day: Day, first: int, last: int, interval: int) -> Matrix:
    shifts = range(0, interval, -(-interval // _OFFSETS))
    returns = np.vstack([_grid_returns(day, first, last, interval, shift)[0] for shift in shifts])
    return returns.T @ returns / len(shifts)


def parzen(x: Vector) -> Vector:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def realized_kernel(day: Day, rough_variance: Vector) -> tuple[Matrix, float] | None:
    """Barndorff-Nielsen, Hansen, Lunde and Shephard (2011), and its bandwidth over its number of returns.

    The weights k(h / (H + 1)) keep it positive semidefinite. None where there are too few refresh times.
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
    """Over the times `first` to `last`. A kernel that cannot be formed gives variances of zero."""
    returns, stale = _grid_returns(day, first, last, interval)
    quarticity = len(returns) / 3 * ((returns**2) ** 2).sum(axis=0)
    if estimator == "realized":
        return Measures(returns.T @ returns, quarticity, 2 * quarticity / len(returns), stale)
    if estimator == "subsampled":
        return Measures(_subsampled(day, first, last, interval), quarticity, 4 / 3 * quarticity / len(returns), stale)
    found = realized_kernel(day, _subsampled(day, first, last, 4 * interval).diagonal())
    covariance, share = found or (np.zeros((len(quarticity),) * 2), 0.0)
    return Measures(covariance, quarticity, 4 * _ROUGHNESS * share * quarticity, stale)
