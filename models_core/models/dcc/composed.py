"""Models that multiply variances by correlations: for the returns, for the realized covariance, or for both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, Target
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.draws import draw_returns
from models_core.models.variance.contract import Variance
from models_core.numerics.arrays import Array, Cube, Matrix, Vector, matrix_power, outer, to_correlation, unpack
from models_core.numerics.gaps import expected_matrix, falls_of, runs
from models_core.numerics.horizons import pick
from models_core.numerics.stacks import rescale
from models_core.utils.codec import stored
from models_core.utils.errors import Notice

_HALF_LIFE = 10
"""The lift starts after the second step, since a blank row must only skip one. Half applies this much later."""


def covariance_of(variances: Array, correlations: Array) -> Array:
    """Return D R D, for (..., k) variances and their packed correlations."""
    return unpack(rescale(correlations.copy(), np.sqrt(variances)))


def realized_inputs(rows: Panel) -> Inputs:
    """Return the realized correlations of the rows, and where their returns fell."""
    falls = falls_of(rows.returns) if "returns" in rows.tables else None
    return Inputs(realized=Realized.of(rows.realized_covariance, rows.realized_variance), falls=falls)


@stored("side")
@dataclass(frozen=True)
class VarianceAndCorrelation:
    """The pair of equations is one side of a model: that of the returns, or that of the realized covariance."""

    variance: Variance
    correlation: MatrixEquation

    def advance_returns(
        self, rows: Panel, mean: Vector, inputs: Inputs, out: Matrix | None
    ) -> "VarianceAndCorrelation":
        """Return the returns' side after the rows, whose realized covariances, if it reads them, must be complete."""
        variances, variance = self.variance.advance(rows, mean)
        inputs = Inputs((rows.returns - mean) / np.sqrt(variances), inputs.realized, inputs.falls)
        correlation = self.correlation.advance(inputs, out)
        if out is not None:
            rescale(out, np.sqrt(variances))
        return VarianceAndCorrelation(variance, correlation)

    def advance_realized(
        self, rows: Panel, mean: Vector, out: Matrix | None
    ) -> tuple["VarianceAndCorrelation", Panel, Inputs]:
        """Return the realized side after the rows, the rows with their realized gaps filled, and those rows' inputs.

        A missing variance is its own forecast. Missing correlations are expected given those that were seen.
        """
        (variances, variance), inputs = self.variance.advance(rows, mean), realized_inputs(rows)
        if rows._is_complete("realized_covariance"):
            equation = self.correlation.advance(inputs, out)
            if out is not None:
                rescale(out, np.sqrt(variances))
            return VarianceAndCorrelation(variance, equation), rows, inputs
        missing, equation, filled = ~rows.seen("realized_covariance"), self.correlation, rows.realized_covariance.copy()
        for run, has_gap in runs(missing):
            if has_gap:
                row, forecast = run.start, equation.one_step
                observed = filled[row] / outer(np.sqrt(rows.realized_variance[row]))
                expected = to_correlation(expected_matrix(observed, missing[row], unpack(forecast), equation.anchor))
                equation = equation.step(replace(inputs[run], realized=Realized.of(expected[None])))
                volatility = np.sqrt(np.where(missing[row], variances[row], rows.realized_variance[row]))
                filled[row] = np.where(np.isnan(filled[row]), expected * outer(volatility), filled[row])
                if out is not None:
                    out[row] = forecast
            else:
                equation = equation.advance(inputs[run], None if out is None else out[run])
        if out is not None:
            rescale(out, np.sqrt(variances))
        complete = rows._with(realized_covariance=filled)
        return VarianceAndCorrelation(variance, equation), complete, realized_inputs(complete)


def lift_of(realized: Cube, usual: Matrix) -> Matrix:
    """Return A such that A R A' is the correlation of the (T, k, k) matrices' mean, where R is the `usual` one.

    Correlations are higher when volatility is, so a mean covariance is more than the product of the means. One step
    ahead little of that is unknown. In the long run the forecast should have the correlations of the window's mean
    realized covariance, and not the mean of its daily correlations, which on US stocks is a sixth lower.
    """
    return matrix_power(to_correlation(realized.mean(axis=0)), 0.5) @ matrix_power(usual, -0.5)


