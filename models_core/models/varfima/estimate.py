"""Estimate VARFIMA by conditional least squares on standardised factors."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from models_core.arrays import Array, Matrix, Vector, triangle
from models_core.errors import Notice
from models_core.models.contract import Estimated
from models_core.models.varfima.equation import Varfima, factors_of, lower, regressors_of
from models_core.models.varfima.filters import FullObjective, SharedObjective, convolve, polynomial
from models_core.optimisation.estimates import Estimates, Name
from models_core.optimisation.optimiser import Region, Solution, descend, minimise
from models_core.panel import Panel

Form = Literal["scalar", "diagonal", "full"]
MOST_ASSETS: dict[Form, int] = {"scalar": 200, "diagonal": 30, "full": 4}
_NAMES = ("d", "phi", "theta")
_LOWER, _UPPER = np.array([0.0, -0.99, -0.99]), np.array([0.499, 0.99, 0.99])
# phi and theta cancel along phi = -theta, and there is often a peak on either side of that ridge.
_STARTS = np.array([[0.35, 0.2, -0.35], [0.2, 0.95, -0.85]])
_NOISE_ROWS = 465


def _box(lower: Vector, upper: Vector) -> Region:
    return Region(lower, upper, np.zeros((0, len(lower))), np.zeros(0))


def _solve(series: Matrix, starts: Matrix = _STARTS) -> Solution:
    return minimise(SharedObjective(series), starts, _box(_LOWER, _UPPER), lambda _: False)


def _subsampled(errors: Matrix, slopes: Array, free: Any) -> Matrix:
    """Return influence terms by Politis, Romano and Wolf's subsampling, with one Gauss-Newton step for each block.

    The rows' sums of squares are the variances. `slopes` is (parameters, T, m).
    """
    days, slopes = len(errors), slopes[free]
    length = round(days ** (2 / 3))
    scores = np.vstack([np.zeros(len(slopes)), np.einsum("ptm,tm->tp", slopes, errors)]).cumsum(axis=0)
    flat = slopes.reshape(len(slopes), errors.size)
    moves: Matrix = np.zeros((len(free), days - length + 1))
    curvature = flat @ flat.T * length / days
    if len(slopes) and np.linalg.cond(curvature) > 1e12:
        return moves + np.nan
    moves[free] = -np.linalg.solve(curvature, (scores[length:] - scores[:-length]).T)
    return (moves - moves.mean(axis=1, keepdims=True)) * np.sqrt(length / (days - length) / moves.shape[1])


def _shared_estimates(series: Matrix, solution: Solution, names: list[Name], inference: bool) -> Estimates:
    bound, influence = _box(_LOWER, _UPPER).on_box(solution.point), None
    if inference:
        weights, slopes = polynomial(*solution.point[:, None])
        influence = _subsampled(convolve(weights, series), np.array([convolve(s, series) for s in slopes]), ~bound)
    return Estimates(names, solution.point, influence, bound, solution.converged)


def _regress(factors: Matrix, known: Matrix) -> tuple[Solution, Matrix]:
    """Fit the scalar form with regressors, and return the filter's solution and B.

    It alternates between least squares for B on the filtered series, and the search for the filter given B.
    """
    loadings: Matrix = np.zeros((known.shape[1], factors.shape[1]))
    solution = _solve(factors)
    for _ in range(50 * bool(known.size)):
        weights, before = polynomial(*solution.point[:, None])[0], solution.value
        loadings = np.linalg.lstsq(convolve(weights, known), convolve(weights, factors))[0]
        solution = _solve(factors - known @ loadings, solution.point[None])
        if before - solution.value < 1e-7:
            break
    return solution, loadings


@dataclass(frozen=True)
class VarfimaRecipe:
    """A VARFIMA recipe describes a `Varfima` that is yet to be estimated.

    Attributes:
        form: `scalar` has one (d, phi, theta) for all the elements of the factor, and `diagonal` has one for each.
            `full` has a d for each, one phi, and a whole matrix Theta.
        regressors: The names of the exogenous series, which enter with a lag of one row.
        bias_correction: Whether forecasts add what the factor's forecast error contributes to its square.
    """

    form: Form
    regressors: tuple[str, ...]
    bias_correction: bool

    def _filter(
        self, series: Matrix, shared: Solution, labels: list[tuple[str, str]], inference: bool
    ) -> tuple[Matrix, Matrix | None, Matrix, list[Estimates]]:
        """Return the weights, the moving average, the residuals and the estimates.

        `labels` holds the assets of each element's row and column.
        """
        m = len(labels)
        if self.form == "full":
            objective, (d, phi, theta) = FullObjective(series), shared.point
            region = _box(*(np.repeat([edge[0], edge[1], 10 * edge[2]], [m, 1, m * m]) for edge in (_LOWER, _UPPER)))
            found = descend(objective, np.concatenate([np.full(m, d), [phi], (theta * np.eye(m)).ravel()]), region)
            (weights, _, matrix), (errors, slopes) = objective.split(found.point), objective.residuals(found.point)
            names: list[Name] = [("covariance", row, f"d_{column}") for row, column in labels]
            names += [("covariance", None, "phi")]
            names += [("covariance", row, f"theta_{column}_on_{i}_{j}") for row, column in labels for i, j in labels]
            bound, spread = region.on_box(found.point), errors.std(axis=0)
            influence = _subsampled(errors / spread, slopes / spread, ~bound) if inference else None
            return weights, matrix, errors, [Estimates(names, found.point, influence, bound, found.converged)]
        if self.form == "scalar":
            parts = [_shared_estimates(series, shared, [("covariance", None, name) for name in _NAMES], inference)]
        else:
            parts = [
                _shared_estimates(
                    one, _solve(one), [("covariance", row, f"{name}_{column}") for name in _NAMES], inference
                )
                for one, (row, column) in zip(np.hsplit(series, m), labels, strict=True)
            ]
        weights = polynomial(*np.array([part.values for part in parts]).T.copy())[0]
        return weights, None, convolve(weights, series), parts

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate the model by conditional least squares, with standard errors from subsampling.

        The regressors' loadings are estimated under the scalar form, whatever the form. The details record the assets'
        order, on which the model depends, and, with inference and up to 30 assets, the marginal effects.
        """
        k, (rows, columns) = len(panel.assets), triangle(len(panel.assets))
        scale = np.sqrt(panel.realized_variance.mean(axis=0))
        factors, singular = factors_of(panel.realized_covariance, scale)
        given = regressors_of(panel, self.regressors)
        usual, centre = given.mean(axis=0), factors.mean(axis=0)
        known = np.vstack([usual, given[:-1]]) - usual
        shared, loadings = _regress(factors - centre, known)
        labels = [(panel.assets[i], panel.assets[j]) for i, j in zip(rows, columns, strict=True)]
        weights, matrix, errors, estimates = self._filter(
            factors - centre - known @ loadings, shared, labels, inference
        )
        if self.regressors:
            projector = np.linalg.pinv(convolve(polynomial(*shared.point[:, None])[0], known))
            influence = (projector[:, None] * (errors * scale[rows]).T).reshape(-1, len(panel)) if inference else None
            names: list[Name] = [("covariance", i, f"{name}_on_{j}") for name in self.regressors for i, j in labels]
            values = (loadings * scale[rows]).ravel()
            estimates.append(Estimates(names, values, influence, np.zeros(len(names), dtype=bool)))

        bias = np.zeros((k, k))
        for first in range(0, len(panel) * self.bias_correction, 64):
            stacked = np.hstack(list(lower(errors[first : first + 64])))
            bias += stacked @ stacked.T / len(panel)
        # Only simulation reads the noise of a large model, and a sample of the residuals stands in for it.
        sample = errors if len(rows) <= _NOISE_ROWS else errors[:: -(-len(errors) // 100)]
        noise = (np.linalg.qr(sample, mode="r") if sample is errors else sample) / len(sample) ** 0.5
        dynamics = Varfima(
            *(scale, centre - usual @ loadings, weights, matrix, self.regressors, loadings, noise, (bias + bias.T) / 2),
            history=np.zeros((0, len(rows))),
            shock=np.zeros(len(rows)),
            latest=usual,
        )
        details: dict[str, Any] = {"asset_order": list(panel.assets)}
        if inference and k <= MOST_ASSETS["diagonal"]:
            details["marginal_effects"] = dynamics.advance(panel).marginal_effects(panel.realized_covariance[-1])
        detail = f"{singular} realized matrices are singular; their variances were raised by 1e-8 to factorise them."
        return Estimated(dynamics, estimates, [Notice("singular_realized", detail)] if singular else [], details)
