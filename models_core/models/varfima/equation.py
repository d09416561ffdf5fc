"""VARFIMA with its parameters fixed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice, repeat
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack, toeplitz
from scipy.special import gammaincinv, ndtr

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.models.realized_gaps import advance_with_expected_matrices
from models_core.models.varfima.filters import LAGS, convolve, unwind
from models_core.numerics.arrays import Array, Cube, Matrix, Vector, outer, pack, to_correlation, triangle, unpack
from models_core.numerics.horizons import pick
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, Notice, listing


def factors_of(realized: Cube, scale: Vector) -> tuple[Matrix, int]:
    """Factorise (T, k, k) realized covariances, after dividing them on both sides by the (k,) `scale`.

    Returns:
        The (T, m) packed lower Cholesky factors, and how many of the matrices were singular. Those have their variances
        raised by a factor of 1 + 1e-8 first.
    """
    (rows, columns), units = triangle(len(scale)), outer(scale)
    factors, singular = np.empty((len(realized), len(rows))), 0
    for day, matrix in enumerate(realized):
        factor, failed = lapack.dpotrf(matrix / units, lower=True)
        if failed or factor.diagonal().min() < 1e-5:
            singular += 1
            factor, _ = lapack.dpotrf(matrix / units * (1 + 1e-8 * np.eye(len(scale))), lower=True)
        factors[day] = factor[rows, columns]
    return factors, singular


def lower(packed: Array) -> Array:
    """Return packed factors, (..., m), as lower triangular matrices, (..., k, k)."""
    return np.tril(unpack(packed))


def squared(packed: Array) -> Array:
    """Return the exactly symmetric product P P', (..., k, k), of each packed lower triangular factor P."""
    factor = lower(packed)
    product = factor @ np.swapaxes(factor, -1, -2)
    return (product + np.swapaxes(product, -1, -2)) / 2


def regressors_of(rows: Panel, names: tuple[str, ...]) -> Matrix:
    """Return the named exogenous series as (T, names), or raise `InputError` if the rows lack one of them."""
    if absent := [name for name in names if name not in rows.exogenous]:
        raise InputError("missing_table", f"These rows have no exogenous series {listing(absent)}.")
    return np.array([rows.exogenous[name] for name in names]).reshape(len(names), len(rows)).T


