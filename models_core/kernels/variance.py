"""The one variance recursion, and its likelihood with exact first and second derivatives.

h[t+1] = omega + sum_j alpha[j] x[j][t] + sum_l beta[l] h[t-l]
"""

import math

import numpy as np
from numba import types

from models_core.arrays import Index, Matrix, Vector
from models_core.kernels.compiler import INDEX, helper, kernel, read, write

GIVEN, SQUARED, SQUARED_IF_NEGATIVE = 0, 1, 2
"""What a driver is: data, or a function of the residual and so of the mean."""


@helper
def _recur(path: Vector, beta: Vector) -> None:
    """path[t] += sum_l beta[l] path[t-1-l], in place. The first len(beta) values are the start, oldest first."""
    lags = len(beta)
    if lags == 1:
        level, weight = path[0], beta[0]
        for t in range(1, len(path)):
            level = weight * level + path[t]
            path[t] = level
    else:
        for t in range(lags, len(path)):
            for lag in range(lags):
                path[t] += beta[lag] * path[t - 1 - lag]


@helper
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@kernel(write(2), read(2))
def variance_paths(paths: Matrix, beta: Matrix) -> None:
    """Run each asset's row of `paths`, (k, lags + T): its start, then omega + alpha . x[t] for each day."""
    for asset in range(len(paths)):
        _recur(paths[asset], beta[asset])


@kernel(read(1), read(1), write(2), INDEX, types.boolean, write(2), write(1), write(2))
def variance_likelihood(
    theta: Vector,
    series: Vector,
    x: Matrix,
    kinds: Index,
    has_mean: bool,
    paths: Matrix,
    gradient: Vector,
    hessian: Matrix,
) -> float:
    """sum(log h + y / h) from h[0] = mean(y), or infinity where some h is not positive.

    theta is ([mu], omega, alpha, beta). With a mean, y = (series - mu)^2, there is one lag, and the rows of x that are
    not GIVEN are rewritten; without, y = series. paths is (1 + len(theta), lags + T): from column lags - 1 on, its
    first row gets h and the others dh/dtheta.
    """
    days, n, first = len(series), len(theta), 1 + has_mean
    lags = n - first - len(x)
    beta = theta[n - lags :]
    y, e = np.empty(days), np.empty(days)
    mu, start, drift = theta[0] * has_mean, 0.0, 0.0
    for t in range(days):
        e[t] = series[t] - mu
        y[t] = e[t] * e[t] if has_mean else series[t]
        start += y[t] / days
        drift += e[t] / days

    for p in range(n + 1):
        row, level = paths[p], theta[first - 1] if p == 0 else 1.0 * (p == first)
        for t in range(len(row)):
            row[t] = level
        for t in range(lags):
            row[t] = start if p == 0 else -2.0 * drift * (has_mean and p == 1)
    forcing, by_mean = paths[0, lags:], paths[1, lags:]
    for j in range(len(x)):
        driver, by_alpha, alpha = x[j], paths[1 + first + j, lags:], theta[first + j]
        if has_mean and kinds[j] != GIVEN:
            limit = 0.0 if kinds[j] == SQUARED_IF_NEGATIVE else math.inf
            for t in range(days):
                counted = e[t] if e[t] < limit else 0.0
                driver[t] = counted * counted
                by_mean[t] -= 2.0 * alpha * counted
        for t in range(days):
            forcing[t] += alpha * driver[t]
            by_alpha[t] = driver[t]
    _recur(paths[0], beta)
    for lag in range(lags):
        by_beta, lagged = paths[1 + n - lags + lag, lags:], paths[0, lags - 1 - lag :]
        for t in range(days):
            by_beta[t] = lagged[t]
    for p in range(n):
        _recur(paths[1 + p], beta)

    # The loss's first and second derivatives in h[t].
    h, inverse, slope, curve = paths[0, lags - 1 :], np.empty(days), np.empty(days), np.empty(days)
    value, negatives = 0.0, 0
    for t in range(days):
        inverse[t] = 1.0 / h[t]
        ratio = y[t] * inverse[t]
        value += ratio
        negatives += h[t] <= 0.0
        slope[t] = (1.0 - ratio) * inverse[t]
        curve[t] = (2.0 * ratio - 1.0) * inverse[t] * inverse[t]
    if negatives:
        return math.inf
    for block in range(0, days, 8):  # One logarithm for eight days.
        product = 1.0
        for t in range(block, min(block + 8, days)):
            product *= h[t]
        value += math.log(product)

    # ahead[t] is the total slope in h[t + 1]. Through it, the second derivatives of h need no paths of their own.
    backward, ahead, weighted = np.zeros(lags + days), np.empty(days), np.empty(days)
    for t in range(days):
        backward[lags + t] = slope[days - 1 - t]
    _recur(backward, beta)
    for t in range(days):
        ahead[t] = backward[lags + days - 2 - t]
    for p in range(n):
        by_p = paths[1 + p, lags - 1 :]
        gradient[p] = _dot(slope, by_p)
        for t in range(days):
            weighted[t] = curve[t] * by_p[t]
        for other in range(p + 1):
            hessian[p, other] = hessian[other, p] = _dot(weighted, paths[1 + other, lags - 1 :])
    for lag in range(lags):
        for p in range(n):
            cross = _dot(ahead, paths[1 + p, lags - 1 - lag :])
            hessian[n - lags + lag, p] += cross
            hessian[p, n - lags + lag] += cross
    if has_mean:
        flat = backward[lags + days - 1]
        for t in range(days):
            weighted[t] = 2.0 * e[t] * inverse[t] * inverse[t]
            flat += inverse[t]
        gradient[0] -= 2.0 * _dot(e, inverse)
        hessian[0, 0] += 2.0 * flat
        for p in range(n):
            cross, j = _dot(weighted, paths[1 + p]), p - first
            if 0 <= j < len(x) and kinds[j] != GIVEN:
                limit, reach = 0.0 if kinds[j] == SQUARED_IF_NEGATIVE else math.inf, 0.0
                for t in range(days):
                    counted = ahead[t] if e[t] < limit else 0.0
                    cross -= 2.0 * counted * e[t]
                    reach += counted
                hessian[0, 0] += 2.0 * theta[p] * reach
            hessian[0, p] += cross
            hessian[p, 0] += cross
    return value
