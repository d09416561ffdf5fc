"""Estimate VARFIMA by conditional least squares on standardised factors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Estimated
from models_core.models.drivers import numbered
from models_core.models.optimisation.estimates import Estimates, Name
from models_core.models.optimisation.optimiser import Region, Solution, descend, minimise
from models_core.models.varfima.equation import Varfima, factors_of, lower, marginal_effects, regressors_of
from models_core.models.varfima.filters import FullObjective, SharedObjective, coefficients, convolve, polynomial
from models_core.numerics.arrays import Array, Matrix, Vector, triangle
from models_core.utils.errors import Notice

Form = Literal["scalar", "diagonal", "full"]
MOST_ASSETS: dict[Form, int] = {"scalar": 200, "diagonal": 30, "full": 4}
Order = tuple[int, int]
_MOST_D, _MOST_PARTIAL = 0.499, 0.99
# phi and theta cancel along phi = -theta, and there is often a peak on either side of that ridge.
_STARTS = np.array([[0.35, 0.2, -0.35], [0.2, 0.95, -0.85]])
_NOISE_ROWS = 465
_Filter = tuple[Matrix, Matrix | None, Matrix, list[Estimates]]
"""The weights, any matrices of the moving average, the residuals and the estimates."""


def _region(series: int, partials: int, others: int = 0) -> Region:
    """Return the box for a d of each series, then some partial autocorrelations, and then weights of Theta."""
    upper = np.repeat([_MOST_D, _MOST_PARTIAL, 10 * _MOST_PARTIAL], [series, partials, others])
    return Region(np.append(np.zeros(series), -upper[series:]), upper, np.zeros((0, len(upper))), np.zeros(0))


def _names(order: Order) -> list[str]:
    return ["d", *numbered("phi", order[0]), *numbered("theta", order[1])]


def _resized(point: Vector, old: Order, new: Order) -> Vector:
    """Return the point of another order, with lags cut off or added at zero."""
    known = dict(zip(_names(old), point, strict=True))
    return np.array([known.get(name, 0.0) for name in _names(new)])


def _solve(series: Matrix, order: Order, start: Vector | None = None) -> Solution:
    """Find the filter that the series share. A longer one also starts from the optimum of order (1, 1)."""
    objective = SharedObjective(series)

    def search(order: Order, starts: Iterable[Vector]) -> Solution:
        return minimise(partial(objective, p=order[0]), starts, _region(1, sum(order)), lambda _: False)

    if start is not None:
        return search(order, [start])
    starts = [*_STARTS, *([search((1, 1), _STARTS).point] if max(order) > 1 else [])]
    return search(order, [_resized(point, (1, 1), order) for point in starts])


def _block_length(days: int) -> int:
    return round(float(days ** (2 / 3)))


def _subsampled(errors: Matrix, slopes: Array, free: Any) -> Matrix:
    """Return influence terms by Politis, Romano and Wolf's subsampling, with one Gauss-Newton step for each block.

    The rows' sums of squares are the variances. `slopes` is (parameters, T, m).
    """
    days, slopes = len(errors), slopes[free]
    length = _block_length(days)
    scores = np.vstack([np.zeros(len(slopes)), np.einsum("ptm,tm->tp", slopes, errors)]).cumsum(axis=0)
    flat = slopes.reshape(len(slopes), errors.size)
    moves: Matrix = np.zeros((len(free), days - length + 1))
    curvature = flat @ flat.T * length / days
    if len(slopes) and np.linalg.cond(curvature) > 1e12:
        return moves + np.nan
    moves[free] = -np.linalg.solve(curvature, (scores[length:] - scores[:-length]).T)
    return (moves - moves.mean(axis=1, keepdims=True)) * np.sqrt(length / (days - length) / moves.shape[1])


def _shared_estimates(series: Matrix, solution: Solution, p: int, names: list[Name], inference: bool) -> Estimates:
    point, influence = solution.point[:, None], None
    bound, (values, jacobian) = _region(1, len(point) - 1).on_box(solution.point), coefficients(point, p)
    if inference:
        weights, slopes = polynomial(point, p)
        moves = _subsampled(convolve(weights, series), np.array([convolve(s, series) for s in slopes]), ~bound)
        influence = jacobian[..., 0].T @ moves
    return Estimates(names, values[:, 0], influence, bound, solution.converged)


def _regress(factors: Matrix, known: Matrix, order: Order) -> tuple[Solution, Matrix]:
    """Fit the scalar form with regressors, and return the filter's solution and B.

    It alternates between least squares for B on the filtered series, and the search for the filter given B.
    """
    loadings: Matrix = np.zeros((known.shape[1], factors.shape[1]))
    solution = _solve(factors, order)
    for _ in range(50 * bool(known.size)):
        weights, before = polynomial(solution.point[:, None], order[0])[0], solution.value
        loadings = np.linalg.lstsq(convolve(weights, known), convolve(weights, factors))[0]
        solution = _solve(factors - known @ loadings, order, solution.point)
        if before - solution.value < 1e-7:
            break
    return solution, loadings


@dataclass(frozen=True)
class VarfimaRecipe:
    """A VARFIMA recipe describes a `Varfima` that is yet to be estimated.

    Attributes:
        form: `scalar` has one (d, phi, theta) for all the elements of the factor, and `diagonal` has one for each.
            `full` has a d for each, one phi, and a whole matrix Theta for each lag.
        regressors: The names of the exogenous series, which enter with a lag of one row.
        bias_correction: Whether forecasts add what the factor's forecast error contributes to its square.
        order: How many lags the autoregression has, and how many the moving average.
        marginal_steps: The steps after the first for which the diagnostics have marginal effects.
    """

    form: Form
    regressors: tuple[str, ...]
    bias_correction: bool
    order: Order
    marginal_steps: tuple[int, ...]

    def _full_filter(self, series: Matrix, shared: Solution, labels: list[tuple[str, str]], inference: bool) -> _Filter:
        m, (p, q) = len(labels), self.order
        objective, region = FullObjective(series, p), _region(m, p, q * m * m)
        theta = np.kron(coefficients(shared.point[:, None], p)[0][p + 1 :].T, np.eye(m))
        found = descend(
            objective, np.concatenate([np.full(m, shared.point[0]), shared.point[1 : p + 1], *theta]), region
        )
        (weights, _, matrix), (errors, slopes) = objective.split(found.point), objective.residuals(found.point)
        names: list[Name] = [("covariance", row, f"d_{column}") for row, column in labels]
        names += [("covariance", None, name) for name in numbered("phi", p)]
        lagged = [(name, f"{i}_{j}") for name in numbered("theta", q) for i, j in labels]
        names += [("covariance", row, f"{name}_{column}_on_{on}") for row, column in labels for name, on in lagged]
        bound, spread, values = region.on_box(found.point), errors.std(axis=0), found.point.copy()
        influence = _subsampled(errors / spread, slopes / spread, ~bound) if inference else None
        of_phi = slice(m - 1, m + p)  # With the last d before them, which is its own coefficient.
        reported, jacobian = coefficients(found.point[of_phi, None], p)
        values[of_phi] = reported[:, 0]
        if influence is not None:
            influence[of_phi] = jacobian[..., 0].T @ influence[of_phi]
        return weights, matrix if q else None, errors, [Estimates(names, values, influence, bound, found.converged)]

    def _filter(self, series: Matrix, shared: Solution, labels: list[tuple[str, str]], inference: bool) -> _Filter:
        """`labels` holds the assets of each element's row and column."""
        if self.form == "full":
            return self._full_filter(series, shared, labels, inference)
        p, names = self.order[0], _names(self.order)
        if self.form == "scalar":
            solved: list[tuple[Matrix, Solution, str | None, str]] = [(series, shared, None, "")]
        else:
            columns = zip(np.hsplit(series, len(labels)), labels, strict=True)
            solved = [(one, _solve(one, self.order), row, f"_{column}") for one, (row, column) in columns]
        parts = [
            _shared_estimates(one, solution, p, [("covariance", row, name + end) for name in names], inference)
            for one, solution, row, end in solved
        ]
        weights = polynomial(np.column_stack([solution.point for _, solution, *_ in solved]), p)[0]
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
        shared, loadings = _regress(factors - centre, known, self.order)
        labels = [(panel.assets[i], panel.assets[j]) for i, j in zip(rows, columns, strict=True)]
        weights, matrix, errors, estimates = self._filter(
            factors - centre - known @ loadings, shared, labels, inference
        )
        if self.regressors:
            projector = np.linalg.pinv(convolve(polynomial(shared.point[:, None], self.order[0])[0], known))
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
            shock=np.zeros(len(rows) if matrix is None else matrix.shape[1]),
            latest=usual,
        )
        details: dict[str, Any] = {"asset_order": list(panel.assets)}
        if inference:  # Overlapping blocks are worth half as many again as those that do not overlap.
            details["std_error_dof"] = 1.5 * (len(panel) / _block_length(len(panel)) - 1)
        if inference and k <= MOST_ASSETS["diagonal"]:
            next_step, *later = marginal_effects(
                dynamics.advance(panel), panel.realized_covariance[-1], self.marginal_steps
            )
            details["marginal_effects"] = next_step | {"later": later}
        detail = f"{singular} realized matrices are singular; their variances were raised by 1e-8 to factorise them."
        return Estimated(dynamics, estimates, [Notice("singular_realized", detail)] if singular else [], details)
