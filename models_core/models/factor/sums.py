"""The sum of many steps' covariances has a factor form too, with a few times as many factors as one step's.

With v_s the residuals' volatilities at step s and C their components, the residuals add up to (sum of v_s v_s') * C C',
element by element. The v_s all lie near a few patterns u, so that sum is the sum of u u', and each pattern gives one
set of factors diag(u) C.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.covariance import FactorForm
from models_core.numerics.horizons import stretches, summation_rule
from models_core.utils.interrupts import stop_if_abandoned

if TYPE_CHECKING:
    from models_core.models.factor.model import Factor

_NEGLIGIBLE = 1e-12
"""A factor is dropped if it explains less than this share of every variance. The variances stay exact."""
ScalesAt = Callable[[Index], Vector]
"""Returns the number that multiplies the covariance of each of some steps."""


@dataclass(frozen=True)
class _Sum:
    """Totals over some steps: of the market's variance, of the residuals' variances, and of v_s v_s'."""

    market: float
    specific: Vector
    patterns: Matrix

    def plus(self, market: Vector, specific: Matrix) -> "_Sum":
        """Add n steps with these (n,) and (n, k) variances, and keep the fewest patterns that make up the total."""
        total, stacked = self.specific + specific.sum(axis=0), np.vstack([self.patterns, np.sqrt(specific)])
        relative = stacked / np.sqrt(total)
        sizes, turn = np.linalg.eigh(relative @ relative.T)
        turn = turn[:, sizes > 1e-16 * sizes[-1]][:, ::-1]
        return _Sum(self.market + market.sum(), total, (turn * np.where(turn.sum(axis=0) < 0, -1, 1)).T @ stacked)

    def form(self, model: "Factor") -> FactorForm:
        """Return the covariance. Its first factors are the market and the components, as in one step's form."""
        reach = np.outer((self.patterns**2 / self.specific).max(axis=1), (model.components**2).max(axis=0))
        kept = reach > _NEGLIGIBLE
        kept[0] = True
        loadings, first = np.empty((len(model.scale), 1 + kept.sum())), 1
        loadings[:, 0] = np.sqrt(self.market) * model.state.betas * model.scale
        for pattern, columns in zip(self.patterns[kept.any(axis=1)], kept[kept.any(axis=1)], strict=True):
            block = loadings[:, first : (first := first + columns.sum())]
            np.multiply(model.components.compress(columns, axis=1), (pattern * model.scale)[:, None], out=block)
        return FactorForm(loadings, self.specific * model.scale**2 - np.vecdot(loadings[:, 1:], loadings[:, 1:]))


def summed_forms(model: "Factor", wanted: Sequence[int], scales_at: ScalesAt) -> Iterator[FactorForm]:
    """Yield the sum of the scaled covariances of steps 1 to s, for each of these rising s."""
    nothing = _Sum(0.0, np.zeros(len(model.scale)), np.zeros((0, len(model.scale))))
    total, reached = nothing, 0
    for horizon in wanted:
        stop_if_abandoned()
        if stretches(horizon - reached):
            total, (steps, weights) = nothing, summation_rule(horizon)
        else:
            steps, weights = np.arange(reached + 1, horizon + 1), np.ones(horizon - reached)
        (market, specific), weights = model.state.variances_at(steps.tolist()), weights * scales_at(steps)
        total, reached = total.plus(weights * market, weights[:, None] * specific), horizon
        yield total.form(model)
