"""The matrix recursion's likelihood on a window with gaps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from models_core.models.correlation.layout import Elements, Inputs, Realized
from models_core.models.correlation.likelihood import MatrixLikelihood, student_constant, student_slope
from models_core.models.correlation.sweep import Sweep
from models_core.models.drivers import Driver
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.gaps import ConditionalRows, negative_part


class RaggedLikelihood(MatrixLikelihood):
    """Each row adds the density of the assets that were seen on it, and a missing asset adds nothing.

    A missing outer product drives the recursion by its expectation under the target. That does not move with the
    parameters, so the gradient stays exact. `inputs` must hold `seen` and, for an equation of the residuals, `target`.
    """

    def __init__(
        self,
        drivers: Sequence[Driver],
        inputs: Inputs,
        elements: Elements,
        observed: Realized | None,
        correlation: bool,
    ) -> None:
        assert inputs.seen is not None
        self._seen, self._raw = inputs.seen, inputs.residuals
        zero_filled = inputs if inputs.residuals is None else replace(inputs, residuals=np.nan_to_num(inputs.residuals))
        super().__init__(drivers, zero_filled, elements, observed, correlation)
        self._of_returns, self.vectors = drivers[: len(self.vectors)], []
        for index, driver in enumerate(self._of_returns):
            if driver.negative:
                means, variances = self._falls
                self.means[index] = (
                    elements.moment(means) + variances.mean(axis=0)[elements.rows] * elements.on_diagonal
                )

    @cached_property
    def _expected(self) -> ConditionalRows:
        assert self._raw is not None and self.inputs.target is not None
        return ConditionalRows(self._raw, self.inputs.target)

    @cached_property
    def _falls(self) -> tuple[Matrix, Matrix]:
        """The mean and the variance of each residual's negative part."""
        means, variances = negative_part(self._expected.means, self._expected.variances())
        return np.where(self._seen, np.minimum(self.residuals, 0), means), variances * ~self._seen

    def _products(self, driver: Driver) -> Matrix:
        rows, columns = self.elements.rows, self.elements.columns
        if not driver.negative:
            return self._expected.products(rows, columns)
        means, variances = self._falls
        return means[:, rows] * means[:, columns] + variances[:, rows] * self.elements.on_diagonal

    @cached_property
    def sweep(self) -> Sweep:
        """Lay out the data, with the expected outer products as stored drivers, and with the cells that were seen."""
        return self._laid_out(list(map(self._products, self._of_returns)), [1.0 * self._seen])

    def student_terms(self, dof: float) -> tuple[Vector | float, float]:
        """Return each day's constant and the slope of their sum, where each density is of the assets that were seen."""
        orders, assets = range(self.elements.order + 1), self.elements.rows[self.elements.on_diagonal]
        counts = self._seen[:, assets].reshape(self.days, -1, self.elements.order).sum(axis=2)
        constants = np.array([student_constant(dof, order) for order in orders])
        slopes = np.array([student_slope(dof, order) for order in orders])
        return constants[counts].sum(axis=1), float(slopes[counts].sum())
