"""A composed model is estimated in two steps for each side: the variances, and then the correlations."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Estimated, InSample
from models_core.models.correlation.estimate import MatrixFit, MatrixRecipe
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.correlation.likelihood import Loss, MatrixLikelihood
from models_core.models.correlation.ragged import expected_correlations
from models_core.models.dcc.composed import Composed, VarianceAndCorrelation, lift_of, realized_inputs
from models_core.models.draws import intraday_count
from models_core.models.joint_persistence import with_joint_persistence
from models_core.models.optimisation.estimates import Estimates
from models_core.models.variance.contract import VarianceEstimator, VarianceFit
from models_core.models.variance.pooling import pooled
from models_core.models.variance.ragged import estimate_variances
from models_core.models.wishart import RealizedSizes, WishartFit, fit_wishart, wishart_of_latest
from models_core.numerics.arrays import Matrix, Vector, outer, pack


@dataclass(frozen=True)
class Window:
    """What one side of a model is estimated on."""

    panel: Panel
    filled: Panel
    """The same rows, with the realized gaps filled once the realized side has been estimated."""
    inputs: Inputs
    """The realized correlations and the falls, where the model has a realized side."""


@dataclass(frozen=True)
class TwoStepFit:
    """The result of estimating one side of a model: the variances `first`, and the correlations `second`."""

    first: VarianceFit
    second: MatrixFit
    variances: Matrix
    """The (T, k) one-step variances in the window."""
    after: VarianceAndCorrelation
    """The two equations after the window's last row."""
    window: Window
    """The window, with the gaps that this side can fill filled."""

    @property
    def side(self) -> VarianceAndCorrelation:
        """Return the two equations in their state before the first row."""
        return VarianceAndCorrelation(self.first.variance, self.second.equation)

    @property
    def estimates(self) -> list[Estimates]:
        """Return the estimates of the variances, followed by those of the correlations."""
        return [*self.first.estimates, self.second.estimates]

    @property
    def in_sample(self) -> InSample | None:
        """Return what the standard errors' evaluation of the full likelihood left, if there was one."""
        found = self.second.whitened
        if found is None or found.white is None:
            return None
        return InSample(self.variances, found.daily, found.white)

    @property
    def loss(self) -> float:
        """Return minus twice the joint log-likelihood, but for a constant, where the second step's is the full one."""
        return float(np.log(self.variances).sum() + self.second.value)

    def wishart(self, panel: Panel) -> WishartFit:
        """Estimate the degrees of freedom of a realized side. A full likelihood has left the sum of its losses."""
        seen, known = panel.seen("realized_covariance"), self.in_sample
        if seen.all() and self.second.details["likelihood"] == "full" and np.isfinite(self.loss):
            sizes = RealizedSizes.of(panel.realized_covariance, seen)
            if known is not None:
                return fit_wishart(known.losses + np.log(self.variances).sum(axis=1), sizes)
            if sizes.regular.all():
                excess = (self.loss - sizes.log_determinants.sum()) / len(panel)
                return replace(fit_wishart(sizes.log_determinants + excess, sizes), std_error=None)
        return wishart_of_latest(panel, lambda rows, out: self.side.advance_realized(rows, self.first.mean, out))


