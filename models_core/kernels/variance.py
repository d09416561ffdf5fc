"""These kernels run the one variance recursion, and give its likelihood with exact first and second derivatives.

The recursion is h[t+1] = omega + sum_j alpha[j] x[j][t] + sum_l beta[l] h[t-l].
"""

import math

from numba import uint64

from models_core.arrays import Index, Matrix, Vector
from models_core.kernels.compiler import helper, kernel, read, write
from models_core.kernels.lanes import EDGES, WIDTH, load, log, positive, scan, splat, store, total

GIVEN, SQUARED, SQUARED_IF_NEGATIVE = 0, 1, 2
"""These say whether a driver is data, or a function of the residual and so of the mean."""
SPARE = 8
"""The likelihood needs this many rows of working room."""


@helper
def _recur(paths: Matrix, row: int, beta: Vector, exact: bool) -> None:
    """Run path[t] += sum_l beta[l] path[t-1-l] in place. The first len(beta) values are the start, oldest first.

    Unless `exact`, it takes a tile of days at a time, which rounds differently according to where the tiles begin.
    """
    path, lags, done = paths[row], len(beta), len(beta)
    if lags == 1 and not exact:
        weight = splat(beta[0])
        powers = scan(load(EDGES, 0, 0) * weight, weight)
        while done + WIDTH <= len(path):
            store(paths, row, done, scan(load(paths, row, done), weight) + powers * splat(path[done - 1]))
            done += WIDTH
    for t in range(done, len(path)):
        for lag in range(lags):
            path[t] += beta[lag] * path[t - 1 - lag]


@helper
def _log_sum(paths: Matrix, first: int, days: int) -> float:
    """Return the sum of the logarithms of the first row from column `first` on, or NaN if a value is not positive.

    One logarithm serves eight tiles.
    """
    result, product, tiles = splat(0.0), splat(1.0), days // WIDTH
    for tile in range(tiles):
        product = product * positive(load(paths, 0, first + tile * WIDTH))
        if tile % 8 == 7 or tile == tiles - 1:
            result, product = result + log(product), splat(1.0)
    rest = 1.0
    for t in range(tiles * WIDTH, days):
        rest *= paths[0, first + t] if paths[0, first + t] > 0 else math.nan
    return total(result) + math.log(rest)


@helper
def dot(left: Vector, right: Vector) -> float:
    """Return the inner product over the length of `left`. `right` may be longer."""
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@kernel(write(2), read(2))
def variance_paths(paths: Matrix, beta: Matrix) -> None:
    """Run the variance recursion in place, for each of k assets.

    Args:
        paths: The (k, lags + T) paths. On entry, a row holds the asset's start, oldest first, and then omega + alpha .
            x[t] for each day. On exit, it holds h.
        beta: The (k, lags) weights of the past values of h, the latest first.
    """
    for asset in range(len(paths)):
        _recur(paths, asset, beta[asset], True)


