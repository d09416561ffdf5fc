"""Kernels that run the one variance recursion, and give its likelihood with exact first and second derivatives.

The recursion is h[t+1] = omega + sum_j alpha[j] x[j][t] + sum_l beta[l] h[t-l].
"""

import math

from numba import int64, uint64

from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.kernels.compiler import helper, kernel, read, write
from models_core.numerics.kernels.simd import (
    EDGES,
    PAD,
    PART,
    WIDTH,
    element_at,
    if_negative,
    load,
    load_part,
    log,
    positive,
    scan,
    scan_back,
    splat,
    store,
    total,
)

GIVEN, SQUARED, SQUARED_IF_NEGATIVE = 0, 1, 2
"""Whether a driver is data, or a function of the residual and so of the mean."""
VALID, SERIES, _FORCING, _BY_MEAN, _TOTAL, _CURVE, _CROSS, LEVEL = range(8)
"""The first rows of the likelihood's `paths`.

They are followed by the n slopes of h, by n + 1 rows of weights, and by the drivers.
"""


@kernel(write(2), read(2))
def variance_paths(paths: Matrix, beta: Matrix) -> None:
    """Run the variance recursion in place, for each of k assets.

    Args:
        paths: The (k, lags + T) paths. On entry, a row holds the asset's start, oldest first, and then omega + alpha .
            x[t] for each day. On exit, it holds h.
        beta: The (k, lags) weights of the past values of h, the latest first.
    """
    for asset in range(len(paths)):
        path, weights = paths[asset], beta[asset]
        for t in range(uint64(len(weights)), uint64(len(path))):
            level = path[t]
            for lag in range(uint64(len(weights))):
                level += weights[lag] * path[t - lag - uint64(1)]
            path[t] = level


@helper
def _filter(paths: Matrix, source: int, delay: int, beta: Vector, start: float, row: int) -> None:
    """Fill a row with y[t] = source[t - delay] + sum_l beta[l] y[t-1-l], where y is `start` up to day 0."""
    for lag in range(PAD + 1):
        paths[row, lag] = start
    if len(beta) == 1:  # A tile at a time. The first day's forcing is replaced by one that keeps y at its start.
        edge, weight, carried = load(EDGES, 0, 0), splat(beta[0]), start
        powers, kept = scan(edge * weight, weight), paths[source, PAD - delay]
        paths[source, PAD - delay] = start - beta[0] * start
        for column in range(PAD, paths.shape[1] - PAD, WIDTH):
            level = scan(load(paths, source, column - delay), weight) + powers * carried
            store(paths, row, column, level)
            carried = element_at(level, WIDTH - 1)
        paths[source, PAD - delay] = kept
        return
    for t in range(PAD + 1, paths.shape[1] - PAD):
        paths[row, t] = paths[source, t - delay]
        for lag in range(len(beta)):
            paths[row, t] += beta[lag] * paths[row, t - 1 - lag]


@helper
def _filter_back(paths: Matrix, source: int, beta: Vector) -> None:
    """Fill the row `_TOTAL` with y[t] = source[t] + sum_l beta[l] y[t+1+l]."""
    if len(beta) == 1:
        weight, carried = splat(beta[0]), 0.0
        powers = scan_back(load(EDGES, 1, 0) * weight, weight)
        for column in range(paths.shape[1] - PAD - WIDTH, 0, -WIDTH):
            level = scan_back(load(paths, source, column), weight) + powers * carried
            store(paths, _TOTAL, column, level)
            carried = element_at(level, 0)
        return
    for t in range(paths.shape[1] - PAD - 1, PAD - 1, -1):
        paths[_TOTAL, t] = paths[source, t]
        for lag in range(len(beta)):
            paths[_TOTAL, t] += beta[lag] * paths[_TOTAL, t + 1 + lag]


