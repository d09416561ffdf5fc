"""The matrix recursion's objective for one window of data, with its slopes in everything it is made from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma

from models_core.models.correlation.coefficients import Coefficients
from models_core.models.correlation.layout import (
    Elements,
    Inputs,
    Realized,
    matrix_drivers,
    tiled,
    untiled,
    vector_drivers,
)
from models_core.models.correlation.sweep import Sweep
from models_core.models.drivers import Driver, memory
from models_core.numerics.arrays import Index, Matrix, Vector


@dataclass(frozen=True)
class Loss:
    """A loss holds minus twice the log-likelihood, less the Gaussian constant, day by day, and the slopes of its sum.

    A field named `by_x` is the slope in x. The slopes in the data and in the means and target that are made of them are
    complete only where `evaluate` was asked for them with `upstream`.
    """

    daily: Vector
    by_coefficients: Coefficients
    by_dof: float
    by_target: Vector
    by_means: Matrix
    by_observed: Matrix
    """The (T, k) slopes are in the residuals or, for realized matrices, in the logarithms of the fitted variances."""
    by_vectors: list[Matrix]
    """The (T, k) slopes in each series whose outer products drive the equation."""
    white: Matrix | None = None
    """If they were asked for, these are the (T, k) whitened residuals, or the diagonals of the whitened matrices."""


class MatrixLikelihood:
    """The likelihood of a matrix equation on one window, as a function of the equation's coefficients.

    Where the residuals' outer products drive Q, its target is their mean. Elsewhere it is their correlation or, if not
    `correlation`, their mean again. A realized equation's target is the mean of the realized inputs.

    Args:
        drivers: The equation's drivers, with those of the returns first.
        inputs: The series that drive it.
        elements: The elements that it runs on: the whole triangle, or pairs for a composite likelihood.
        observed: The matrices that a realized equation explains. Without them, the equation is of the residuals.
        correlation: Whether the equation is of correlations, and not of covariances.
    """

    def __init__(
        self,
        drivers: Sequence[Driver],
        inputs: Inputs,
        elements: Elements,
        observed: Realized | None,
        correlation: bool,
    ) -> None:
        self.drivers, self.inputs, self.elements, self.days = drivers, inputs, elements, len(inputs)
        self.wishart, self.correlation = observed is not None, correlation
        self.vectors = vector_drivers(drivers, inputs.residuals)
        self.normalise = correlation and bool(self.vectors)
        self._unit_target = correlation and not self.vectors and not self.wishart

        level = np.zeros(len(elements)) if inputs.realized is None else elements.of(inputs.realized.mean)
        self.recent, self._observed = np.tile(level, (memory(drivers), 1)), observed
        given = [] if inputs.target is None else [elements.of(inputs.target)]
        means = given[: len(self.vectors)] + [elements.moment(vector) for vector in self.vectors[len(given) :]]
        for driver in drivers[len(means) :]:
            assert inputs.realized is not None
            falls = inputs.realized.total(np.ones(self.days), inputs.falls) if driver.negative else None
            means.append(level if falls is None else elements.of(falls) * ~elements.on_diagonal / self.days)
        self.means = np.array(means).reshape(len(drivers), len(elements))
        if observed is not None:
            self.target = level
        else:
            self.target = given[0] if given else means[0] if self.vectors else self._target_of(self.residuals)

    @cached_property
    def sweep(self) -> Sweep:
        """Return the data as they are laid out for the kernel.

        They are laid out only when the likelihood is evaluated: beside a composite one, the full one may never be.
        """
        return self._laid_out([], [])

    def _laid_out(self, products: list[Matrix], seen: list[Matrix]) -> Sweep:
        """Tile the data, with any outer products that are given as stored drivers, and any mask of the seen cells."""
        days, elements, realized = self.days, self.elements, self.inputs.realized
        stored = [(d.lag, d.span, d.negative) for d in self.drivers if d.source == "realized"]
        if realized is not None and stored == [(0, 1, False)] and not products:
            matrices = realized.tiles(elements)
        else:
            matrices = tiled([*products, *matrix_drivers(self.drivers, self.inputs, elements, self.recent)[0]], days)
        observed = tiled([self.residuals], days) if self._observed is None else self._observed.tiles(elements)
        vectors, present = tiled(self.vectors, days), tiled(seen, days)
        return Sweep(elements, days, self.wishart, self.normalise, vectors, matrices, observed, present)

    @property
    def residuals(self) -> Matrix:
        """Return the (T, k) standardised residuals, which the inputs must have."""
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

    def student_terms(self, dof: float) -> tuple[Vector | float, float]:
        """Return what Student-t's constant adds to each day's loss, and the slope of their sum in `dof`."""
        order = self.elements.order
        count = 2 * len(self.elements) // (order * (order + 1))
        return count * student_constant(dof, order), self.days * count * student_slope(dof, order)

    def evaluate(
        self, coefficients: Coefficients, dof: float, upstream: bool = False, sequence: Index | None = None
    ) -> Loss | None:
        """Compute each day's loss, and the slopes of their sum.

        Args:
            coefficients: The weights A and B, and the shift of the intercept.
            dof: The Student-t degrees of freedom, or 0 for the Gaussian.
            upstream: Whether to find the slopes in the data too, through which an earlier step's error arrives.
            sequence: If a full likelihood is to whiten its observations, the order of the assets in Cholesky's factor.

        Returns:
            The loss, or None where some matrix is not positive definite.
        """
        elements, days = self.elements, self.days
        a, b = elements.each(coefficients.a), elements.each(coefficients.b)
        pooled = not upstream and coefficients.a.shape[1] == 1 and isinstance(coefficients.shift, float)
        constant = coefficients.shift - (a * self.means).sum(axis=0)
        found = self.sweep.run(constant, a, b, self.means, self.target, dof, pooled, upstream, sequence)
        if found is None:
            return None
        losses, by_dof = found.daily[:, 0].ravel()[:days], 0.0
        if dof:
            constants, slope = self.student_terms(dof)
            losses, by_dof = losses + constants, found.daily[:, 1].ravel()[:days].sum() + slope
        slopes = found.slopes.sum(axis=1, keepdims=True) if pooled else found.slopes
        by_target, by_constant = np.zeros((2, 1)) if pooled else found.d_levels
        return Loss(
            daily=losses,
            by_coefficients=Coefficients(slopes[: len(a)], slopes[len(a) :], by_constant),
            by_dof=by_dof,
            by_target=by_target,
            by_means=-a * by_constant,
            by_observed=untiled(found.d_observed, days) if upstream else np.empty((0, 0)),
            by_vectors=np.hsplit(untiled(found.d_vectors, days), len(self.vectors))
            if upstream and self.vectors
            else [],
            white=None if sequence is None else untiled(found.white, days),
        )

    def by_residuals(self, loss: Loss) -> Matrix:
        """Return the total (T, k) slope in the residuals: as observations, as drivers, and in the means made of them.

        The loss must have been evaluated with `upstream`.
        """
        slope = loss.by_observed + self._through_target(self.residuals, loss.by_target)
        for index, (vector, direct) in enumerate(zip(self.vectors, loss.by_vectors, strict=True)):
            total = direct + self.elements.moment_slope(vector, loss.by_means[index])
            slope += total * (vector < 0) if self.drivers[index].negative else total
        return slope


def student_constant(dof: float, order: int) -> float:
    """Return what the unit-variance Student-t density's constant adds to minus twice the Gaussian's logarithm.

    For `order` = n assets, that is 2 log Gamma(dof / 2) - 2 log Gamma((dof + n) / 2) + n log(dof / 2 - 1).
    """
    return 2 * (math.lgamma(dof / 2) - math.lgamma((dof + order) / 2)) + order * math.log(dof / 2 - 1)


def student_slope(dof: float, order: int) -> float:
    """Return the slope of `student_constant` in `dof`."""
    return float(digamma(dof / 2) - digamma((dof + order) / 2) + order / (dof - 2))
