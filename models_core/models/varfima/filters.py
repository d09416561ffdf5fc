"""This module builds fractional lag polynomials, and the sums of squares of the series that they filter.

L is the lag operator. Rows before the first are taken to be zero.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solve_discrete_lyapunov

from models_core.arrays import Array, Cube, Matrix, Vector
from models_core.kernels.recursions import varying_recursion, vector_recursion
from models_core.optimisation.optimiser import Evaluation

LAGS = 1000


def _lagged(series: Matrix) -> Matrix:
    return np.vstack([np.zeros_like(series[:1]), series[:-1]])


def _divided(polynomial: Matrix, theta: Vector) -> Matrix:
    """Return the lag polynomials divided by 1 + theta L."""
    result = polynomial.copy()
    varying_recursion(result, np.tile(-theta, (len(result), 1)))
    return result


def polynomial(d: Vector, phi: Vector, theta: Vector) -> tuple[Matrix, Cube]:
    """Expand (1 - phi L) (1 - L)^d / (1 + theta L) in powers of L, for (n,) vectors of each parameter.

    Returns:
        The (LAGS + 1, n) weights of lags 0 to LAGS, and their (3, LAGS + 1, n) slopes in d, phi and theta.
    """
    lag = np.arange(1.0, LAGS + 1)[:, None]
    ratios = np.ascontiguousarray((lag - 1 - d) / lag)
    fractional = np.vstack([np.ones_like(d), np.cumprod(ratios, axis=0)])
    by_d = np.vstack([np.zeros_like(d), -fractional[:-1] / lag])
    varying_recursion(by_d, ratios)
    weights = _divided(fractional - phi * _lagged(fractional), theta)
    slopes = (by_d - phi * _lagged(by_d), -_lagged(fractional), -_lagged(weights))
    return weights, np.array([_divided(slope, theta) for slope in slopes])


def convolve(weights: Matrix, series: Matrix) -> Matrix:
    """Return sum_l weights[l] series[t-l] for each row t, for weights of (lags, 1 or m) and a series of (T, m)."""
    weights = weights[: len(series)]
    size = fft.next_fast_len(len(series) + len(weights), real=True)
    spectrum = fft.rfft(weights, size, axis=0) * fft.rfft(series, size, axis=0)
    return np.ascontiguousarray(fft.irfft(spectrum, size, axis=0)[: len(series)])


def unwind(moving_average: Matrix, filtered: Matrix, last: Vector) -> Matrix:
    """Solve eps[t] = filtered[t] - Theta eps[t-1] for the residuals of a moving average.

    Args:
        moving_average: The (m, m) matrix Theta.
        filtered: The (T, m) series after the autoregressive and fractional filters.
        last: The (m,) residual before the first row.

    Returns:
        The (T + 1, m) residuals, with `last` as the first row.
    """
    path = np.ascontiguousarray(np.vstack([last, filtered]))
    vector_recursion(path, np.ascontiguousarray(-moving_average))
    return path


class SharedObjective:
    """This objective is T log(sum of squared residuals), in the (d, phi, theta) that (T, m) series share.

    The sum is w' G w in the filter's weights w, where G holds the products of the lags of all the series. So an
    evaluation costs the same for 3 series as for 5,000.
    """

    def __init__(self, series: Matrix) -> None:
        self._count, self._lags = len(series), min(LAGS + 1, len(series))
        size = fft.next_fast_len(len(series) + self._lags, real=True)
        power = (np.abs(fft.rfft(series, size, axis=0)) ** 2).sum(axis=1)
        latest = np.ascontiguousarray(series[::-1][: self._lags - 1])
        self._gram = gram = np.zeros((self._lags, self._lags))
        gram[0] = gram[:, 0] = fft.irfft(power, size)[: self._lags]
        gram[1:, 1:] = -(latest @ latest.T)
        for lag in range(1, self._lags):  # One more lag on both sides loses the latest product.
            gram[lag, 1:] += gram[lag - 1, :-1]

    def __call__(self, point: Vector) -> Evaluation:
        weights, slopes = polynomial(*point[:, None])
        pull = self._gram @ weights[: self._lags, 0]
        total = pull @ weights[: self._lags, 0] + 1e-300
        return float(self._count * np.log(total)), 2 * self._count * slopes[:, : self._lags, 0] @ pull / total, None


class FullObjective:
    """This is the objective of the paper's Model 1: T log(sum of squared residuals), summed over the m series.

    The point is d for each series, then phi, and then Theta by rows. The objective adds the barrier sum_t |Theta^t|^2,
    which does not grow with T. Without it, the minimum often lies where the moving average stops being invertible and
    cancels phi.
    """

    def __init__(self, series: Matrix) -> None:
        self._series, self._m = series, series.shape[1]

    def split(self, point: Vector) -> tuple[Matrix, Cube, Matrix]:
        """Return the weights of (1 - phi L) (1 - L)^d and their slopes, as `polynomial` does, and the (m, m) Theta."""
        m = self._m
        return *polynomial(point[:m], np.full(m, point[m]), np.zeros(m)), point[m + 1 :].reshape(m, m)

    def residuals(self, point: Vector) -> tuple[Matrix, Array]:
        """Return the (T, m) residuals at this point, and their (parameters, T, m) slopes."""
        (weights, slopes, matrix), m = self.split(point), self._m
        errors = unwind(matrix, convolve(weights, self._series), np.zeros(m))
        by_d, by_phi = (convolve(slope, self._series) for slope in slopes[:2])
        direct = [*(by_d * unit for unit in np.eye(m)), by_phi]
        direct += [np.outer(-errors[:-1, j], unit) for unit in np.eye(m) for j in range(m)]
        return errors[1:], np.array([unwind(matrix, forcing, np.zeros(m))[1:] for forcing in direct])

    def __call__(self, point: Vector) -> Evaluation:
        (weights, slopes, matrix), days = self.split(point), len(self._series)
        if np.abs(np.linalg.eigvals(matrix)).max() >= 0.9999:
            return np.inf, point, None
        errors = unwind(matrix, convolve(weights, self._series), np.zeros(self._m))
        totals = (errors**2).sum(axis=0) + 1e-300
        adjoint = unwind(matrix.T, (2 * days * errors / totals)[:0:-1], np.zeros(self._m))[:0:-1]
        by_d, by_phi = ((adjoint * convolve(slope, self._series)).sum(axis=0) for slope in slopes[:2])
        echo = solve_discrete_lyapunov(matrix.T, np.eye(self._m), "direct")
        by_matrix = 2 * echo @ matrix @ solve_discrete_lyapunov(matrix, np.eye(self._m), "direct")
        gradient = np.concatenate([by_d, [by_phi.sum()], (by_matrix - adjoint.T @ errors[:-1]).ravel()])
        return float(days * np.log(totals).sum() + echo.trace()), gradient, None
