"""The matrix recursion's objective for one window of data, with its slopes in everything that it is made from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from models_core.arrays import Cube, Matrix, Vector
from models_core.correlation.layout import Elements, Inputs, matrix_drivers, tiled, untiled, vector_drivers
from models_core.correlation.weights import Coefficients
from models_core.drivers import Driver, memory
from models_core.kernels.lanes import WIDTH
from models_core.kernels.matrix import matrix_likelihood


@dataclass(frozen=True)
class Loss:
    """Minus twice the log-likelihood, less the Gaussian constant, day by day; and the slopes of its sum."""

    daily: Vector
    by_coefficients: Coefficients
    by_dof: float
    by_target: Vector
    by_means: Matrix
    by_observed: Matrix
    """(T, k): in the residuals or, for realized matrices, in the logarithms of the fitted variances."""
    by_vectors: list[Matrix]


class MatrixLikelihood:
    """`observed` holds the matrices that a realized equation explains. Without it, the equation is of the residuals.

    Where the residuals' outer products drive Q, its target is their mean. Elsewhere it is their correlation or, if not
    `correlation`, their mean again.
    """

    def __init__(
        self, drivers: Sequence[Driver], inputs: Inputs, elements: Elements, observed: Cube | None, correlation: bool
    ) -> None:
        self.drivers, self.inputs, self.elements, self.days = drivers, inputs, elements, len(inputs)
        self.wishart = observed is not None
        self.vectors = vector_drivers(drivers, inputs.residuals)
        self.normalise = correlation and bool(self.vectors)
        self._unit_target = correlation and not self.vectors and not self.wishart

        level = np.zeros(len(elements)) if inputs.realized is None else elements.of(inputs.realized.mean(axis=0))
        self.recent = np.tile(level, (memory(drivers), 1))
        matrices, _ = matrix_drivers(drivers, inputs, elements, self.recent)
        realized = [driver for driver in drivers if driver.source == "realized"]
        means = [elements.moment(vector) for vector in self.vectors]
        means += [value.mean(axis=0) if d.negative else level for d, value in zip(realized, matrices, strict=True)]
        self.means = np.array(means).reshape(len(drivers), len(elements))
        self._vector_tiles, self._matrix_tiles = tiled(self.vectors, self.days), tiled(matrices, self.days)
        if observed is not None:
            self.target, self._observed = level, tiled([elements.of(observed)], self.days)
        else:
            self._observed = tiled([self.residuals], self.days)
            self.target = self._target_of(self.residuals)

    @property
    def residuals(self) -> Matrix:
        assert self.inputs.residuals is not None
        return self.inputs.residuals

    def _target_of(self, series: Matrix) -> Vector:
        if not self._unit_target:
            return self.elements.moment(series)
        target = self.elements.moment(series / np.sqrt((series**2).mean(axis=0)))
        target[self.elements.on_diagonal] = 1.0
        return target

    def _through_target(self, series: Matrix, slope: Vector) -> Matrix:
        """Turn a slope in `_target_of(series)` into one in the series."""
        if not self._unit_target:
            return self.elements.moment_slope(series, slope)
        scale = np.sqrt((series**2).mean(axis=0))
        unit = series / scale
        by_unit = self.elements.moment_slope(unit, slope)
        return np.asarray((by_unit - unit * (by_unit * unit).mean(axis=0)) / scale)

    def prepare(self, coefficients: Coefficients) -> None:
        """Bring `target` and `means` up to date, where they depend on the parameters."""

    def evaluate(self, coefficients: Coefficients, dof: float, upstream: bool = False) -> Loss | None:
        """None where some matrix is not positive definite. `dof` is 0 for the Gaussian."""
        elements, days, tiles, m = self.elements, self.days, len(self._observed), len(self.elements)
        a, b = (np.ascontiguousarray(np.broadcast_to(w, (len(w), m))) for w in (coefficients.a, coefficients.b))
        daily, slopes = np.zeros((tiles, WIDTH)), np.zeros((2 + len(a) + len(b), m))
        by_observed = np.zeros((tiles, elements.n_assets, WIDTH))
        by_vectors = np.zeros(self._vector_tiles.shape if upstream else (0, 0, 0))
        by_dof = matrix_likelihood(
            *(self._vector_tiles, self._matrix_tiles, elements.rows, elements.columns, elements.n_assets, days),
            *(coefficients.shift - (a * self.means).sum(axis=0), a, b, self.target, self._observed, elements.order),
            *(self.wishart, self.normalise, dof, daily, slopes, by_observed, by_vectors),
        )
        if math.isnan(by_dof):
            return None
        losses = daily.ravel()[:days]
        if dof:
            order, count = elements.order, 2 * m // (elements.order * (elements.order + 1))
            losses += count * student_constant(dof, order)
            by_dof += days * count * (digamma(dof / 2) - digamma((dof + order) / 2) + order / (dof - 2))
        by_constant = slopes[1]
        return Loss(
            daily=losses,
            by_coefficients=Coefficients(
                slopes[2 : 2 + len(a)] - self.means * by_constant, slopes[2 + len(a) :], by_constant
            ),
            by_dof=by_dof,
            by_target=slopes[0],
            by_means=-a * by_constant,
            by_observed=untiled(by_observed, days) if upstream else np.empty((0, 0)),
            by_vectors=np.hsplit(untiled(by_vectors, days), len(self.vectors)) if upstream and self.vectors else [],
        )

    def by_residuals(self, loss: Loss) -> Matrix:
        """The total slope in the residuals: as observations, as drivers, and in the means made of them."""
        slope = loss.by_observed + self._through_target(self.residuals, loss.by_target)
        for index, (vector, direct) in enumerate(zip(self.vectors, loss.by_vectors, strict=True)):
            total = direct + self.elements.moment_slope(vector, loss.by_means[index])
            slope += total * (vector < 0) if self.drivers[index].negative else total
        return slope


def student_constant(dof: float, order: int) -> float:
    """What the unit-variance Student-t density's constant adds to minus twice the Gaussian's logarithm."""
    return 2 * (math.lgamma(dof / 2) - math.lgamma((dof + order) / 2)) + order * math.log(dof / 2 - 1)
