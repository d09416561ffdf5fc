"""One side of a composed model is a variance equation with a correlation equation."""

from dataclasses import dataclass, replace

import numpy as np

from models_core.data.panel import Panel
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.variance.contract import Variance
from models_core.numerics.arrays import Array, Cube, Vector, outer, to_correlation, unpack
from models_core.numerics.gaps import expected_matrix, falls_of, runs
from models_core.utils.codec import stored


def covariance_of(variances: Array, correlations: Array) -> Array:
    """Return D R D, for (..., k) variances and their packed correlations."""
    return unpack(correlations) * outer(np.sqrt(variances))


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

    def advance_returns(self, rows: Panel, mean: Vector, inputs: Inputs, out: Cube | None) -> "VarianceAndCorrelation":
        """Return the returns' side after the rows, whose realized covariances, if it reads them, must be complete."""
        variances, variance = self.variance.advance(rows, mean)
        inputs = Inputs((rows.returns - mean) / np.sqrt(variances), inputs.realized, inputs.falls)
        correlations, correlation = self.correlation.advance(inputs, out is not None)
        if out is not None:
            out[:] = covariance_of(variances, correlations)
        return VarianceAndCorrelation(variance, correlation)

    def advance_realized(
        self, rows: Panel, mean: Vector, out: Cube | None
    ) -> tuple["VarianceAndCorrelation", Panel, Inputs]:
        """Return the realized side after the rows, the rows with their realized gaps filled, and those rows' inputs.

        A missing variance is its own forecast. Missing correlations are expected given those that were seen.
        """
        (variances, variance), inputs = self.variance.advance(rows, mean), realized_inputs(rows)
        if rows._is_complete("realized_covariance"):
            path, equation = self.correlation.advance(inputs, out is not None)
            if out is not None:
                out[:] = covariance_of(variances, path)
            return VarianceAndCorrelation(variance, equation), rows, inputs
        missing, equation, filled = ~rows.seen("realized_covariance"), self.correlation, rows.realized_covariance.copy()
        for run, has_gap in runs(missing):
            if has_gap:
                row, path = run.start, equation.one_step[None]
                observed = filled[row] / outer(np.sqrt(rows.realized_variance[row]))
                expected = to_correlation(expected_matrix(observed, missing[row], unpack(path[0]), equation.anchor))
                equation = equation.step(replace(inputs[run], realized=Realized.of(expected[None])))
                volatility = np.sqrt(np.where(missing[row], variances[row], rows.realized_variance[row]))
                filled[row] = np.where(np.isnan(filled[row]), expected * outer(volatility), filled[row])
            else:
                path, equation = equation.advance(inputs[run], out is not None)
            if out is not None:
                out[run] = covariance_of(variances[run], path)
        complete = rows._with(realized_covariance=filled)
        return VarianceAndCorrelation(variance, equation), complete, realized_inputs(complete)