@dataclass(frozen=True)
class TwoSteps:
    """The estimator fits the variances first, and then the correlations given them."""

    variance: VarianceEstimator
    correlation: MatrixRecipe
    by_mean_volatility: bool = False
    """Whether the correlations are estimated on volatilities whose mean is the returns' standard deviation.

    That is Chou's equation 19, on which his estimates depend. As forecasts, such volatilities would be biased.
    """
    pools: bool = False
    """Whether the variances' coefficients are drawn toward the panel's."""

    def estimate(self, window: Window, inference: bool) -> TwoStepFit:
        """Estimate both steps, so that the second step's standard errors carry the first step's error.

        The second step explains the residuals divided by their fitted volatilities or, for a realized equation, the
        realized covariances divided by theirs on both sides.
        """
        panel, inputs, realized = window.panel, window.inputs, self.correlation.source == "realized"
        first = estimate_variances(self.variance, panel, inference and not self.pools)
        first = pooled(first, panel) if self.pools else first
        variances, after = first.variance.advance(window.filled, first.mean)
        volatilities, observed = np.sqrt(variances), None
        seen = panel.seen("realized_covariance" if realized else "returns")
        if self.by_mean_volatility:
            stretch = np.sqrt(variances.mean(axis=0)) / volatilities.mean(axis=0)
            volatilities = volatilities * stretch
        if not realized:
            residuals = (panel.returns - first.mean) / volatilities
            inputs = replace(inputs, residuals=residuals, seen=None if seen.all() else seen)
        elif seen.all():
            observed = Realized.of(panel.realized_covariance, variances)
        else:
            correlations = expected_correlations(panel.realized_covariance, seen)
            inputs = replace(inputs, realized=Realized.of(correlations), seen=seen)
            observed = Realized(correlations, np.nan_to_num(np.sqrt(panel.realized_variance / variances)))

        def first_step_effect(likelihood: MatrixLikelihood, loss: Loss) -> Vector:
            assert first.sensitivity is not None
            if realized:
                return first.sensitivity.effect(loss.by_observed.T, np.zeros(len(panel.assets)))
            slope = likelihood.by_residuals(loss)
            return first.sensitivity.effect((slope * likelihood.residuals).T / -2, -(slope / volatilities).sum(axis=0))

        second = self.correlation.estimate(
            inputs,
            panel.assets,
            "realized_correlation" if realized else "correlation",
            first_step_effect if first.sensitivity else None,
            observed,
            first.estimates,
        )
        if self.by_mean_volatility:
            equation, units = second.equation, pack(outer(stretch))
            equation = replace(equation, target=equation.target * units, means=equation.means * units)
            second, inputs = (
                replace(second, equation=equation, whitened=None),
                replace(inputs, residuals=residuals * stretch),
            )
        if realized and inputs.seen is not None:
            side, filled, completed = VarianceAndCorrelation(first.variance, second.equation).advance_realized(
                panel, first.mean, None
            )
            return TwoStepFit(first, second, variances, side, Window(panel, filled, completed))
        side = VarianceAndCorrelation(after, second.equation.fast_forward(inputs))
        return TwoStepFit(first, second, variances, side, window)


class TwoStepEstimator(Protocol):
    """A two-step estimator fits one side of a model. `TwoSteps` and `Nesting` are such estimators."""

    def estimate(self, window: Window, inference: bool) -> TwoStepFit:
        """Estimate the variances and the correlations, with what standard errors need only if `inference`."""
        ...


@dataclass(frozen=True)
class Composition:
    """A composition describes a `Composed` model that is yet to be estimated. It needs at least one side."""

    returns: TwoStepEstimator | None = None
    realized: TwoSteps | None = None
    lifted: bool = False
    """Whether a model of the realized covariance alone corrects its correlations beyond one step."""

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate each side on its own. The mean, tails and details are the returns' side's, if there is one."""
        window = Window(panel, panel, realized_inputs(panel) if self.realized else Inputs())
        realized = self.realized.estimate(window, inference) if self.realized else None
        returns = self.returns.estimate(realized.window if realized else window, inference) if self.returns else None
        fits = [fit for fit in (returns, realized) if fit is not None]
        wishart = realized.wishart(panel) if realized else None
        dynamics = Composed(
            mean=fits[0].first.mean,
            returns=returns.side if returns else None,
            realized=realized.side if realized else None,
            dof=fits[0].second.dof,
            intraday_count=intraday_count(wishart) if wishart else 0,
        )
        if realized and self.lifted:
            dynamics = replace(dynamics, lift=lift_of(realized.window.filled.realized_covariance, dynamics.anchor))
        estimates = [part for fit in fits for part in fit.estimates]
        if returns and realized:
            drivers = (*returns.first.variance.drivers, *returns.second.equation.drivers)
            estimates = with_joint_persistence(estimates, [one.name for one in drivers if one.source == "realized"])
        return Estimated(
            dynamics,
            estimates,
            [notice for fit in fits for notice in (*fit.first.notices, *fit.second.notices)],
            fits[0].second.details,
            after=replace(
                dynamics, returns=returns.after if returns else None, realized=realized.after if realized else None
            ),
            wishart=wishart,
            in_sample=fits[0].in_sample,
        )
