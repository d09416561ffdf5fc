"""The variance recursion with its parameters fixed. It covers GARCH, GJR, GARCH-X, HEAVY-r, MEM and CARR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.draws import draw_factors
from models_core.models.drivers import Driver, Source, extend
from models_core.models.variance.contract import Variance
from models_core.numerics.arrays import Array, Matrix, Vector, transposed
from models_core.numerics.gaps import falls_of, runs
from models_core.numerics.horizons import after_steps, pick
from models_core.numerics.kernels.variance import variance_paths
from models_core.utils.codec import stored
from models_core.utils.errors import Notice


def series_of(source: Source, rows: Panel, mean: Vector) -> Matrix:
    """Return a source's (T, k) series: the squared residuals about `mean`, the realized variances or the ranges."""
    if source == "returns":
        return (rows.returns - mean) ** 2
    return rows.realized_variance if source == "realized" else rows.ranges


def driver_values(
    source: Source, drivers: Sequence[Driver], own: Matrix, rows: Panel, mean: Vector, recent: Matrix
) -> tuple[list[Matrix], Matrix]:
    """Compute each driver on each row. Only the equation's own source has lags and spans.

    An asymmetric driver counts where the residual is negative or, if its source is not the returns, where the return
    is.

    Args:
        source: The equation's own source.
        drivers: Its drivers.
        own: The (T, k) series of that source.
        rows: The T rows.
        mean: The (k,) mean of the returns.
        recent: The rows of the source that came before, as far back as the drivers reach.

    Returns:
        A (T, k) table for each driver, and `recent` after these rows.
    """
    history, recent = extend(recent, own)
    values = []
    for driver in drivers:
        value = driver.over(history, len(rows)) if driver.source == source else series_of(driver.source, rows, mean)
        if driver.negative:
            value = value * falls_of(rows.returns, mean if driver.source == "returns" else 0.0)
        values.append(value)
    return values, recent


@stored("variance")
@dataclass(frozen=True)
class VarianceEquation(Variance):
    """The variance recursion for each of k assets, with its parameters and its state.

        h[t+1] = omega + sum_j alpha[j] x[j][t] + spillover v[t] + sum_l beta[l] h[t-l]

    x[j] is driver j, and v holds the realized variances. Everything is in the panel's units.
    """

    source: Source
    """h is the conditional mean of this source's series."""
    drivers: tuple[Driver, ...]
    omega: Vector
    alpha: Matrix
    """The drivers' weights are (drivers, k)."""
    beta: Matrix
    """The weights of past values of h are (k, lags), the latest first."""
    shares: Matrix
    """A share is a driver's expectation over its source's, (drivers, k). It is one, but for asymmetric drivers."""
    levels: Matrix
    """The latest values of h, (k, lags), oldest first. The last is the one-step forecast."""
    recent: Matrix
    """The last rows of the source, as far back as the drivers reach."""
    spillover: Matrix | None = None
    """Row i of this (k, k) matrix weighs the other assets' realized variances in asset i's equation."""
    range_scale: Vector | None = None
    """Where h is a range, this is each asset's volatility per unit of range."""
    range_noise: Vector | None = None
    """Where h is a range, the variance of a range over its forecast."""

    def _variance(self, level: Matrix) -> Matrix:
        return level if self.range_scale is None else (level * self.range_scale) ** 2

    def largest_root(self) -> float:
        """Return the rate at which a shock fades in the end, in realized variances that spill over to each other."""
        assert self.spillover is not None
        k, depth = len(self.omega), max(len(self.recent) + 1, self.beta.shape[1])
        own = np.zeros((depth, k))
        own[: self.beta.shape[1]] = self.beta.T
        for driver, weight in zip(self.drivers, self.alpha * self.shares, strict=True):
            own[driver.lag : driver.lag + driver.span] += weight / driver.span
        companion = np.eye(k * depth, k=-k)
        companion[:k] = np.hstack([np.diag(weights) for weights in own])
        companion[:k, :k] += self.spillover
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def _run(self, own: Matrix, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """Advance through rows in which `own`, the series of the equation's source, has no gap that matters."""
        values, recent = driver_values(self.source, self.drivers, own, rows, mean, self.recent)
        forcing = self.omega + sum(alpha * value for alpha, value in zip(self.alpha, values, strict=True))
        if self.spillover is not None:
            forcing = forcing + (own if self.source == "realized" else rows.realized_variance) @ self.spillover.T
        paths = transposed(np.vstack([self.levels.T, forcing]))
        variance_paths(paths, self.beta)
        after = replace(self, levels=paths[:, len(rows) :].copy(), recent=recent)
        return self._variance(transposed(paths)[-len(rows) - 1 : -1]), after

    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """Return the one-step variances and the equation after these rows. A range is converted to a variance.

        A gap in the equation's own source is replaced by its forecast. Realized variances that drive an equation of the
        returns must be complete: the model's realized side fills them first.
        """
        own = series_of(self.source, rows, mean)
        missing = np.isnan(own)
        if not (np.count_nonzero(missing) and any(driver.source == self.source for driver in self.drivers)):
            return self._run(own, rows, mean)
        variances, equation = np.empty(own.shape), self
        for run, _ in runs(missing):
            filled = np.where(missing[run], equation.levels[:, -1], own[run])
            variances[run], equation = equation._run(filled, rows[run], mean)
        return variances, equation

    def steps(self, realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Yield the variance forecasts, with each future driver replaced by its share of its source's forecast."""
        return self._mean_steps(realized) if self.range_noise is None else self._range_steps(self.range_noise)

    def _range_steps(self, noise: Vector) -> Iterator[Vector]:
        """A variance is the mean of a squared range, so the range's own variance is iterated beside its mean.

            variance[s+1] = (alpha + beta)^2 variance[s] + alpha^2 noise (mean[s]^2 + variance[s])

        Its rate is held below one, so that a distant forecast stays finite.
        """
        assert self.range_scale is not None
        rate, news = self.alpha[0] + self.beta[:, 0], self.alpha[0] ** 2 * noise
        mean, spread, growth = (
            self.levels[:, -1],
            np.zeros(len(rate)),
            np.minimum(rate**2 + news, np.maximum(rate, 0.999)),
        )
        while True:
            yield self._variance(mean) + spread * self.range_scale**2
            mean, spread = self.omega + rate * mean, growth * spread + news * mean**2

    def _mean_steps(self, realized: Iterator[Vector]) -> Iterator[Vector]:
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

    def draw_beside_returns(self, generator: np.random.Generator, covariance: Matrix) -> dict[str, Array]:
        """Draw ranges, if they are the equation's source."""
        if self.range_noise is None:
            return {}
        return {"ranges": self.levels[:, -1] * draw_factors(generator, np.log1p(self.range_noise), covariance)}

    def steps_at(self, wanted: Sequence[int], realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Yield the forecasts of these rising steps alone. One lag of the equation's own source has a closed form."""
        own = all(driver.source == self.source for driver in self.drivers)
        plain = self.spillover is None and self.range_noise is None
        if not (own and plain) or len(self.recent) or self.beta.shape[1] != 1:
            return pick(self.steps(realized, notices), wanted)
        rate = self.beta[:, 0] + (self.alpha * self.shares).sum(axis=0)
        return (self._variance(after_steps(self.levels[:, -1], self.omega, rate, step - 1)) for step in wanted)
