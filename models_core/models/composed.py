"""These models multiply variances by correlations: for the returns, for the realized covariance, or for both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from models_core.arrays import Array, Cube, Matrix, Vector, outer, unpack
from models_core.codec import stored
from models_core.correlation.equation import MatrixEquation
from models_core.correlation.estimate import MatrixFit, MatrixRecipe
from models_core.correlation.layout import Inputs, Realized
from models_core.correlation.likelihood import Loss, MatrixLikelihood
from models_core.errors import Notice
from models_core.models.contract import Estimated, Target
from models_core.models.draws import draw_ranges, draw_realized, draw_returns, intraday_count
from models_core.optimisation.estimates import Estimates
from models_core.panel import Panel
from models_core.variance.contract import Variance, VarianceFit
from models_core.variance.equation import VarianceEquation


@stored("side")
@dataclass(frozen=True)
class VarianceAndCorrelation:
    """This pair of equations is one side of a model: that of the returns, or that of the realized covariance."""

    variance: Variance
    correlation: MatrixEquation


def _covariance(variances: Array, correlations: Array) -> Array:
    return unpack(correlations) * outer(np.sqrt(variances))


def _shared_inputs(rows: Panel, realized: bool) -> Inputs:
    if not realized:
        return Inputs()
    falls = rows.returns < 0 if "returns" in rows.tables else None
    return Inputs(realized=Realized.of(rows.realized_covariance, rows.realized_variance), falls=falls)


@stored("composed")
@dataclass(frozen=True)
class Composed:
    """This model forecasts H = D R D, with the volatilities on the diagonal of D and the correlations in R.

    It has a side for the returns, one for the realized covariance, or both. With both, the realized one supplies the
    forecasts of what drives the other.
    """

    mean: Vector
    returns: VarianceAndCorrelation | None
    realized: VarianceAndCorrelation | None
    dof: float | None = None
    intraday_count: int = 0
    """A simulated realized covariance is made of this many intraday returns."""

    @property
    def describes(self) -> Target:
        """Return `returns` if the model has a side for them, and otherwise `realized`."""
        return "realized" if self.returns is None else "returns"

    @property
    def anchor(self) -> Matrix:
        """Return the long-run correlations of the side that the model describes."""
        side = self.returns or self.realized
        assert side is not None
        return unpack(side.correlation.centre)

    def advance(self, rows: Panel, out: Cube | None = None) -> Self:
        """Advance each side: its variances first, and then its correlations."""
        inputs = _shared_inputs(rows, self.realized is not None)
        sides: dict[str, Any] = {}
        for name, side in (("realized", self.realized), ("returns", self.returns)):
            if side is None:
                continue
            variances, variance = side.variance.advance(rows, self.mean)
            if name == "returns":
                inputs = replace(inputs, residuals=(rows.returns - self.mean) / np.sqrt(variances))
            traced = out is not None and name == self.describes
            correlations, correlation = side.correlation.advance(inputs, traced)
            if traced and out is not None:
                out[:] = _covariance(variances, correlations)
            sides[name] = VarianceAndCorrelation(variance, correlation)
        return replace(self, **sides)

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
        return map(_covariance, variances, correlations)

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw realized measures and returns from their own sides, and ranges if those drive the variances."""
        row: dict[str, Array] = {}
        if self.realized is not None:
            expected = _covariance(*map(next, self._realized_steps([])))
            row |= draw_realized(generator, expected, self.intraday_count, unpack(self.realized.correlation.centre))
        if self.returns is not None:
            row["returns"] = draw_returns(generator, self.mean, next(self.steps([])), self.dof, self.anchor)
            if isinstance(variance := self.returns.variance, VarianceEquation) and variance.source == "ranges":
                row["ranges"] = draw_ranges(generator, variance.levels[:, -1])
        return row


class VarianceEstimator(Protocol):
    """A variance estimator is the first of two steps. `VarianceRecipe` and `HarRecipe` are such estimators."""

    def estimate(self, panel: Panel, inference: bool) -> VarianceFit:
        """Estimate every asset's variance equation, with what standard errors need only if `inference`."""
        ...


