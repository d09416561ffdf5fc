"""The variance recursion with its parameters fixed: GARCH, GJR, GARCH-X, HEAVY-r, MEM and CARR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models_core.arrays import Matrix, Vector, transposed
from models_core.codec import stored
from models_core.drivers import Driver, Source, extend
from models_core.errors import Notice
from models_core.kernels.variance import variance_paths
from models_core.panel import Panel


def series_of(source: Source, rows: Panel, mean: Vector) -> Matrix:
    """(T, k): squared residuals, realized variances or ranges."""
    if source == "returns":
        return (rows.returns - mean) ** 2
    return rows.realized_variance if source == "realized" else rows.ranges


def driver_values(
    source: Source, drivers: Sequence[Driver], rows: Panel, mean: Vector, recent: Matrix
) -> tuple[list[Matrix], Matrix]:
    """Each driver on each row, and `recent` after them. Only the equation's own source has lags and spans."""
    history, recent = extend(recent, series_of(source, rows, mean))
    values = []
    for driver in drivers:
        value = driver.over(history, len(rows)) if driver.source == source else series_of(driver.source, rows, mean)
        if driver.negative:
            value = value * (rows.returns < (mean if driver.source == "returns" else 0.0))
        values.append(value)
    return values, recent


@stored("variance")
@dataclass(frozen=True)
class VarianceEquation:
    """h[t+1] = omega + sum_j alpha[j] x[j][t] + spillover v[t] + sum_l beta[l] h[t-l], for each of k assets."""

    source: Source
    """What h is the conditional mean of."""
    drivers: tuple[Driver, ...]
    omega: Vector
    alpha: Matrix
    """(drivers, k)."""
    beta: Matrix
    """(k, lags)."""
    shares: Matrix
    """(drivers, k): a driver's expectation over that of its source. One, but for asymmetric drivers."""
    levels: Matrix
    """(k, lags): the latest h, oldest first. The last is the one-step forecast."""
    recent: Matrix
    """The last rows of the source, as far back as the drivers reach."""
    spillover: Matrix | None = None
    """(k, k): row i weighs the other assets' realized variances."""
    range_scale: Vector | None = None
    """Volatility per unit of range, where h is a range."""

    def _variance(self, level: Matrix) -> Matrix:
        return level if self.range_scale is None else (level * self.range_scale) ** 2

    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        values, recent = driver_values(self.source, self.drivers, rows, mean, self.recent)
        forcing = self.omega + sum(alpha * value for alpha, value in zip(self.alpha, values, strict=True))
        if self.spillover is not None:
            forcing = forcing + rows.realized_variance @ self.spillover.T
        paths = transposed(np.vstack([self.levels.T, forcing]))
        variance_paths(paths, self.beta)
        after = replace(self, levels=paths[:, len(rows) :].copy(), recent=recent)
        return self._variance(transposed(paths)[-len(rows) - 1 : -1]), after

    def steps(self, realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        levels, recent, weights = list(self.levels.T[::-1]), self.recent, self.alpha * self.shares
        driven = any(driver.source != self.source for driver in self.drivers)
        while True:
            yield self._variance(levels[0])
            history, recent = extend(recent, levels[0][None])
            outside = next(realized) if driven else levels[0]
            level = self.omega if self.spillover is None else self.omega + self.spillover @ outside
            for weight, driver in zip(weights, self.drivers, strict=True):
                level = level + weight * (driver.over(history, 1)[0] if driver.source == self.source else outside)
            for weight, past in zip(self.beta.T, levels, strict=True):
                level = level + weight * past
            levels = [level, *levels[:-1]]
