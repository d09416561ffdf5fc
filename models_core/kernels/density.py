"""These functions give minus twice the log density of one tile of days, and its slope in the scale matrix Q.

Every array is (rows, WIDTH), with a day in each lane. A matrix of order n is its packed lower triangle. The slope in an
off-diagonal element counts both of its places. A Q that is not positive definite gives NaN.
"""

from typing import Any

from models_core.arrays import Index, Matrix
from models_core.kernels.compiler import helper
from models_core.kernels.lanes import load, log, positive, root, splat, store

STRIP = 16


@helper
def _at(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@helper
def _dot(left: Matrix, first: int, right: Matrix, second: int, length: int) -> Any:
    total = splat(0.0)
    for p in range(length):
        total = total + load(left, first + p, 0) * load(right, second + p, 0)
    return total


@helper
def _dots(left: Matrix, one: int, two: int, right: Matrix, first: int, second: int, length: int) -> Any:
    """Return the inner products of two vectors with two others: four loads for four products, summed in registers."""
    a = b = c = d = splat(0.0)
    for p in range(length):
        x, y = load(right, first + p, 0), load(right, second + p, 0)
        u, v = load(left, one + p, 0), load(left, two + p, 0)
        a, b, c, d = a + u * x, b + u * y, c + v * x, d + v * y
    return a, b, c, d


@helper
def _factorise(a: Matrix, n: int, upper: Matrix, lane: Matrix) -> None:
    """Put Cholesky's L below a's diagonal and 1 / L on that of `upper`, and add the log determinant to lane[0].

    Here and below, rows and columns go two at a time. An odd one out is paired with itself.
    """
    product = splat(1.0)
    for j in range(0, n, 2):
        top, bottom = _at(j, 0), _at(min(j + 1, n - 1), 0)
        s00, s01, _, s11 = _dots(a, top, bottom, a, top, bottom, j)
        first = splat(1.0) / root(load(a, top + j, 0) - s00)
        store(upper, j * n + j, 0, first)
        product = product * first
        if j + 1 < n:
            link = (load(a, bottom + j, 0) - s01) * first
            second = splat(1.0) / root(load(a, bottom + j + 1, 0) - s11 - link * link)
            store(a, bottom + j, 0, link)
            store(upper, (j + 1) * n + j + 1, 0, second)
            product = product * second
            for i in range(j + 2, n, 2):
                one, two = _at(i, 0), _at(min(i + 1, n - 1), 0)
                s00, s01, s10, s11 = _dots(a, one, two, a, top, bottom, j)
                x0, y0 = (load(a, one + j, 0) - s00) * first, (load(a, two + j, 0) - s10) * first
                x1, y1 = load(a, one + j + 1, 0) - s01 - x0 * link, load(a, two + j + 1, 0) - s11 - y0 * link
                store(a, one + j, 0, x0)
                store(a, two + j, 0, y0)
                store(a, one + j + 1, 0, x1 * second)
                store(a, two + j + 1, 0, y1 * second)
        if j % 16 == 14 or j + 2 >= n:  # One logarithm for many pivots, but before their product can overflow.
            store(lane, 0, 0, load(lane, 0, 0) - splat(2.0) * log(product))
            product = splat(1.0)


@helper
def _invert(a: Matrix, n: int, upper: Matrix, lane: Matrix) -> None:
    """Replace a by its inverse. Row j of `upper` gets column j of L^-1, and keeps its zeros before place j."""
    _factorise(a, n, upper, lane)
    for i in range(0, n, 2):
        after = min(i + 1, n - 1)
        first, second = splat(0.0) - load(upper, i * n + i, 0), splat(0.0) - load(upper, after * n + after, 0)
        link = load(a, _at(after, i), 0)
        for j in range(0, i, 2):
            s00, s01, s10, s11 = _dots(a, _at(i, j), _at(after, j), upper, j * n + j, (j + 1) * n + j, i - j)
            store(upper, j * n + after, 0, (s10 + link * s00 * first) * second)
            store(upper, (j + 1) * n + after, 0, (s11 + link * s01 * first) * second)
            store(upper, j * n + i, 0, s00 * first)
            store(upper, (j + 1) * n + i, 0, s01 * first)
        if after > i:
            store(upper, i * n + after, 0, splat(0.0) - link * first * second)
    for i in range(0, n, 2):
        after = min(i + 1, n - 1)
        for j in range(0, i + 1, 2):
            next_j = min(j + 1, n - 1)
            s00, s01, s10, s11 = _dots(upper, i * n + i, after * n + i, upper, j * n + i, next_j * n + i, n - i)
            store(a, _at(i, min(next_j, i)), 0, s01)
            store(a, _at(i, j), 0, s00)
            store(a, _at(after, j), 0, s10)
            store(a, _at(after, next_j), 0, s11)


@helper
def pair_densities(q: Matrix, assets: Index, observed: Matrix, lane: Matrix, d_observed: Matrix) -> None:
    """Compute `vector_density` in closed form, for many normalised Gaussian pairs.

    q holds three packed elements for each pair, and is replaced by the slope. lane[0] is set to the sum of the pairs'
    losses, and their slopes in the residuals are added to `d_observed`.
    """
    loss, product = splat(0.0), splat(1.0)
    for e in range(0, len(q), 3):
        first, second = positive(load(q, e, 0)), load(q, e + 2, 0)
        u, v, scale = load(observed, assets[e], 0), load(observed, assets[e + 2], 0), splat(1.0) / root(first * second)
        rho = load(q, e + 1, 0) * scale
        inverse = splat(1.0) / positive(splat(1.0) - rho * rho)
        x, y = (u - rho * v) * inverse, (v - rho * u) * inverse
        loss, product, half = loss + u * x + v * y, product * inverse, (x * y + rho * inverse) * scale
        store(q, e, 0, half * rho * second * scale)
        store(q, e + 1, 0, splat(-2.0) * half)
        store(q, e + 2, 0, half * rho * first * scale)
        store(d_observed, assets[e], 0, load(d_observed, assets[e], 0) + x + x)
        store(d_observed, assets[e + 2], 0, load(d_observed, assets[e + 2], 0) + y + y)
        if e % 48 == 45 or e + 3 == len(q):
            loss, product = loss - log(product), splat(1.0)
    store(lane, 0, 0, loss)


@helper
def vector_density(
    q: Matrix,
    n: int,
    assets: Index,
    observed: Matrix,
    present: Matrix,
    normalise: bool,
    dof: float,
    upper: Matrix,
    work: Matrix,
    lane: Matrix,
    d_observed: Matrix,
) -> None:
    """Compute the loss of the residual vectors u under the matrix R, and its slopes.

        Gaussian:   log|R| + u' R^-1 u
        Student-t:  log|R| + (dof + n) log(1 + u' R^-1 u / (dof - 2))

    Args:
        q: The packed matrix, which is replaced by the slope in it.
        n: The matrix's order.
        assets: The row of each packed element, as an index into `observed`.
        observed: The residuals, with a row for each asset.
        normalise: Whether R is q scaled to a unit diagonal, and not q itself.
        dof: The Student-t degrees of freedom, or 0 for the Gaussian.
        upper: Room of n^2 rows, which starts as zeros.
        work: Room of 3 n rows.
        lane: The loss is added to lane[0], and its slope in dof to lane[1].
        d_observed: The slope in u is added to this.
    """
    r, u, x = 0, n, 2 * n  # Places in `work` of diag(q)^-1/2, u and R^-1 u.
    for i in range(n):
        store(work, r + i, 0, splat(1.0) / root(load(q, _at(i, i), 0)) if normalise else splat(1.0))
        store(work, u + i, 0, load(observed, assets[_at(i, i)], 0))
        for j in range(i + 1):
            store(q, _at(i, j), 0, load(q, _at(i, j), 0) * load(work, r + i, 0) * load(work, r + j, 0))
    _invert(q, n, upper, lane)
    for i in range(n):
        solved = _dot(q, _at(i, 0), work, u, i + 1)
        for j in range(i + 1, n):
            solved = solved + load(q, _at(j, i), 0) * load(work, u + j, 0)
        store(work, x + i, 0, solved)
    distance = _dot(work, u, work, x, n)
    weight = splat(1.0)
    if dof > 0.0:
        exponent = splat(dof + n)
        for i in range(n * (len(present) > 0)):  # An asset with a gap does not count in the density's order.
            exponent = exponent + load(present, assets[_at(i, i)], 0) - splat(1.0)
        weight = exponent / (splat(dof - 2.0) + distance)
        tail = log(splat(1.0) + distance / splat(dof - 2.0))
        store(lane, 0, 0, load(lane, 0, 0) + exponent * tail)
        store(lane, 1, 0, load(lane, 1, 0) + tail - weight * distance / splat(dof - 2.0))
    else:
        store(lane, 0, 0, load(lane, 0, 0) + distance)
    for i in range(n):
        pull, scale = weight * load(work, x + i, 0), load(work, r + i, 0)
        for j in range(i):
            slope = load(q, _at(i, j), 0) - pull * load(work, x + j, 0)
            store(q, _at(i, j), 0, slope * (scale + scale) * load(work, r + j, 0))
        slope = load(q, _at(i, i), 0) - pull * load(work, x + i, 0)
        if normalise:
            slope = slope + pull * load(work, u + i, 0) - splat(1.0)
        store(q, _at(i, i), 0, slope * scale * scale)
        asset = assets[_at(i, i)]
        store(d_observed, asset, 0, load(d_observed, asset, 0) + pull + pull)


@helper
def matrix_density(
    q: Matrix, n: int, assets: Index, observed: Matrix, upper: Matrix, work: Matrix, lane: Matrix, d_observed: Matrix
) -> None:
    """Compute the Wishart objective log|Q| + tr(Q^-1 Y), which allows a singular Y, and its slopes.

    q is replaced by the slope and the loss is added to lane[0]. `observed` holds the packed Y, which is taken to be a
    covariance divided by fitted volatilities: `d_observed` gains the slope in the logarithm of each fitted variance.
    `work` needs 2 n^2 + STRIP n rows, and the other arguments are as in `vector_density`.
    """
    _invert(q, n, upper, lane)
    p, y, z = 0, n * n, 2 * n * n  # Places in `work` of Q^-1 and Y in full, and of a strip of their product.
    for i in range(n):
        for j in range(i + 1):
            inverse, value = load(q, _at(i, j), 0), load(observed, _at(i, j), 0)
            store(work, p + i * n + j, 0, inverse)
            store(work, p + j * n + i, 0, inverse)
            store(work, y + i * n + j, 0, value)
            store(work, y + j * n + i, 0, value)
    for top in range(0, n, STRIP):  # A strip stays in the cache while the whole of the other matrix passes it once.
        end = min(top + STRIP, n)
        for j in range(0, n, 2):
            for i in range(top, end, 2):
                after, next_j, row = min(i + 1, n - 1), min(j + 1, n - 1), z + (i - top) * n
                s00, s01, s10, s11 = _dots(work, p + i * n, p + after * n, work, y + j * n, y + next_j * n, n)
                store(work, row + j, 0, s00)
                store(work, row + next_j, 0, s01)
                store(work, row + n + j, 0, s10)
                store(work, row + n + next_j, 0, s11)
        for j in range(0, end, 2):
            for i in range(max(top, j), end, 2):
                after, next_j, row = min(i + 1, n - 1), min(j + 1, n - 1), z + (i - top) * n
                s00, s01, s10, s11 = _dots(work, row, row + n, work, p + j * n, p + next_j * n, n)
                store(q, _at(i, min(next_j, i)), 0, s01)
                store(q, _at(i, j), 0, s00)
                store(q, _at(after, j), 0, s10)
                store(q, _at(after, next_j), 0, s11)
        for i in range(top, end):
            trace, asset = load(work, z + (i - top) * n + i, 0), assets[_at(i, i)]
            store(lane, 0, 0, load(lane, 0, 0) + trace)
            store(d_observed, asset, 0, load(d_observed, asset, 0) - trace)
            for j in range(i + 1):
                slope = load(work, p + i * n + j, 0) - load(q, _at(i, j), 0)
                store(q, _at(i, j), 0, slope * splat(1.0 if j == i else 2.0))
