"""Find the best variance equation for each of many standardised series."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from models_core.models.optimisation.optimiser import CONVERGED, Evaluation, Region, descend
from models_core.numerics.arrays import Cube, Index, Mask, Matrix, Vector
from models_core.numerics.kernels.newton import variance_minima
from models_core.numerics.kernels.simd import PAD, WIDTH, scratch
from models_core.numerics.kernels.variance import LEVEL, VALID, variance_survey
from models_core.utils.threads import share_out, slices

# The surveyed points: a persistence, and the drivers' share in it.
_PERSISTENCE = np.array([0.12, 0.35, 0.6, 0.8, 0.91, 0.965, 0.987, 0.997])
_SHARE = np.array([0.004, 0.013, 0.035, 0.08, 0.17, 0.33, 0.6, 0.97])
_NEAR = np.clip(np.arange(8) + np.arange(-1, 2)[:, None], 0, 7)
"""Each place on an axis of the survey, and its two neighbours."""
_RIVAL = 10.0
"""A peak of the survey is climbed if its loss is within this of the best one's."""
_OUTLIER = 100.0
_OUTLIER_START = (4, 4)
_MOST_STEPS = 100
_SHARED_CELLS = 50_000


class _Room(NamedTuple):
    """The working arrays of `variance_minima`."""

    squares: Cube
    paths: Matrix