@helper
def _run(theta: Vector, kinds: Index, has_mean: bool, days: int, paths: Matrix) -> None:
    """Fill the rows of h and of its slopes, and those of the drivers that move with the mean."""
    n, first, end = len(theta), 1 + has_mean, paths.shape[1] - PAD
    beta, drivers, mu = theta[first + len(kinds) :], len(paths) - len(kinds), theta[0] * has_mean
    sums, squares, omega = splat(0.0), splat(0.0), splat(theta[first - 1])
    for column in range(PAD, end, WIDTH):
        e = load(paths, SERIES, column) - mu * load(paths, VALID, column)
        sums, squares = sums + e, squares + e * e
        store(paths, _FORCING, column, omega)
        store(paths, _BY_MEAN, column, splat(0.0))
    start, drift = total(squares if has_mean else sums) / days, total(sums) / days
    for j in range(len(kinds)):
        alpha, moves, limit = theta[first + j], has_mean and kinds[j] != GIVEN, _limit(kinds[j])
        for column in range(PAD, end, WIDTH):
            if moves:
                e = load(paths, SERIES, column) - mu
                counted = if_negative(e - limit, e)
                store(paths, drivers + j, column, counted * counted)
                store(paths, _BY_MEAN, column, load(paths, _BY_MEAN, column) - 2.0 * alpha * counted)
            store(paths, _FORCING, column, load(paths, _FORCING, column) + alpha * load(paths, drivers + j, column))
    for p in range(-1, n):
        source, delay, level = int64(LEVEL), 1, 0.0
        if p < 0:
            source, level = _FORCING, start
        elif p < first - 1:
            source, level = _BY_MEAN, -2.0 * drift
        elif p < first + len(kinds):
            source = VALID if p < first else drivers + p - first
        else:
            delay += p - first - len(kinds)
        _filter(paths, source, delay, beta, level, LEVEL + 1 + p)


@helper
def _limit(kind: int) -> float:
    """Return the residual below which a driver of this kind counts."""
    return 0.0 if kind == SQUARED_IF_NEGATIVE else math.inf


@helper
def _loss(paths: Matrix, has_mean: bool, mu: float, slope: int) -> tuple[float, float, float]:
    """Return the loss, and its first and second derivatives in mu at a fixed h.

    Its first derivative in h goes to the row `slope`, half its second to `_CURVE`, and that in h and mu to `_CROSS`.
    """
    end, logs, ratios = paths.shape[1] - PAD, splat(0.0), 0.0 * load_part(paths, VALID, 0)
    pulls = inverses = ratios
    for block in range(PAD, end, 8 * WIDTH):  # One logarithm serves eight tiles.
        product = splat(1.0)
        for column in range(block, min(block + 8 * WIDTH, end), WIDTH):
            valid = load(paths, VALID, column)
            product = product * positive(load(paths, LEVEL, column) * valid + (1.0 - valid))
        logs = logs + log(product)
    for column in range(PAD, end, PART):
        valid, e = load_part(paths, VALID, column), load_part(paths, SERIES, column) - mu
        inverse = valid / (load_part(paths, LEVEL, column) * valid + (1.0 - valid))
        pull = e * inverse
        ratio = e * pull if has_mean else pull
        ratios, pulls, inverses = ratios + ratio, pulls + pull, inverses + inverse
        store(paths, slope, column, (1.0 - ratio) * inverse)
        store(paths, _CURVE, column, (ratio - 0.5) * inverse * inverse)
        store(paths, _CROSS, column, (pull + pull) * inverse)
    return total(logs) + total(ratios), -2.0 * total(pulls), 2.0 * total(inverses)


@helper
def _inner_products(paths: Matrix, n: int, out: Matrix) -> None:
    """Set out[q, p] to the inner product of h's slope p with row q of the weights, four by two at a time."""
    slopes, weights = LEVEL + 1, LEVEL + 1 + n
    for p in range(0, n, 4):
        p1, p2, p3 = min(p + 1, n - 1), min(p + 2, n - 1), min(p + 3, n - 1)
        for q in range(0, n + 1, 2):
            q1 = min(q + 1, n)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0 * load_part(paths, VALID, 0)
            for t in range(PAD, paths.shape[1] - PAD, PART):
                a, b = load_part(paths, weights + q, t), load_part(paths, weights + q1, t)
                x0, x1 = load_part(paths, slopes + p, t), load_part(paths, slopes + p1, t)
                x2, x3 = load_part(paths, slopes + p2, t), load_part(paths, slopes + p3, t)
                a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
            out[q, p], out[q, p1], out[q, p2], out[q, p3] = total(a0), total(a1), total(a2), total(a3)
            out[q1, p], out[q1, p1], out[q1, p2], out[q1, p3] = total(b0), total(b1), total(b2), total(b3)