@dataclass(frozen=True)
class TwoStepFit:
    """This is the result of estimating one side of a model: the variances `first`, and the correlations `second`."""

    first: VarianceFit
    second: MatrixFit
    variances: Matrix
    """These are the (T, k) one-step variances in the window."""
    after: VarianceAndCorrelation
    """These are the two equations after the window's last row."""

    @property
    def side(self) -> VarianceAndCorrelation:
        """Return the two equations in their state before the first row."""
        return VarianceAndCorrelation(self.first.variance, self.second.equation)

    @property
    def estimates(self) -> list[Estimates]:
        """Return the estimates of the variances, followed by those of the correlations."""
        return [*self.first.estimates, self.second.estimates]

    @property
    def loss(self) -> float:
        """Return minus twice the joint log-likelihood, but for a constant, where the second step's is the full one."""
        return float(np.log(self.variances).sum() + self.second.value)


@dataclass(frozen=True)
class TwoSteps:
    """This estimator fits the variances first, and then the correlations given them."""

    variance: VarianceEstimator
    correlation: MatrixRecipe

    def estimate(self, panel: Panel, inputs: Inputs, inference: bool) -> TwoStepFit:
        """Estimate both steps, so that the second step's standard errors carry the first step's error.

        The second step explains the residuals divided by their fitted volatilities or, for a realized equation, the
        realized covariances divided by theirs on both sides.
        """
        first = self.variance.estimate(panel, inference)
        variances, after = first.variance.advance(panel, first.mean)
        volatilities, observed = np.sqrt(variances), None
        realized = self.correlation.source == "realized"
        if realized:
            observed = Realized.of(panel.realized_covariance, variances)
        else:
            inputs = replace(inputs, residuals=(panel.returns - first.mean) / volatilities)

        def first_step_effect(likelihood: MatrixLikelihood, loss: Loss) -> Vector:
            if realized:
                return first.first_step_effect(loss.by_observed.T, np.zeros(len(panel.assets)))
            slope = likelihood.by_residuals(loss)
            return first.first_step_effect((slope * likelihood.residuals).T / -2, -(slope / volatilities).sum(axis=0))

        second = self.correlation.estimate(
            inputs,
            panel.assets,
            "realized_correlation" if realized else "correlation",
            first_step_effect if inference else None,
            observed,
            first.estimates,
        )
        return TwoStepFit(first, second, variances, VarianceAndCorrelation(after, second.equation.fast_forward(inputs)))


class TwoStepEstimator(Protocol):
    """A two-step estimator fits one side of a model. `TwoSteps` and `Nesting` are such estimators."""

    def estimate(self, panel: Panel, inputs: Inputs, inference: bool) -> TwoStepFit:
        """Estimate the variances and the correlations.

        Args:
            panel: The estimation window.
            inputs: The realized correlations and the falls, where the model has a realized side. The estimator adds the
                residuals itself.
            inference: Whether to compute what standard errors need.
        """
        ...


@dataclass(frozen=True)
class Composition:
    """A composition describes a `Composed` model that is yet to be estimated. It needs at least one side."""

    returns: TwoStepEstimator | None = None
    realized: TwoSteps | None = None

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate each side on its own. The mean, tails and details are the returns' side's, if there is one."""
        inputs = _shared_inputs(panel, self.realized is not None)
        returns = self.returns.estimate(panel, inputs, inference) if self.returns else None
        realized = self.realized.estimate(panel, inputs, inference) if self.realized else None
        fits = [fit for fit in (returns, realized) if fit is not None]
        dynamics = Composed(
            mean=fits[0].first.mean,
            returns=returns.side if returns else None,
            realized=realized.side if realized else None,
            dof=fits[0].second.dof,
            intraday_count=intraday_count(panel.realized_variance, realized.variances) if realized else 0,
        )
        return Estimated(
            dynamics,
            [part for fit in fits for part in fit.estimates],
            [notice for fit in fits for notice in (*fit.first.notices, *fit.second.notices)],
            fits[0].second.details,
            after=replace(
                dynamics, returns=returns.after if returns else None, realized=realized.after if realized else None
            ),
        )