@dataclass(frozen=True)
class VarianceProblems:
    """The k separate minimisations of the variance loss, one for each standardised series.

    Each is in theta = ([mu], omega, alpha, beta), with lower <= theta and rows[asset] @ theta <= limits.
    """

    series: Matrix
    """The series are (k, T): returns if `has_mean`, and otherwise y itself."""
    drivers: Cube
    """The drivers are (k, drivers, T)."""
    kinds: Index
    """Each driver is GIVEN, SQUARED or SQUARED_IF_NEGATIVE, as `kernels.variance` defines them."""
    lags: int
    has_mean: bool
    lower: Vector
    rows: Cube
    """The rows are (k, limits, parameters). The first limit is that on the persistence."""
    limits: Vector

    def region(self, asset: int) -> Region:
        """Return the region in which this asset's theta must lie."""
        return Region(self.lower, np.full(len(self.lower), np.inf), self.rows[asset], self.limits)

    @cached_property
    def _constraints(self) -> tuple[Cube, Vector]:
        """The rows and the right-hand sides of the limits, followed by the lower bounds."""
        bounded = np.isfinite(self.lower)
        constraints = np.empty((len(self.rows), len(self.limits) + bounded.sum(), len(bounded)))
        constraints[:, : len(self.limits)], constraints[:, len(self.limits) :] = (
            self.rows,
            -np.eye(len(bounded))[bounded],
        )
        return constraints, np.append(self.limits, -self.lower[bounded])

    def _room(self) -> _Room:
        n, days = len(self.lower), self.series.shape[1]
        paths = scratch(LEVEL + 2 + 2 * n + len(self.kinds), 2 * PAD + -(-days // WIDTH) * WIDTH)
        paths[VALID, PAD : PAD + days] = 1.0
        return _Room(np.zeros((4, *[max(n + 1, len(self._constraints[1]), 6)] * 2)), paths)

    def _run(self, points: Matrix, owners: Index, steps: int, room: _Room) -> Matrix:
        results, given = np.empty((len(points), 2)), (self.series, self.drivers, self.kinds, self.has_mean, self.lower)
        variance_minima(points, owners, *given, *self._constraints, results, *room, steps)
        return results

    def _evaluate(self, asset: int, theta: Vector, room: _Room) -> tuple[float, Vector, Matrix]:
        value, n = self._run(theta[None].copy(), np.array([asset]), 0, room)[0, 0], len(theta)
        return value, room.squares[1, 0, :n], room.squares[0, :n, :n]

    def objective(self, asset: int, theta: Vector) -> Evaluation:
        """Return this asset's loss at theta, with its exact gradient and Hessian."""
        return self._evaluate(asset, theta, self._room())

    def details(self, points: Matrix) -> tuple[Cube, Cube, Cube]:
        """Return what the standard errors need at each series' theta, given as (k, parameters) `points`.

        Returns:
            The slopes d log h / d theta and each day's score, both (k, parameters, T), and the Hessians of the losses.
        """
        (k, n), days, room = points.shape, self.series.shape[1], self._room()
        log_slopes, scores, hessians = np.empty((k, n, days)), np.empty((k, n, days)), np.empty((k, n, n))
        level, slopes = room.paths[LEVEL, PAD : PAD + days], room.paths[LEVEL + 1 : LEVEL + 1 + n, PAD : PAD + days]
        for asset, (theta, series) in enumerate(zip(points, self.series, strict=True)):
            hessians[asset], inverse = self._evaluate(asset, theta, room)[2], 1 / level
            errors = series - theta[0] if self.has_mean else series
            weighted = errors * inverse
            np.multiply(slopes, inverse, out=log_slopes[asset])
            np.multiply(log_slopes[asset], 1 - (errors * weighted if self.has_mean else weighted), out=scores[asset])
            if self.has_mean:
                scores[asset, 0] -= 2 * weighted
        return log_slopes, scores, hessians

    def _shares(self, count: int) -> list[slice]:
        return slices(count) if self.series.size > _SHARED_CELLS else [slice(count)]

    def _starts(self, split: Vector) -> tuple[Matrix, Index]:
        """Return the survey's rival peaks, and the series that each belongs to.

        With weak or outlying data there are often several: that was so for a fifth of 470 stocks.
        """
        k, mean = len(self.series), self.series.mean(axis=1, keepdims=True)
        total = np.minimum(_PERSISTENCE, 0.999 * self.limits[0])[:, None]
        alpha, beta, losses = total * _SHARE, total * (1 - _SHARE), np.empty((k, len(total), len(_SHARE)))
        target = np.square(self.series - mean) if self.has_mean else self.series
        driver = self.drivers[:, 0] if len(split) == 1 else split @ self.drivers
        grid, out = (alpha.reshape(-1, WIDTH), beta.reshape(-1, WIDTH)), losses.reshape(k, -1, WIDTH)
        share_out(lambda at: variance_survey(target[at], driver[at], *grid, out[at]), self._shares(k))
        losses[~np.isfinite(losses)] = 1e300
        best = losses.min(axis=(1, 2), keepdims=True)
        chosen = (losses == losses[:, _NEAR].min(axis=1)[..., _NEAR].min(axis=2)) & (losses <= best + _RIVAL)
        # One huge day inflates the mean that the survey targets, and so hides the peaks that do without it.
        chosen[:, *_OUTLIER_START] |= target.max(axis=1) > _OUTLIER
        owners, *place = np.nonzero(chosen)
        weight, lag = alpha[*place][:, None], beta[*place][:, None]
        parts = [mean[owners, : self.has_mean], 1 - weight - lag, weight * split, lag * np.eye(self.lags)[0]]
        return np.hstack(parts), np.ascontiguousarray(owners)

    def solve(self, split: Vector) -> tuple[Matrix, Mask]:
        """Find each series' optimum.

        The search scores 64 starting points, and runs Newton's method from each one that beats its neighbours and is
        near enough to the best. It keeps the best result.

        Args:
            split: The (drivers,) shares, summing to one, in which the drivers' total weight is divided at the start.

        Returns:
            The (k, parameters) optima, and for each series whether its search converged.
        """
        points, owners = self._starts(split)
        spans = self._shares(len(points))
        values, gains = np.vstack(
            share_out(lambda at: self._run(points[at], owners[at], _MOST_STEPS, self._room()), spans)
        ).T
        converged = gains < CONVERGED
        best = np.minimum.reduceat(values, np.searchsorted(owners, np.arange(len(self.series))))[owners]
        for index in np.flatnonzero(~converged & (values <= best + 1)):  # Slower, but surer among many limits.
            found = descend(partial(self.objective, owners[index]), points[index], self.region(owners[index]))
            points[index], values[index], converged[index] = found.point, found.value, found.converged
        order = np.lexsort((values + 1e-6 * ~converged, owners))
        chosen = order[np.searchsorted(owners, np.arange(len(self.series)))]
        return points[chosen], converged[chosen]
