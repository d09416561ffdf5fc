"""Minimise a matrix likelihood over a parameter vector, and find that minimum's standard errors."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from models_core.models.correlation.coefficients import CoefficientForm
from models_core.models.correlation.layout import Elements
from models_core.models.correlation.likelihood import Loss, MatrixLikelihood
from models_core.models.correlation.scalar_search import ScalarSearch
from models_core.models.optimisation.estimates import Estimates, Name, influence_of
from models_core.models.optimisation.optimiser import Evaluation, Region, Solution, difference_steps, minimise
from models_core.models.parameter import Block
from models_core.numerics.arrays import Index, Matrix, Vector, unpack

FirstStepEffect = Callable[[MatrixLikelihood, Loss], Vector]
"""Such a function returns each day's effect on a loss through the estimates of an earlier step."""

_DOF_RANGE = (2.05, 200.0)
_DOF_START = 8.0


class MatrixObjective:
    """A matrix likelihood as a function of a point, in the form that the optimiser takes.

    The point is the weights' theta and then, if `student`, 1 / dof, in which the loss is closer to a parabola. Calling
    the objective gives the summed loss and its exact gradient. The loss is infinite where some matrix is not positive
    definite.
    """

    def __init__(self, likelihood: MatrixLikelihood, weights: CoefficientForm, student: bool) -> None:
        self.likelihood, self.weights, self.student = likelihood, weights, student
        self.region, self.size = weights.region, len(weights.region.lower)
        if student:
            self.region = Region(
                np.append(self.region.lower, 1 / _DOF_RANGE[1]),
                np.append(self.region.upper, 1 / _DOF_RANGE[0]),
                np.pad(self.region.rows, ((0, 0), (0, 1))),
                self.region.limits,
            )
        self._latest: tuple[bytes, Evaluation] | None = None
        self._optimum: tuple[bytes, tuple[Loss, Vector] | None] | None = None

    def dof(self, point: Vector) -> float:
        """Return the Student-t degrees of freedom at this point, or 0 for the Gaussian."""
        return float(1 / point[-1]) if self.student else 0.0

    def _loss(self, point: Vector, upstream: bool, sequence: Index | None = None) -> tuple[Loss, Vector] | None:
        theta, elements, dof = point[: self.size], self.likelihood.elements, self.dof(point)
        loss = self.likelihood.evaluate(self.weights.expand(theta, elements), dof, upstream, sequence)
        if loss is None:
            return None
        gradient = self.weights.pull_back(theta, elements, loss.by_coefficients)
        return loss, np.append(gradient, -loss.by_dof * dof**2) if self.student else gradient

    def __call__(self, point: Vector) -> Evaluation:
        if self._latest is None or self._latest[0] != point.tobytes():
            found = self._loss(point, upstream=False)
            result = (np.inf, point, None) if found is None else (float(found[0].daily.sum()), found[1], None)
            self._latest = point.tobytes(), result
        return self._latest[1]

    def _starts(self, dof: float) -> Iterator[Vector]:
        for theta in chain([] if self.weights.first is None else [self.weights.first], self.weights.starts()):
            point = np.append(theta, 1 / dof) if self.student else theta
            for _ in range(12):
                if np.isfinite(self(point)[0]):
                    break
                point = self.damped(point, 0.3)
            yield point

    def damped(self, point: Vector, factor: float) -> Vector:
        """Return the point with its drivers weakened by `factor`, and so nearer to the positive definite target."""
        return np.concatenate([self.weights.damped(point[: self.size], factor), point[self.size :]])

    def solve(self) -> Solution:
        """Minimise the loss from each of the weights' starts in turn, until the weights call the optimum ordinary.

        A start whose path is not positive definite is damped first.
        """
        likelihood, starts, search = self.likelihood, self._starts(self.weights.dof or _DOF_START), None
        if self.weights.is_pair and likelihood.correlation and not self.student:
            products = likelihood.days * int((~likelihood.elements.on_diagonal).sum())
            search = ScalarSearch(self, self.region, products, noisy=likelihood.drivers[0].source == "returns")
        return minimise(self, starts, self.region, lambda point: self.weights.is_ordinary(point[: self.size]), search)

    def _at_optimum(self, point: Vector, sequence: Index | None = None) -> tuple[Loss, Vector] | None:
        if sequence is not None or self._optimum is None or self._optimum[0] != point.tobytes():
            self._optimum = point.tobytes(), self._loss(point, True, sequence)
        return self._optimum[1]

    def whitened(self, point: Vector, sequence: Index) -> Loss | None:
        """Return the full likelihood's loss at `point`, with the observations whitened in this order of the assets.

        The standard errors at the same point start from this evaluation, so it costs them nothing.
        """
        found = self._at_optimum(point, sequence)
        return None if found is None else found[0]

    def influence(self, point: Vector, first_step_effect: FirstStepEffect) -> Matrix:
        """Return each day's influence on the optimum `point`, (len(point), days), with the earlier step's error in it.

        Differences of the exact gradient give the Hessian, and those of the daily losses give the scores. The slopes in
        the earlier step's estimates come out of the same sweeps, so a thousand of them cost no more.
        """
        if not len(point):
            return np.zeros((0, self.likelihood.days))

        def adjusted(at: Vector, found: tuple[Loss, Vector] | None) -> Vector:
            if found is None:
                return np.full(len(at) + self.likelihood.days, np.nan)
            loss, gradient = found
            inner = self.weights.first_step_effect(at[: self.size], self.likelihood.elements, loss.by_coefficients)
            return np.concatenate([gradient, loss.daily + first_step_effect(self.likelihood, loss) + inner])

        base, steps = adjusted(point, self._at_optimum(point)), difference_steps(point, self.region)
        changes = (
            np.array([adjusted(at, self._loss(at, True)) - base for at in point + np.diag(steps)]) / steps[:, None]
        )
        hessian, scores = np.hsplit(changes, [len(point)])
        return influence_of((hessian + hessian.T) / 2, scores, point, self.region)

    def _report(self, point: Vector) -> Vector:
        values = self.weights.report(point[: self.size])
        return np.append(values, self.dof(point)) if self.student else values

    def weights_by_pair(self, point: Vector, influence: Matrix | None, n_assets: int) -> dict[str, Any]:
        """Return the matrices A and B as nested lists, with their standard errors by the delta method or None."""
        elements, steps = Elements.full(n_assets), difference_steps(point, self.region, 1e-7)

        def both(at: Vector) -> Matrix:
            found = self.weights.expand(at[: self.size], elements)
            return np.vstack([found.a, found.b])

        values = both(point)
        errors = np.full(values.shape, np.nan)
        if influence is not None:
            slopes = np.stack([both(point + move) - values for move in np.diag(steps)], axis=-1) / steps
            known = np.nan_to_num(influence)
            errors = np.sqrt(np.abs((slopes @ (known @ known.T) * slopes).sum(axis=-1)))
            errors[(slopes[..., np.isnan(influence[:, 0])] != 0).any(axis=-1)] = np.nan
        matrices = unpack(np.vstack([values, errors])).astype(object)
        matrices[2:][np.isnan(unpack(errors))] = None
        return dict(zip(("A", "B", "A_std_error", "B_std_error"), matrices.tolist(), strict=True))

    def estimates(self, solution: Solution, block: Block, inner: Matrix | None) -> Estimates:
        """Return the values that users are shown for a solution, with their influence by the delta method.

        Args:
            solution: The optimum.
            block: The block under which the weights are reported. The degrees of freedom go under `distribution`.
            inner: The result of `influence`. Without it there are no standard errors.
        """
        point, influence = solution.point, inner
        names: list[Name] = [(block, asset, name) for asset, name in self.weights.names]
        values, bound = self._report(point), self.weights.at_bound(point[: self.size])
        if self.student:
            names.append(("distribution", None, "dof"))
            bound = np.append(bound, self.region.on_box(point)[-1])
        if inner is not None and len(point):
            steps = difference_steps(point, self.region, 1e-7)
            jacobian = np.array([self._report(point + move) - values for move in np.diag(steps)]).T / steps
            influence = jacobian @ np.nan_to_num(inner)
            influence[(jacobian[:, np.isnan(inner[:, 0])] != 0).any(axis=1)] = np.nan
        decay = {(block, asset): rate for asset, rate in self.weights.persistence(point[: self.size]).items()}
        return Estimates(names, values, influence, bound, solution.converged, len(point), decay)