@helper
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
    """Compute one series' loss, sum(log h + y / h) from h[0] = mean(y), with its gradient and Hessian.

    Args:
        theta: The n parameters ([mu], omega, alpha, beta).
        series: The (T,) observations. With a mean, y = (series - mu)^2; without, y = series.
        x: The (drivers, T) drivers. With a mean, the rows that are not GIVEN are rewritten.
        kinds: GIVEN, SQUARED or SQUARED_IF_NEGATIVE for each driver.
        has_mean: Whether theta starts with mu. If so, there must be one lag.
        paths: Room of shape (1 + n + SPARE, lags + T). From column lags - 1 on, its first row gets h and the next n
            rows get dh/dtheta.
        gradient: The output for the n slopes.
        hessian: The output for the second derivatives, in its first n rows and columns.

    Returns:
        The loss, or infinity where some h is not positive.
    """
    days, n, first = len(series), len(theta), 1 + has_mean
    lags = n - first - len(x)
    beta = theta[n - lags :]
    backward, y, e, inverse = paths[n + 1], paths[n + 2], paths[n + 3, :days], paths[n + 4, :days]
    slope, curve, ahead, weighted = paths[n + 5, :days], paths[n + 6], paths[n + 7, :days], paths[n + 8, :days]
    mu, start, drift = theta[0] * has_mean, 0.0, 0.0
    for t in range(days):
        e[t] = series[t] - mu
        y[t] = e[t] * e[t] if has_mean else series[t]
        start += y[t]
        drift += e[t]
    start, drift = start / days, drift / days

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
    _recur(paths, 0, beta, False)
    for lag in range(lags):
        by_beta, lagged = paths[1 + n - lags + lag, lags:], paths[0, lags - 1 - lag :]
        for t in range(days):
            by_beta[t] = lagged[t]
    for p in range(n):
        _recur(paths, 1 + p, beta, False)

    # The loss's first and second derivatives in h[t].
    h, value = paths[0, lags - 1 :], _log_sum(paths, lags - 1, days)
    if not math.isfinite(value):
        return math.inf
    for t in range(days):
        inverse[t] = 1.0 / h[t]
        ratio = y[t] * inverse[t]
        value += ratio
        slope[t] = (1.0 - ratio) * inverse[t]
        curve[t] = (2.0 * ratio - 1.0) * inverse[t] * inverse[t]

    # ahead[t] is the total slope in h[t + 1]. Through it, the second derivatives of h need no paths of their own.
    for t in range(lags):
        backward[t] = 0.0
    for t in range(days):
        backward[uint64(lags + t)] = slope[
            uint64(days - 1 - t)
        ]  # Unsigned, so that there is no test for a negative index.
    _recur(paths, n + 1, beta, False)
    for t in range(days):
        ahead[t] = backward[uint64(lags + days - 2 - t)]
    for p in range(n):
        by_p = paths[1 + p, lags - 1 :]
        gradient[p] = dot(slope, by_p)
        for t in range(days):
            weighted[t] = curve[t] * by_p[t]
        for other in range(p + 1):
            hessian[p, other] = hessian[other, p] = dot(weighted, paths[1 + other, lags - 1 :])
    for lag in range(lags):
        for p in range(n):
            cross = dot(ahead, paths[1 + p, lags - 1 - lag :])
            hessian[n - lags + lag, p] += cross
            hessian[p, n - lags + lag] += cross
    if has_mean:
        flat = backward[lags + days - 1]
        for t in range(days):
            weighted[t] = 2.0 * e[t] * inverse[t] * inverse[t]
            flat += inverse[t]
        gradient[0] -= 2.0 * dot(e, inverse)
        hessian[0, 0] += 2.0 * flat
        for p in range(n):
            cross, j = dot(weighted, paths[1 + p]), p - first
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


@kernel(read(2), read(2), read(2), read(2), write(3))
def variance_survey(series: Matrix, drivers: Matrix, alpha: Matrix, beta: Matrix, out: Matrix) -> None:
    """Compute the loss of each series at many points (alpha, beta), with omega = 1 - alpha - beta.

    Each lane takes one point. Eight days' ratios are added as one fraction, which spares seven divisions and
    logarithms.

    Args:
        series: The (k, T) values of y, each series with a mean of one.
        drivers: The (k, T) values of each series' one driver.
        alpha: The points' weights of the driver, (n, WIDTH).
        beta: The points' weights of the last h, (n, WIDTH).
        out: The (k, n, WIDTH) output for the losses.
    """
    for asset in range(len(series)):
        y, x, losses = series[asset], drivers[asset], out[asset]
        for row in range(len(alpha)):
            a, b, h, loss, product = load(alpha, row, 0), load(beta, row, 0), splat(1.0), splat(0.0), splat(1.0)
            omega = splat(1.0) - a - b
            for block in range(0, len(y), 8):
                above, below = splat(0.0), splat(1.0)
                for t in range(uint64(block), uint64(min(block + 8, len(y)))):
                    above, below = above * h + splat(y[t]) * below, below * h
                    h = omega + a * splat(x[t]) + b * h
                loss, product = loss + above / below, product * below
                if block % 64 == 56 or block + 8 >= len(y):
                    loss, product = loss + log(product), splat(1.0)
            store(losses, row, 0, loss)
