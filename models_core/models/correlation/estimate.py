"""Estimate a matrix equation, given standardised inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from models_core.models.correlation.coefficients import REPORTED_ASSETS, CoefficientForm, Scalar
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.layout import Elements, Inputs, Realized
from models_core.models.correlation.likelihood import Loss, MatrixLikelihood
from models_core.models.correlation.objective import FirstStepEffect, MatrixObjective
from models_core.models.correlation.ragged import RaggedLikelihood, ragged_covariance
from models_core.models.correlation.shrinkage import shrunk_correlation
from models_core.models.drivers import Driver, Source
from models_core.models.optimisation.estimates import Estimates
from models_core.models.optimisation.optimiser import Solution
from models_core.models.parameter import Block
from models_core.numerics.arrays import Matrix, Vector, is_positive_definite, to_correlation, unpack
from models_core.numerics.gaps import falls_of
from models_core.utils.errors import InputError, Notice


@dataclass(frozen=True)
class FormContext:
    """A form of the weights, which is a way to make them from parameters, is built from this context."""

    scalar: MatrixObjective
    """The objective with scalar weights, which the other forms nest or restrict."""
    assets: Sequence[str]
    max_persistence: float
    earlier: Sequence[Estimates]
    """The variances' estimates."""

    @cached_property
    def _optimum(self) -> Vector:
        return self.scalar.solve().point

    def nested(self) -> tuple[Vector, float | None]:
        """Return the scalar weights' optimum, and its degrees of freedom or None if it is Gaussian.

        A form that starts there cannot end with a lower likelihood. The optimum is found once, on the first call.
        """
        return self._optimum[: self.scalar.size], self.scalar.dof(self._optimum) or None


Form = Callable[[FormContext], CoefficientForm]


@dataclass(frozen=True)
class MatrixFit:
    """The result of estimating a matrix equation."""

    equation: MatrixEquation
    """The equation in its state before the first row."""
    estimates: Estimates
    dof: float | None
    """The Student-t degrees of freedom, or None for the Gaussian."""
    value: float
    """The objective at its minimum, or NaN if there was nothing to estimate."""
    notices: tuple[Notice, ...]
    details: dict[str, Any]
    """Entries that join the fit's diagnostics."""
    whitened: Loss | None
    """The full likelihood at the optimum, whitened in the names' order, if the standard errors took it."""


