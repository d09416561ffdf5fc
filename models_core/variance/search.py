"""Find the best variance equation for each of many standardised series."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter

from models_core.arrays import Cube, Index, Mask, Matrix, Vector
from models_core.kernels.lanes import WIDTH, scratch
from models_core.kernels.newton import variance_minima
from models_core.kernels.variance import SPARE, variance_survey
from models_core.optimisation.optimiser import CONVERGED, Evaluation, Region, descend
from models_core.threads import share_out, thread_count

# The surveyed points: a persistence, and the drivers' share in it.
_PERSISTENCE = np.array([0.12, 0.35, 0.6, 0.8, 0.91, 0.965, 0.987, 0.997])
_SHARE = np.array([0.004, 0.013, 0.035, 0.08, 0.17, 0.33, 0.6, 0.97])
_RIVAL = 10.0
"""A peak of the survey is climbed if its loss is within this of the best one's."""
_OUTLIER = 100.0
_OUTLIER_START = (4, 4)
_MOST_STEPS = 100
_SHARED_CELLS = 200_000


@dataclass(frozen=True)
class VarianceProblems:
    """These are the k separate minimisations of the variance loss, one for each standardised series.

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

    def _run(self, points: Matrix, owners: Index, steps: int) -> tuple[Matrix, Cube, Matrix]:
        n, bounded = len(self.lower), np.isfinite(self.lower) & bool(steps)
        bounds = np.broadcast_to(-np.eye(n)[bounded], (len(self.rows), bounded.sum(), n))
        constraints, limits = np.concatenate([self.rows, bounds], axis=1), np.append(self.limits, -self.lower[bounded])
        results, squares = np.empty((len(points), 2)), np.zeros((4, *[max(n, len(limits), 6)] * 2))
        paths = scratch(1 + n + SPARE, self.lags + self.series.shape[1])
        given = (
            self.series,
            self.drivers,
            self.kinds,
            self.has_mean,
            self.lower,
            np.ascontiguousarray(constraints),
            limits,
        )
        variance_minima(points, owners, *given, results, squares, paths, steps)
        return results, squares, paths

    def _evaluate(self, asset: int, theta: Vector) -> tuple[Evaluation, Matrix]:
        results, squares, paths = self._run(theta[None].copy(), np.array([asset]), 0)
        return (results[0, 0], squares[1, 0, : len(theta)], squares[0, : len(theta), : len(theta)]), paths

    def objective(self, asset: int, theta: Vector) -> Evaluation:
        """Return this asset's loss at theta, with its exact gradient and Hessian."""
        return self._evaluate(asset, theta)[0]

    def details(self, asset: int, theta: Vector) -> tuple[Matrix, Matrix, Matrix]:
        """Return what this asset's standard errors need at theta.

        Returns:
            The slopes d log h / d theta and each day's score, both (parameters, T), and the Hessian of the loss.
        """
        (_, _, hessian), paths = self._evaluate(asset, theta)
        assert hessian is not None
        level, series = paths[0, self.lags - 1 : -1], self.series[asset]
        log_slopes = paths[1 : 1 + len(theta), self.lags - 1 : -1] / level
        scores = log_slopes * (1 - ((series - theta[0]) ** 2 if self.has_mean else series) / level)
        if self.has_mean:
            scores[0] -= 2 * (series - theta[0]) / level
        return log_slopes, scores, hessian

    def _starts(self, split: Vector) -> tuple[Matrix, Index]:
        """Return the survey's rival peaks, and the series that each belongs to.

        With weak or outlying data there are often several: that was so for a fifth of 470 stocks.
        """
        k, mean = len(self.series), self.series.mean(axis=1, keepdims=True)
        total = np.minimum(_PERSISTENCE, 0.999 * self.limits[0])[:, None]
        alpha, beta, losses = total * _SHARE, total * (1 - _SHARE), np.empty((k, len(total), len(_SHARE)))
        target = np.square(self.series - mean) if self.has_mean else self.series
        lanes = (alpha.reshape(-1, WIDTH), beta.reshape(-1, WIDTH), losses.reshape(k, -1, WIDTH))
        variance_survey(target, self.drivers[:, 0] if len(split) == 1 else split @ self.drivers, *lanes)
        losses = np.nan_to_num(losses, nan=1e300)
        best = losses.min(axis=(1, 2), keepdims=True)
        chosen = (losses == minimum_filter(losses, (1, 3, 3), mode="nearest")) & (losses <= best + _RIVAL)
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
        pieces = thread_count() if self.series.size > _SHARED_CELLS else 1
        # The kernel rewrites an asset's drivers as its mean moves, so no two threads may have the same asset.
        cuts = np.searchsorted(owners, np.linspace(0, len(self.series), pieces + 1))
        spans = [slice(first, last) for first, last in pairwise(cuts)]
        values, gains = np.vstack(share_out(lambda at: self._run(points[at], owners[at], _MOST_STEPS)[0], spans)).T
        converged = gains < CONVERGED
        best = np.minimum.reduceat(values, np.searchsorted(owners, np.arange(len(self.series))))[owners]
        for index in np.flatnonzero(~converged & (values <= best + 1)):  # Slower, but surer among many limits.
            found = descend(partial(self.objective, owners[index]), points[index], self.region(owners[index]))
            points[index], values[index], converged[index] = found.point, found.value, found.converged
        order = np.lexsort((values + 1e-6 * ~converged, owners))
        chosen = order[np.searchsorted(owners, np.arange(len(self.series)))]
        return points[chosen], converged[chosen]
