"""Each of these estimators adds one thing to another estimator."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Estimated, Estimator
from models_core.models.correlation.coefficients import CoefficientForm
from models_core.models.correlation.estimate import FormContext
from models_core.models.dcc.two_steps import TwoStepFit, TwoSteps, Window
from models_core.models.young import shrunk_levels
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import Notice


@dataclass(frozen=True)
class ScaledToReturns:
    """Scale a model of realized covariance, asset by asset, to the variance of the returns (Hansen and Lunde)."""

    inner: Estimator

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate the inner model, and scale each variance by var(returns) / mean(realized variance) in the window."""
        estimated = self.inner.estimate(panel, inference)
        both = panel.seen("returns", "realized_covariance")
        returns, realized = (np.where(both, table, np.nan) for table in (panel.returns, panel.realized_variance))
        own = mean_of_seen((returns - mean_of_seen(returns)) ** 2) / mean_of_seen(realized)
        ratio = shrunk_levels(own, both.sum(axis=0))
        details = estimated.details | {"variance_scale": dict(zip(panel.assets, ratio.tolist(), strict=True))}
        return replace(estimated, scale=np.sqrt(ratio), details=details)


@dataclass(frozen=True)
class Nesting:
    """The estimator extends both steps of another model, and ends with a likelihood no lower than that model's.

    Better margins can still suit the joint likelihood worse. Then the plain margins are kept, and only the correlation
    equation is extended, from the plain one's optimum.
    """

    extended: TwoSteps
    plain: TwoSteps

    def estimate(self, window: Window, inference: bool) -> TwoStepFit:
        """Estimate the extended steps, and fall back on the plain margins, with a warning, if the plain model wins.

        With a composite likelihood, a single asset or gaps, the two are not compared, and the extended fit stands.
        """
        found = self.extended.estimate(window, inference)
        if self.plain.correlation.composite or len(window.panel.assets) == 1 or not window.panel.seen("returns").all():
            return found
        nested = self.plain.estimate(window, False)
        if found.loss <= nested.loss:
            return found
        known = dict(
            zip((name for *_, name in nested.second.estimates.names), nested.second.estimates.values, strict=True)
        )

        def from_nested(context: FormContext) -> CoefficientForm:
            weights = copy(context.scalar.weights)
            weights.first, weights.dof = (
                np.array([known.get(name, 0.0) for _, name in weights.names]),
                nested.second.dof,
            )
            return weights

        steps = TwoSteps(self.plain.variance, replace(self.extended.correlation, form=from_nested))
        found = steps.estimate(window, inference)
        detail = "Realized variances in the margins lowered the joint likelihood, so they drive only the correlations."
        return replace(found, first=replace(found.first, notices=(Notice("plain_margins", detail),)))
