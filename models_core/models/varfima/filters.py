"""Build fractional lag polynomials, and the sums of squares of the series that they filter.

L is the lag operator. Rows before the first are taken to be zero.
"""

import numpy as np
import scipy
from scipy.linalg import lapack, solve_discrete_lyapunov

from models_core.models.optimisation.optimiser import Evaluation
from models_core.numerics.arrays import Array, Cube, Matrix, Vector
from models_core.numerics.kernels.recursions import varying_recursion, vector_recursion

LAGS = 1000


def _lagged(series: Matrix, lag: int = 1) -> Matrix:
    return np.vstack([np.zeros_like(series[:lag]), series[: len(series) - lag]])


def _divided(polynomials: Cube, theta: Matrix) -> Cube:
    """Return (any, LAGS + 1, n) lag polynomials divided by 1 + sum_j theta[j] L^j, for (q, n) weights."""
    if not len(theta):
        return polynomials
    result = np.empty_like(polynomials)
    for column, weights in enumerate(theta.T):
        band = np.repeat(np.append(1.0, weights)[:, None], LAGS + 1, axis=1)
        result[..., column] = lapack.dtbtrs(band, polynomials[..., column].T, uplo="L")[0].T
    return result


def _from_partial(partial: Matrix) -> Matrix:
    """Turn (lags, n) partial autocorrelations into the weights of a stationary autoregression (Durbin and Levinson)."""
    weights = partial[:0]
    for last in partial:
        weights = np.vstack([weights - last * weights[::-1], last])
    return weights


def coefficients(point: Matrix, p: int) -> tuple[Matrix, Cube]:
    """Turn (1 + p + q, n) search points into d, phi and theta. Also return the slopes, (point's row, result's row, n).

    A point holds partial autocorrelations, so that a plain box keeps the model stationary and invertible. With one lag
    they are phi and theta themselves. The map is linear in each of them alone.
    """

    def mapped(at: Matrix) -> Matrix:
        return np.vstack([at[:1], _from_partial(at[1 : p + 1]), -_from_partial(-at[p + 1 :])])

    values = mapped(point)
    return values, np.array([mapped(point + unit[:, None]) - values for unit in np.eye(len(point))])


def polynomial(point: Matrix, p: int) -> tuple[Matrix, Cube]:
    """Expand Phi(L) (1 - L)^d / Theta(L) in powers of L, for (1 + p + q, n) points as `coefficients` takes them.

    Returns:
        The (LAGS + 1, n) weights of lags 0 to LAGS, and their (1 + p + q, LAGS + 1, n) slopes in the point.
    """
    (values, jacobian), lag = coefficients(point, p), np.arange(1.0, LAGS + 1)[:, None]
    d, phi, theta = values[0], values[1 : p + 1], values[p + 1 :]
    ratios = np.ascontiguousarray((lag - 1 - d) / lag)
    fractional = np.vstack([np.ones_like(d), np.cumprod(ratios, axis=0)])
    by_d = np.vstack([np.zeros_like(d), -fractional[:-1] / lag])
    varying_recursion(by_d, ratios)
    filtered = [part - sum(w * _lagged(part, j) for j, w in enumerate(phi, 1)) for part in (fractional, by_d)]
    weights = _divided(filtered[0][None], theta)[0]
    slopes = [filtered[1], *(-_lagged(fractional, j + 1) for j in range(p))]
    slopes += [-_lagged(weights, j + 1) for j in range(len(theta))]
    return weights, np.einsum("ijn,jln->iln", jacobian, _divided(np.array(slopes), theta))


def convolve(weights: Matrix, series: Matrix) -> Matrix:
    """Return sum_l weights[l] series[t-l] for each row t, for weights of (lags, 1 or m) and a series of (T, m)."""
    weights = weights[: len(series)]
    size = scipy.fft.next_fast_len(len(series) + len(weights), real=True)
    spectrum = scipy.fft.rfft(weights, size, axis=0) * scipy.fft.rfft(series, size, axis=0)
    return np.ascontiguousarray(scipy.fft.irfft(spectrum, size, axis=0)[: len(series)])


def _companion(moving_average: Matrix) -> Matrix:
    """Return the square matrix that moves the last q residuals on by a row, given (m, q m) weights."""
    m, size = moving_average.shape
    return np.vstack([-moving_average, np.eye(size - m, size)]) if size else np.zeros((m, m))


def _run(matrix: Matrix, forcing: Matrix, last: Vector | float = 0.0) -> Matrix:
    path = np.zeros((len(forcing) + 1, len(matrix)))
    path[0], path[1:, : forcing.shape[1]] = last, forcing
    vector_recursion(path, np.ascontiguousarray(matrix))
    return path


