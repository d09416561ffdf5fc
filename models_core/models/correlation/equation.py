"""The matrix recursion with its parameters fixed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import Self

import numpy as np

from models_core.models.correlation.layout import Elements, Inputs, matrix_drivers, vector_drivers
from models_core.models.drivers import Driver, Source, extend
from models_core.numerics.arrays import Mask, Matrix, Vector, outer, pack, to_correlation, unpack
from models_core.numerics.gaps import conditional_moments, negative_part, runs
from models_core.numerics.horizons import after_steps, pick
from models_core.numerics.kernels.stacks import matrix_path
from models_core.numerics.stacks import rescale, variances_in
from models_core.utils.codec import stored
from models_core.utils.interrupts import stop_if_abandoned

Conditioning = Callable[[Matrix, int], Matrix]
"""Given a forecast and how many assets were seen, this returns the covariance to condition on."""


@stored("matrix")
@dataclass(frozen=True)
class MatrixEquation:
    """The recursion of a matrix Q, with its parameters and its state.

        Q[t+1] = target + shift + sum_j A[j] o (X[j][t] - means[j]) + sum_l B[l] o (Q[t-l] - target)

    X[j] is driver j, and o multiplies element by element. Matrices are packed into m elements, so `target` is (m,),
    `means` and `a` are (drivers, m), and `b` is (lags, m). A weight that all elements share is stored once, as (n, 1).
    """

    source: Source
    """Q describes this source: the residuals' outer products, or the realized matrices."""
    drivers: tuple[Driver, ...]
    """The drivers from the returns come first."""
    n_assets: int
    normalise: bool
    """Whether Q is scaled to a unit diagonal before use."""
    target: Vector
    means: Matrix
    a: Matrix
    b: Matrix
    shares: Matrix
    """A share is how much of a change in its source a driver is expected to show: one, but for asymmetric drivers."""
    levels: Matrix
    """The latest values of Q - target, (lags, m), newest first. The first is the one-step forecast."""
    recent: Matrix
    """The last realized matrices, as far back as the drivers reach."""
    shift: Vector | float = 0.0
    """The shift is zero unless the intercept is estimated freely."""

    def _scaled(self, packed: Matrix) -> Matrix:
        """Scale some values of Q as the equation does, in place."""
        if not self.normalise:
            return packed
        variances = variances_in(packed)
        return rescale(packed, 1 / np.sqrt(np.where(variances > 0, variances, np.nan)))  # The gate refuses NaN.

    @cached_property
    def centre(self) -> Vector:
        """Return the packed target, scaled as Q is. Unless there is a shift, forecasts return to this matrix."""
        return self._scaled(self.target.copy())

    def _vectors(self, inputs: Inputs) -> list[Matrix]:
        return vector_drivers(self.drivers, inputs.residuals)

    def anchor(self) -> Matrix:
        """Return the long-run correlations, or the identity for an equation that has no target."""
        target = unpack(self.target)
        return to_correlation(target) if target.any() else np.eye(self.n_assets)

    def _vector_covariance(self) -> Vector:
        """Return the packed covariance that the equation now expects of the vector whose outer product drives it."""
        return self.one_step

    @property
    def one_step(self) -> Vector:
        """Return the packed forecast for the next row."""
        return self._scaled(self.target + self.levels[0]) if self.drivers else self.centre

    def _missing_drivers(self, inputs: Inputs) -> Mask:
        if inputs.residuals is None or not any(driver.source == "returns" for driver in self.drivers):
            return np.zeros((len(inputs), 0), dtype=bool)
        return np.isnan(inputs.residuals)

    def _expected_products(self, row: Inputs, conditioning: Conditioning | None) -> Iterator[Vector]:
        """Yield each outer product's expectation on a row with gaps, given the assets that were seen."""
        vector, covariance = self._vectors(row)[0][0], unpack(self._vector_covariance())
        unseen = np.flatnonzero(np.isnan(vector))
        if conditioning is not None:
            covariance = conditioning(covariance, len(vector) - len(unseen))
        mean, left = conditional_moments(vector, covariance, self.anchor)
        for driver in (driver for driver in self.drivers if driver.source == "returns"):
            values, spread = mean, left
            if driver.negative:
                values = np.minimum(mean, 0)
                values[unseen], variances = negative_part(mean[unseen], left.diagonal())
                spread = np.diag(variances)
            product = outer(values)
            product[unseen[:, None], unseen] += spread
            yield pack(product)

    def step(self, row: Inputs, products: Iterable[Vector] = ()) -> Self:
        """Return the equation after one row, given the packed outer products that drive it there, if any do."""
        stop_if_abandoned()
        if not self.drivers:
            return self
        matrices, recent = matrix_drivers(self.drivers, row, Elements.full(self.n_assets), self.recent)
        news = np.vstack([*products, *matrices]) - self.means
        level = self.shift + (self.a * news).sum(axis=0) + (self.b * self.levels).sum(axis=0)
        return replace(self, levels=np.vstack([level, self.levels[:-1]]), recent=recent)

    def advance(self, inputs: Inputs, out: Matrix | None = None, conditioning: Conditioning | None = None) -> Self:
        """Return the equation after T further rows.

        Args:
            inputs: The series that drive the equation on those rows. Residuals may have gaps, where an outer product is
                replaced by its expectation. Realized matrices must be complete.
            out: An optional (T, m) output for the matrix that was forecast before each row.
            conditioning: Changes the covariance under which the expectation of a missing residual is taken.
        """
        if not self.drivers:
            if out is not None:
                out[:] = self.centre
            return self
        equation = self
        for run, has_gap in runs(self._missing_drivers(inputs)):
            if not has_gap:
                equation = equation._run(inputs[run], None if out is None else out[run])
                continue
            if out is not None:
                out[run] = equation.one_step
            equation = equation.step(inputs[run], equation._expected_products(inputs[run], conditioning))
        return equation

    def _run(self, inputs: Inputs, out: Matrix | None) -> Self:
        elements, days = Elements.full(self.n_assets), len(inputs)
        matrices, recent = matrix_drivers(self.drivers, inputs, elements, self.recent)
        path, levels = np.empty((0, 0)) if out is None else out, self.levels.copy()
        matrix_path(
            np.array(self._vectors(inputs), order="C").reshape(-1, days, self.n_assets),
            np.array(matrices, order="C").reshape(-1, days, len(elements)),
            *(self.target, self.shift - (self.a * self.means).sum(axis=0)),
            *(elements.each(self.a), elements.each(self.b), levels, path, np.empty(len(elements)), days),
        )
        if out is not None:
            self._scaled(out)
        return replace(self, levels=levels, recent=recent)

    def fast_forward(self, inputs: Inputs) -> Self:
        """Return the equation after these rows, as `advance` does to within rounding, but without the path.

        With one lag and shared weights the days add up in a single matrix product. Other equations use `advance`.
        """
        plain = all(not (d.lag or d.span > 1 or (d.negative and d.source == "realized")) for d in self.drivers)
        if not (self.drivers and plain and self.b.shape == (1, 1)) or self._missing_drivers(inputs).any():
            return self.advance(inputs)
        fading = self.b[0, 0] ** np.arange(len(inputs))[::-1]
        fading[fading < 1e-20] = 0  # Lost in rounding anyway.
        first = int(np.argmax(fading > 0))
        faded = [vector[first:] * np.sqrt(fading[first:, None]) for vector in self._vectors(inputs)]
        sums = [vector.T @ vector for vector in faded]
        if inputs.realized is not None and len(sums) < len(self.drivers):
            sums.append(inputs.realized.total(fading))
        forcing = (self.a * (pack(np.array(sums)) - self.means * fading.sum())).sum(axis=0) + self.shift * fading.sum()
        return replace(self, levels=self.levels * self.b ** len(inputs) + forcing)

    def steps(self, realized: Iterator[Vector]) -> Iterator[Vector]:
        """Yield the packed forecasts for steps 1, 2, ..., without end.

        The first is exact, and later ones replace each driver by its forecast. `realized` gives the realized equation's
        forecasts, if they drive this one. Where Q is normalised, the recursion goes on in correlations, as Engle and
        Sheppard propose.
        """
        centre = self.centre
        if not self.drivers:
            yield from repeat(centre)
        gaps = list(self._scaled(self.levels + self.target) - centre)
        recent, weights = self.recent, self.a * self.shares
        driven = any(driver.source != self.source for driver in self.drivers)
        realized_mean = next((self.means[j] for j, d in enumerate(self.drivers) if d.source == "realized"), None)
        while True:
            current = centre + gaps[0]
            yield current
            history, recent = extend(recent, (next(realized) if driven else current)[None])
            gap = self.shift + sum(weight * past for weight, past in zip(self.b, gaps, strict=True))
            for weight, driver in zip(weights, self.drivers, strict=True):
                gap = gap + weight * (
                    gaps[0] if driver.source == "returns" else driver.over(history, 1)[0] - realized_mean
                )
            gaps = [np.asarray(gap), *gaps[:-1]]

    def steps_at(self, wanted: Sequence[int], realized: Iterator[Vector]) -> Iterator[Vector]:
        """Yield the forecasts of these rising steps alone. One lag that only returns drive has a closed form."""
        if not self.drivers or len(self.b) > 1 or any(driver.source != "returns" for driver in self.drivers):
            return pick(self.steps(realized), wanted)
        gap, rate = self.one_step - self.centre, self.b[0] + (self.a * self.shares).sum(axis=0)
        return (self.centre + after_steps(gap, self.shift, rate, step - 1) for step in wanted)
