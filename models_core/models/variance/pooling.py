"""Each asset's GARCH coefficients are drawn toward the panel's, and its long-run variance is the window's.

One wild day can give an asset estimates under which its forecast runs away. Under these it moves from today's variance
to the window's, and nowhere else.
"""

from dataclasses import replace

import numpy as np

from models_core.data.panel import Panel
from models_core.models.variance.contract import VarianceFit
from models_core.models.variance.equation import VarianceEquation
from models_core.models.young import long_run_levels
from models_core.numerics.arrays import Array

_PANEL_ROWS = 500
"""The panel's median counts as this many of an asset's own rows."""
_MOST_REACTION, _MOST_PERSISTENCE = 0.3, 0.995


def pooled(fit: VarianceFit, panel: Panel) -> VarianceFit:
    """Return a fit of the returns' variances, with one lag, after pooling and variance targeting.

    What is pooled is the reaction to a shock, its split among the drivers, and the logarithm of the rate of decay.
    """
    equation, squares = fit.variance, (panel.returns - fit.mean) ** 2
    assert isinstance(equation, VarianceEquation)
    counts = (~np.isnan(squares)).sum(axis=0)

    def toward_median(values: Array) -> Array:
        return values + _PANEL_ROWS / (counts + _PANEL_ROWS) * (np.median(values, axis=-1, keepdims=True) - values)

    own = (loads := equation.alpha * equation.shares).sum(axis=0)
    split = np.where(own > 1e-9, loads / np.maximum(own, 1e-9), np.eye(len(loads), 1))
    split, reaction = toward_median(split), toward_median(np.minimum(own, _MOST_REACTION))
    decay = np.exp(toward_median(np.log(1 - np.minimum(own + equation.beta[:, 0], 0.999))))
    persistence = np.clip(1 - decay, reaction, _MOST_PERSISTENCE)
    alpha, omega = split * reaction / equation.shares, (1 - persistence) * long_run_levels(squares)
    table = np.column_stack([fit.mean, omega, alpha.T, beta := persistence - reaction])
    estimates = [
        replace(part, values=values[-len(part.names) :], at_bound=np.zeros(len(part.names), dtype=bool))
        for part, values in zip(fit.estimates, table, strict=True)
    ]
    return replace(fit, variance=replace(equation, omega=omega, alpha=alpha, beta=beta[:, None]), estimates=estimates)