@stored("varfima")
@dataclass(frozen=True)
class Varfima(Dynamics):
    """A VARFIMA model of the realized covariance RC, with its parameters and its state.

        sum_l weights[l] o x[t-l] = eps[t] + sum_j Theta[j] eps[t-j],    x[t] = X[t] - centre - Z[t-1] B

    X is the packed Cholesky factor, with m elements, of RC divided by `scale` on both sides. Z holds the regressors,
    and o multiplies element by element. Where the moving average is a scalar or diagonal, it is part of `weights`.
    """

    scale: Vector
    centre: Vector
    weights: Matrix
    """The weights are (LAGS + 1, m), or have one column for all the elements."""
    moving_average: Matrix | None
    """The full form's q matrices Theta side by side, (m, q m). In the other forms this is None."""
    regressors: tuple[str, ...]
    loadings: Matrix
    """The matrix B, with shape (regressors, m)."""
    noise: Matrix
    """A matrix F such that F'F is the covariance of eps."""
    bias: Matrix
    """The mean of E E', with E the residuals as a triangle. It is zero without the bias correction."""
    history: Matrix
    """The latest rows of x, up to LAGS of them."""
    shock: Vector
    """The last q rows of eps, the latest first. Only the full form keeps them."""
    latest: Vector
    """The last row of Z."""

    describes = "realized"
    dof = None

    @property
    def mean(self) -> Vector:  # type: ignore[override]
        """Return zeros, since the model says nothing of the returns' mean."""
        return np.zeros(len(self.scale))

    @property
    def anchor(self) -> Matrix:
        """Return the correlation matrix that `centre` implies, with the bias added."""
        return to_correlation(squared(self.centre) + self.bias + 1e-8 * np.eye(len(self.scale)))

    def _filtered(self, history: Matrix, rows: int) -> Matrix:
        if self.weights.shape[1] > 1 or rows > LAGS:
            return convolve(self.weights, history)[-rows:]
        weights = np.pad(self.weights[:, 0], (0, len(history)))
        band = toeplitz(weights[: len(history)], np.zeros(rows))[::-1, ::-1].T
        return np.ascontiguousarray(band) @ history

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Add these rows' factors to the history. The rows must have the model's exogenous series."""
        return advance_with_expected_matrices(self, type(self)._run, type(self)._without_shock, rows, out)

    def _without_shock(self) -> Matrix:
        """Return the next realized covariance if its factor is as expected. With the bias it would count as news."""
        return squared(next(self.expected_factors())) * outer(self.scale)

    def _run(self, rows: Panel, out: Matrix | None) -> Self:
        factors, _ = factors_of(rows.realized_covariance, self.scale)
        known = np.vstack([self.latest, regressors_of(rows, self.regressors)])
        for row in np.flatnonzero(np.isnan(known).any(axis=1)):  # As in a forecast, a regressor holds its last value.
            known[row] = np.where(np.isnan(known[row]), known[row - 1], known[row])
        history = np.concatenate([self.history, factors - self.centre - known[:-1] @ self.loadings])
        shock = self.shock
        if out is not None or self.moving_average is not None:
            errors = self._filtered(history, len(rows))
            if self.moving_average is not None:
                latest = unwind(self.moving_average, errors, shock)
                errors, shock = latest[1:, : len(self.centre)], latest[-1].copy()
            if out is not None:
                out[:] = pack((squared(factors - errors) + self.bias) * outer(self.scale))
        return replace(self, history=history[-LAGS:], shock=shock, latest=known[-1].copy())

    def _iterate(self, history: Matrix, forcings: Iterable[Vector | float]) -> Iterator[Vector]:
        """Yield the filter's next values under some last forcings. The buffer is moved back only when it is full."""
        buffer, end = np.zeros((LAGS + 256, history.shape[1])), LAGS
        buffer[LAGS - len(history) : LAGS] = history
        weights = np.ascontiguousarray(self.weights[:0:-1])
        for forcing in chain(forcings, repeat(0.0)):
            if end == len(buffer):
                buffer[:LAGS], end = buffer[-LAGS:].copy(), LAGS
            past = buffer[end - LAGS : end]
            buffer[end] = forcing - (
                weights[:, 0] @ past if weights.shape[1] == 1 else np.einsum("lm,lm->m", weights, past)
            )
            yield buffer[end].copy()
            end += 1

    def expected_factors(self) -> Iterator[Vector]:
        """Yield the (m,) forecasts of X for steps 1, 2, ..., with the regressors held at their last values."""
        level = self.centre + self.latest @ self.loadings
        thetas, past = self._thetas, self.shock.reshape(-1, len(level))
        forcings = (sum(map(np.matmul, thetas[step:], past)) for step in range(len(thetas)))
        return (level + deviation for deviation in self._iterate(self.history, forcings))

    @property
    def _thetas(self) -> list[Matrix]:
        matrix = self.moving_average
        return [] if matrix is None else np.hsplit(matrix, matrix.shape[1] // len(matrix))

    def responses(self, shocks: Matrix) -> Iterator[Matrix]:
        """Yield what each of some (n, m) shocks adds to X on its own row, on the next, and so on."""
        carried = [shocks, *(shocks @ theta.T for theta in self._thetas)]
        recent: list[Vector] = []
        for response in self._iterate(np.zeros((0, self.weights.shape[1])), [1.0]):
            recent = [response, *recent[: len(carried) - 1]]
            yield np.asarray(sum(map(np.multiply, carried, recent)))

    def _biases(self) -> Iterator[Matrix]:
        """Yield what the factor's forecast error adds to the mean of its square, by step (the paper's equation 7)."""
        if not self.bias.any():
            return repeat(self.bias)
        if self.weights.shape[1] == 1 and self.moving_average is None:
            later = (response[0, 0] ** 2 * self.bias for response in islice(self.responses(np.ones((1, 1))), 1, None))
        else:
            later = (squared(moved).sum(axis=0) for moved in islice(self.responses(self.noise), 1, None))
        return accumulate(later, initial=self.bias)

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the square of each expected factor, plus the bias correction for its step, in the panel's units."""
        both = zip(self.expected_factors(), self._biases(), strict=True)
        return ((squared(factor) + bias) * outer(self.scale) for factor, bias in both)

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Draw a realized covariance by adding noise to the expected factor. The regressors do not move.

        The noise is Gaussian, but for the diagonal, which is gamma with the same mean and variance, above a tenth of
        that mean. A negative diagonal would change its sign when the matrix is factorised again, and lift the path.
        """
        (rows, columns), expected = triangle(len(self.scale)), next(self.expected_factors())
        shock, own = generator.standard_normal(len(self.noise)) @ self.noise, np.flatnonzero(rows == columns)
        covariances = np.einsum("rm,rm->m", self.noise, self.noise[:, own[columns]])
        deviation, level = np.sqrt(covariances[own]) + 1e-150, np.maximum(expected[own], 1e-3)
        room = 0.9 * level
        shape = np.minimum(room / deviation, 1e4) ** 2
        skewed = room * (gammaincinv(shape, ndtr(np.clip(shock[own] / deviation, -8, 8))) / shape - 1)
        factor = expected + shock + covariances * ((skewed - shock[own]) / deviation**2)[columns]
        exogenous = dict(zip(self.regressors, self.latest, strict=True))
        return {"realized_covariance": squared(factor) * outer(self.scale), "exogenous": exogenous}


def marginal_effects(model: Varfima, realized: Matrix, later: Sequence[int]) -> Iterator[dict[str, Any]]:
    """Yield the effects on the next step's forecast, and then those on some later steps'.

    Args:
        model: The model after its last row.
        realized: That row's realized covariance, (k, k).
        later: The other steps.

    Yields:
        The `horizon`, and two k x k nested lists. Entry [i][j] of `variance_on_covariance` is the slope of the forecast
        (i, j) in the last (i, i). That of `covariance_on_variance` is the slope of the forecast (i, i) in the last
        (i, j).
    """
    k, m, units, steps = len(model.scale), len(model.centre), outer(model.scale), sorted({1, *later})
    factor = lower(factors_of(realized[None], model.scale)[0][0])
    inverse = np.linalg.inv(factor)
    white = inverse @ (unpack(np.eye(m)) / units) @ inverse.T
    moved = pack(factor @ (white * (np.tri(k) - np.eye(k) / 2)))
    place, index = unpack(np.arange(m, dtype=np.float64)).astype(np.int64), np.arange(k)
    ahead = zip(islice(model.responses(moved), 1, None), model.expected_factors(), strict=True)
    for step, (response, expected) in zip(steps, pick(ahead, steps), strict=True):
        half = lower(response) @ lower(expected).T
        effects = (half + half.transpose(0, 2, 1)) * units
        yield {
            "horizon": step,
            "variance_on_covariance": effects[place[index, index], index].tolist(),
            "covariance_on_variance": effects[place, index[:, None], index[:, None]].tolist(),
        }
