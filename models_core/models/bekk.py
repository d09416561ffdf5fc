"""BEKK is the matrix recursion on the covariance itself, driven by outer products or by realized covariances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, Estimated
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.estimate import MatrixRecipe
from models_core.models.correlation.intercept import FreeIntercept
from models_core.models.correlation.layout import Inputs, Realized
from models_core.models.correlation.likelihood import Loss, MatrixLikelihood
from models_core.models.correlation.ragged import expected_correlations, ragged_covariance
from models_core.models.draws import draw_realized, draw_returns, intraday_count
from models_core.models.joint_persistence import with_joint_persistence
from models_core.models.optimisation.estimates import sample_mean
from models_core.models.realized_gaps import advance_with_expected_matrices
from models_core.models.wishart import wishart_of_latest
from models_core.models.young import long_run_levels
from models_core.numerics.arrays import (
    Array,
    Mask,
    Matrix,
    Vector,
    diagonal,
    matrix_power,
    outer,
    pack,
    second_moment,
    to_correlation,
    unpack,
)
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.codec import stored
from models_core.utils.errors import Notice


def _inputs(rows: Panel, mean: Vector, scale: Vector, rotation: Matrix | None) -> Inputs:
    realized = None if rotation is None else Realized.of(rotation @ rows.realized_covariance @ rotation.T)
    return Inputs((rows.returns - mean) / scale, realized)


def _with_expected_realized(panel: Panel, seen: Mask) -> Panel:
    """Fill the realized gaps for the estimation. A missing variance stands as high as the others do on its day."""
    levels = long_run_levels(panel.realized_variance)
    expected = np.outer(mean_of_seen(panel.realized_variance / levels, axis=1, otherwise=1.0), levels)
    volatility = np.sqrt(np.where(seen, panel.realized_variance, expected))
    return panel._with(realized_covariance=expected_correlations(panel.realized_covariance, seen) * outer(volatility))


@stored("bekk")
@dataclass(frozen=True)
class Bekk(Dynamics):
    """A BEKK model with its parameters fixed.

    `returns` is the equation of the returns' covariance. Where realized covariances drive it, `realized` is their own
    equation, which forecasts that driver. Both equations run on returns divided by the (k,) volatilities in `scale`.
    """

    mean: Vector
    scale: Vector
    dof: float | None
    returns: MatrixEquation
    realized: MatrixEquation | None = None
    rotation: Matrix | None = None
    """The matrix K, such that the mean of K RC K' is the target of the returns' equation.

    The rotation is that of Noureldin, Shephard and Sheppard.
    """
    intraday_count: int = 0
    """A simulated realized covariance is made of this many intraday returns."""

    describes = "returns"

    @property
    def anchor(self) -> Matrix:
        """Return the correlation matrix of the target of the returns' equation."""
        return to_correlation(unpack(self.returns.target))

    def _run(self, rows: Panel, out: Matrix | None) -> Self:
        inputs = _inputs(rows, self.mean, self.scale, self.rotation)
        returns = self.returns.advance(inputs, out)
        if out is not None:
            out *= pack(outer(self.scale))
        return replace(self, returns=returns, realized=self.realized and self.realized.advance(inputs))

    def _expected_realized(self) -> Matrix:
        assert self.rotation is not None
        back = np.linalg.inv(self.rotation)
        return back @ unpack(next(self._realized_steps())) @ back.T

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Advance the returns' equation and, if there is one, the realized equation."""
        if self.rotation is None:
            return self._run(rows, out)
        return advance_with_expected_matrices(self, type(self)._run, type(self)._expected_realized, rows, out)

    def trace_realized(self, filled: Panel, rows: Panel, out: Matrix) -> None:
        """Write the realized equation's one-step forecasts of some rows into `out`. `filled` has those without gaps."""
        assert self.realized is not None and self.rotation is not None
        rows, back = filled._take(np.isin(filled.dates, rows.dates)), np.linalg.inv(self.rotation)
        self.realized.advance(_inputs(rows, self.mean, self.scale, self.rotation), out)
        out[:] = pack(back @ unpack(out) @ back.T)

    def _realized_steps(self) -> Iterator[Vector]:
        return self.realized.steps(iter(())) if self.realized else iter(())

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the forecasts of the returns' equation, scaled back to the panel's units."""
        return (unpack(packed) * outer(self.scale) for packed in self.returns.steps(self._realized_steps()))

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the forecasts of these steps alone."""
        return (unpack(packed) * outer(self.scale) for packed in self.returns.steps_at(wanted, self._realized_steps()))

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw returns and, if there is a realized equation, realized measures that are independent of them."""
        row = {"returns": draw_returns(generator, self.mean, next(self.steps([])), self.dof, self.anchor)}
        if self.rotation is None:
            return row
        return row | draw_realized(generator, self._expected_realized(), self.intraday_count, self.anchor)


@dataclass(frozen=True)
class BekkRecipe:
    """A BEKK recipe describes a `Bekk` that is yet to be estimated. A `realized` recipe makes it BEKK-HEAVY."""

    returns: MatrixRecipe
    constant_mean: bool
    free_intercept: bool = False
    realized: MatrixRecipe | None = None

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Take the sample mean if one is wanted, standardise the returns, and estimate each equation on its own.

        The standard errors of the returns' equation carry the error in the mean.
        """
        estimates = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        mean = estimates[0].values if estimates else np.zeros(len(panel.assets))
        window, seen, rotation, wishart = panel, panel.seen("returns"), None, None
        moment = (
            second_moment(panel.returns - mean) if seen.all() else ragged_covariance(panel.returns - mean, panel.assets)
        )
        scale, recipe = np.sqrt(diagonal(moment)), self.returns
        measured = panel.seen("realized_covariance") if self.realized else seen
        if self.realized:
            panel = panel if measured.all() else _with_expected_realized(panel, measured)
            usual = panel.realized_covariance.mean(axis=0)
            rotation = (
                matrix_power(to_correlation(moment), 0.5)
                @ matrix_power(to_correlation(usual), -0.5)
                / diagonal(usual) ** 0.5
            )
        if self.free_intercept:
            recipe = replace(recipe, form=partial(FreeIntercept, form=recipe.form, scale=scale))
        inputs = _inputs(panel, mean, scale, rotation)

        def through_mean(likelihood: MatrixLikelihood, loss: Loss) -> Vector:
            if likelihood.wishart or not self.constant_mean:
                return np.zeros(len(panel))
            return -likelihood.residuals @ likelihood.by_residuals(loss).sum(axis=0) / len(panel)

        first_step_effect = through_mean if inference and seen.all() else None
        fits = [
            recipe.estimate(
                replace(inputs, seen=None if seen.all() else seen), panel.assets, "covariance", first_step_effect
            )
        ]
        dynamics = Bekk(mean, scale, fits[0].dof, fits[0].equation)
        if self.realized and inputs.realized is not None:
            observed = inputs.realized if measured.all() else Realized(inputs.realized.matrices, 1.0 * measured)
            inputs = replace(inputs, seen=None if measured.all() else measured)
            fits.append(
                self.realized.estimate(inputs, panel.assets, "realized_covariance", first_step_effect, observed)
            )
            dynamics = replace(dynamics, realized=fits[1].equation, rotation=rotation)
            wishart = wishart_of_latest(window, partial(dynamics.trace_realized, panel))
            dynamics = replace(dynamics, intraday_count=intraday_count(wishart))
        notices = [notice for fit in fits for notice in fit.notices]
        realized_drivers = [driver.name for driver in recipe.drivers if driver.source == "realized"]
        estimates += with_joint_persistence([fit.estimates for fit in fits], realized_drivers)
        return Estimated(dynamics, estimates, notices, fits[0].details, wishart=wishart)