@stored("composed")
@dataclass(frozen=True)
class Composed(Dynamics):
    """The model forecasts H = D R D, with the volatilities on the diagonal of D and the correlations in R.

    It has a side for the returns, one for the realized covariance, or both. With both, the realized one supplies the
    forecasts of what drives the other.
    """

    mean: Vector
    returns: VarianceAndCorrelation | None
    realized: VarianceAndCorrelation | None
    dof: float | None = None
    intraday_count: int = 0
    """A simulated realized covariance is made of this many intraday returns."""
    lift: Matrix | None = None
    """A correction of the correlations beyond one step, in a model of the realized covariance alone."""

    @property
    def describes(self) -> Target:  # type: ignore[override]
        """Return `returns` if the model has a side for them, and otherwise `realized`."""
        return "realized" if self.returns is None else "returns"

    @property
    def anchor(self) -> Matrix:
        """Return the long-run correlations of the side that the model describes."""
        side = self.returns or self.realized
        assert side is not None
        return unpack(side.correlation.centre)

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Advance the realized side first, since it fills the gaps in what drives the other."""
        realized, returns, inputs = self.realized, self.returns, Inputs()
        if realized is not None:
            realized, rows, inputs = realized.advance_realized(rows, self.mean, out if returns is None else None)
        if returns is not None:
            returns = returns.advance_returns(rows, self.mean, inputs, out)
        return replace(self, returns=returns, realized=realized)

    def _realized_steps(self, notices: list[Notice]) -> tuple[Iterator[Vector], Iterator[Vector]]:
        if self.realized is None:
            return iter(()), iter(())
        return self.realized.variance.steps(iter(()), notices), self.realized.correlation.steps(iter(()))

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield D R D for each step, iterating the two sides together where there are both."""
        variances, correlations = self._realized_steps(notices)
        if self.returns is not None:
            variances = self.returns.variance.steps(variances, notices)
            correlations = self.returns.correlation.steps(correlations)
        return map(self.lifted, map(covariance_of, variances, correlations), count(1))

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield D R D for these steps alone."""
        variances, correlations = self._realized_steps(notices)
        if self.returns is None:
            matrices = map(covariance_of, pick(variances, wanted), pick(correlations, wanted))
            return map(self.lifted, matrices, wanted)
        variances = self.returns.variance.steps_at(wanted, variances, notices)
        return map(covariance_of, variances, self.returns.correlation.steps_at(wanted, correlations))

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Return the variances of these steps, with no correlations."""
        realized, _ = self._realized_steps([])
        found = self.returns.variance.steps_at(wanted, realized, []) if self.returns else pick(realized, wanted)
        return np.array(list(found))

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Run the variances alone, unless one side needs the other's matrices to fill its gaps."""
        side = self.returns or self.realized
        if side is None or (self.returns and self.realized):
            return super().one_step_variances(rows)
        return side.variance.advance(rows, self.mean)[0]

    def for_paths(self, rows: int) -> tuple[Dynamics, Matrix]:
        """Scale paths to the forecasts of the realized variances, where those are not the recursion's mean."""
        ratios = self.realized.variance.forecasts_over_paths(rows) if self.realized else 1.0
        return self, np.ones((rows, len(self.mean))) * ratios

    def lifted(self, covariance: Matrix, step: int) -> Matrix:
        """Return a forecast with its step's share of the lift. Its variances stay, and so does its being definite."""
        if self.lift is None or step <= 2:
            return covariance
        share = 1 - 0.5 ** ((step - 2) / _HALF_LIFE)
        mapping = share * self.lift + (1 - share) * np.eye(len(self.lift))
        moved = mapping @ to_correlation(covariance) @ mapping.T
        return to_correlation(moved + moved.T) * outer(np.sqrt(covariance.diagonal()))

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw realized measures and returns from their own sides, and ranges if those drive the variances."""
        row: dict[str, Array] = {}
        if self.realized is not None:
            expected = covariance_of(*map(next, self._realized_steps([])))
            anchor = unpack(self.realized.correlation.centre)
            row |= self.realized.variance.draw_realized(generator, expected, self.intraday_count, anchor)
        if self.returns is not None:
            covariance = next(self.steps([]))
            row["returns"] = draw_returns(generator, self.mean, covariance, self.dof, self.anchor)
            row |= self.returns.variance.draw_beside_returns(generator, covariance)
        return row