def unwind(moving_average: Matrix, filtered: Matrix, last: Vector | float = 0.0) -> Matrix:
    """Solve eps[t] = filtered[t] - sum_j Theta[j] eps[t-j] for the residuals of a moving average.

    Args:
        moving_average: The q matrices Theta side by side, (m, q m).
        filtered: The (T, m) series after the autoregressive and fractional filters.
        last: The q residuals before the first row, one after another and the latest first.

    Returns:
        The q latest residuals after each row, (T + 1, q m), with `last` as the first row.
    """
    return _run(_companion(moving_average), filtered, last)


class SharedObjective:
    """The objective is T log(sum of squared residuals), at a point of `polynomial` that (T, m) series share.

    The sum is w' G w in the filter's weights w, where G holds the products of the lags of all the series. So an
    evaluation costs the same for 3 series as for 5,000.
    """

    def __init__(self, series: Matrix) -> None:
        self._count, self._lags = len(series), min(LAGS + 1, len(series))
        size = scipy.fft.next_fast_len(len(series) + self._lags, real=True)
        power = (np.abs(scipy.fft.rfft(series, size, axis=0)) ** 2).sum(axis=1)
        latest = np.ascontiguousarray(series[::-1][: self._lags - 1])
        self._gram = gram = np.zeros((self._lags, self._lags))
        gram[0] = gram[:, 0] = scipy.fft.irfft(power, size)[: self._lags]
        gram[1:, 1:] = -(latest @ latest.T)
        for lag in range(1, self._lags):  # One more lag on both sides loses the latest product.
            gram[lag, 1:] += gram[lag - 1, :-1]

    def __call__(self, point: Vector, p: int) -> Evaluation:
        weights, slopes = polynomial(point[:, None], p)
        pull = self._gram @ weights[: self._lags, 0]
        total = pull @ weights[: self._lags, 0] + 1e-300
        return float(self._count * np.log(total)), 2 * self._count * slopes[:, : self._lags, 0] @ pull / total, None


class FullObjective:
    """The objective of the paper's Model 1: T log(sum of squared residuals), summed over the m series.

    The point is d for each series, then the p values for phi, and then the rows of the matrices Theta side by side. The
    objective adds the barrier sum_t |C^t|^2, with C their companion matrix, which does not grow with T. Without it, the
    minimum often lies where the moving average stops being invertible and cancels phi.
    """

    def __init__(self, series: Matrix, p: int) -> None:
        self._series, self._m, self._p = series, series.shape[1], p

    def split(self, point: Vector) -> tuple[Matrix, Cube, Matrix]:
        """Return the weights of Phi(L) (1 - L)^d and their slopes, as `polynomial` does, and the (m, q m) Theta."""
        m, p = self._m, self._p
        shared = np.repeat(point[m : m + p, None], m, axis=1)
        return *polynomial(np.vstack([point[:m], shared]), p), point[m + p :].reshape(m, (len(point) - m - p) // m)

    def residuals(self, point: Vector) -> tuple[Matrix, Array]:
        """Return the (T, m) residuals at this point, and their (parameters, T, m) slopes."""
        (weights, slopes, matrix), m = self.split(point), self._m
        errors = unwind(matrix, convolve(weights, self._series))
        by_d, *by_phi = (convolve(slope, self._series) for slope in slopes)
        direct = [*(by_d * unit for unit in np.eye(m)), *by_phi]
        direct += [np.outer(-errors[:-1, j], unit) for unit in np.eye(m) for j in range(matrix.shape[1])]
        return errors[1:, :m], np.array([unwind(matrix, forcing)[1:, :m] for forcing in direct])

    def __call__(self, point: Vector) -> Evaluation:
        (weights, slopes, matrix), days, m = self.split(point), len(self._series), self._m
        companion = _companion(matrix)
        if np.abs(np.linalg.eigvals(companion)).max() >= 0.9999:
            return np.inf, point, None
        errors, identity = _run(companion, convolve(weights, self._series)), np.eye(len(companion))
        totals = (errors[:, :m] ** 2).sum(axis=0) + 1e-300
        adjoint = _run(companion.T, (2 * days * errors[:, :m] / totals)[:0:-1])[:0:-1, :m]
        by_d, *by_phi = ((adjoint * convolve(slope, self._series)).sum(axis=0) for slope in slopes)
        echo = solve_discrete_lyapunov(companion.T, identity)
        by_companion = 2 * echo @ companion @ solve_discrete_lyapunov(companion, identity)
        by_matrix = (-by_companion[:m] - adjoint.T @ errors[:-1])[:, : matrix.shape[1]]
        gradient = np.concatenate([by_d, [slope.sum() for slope in by_phi], by_matrix.ravel()])
        return float(days * np.log(totals).sum() + echo.trace()), gradient, None