@helper
def variance_likelihood(
    theta: Vector,
    kinds: Index,
    has_mean: bool,
    days: int,
    paths: Matrix,
    gradient: Vector,
    hessian: Matrix,
) -> float:
    """Compute one series' loss, sum(log h + y / h) from h[0] = mean(y), with its gradient and Hessian.

    With a mean, y = (series - mu)^2; without, y is the series. One pass backward through the days finds the total
    slope in each day's h. Through it, the second derivatives of h need no paths of their own: the Hessian is S + S',
    where S holds the inner products of h's slopes with n rows of weights. One more row gives the gradient.

    Args:
        theta: The n parameters ([mu], omega, alpha, beta).
        kinds: GIVEN, SQUARED or SQUARED_IF_NEGATIVE for each driver. With a mean, those not GIVEN are rewritten.
        has_mean: Whether theta starts with mu. If so, there must be one lag.
        days: The length of the series.
        paths: Rows of whole tiles with PAD more columns at each end, zero but for the data. The row `VALID` has a one
            for each day, and the row `SERIES` has the observations. The drivers are in the last rows. The row `LEVEL`
            gets h, and the next n rows get dh/dtheta.
        gradient: The output for the n slopes.
        hessian: The output for the second derivatives, in its first n rows and columns. It needs one more row.

    Returns:
        The loss, or infinity where some h is not positive.
    """
    _run(theta, kinds, has_mean, days, paths)
    n, first, end, mu = len(theta), 1 + has_mean, paths.shape[1] - PAD, theta[0] * has_mean
    first_lag, slopes, weights = first + len(kinds), LEVEL + 1, LEVEL + 1 + n
    value, by_mean, by_mean_twice = _loss(paths, has_mean, mu, weights + n)
    if not math.isfinite(value):
        return math.inf
    _filter_back(paths, weights + n, theta[first_lag:])
    for p in range(n):
        extra, shift = (_CROSS, 0) if p < first_lag else (_TOTAL, 1 + p - first_lag)
        counts = 1.0 * (p < first - 1 or p >= first_lag)
        for column in range(PAD, end, WIDTH):
            weighted = load(paths, _CURVE, column) * load(paths, slopes + p, column)
            store(paths, weights + p, column, weighted + counts * load(paths, extra, column + shift))
    _inner_products(paths, n, hessian)
    if has_mean:
        hessian[n, 0] += by_mean
        hessian[0, 0] += by_mean_twice / 2 + paths[_TOTAL, PAD]
        for j in range(len(kinds)):
            reach, cross, limit = splat(0.0), splat(0.0), _limit(kinds[j])
            for column in range(PAD, end * (kinds[j] != GIVEN), WIDTH):
                e = load(paths, SERIES, column) - mu
                counted = if_negative(e - limit, load(paths, _TOTAL, column + 1))
                reach, cross = reach + counted, cross + counted * e
            hessian[0, 0] += theta[first + j] * total(reach)
            hessian[0, first + j] -= 2.0 * total(cross)
    for p in range(n):
        gradient[p] = hessian[n, p]
        for other in range(p + 1):
            hessian[p, other] = hessian[other, p] = hessian[p, other] + hessian[other, p]
    return value


@kernel(read(2), read(2), read(2), read(2), write(3))
def variance_survey(series: Matrix, drivers: Matrix, alpha: Matrix, beta: Matrix, out: Matrix) -> None:
    """Compute the loss of each series at many points (alpha, beta), with omega = 1 - alpha - beta.

    Each vector element is one point. Eight days' ratios are added as one fraction, which spares seven divisions and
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