@dataclass(frozen=True)
class MatrixRecipe:
    """A matrix recipe describes a `MatrixEquation` that is yet to be estimated. Without drivers it is constant."""

    source: Source
    """The equation explains this source: the residuals' outer products, or the realized matrices."""
    drivers: tuple[Driver, ...] = ()
    max_persistence: float = 0.999
    lags: int = 1
    student: bool = False
    """Whether the residuals are Student-t, with estimated degrees of freedom."""
    composite: bool = False
    """Whether the likelihood is summed over pairs of assets, and not taken of the whole matrix."""
    correlation: bool = True
    """False for BEKK, whose matrix is the covariance itself."""
    form: Form | None = None
    """The form builds the weights, if they are not scalars."""
    shrink: bool = False
    """Whether the target is the residuals' nonlinearly shrunk correlation."""
    likelihood: type[MatrixLikelihood] = MatrixLikelihood
    equation: type[MatrixEquation] = MatrixEquation

    def _shares(self, inputs: Inputs, elements: Elements) -> Matrix:
        if not any(driver.negative for driver in self.drivers):
            return np.ones((len(self.drivers), 1))
        shares = np.ones((len(self.drivers), len(elements)))
        for share, driver in zip(shares, self.drivers, strict=True):
            if driver.negative:
                falls = (
                    inputs.falls
                    if driver.source == "realized" or inputs.residuals is None
                    else falls_of(inputs.residuals)
                )
                assert falls is not None
                share[:] = elements.moment(falls) * ~elements.on_diagonal
        return shares

    def _loads(self, full: MatrixLikelihood, shares: Matrix) -> Vector:
        """Return each driver's part in the persistence.

        For negative residuals, it is the part that keeps the intercept positive definite.
        """
        loads = np.zeros(len(self.drivers))
        for index, driver in enumerate(self.drivers):
            if driver.source == self.source or not self.correlation:
                loads[index] = shares[index].max()
            if driver.source == "returns" and driver.negative:
                loads[index] = eigh(unpack(full.means[index]), unpack(full.target), eigvals_only=True)[-1]
        return loads

    def _target(self, residuals: Matrix, assets: Sequence[str], ragged: bool) -> Matrix:
        if not ragged:
            return shrunk_correlation(residuals)
        covariance = ragged_covariance(residuals, assets, self.shrink)
        return to_correlation(covariance) if self.correlation else covariance

    def objectives(
        self, inputs: Inputs, assets: Sequence[str], observed: Realized | None = None, earlier: Sequence[Estimates] = ()
    ) -> tuple[MatrixObjective, MatrixObjective]:
        """Return the objective to minimise and the full one, which are the same unless the likelihood is composite.

        The arguments are those of `estimate`.

        Raises:
            InputError: The target is singular, and is not to be shrunk.
        """
        k = len(assets)
        drivers = self.drivers if k > 1 or not self.correlation else ()  # One asset has no correlations to move.
        recipe = replace(self, drivers=drivers)
        likelihood = self.likelihood if inputs.seen is None else RaggedLikelihood
        if inputs.residuals is not None and observed is None and (self.shrink or inputs.seen is not None):
            inputs = replace(inputs, target=self._target(inputs.residuals, assets, inputs.seen is not None))
        full = likelihood(drivers, inputs, Elements.full(k), observed, self.correlation)
        if not self.shrink and not is_positive_definite(to_correlation(unpack(full.target)), 1e-10):
            raise InputError(
                "singular_target",
                "Some assets are exact combinations of the others, so their correlation matrix is singular. "
                "Leave the redundant assets out, use more rows, or use 'dcc-nl'.",
            )
        used = full
        if self.composite and k > 2:
            used = likelihood(drivers, inputs, Elements.pairs(assets), observed, self.correlation)
        loads = recipe._loads(full, recipe._shares(inputs, full.elements))
        weights: CoefficientForm = Scalar(
            self.source, drivers, self.lags * bool(drivers), loads, self.max_persistence, used.elements.order
        )
        if self.form is not None and drivers:
            weights = self.form(
                FormContext(MatrixObjective(used, weights, self.student), assets, self.max_persistence, earlier)
            )
        objective = MatrixObjective(used, weights, self.student)
        return objective, objective if used is full else MatrixObjective(full, weights, self.student)

    def estimate(
        self,
        inputs: Inputs,
        assets: Sequence[str],
        block: Block,
        first_step_effect: FirstStepEffect | None,
        observed: Realized | None = None,
        earlier: Sequence[Estimates] = (),
    ) -> MatrixFit:
        """Estimate the equation by minimising sum(log|R| + tr(R^-1 Y)), or its Student-t form.

        R is the equation's matrix, and Y is the residuals' outer product or the observed realized matrix. A composite
        likelihood cannot see whether the whole matrix is positive definite. Where it is not, the drivers' weights are
        reduced, with a warning and without standard errors.

        Args:
            inputs: The standardised series that drive the equation over the window.
            assets: The k names of the assets.
            block: The block under which the parameters are reported.
            first_step_effect: Gives the effect of an earlier step's error on the loss. Without it, no standard errors
                are computed.
            observed: The matrices that a realized equation explains, or None for an equation of the residuals.
            earlier: The variances' estimates, which some forms of the weights use.

        Returns:
            The equation before the first row, with its estimates and warnings.

        Raises:
            InputError: The target is singular, and is not to be shrunk.
        """
        objective, full = self.objectives(inputs, assets, observed, earlier)
        drivers, notices = full.likelihood.drivers, []
        if inputs.seen is not None:
            first_step_effect = None
            if self.likelihood is not MatrixLikelihood:
                notices.append(
                    Notice("plain_likelihood", "The window has gaps, so the weights are plain DCC's estimates.")
                )
        solution = objective.solve() if len(objective.region.lower) else Solution(np.empty(0), np.nan, converged=True)
        # Pairs cannot see whether the whole matrix is definite, which is certain only for scalars on their own source.
        unsure = objective is not full and (self.form or any(d.source != self.source or d.negative for d in drivers))
        if (
            unsure
            and not _plainly_definite(full, solution.point)
            and (factor := _damping_factor(full, solution.point)) < 1
        ):
            solution, first_step_effect = replace(solution, point=full.damped(solution.point, factor)), None
            detail = (
                f"The composite estimates of the {block} equation do not keep the whole matrix positive definite, "
                f"so the drivers' weights were multiplied by {factor:g}. They have no standard errors."
            )
            notices.append(Notice("weights_reduced", detail))

        likelihood = full.likelihood
        coefficients = full.weights.expand(solution.point[: full.size], likelihood.elements)
        likelihood.prepare(coefficients)
        equation = self.equation(
            source=self.source,
            drivers=tuple(drivers),
            n_assets=len(assets),
            normalise=likelihood.normalise,
            target=likelihood.target,
            means=likelihood.means,
            a=coefficients.a,
            b=coefficients.b,
            shares=replace(self, drivers=tuple(drivers))._shares(inputs, likelihood.elements),
            levels=np.zeros((len(coefficients.b), len(likelihood.elements))),
            recent=likelihood.recent,
            shift=coefficients.shift,
        )
        whitened = None
        if objective is full and first_step_effect is not None:
            whitened = full.whitened(solution.point, np.argsort(assets))
        influence = None if first_step_effect is None else objective.influence(solution.point, first_step_effect)
        estimates = objective.estimates(solution, block, influence)
        details = {"likelihood": "full" if objective is full else "composite", **full.weights.details}
        if full.weights.by_pair and len(assets) <= REPORTED_ASSETS:
            details["weights"] = full.weights_by_pair(solution.point, influence, len(assets))
        dof = objective.dof(solution.point) or None
        return MatrixFit(equation, estimates, dof, solution.value, tuple(notices), details, whitened)


def _plainly_definite(full: MatrixObjective, point: Vector) -> bool:
    """Return whether the intercept alone shows that every matrix of the path is positive definite.

    Scalar weights only add semidefinite terms to a definite intercept, but for a realized asymmetry.
    """
    likelihood = full.likelihood
    weights = full.weights.expand(point[: full.size], likelihood.elements)
    if weights.a.shape[1] > 1 or any(d.negative and d.source == "realized" for d in likelihood.drivers):
        return False
    return is_positive_definite(unpack(likelihood.target * (1 - weights.b.sum()) - weights.a[:, 0] @ likelihood.means))


def _damping_factor(full: MatrixObjective, point: Vector) -> float:
    """Return one if the whole path is definite, and else the power of a half that suits the full likelihood best.

    The result is a factor for the drivers' weights. It is zero if no power that is tried gives a definite path.
    """
    if np.isfinite(full(point)[0]):
        return 1.0
    best, factor = np.inf, 0.0
    for trial in 0.5 ** np.arange(1, 12):
        value = full(full.damped(point, trial))[0]
        if value > best:
            break
        if value < best:
            best, factor = value, float(trial)
    return factor
