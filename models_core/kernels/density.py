"""Minus twice the log density of one tile of days, and its slope in the scale matrix Q.

Every array is (rows, WIDTH), with a day in each lane. A matrix of order n is its packed lower triangle. The slope in an
off-diagonal element counts both of its places. A Q that is not positive definite gives NaN.
"""

import math
from typing import Any

from models_core.arrays import Index, Matrix
from models_core.kernels.compiler import helper
from models_core.kernels.lanes import WIDTH, load, root, splat, store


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
def _dot_pair(shared: Matrix, start: int, other: Matrix, first: int, second: int, length: int) -> Any:
    """Two dot products with one vector in common: three loads for two products, not four."""
    one, two = splat(0.0), splat(0.0)
    for p in range(length):
        common = load(shared, start + p, 0)
        one = one + common * load(other, first + p, 0)
        two = two + common * load(other, second + p, 0)
    return one, two


@helper
def _invert(a: Matrix, n: int, upper: Matrix, lane: Matrix) -> None:
    """Replace a by its inverse, and add its log determinant to lane[0]. Row j of `upper` gets column j of L^-1."""
    product = splat(1.0)
    for j in range(n):
        row = _at(j, 0)
        pivot = splat(1.0) / root(load(a, row + j, 0) - _dot(a, row, a, row, j))
        store(upper, j * n + j, 0, pivot)
        for i in range(j + 1, n, 2):
            first, second = _at(i, 0), _at(min(i + 1, n - 1), 0)
            one, two = _dot_pair(a, row, a, first, second, j)
            one, two = load(a, first + j, 0) - one, load(a, second + j, 0) - two
            store(a, first + j, 0, one * pivot)
            store(a, second + j, 0, two * pivot)
        product = product * pivot
        if j % 16 == 15 or j == n - 1:  # One logarithm for many pivots, but before their product can overflow.
            store(lane, 1, 0, product)
            for day in range(WIDTH):
                lane[0, day] -= 2.0 * math.log(lane[1, day])
            product = splat(1.0)
    for i in range(1, n):
        pivot = splat(0.0) - load(upper, i * n + i, 0)
        for j in range(0, i, 2):
            # Row j + 1 of `upper` is zero at place j, so both sums may start there.
            one, two = _dot_pair(a, _at(i, j), upper, j * n + j, (j + 1) * n + j, i - j)
            store(upper, j * n + i, 0, one * pivot)
            if j + 1 < i:
                store(upper, (j + 1) * n + i, 0, two * pivot)
    for i in range(n):
        for j in range(0, i + 1, 2):
            after = min(j + 1, i)
            one, two = _dot_pair(upper, i * n + i, upper, j * n + i, after * n + i, n - i)
            store(a, _at(i, j), 0, one)
            store(a, _at(i, after), 0, two)


@helper
def vector_density(
    q: Matrix,
    n: int,
    assets: Index,
    observed: Matrix,
    normalise: bool,
    dof: float,
    upper: Matrix,
    work: Matrix,
    lane: Matrix,
    d_observed: Matrix,
) -> None:
    """log|R| + u' R^-1 u, or with dof > 0 the Student-t form log|R| + (dof + n) log(1 + u' R^-1 u / (dof - 2)).

    R is q, scaled to a unit diagonal if `normalise`. q is replaced by the slope. The loss is added to lane[0], its
    slope in dof to lane[2], and its slope in u to `d_observed`. `assets` holds the row of each packed element.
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
        weight = splat(dof + n) / (splat(dof - 2.0) + distance)
        store(lane, 1, 0, distance)
        for day in range(WIDTH):
            ratio = lane[1, day] / (dof - 2.0)
            tail = math.log1p(ratio)
            lane[0, day] += (dof + n) * tail
            lane[2, day] += tail - (dof + n) * ratio / ((dof - 2.0) * (1.0 + ratio))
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
    """log|Q| + tr(Q^-1 Y), the Wishart objective, which allows a singular Y.

    q is replaced by the slope and the loss is added to lane[0]. Y is taken to be a covariance divided by fitted
    volatilities: `d_observed` gains the slope in the logarithm of each fitted variance.
    """
    _invert(q, n, upper, lane)
    p, y, z = 0, n * n, 2 * n * n  # Places in `work` of Q^-1 and Y in full, and of one row of their product.
    for i in range(n):
        for j in range(i + 1):
            inverse, value = load(q, _at(i, j), 0), load(observed, _at(i, j), 0)
            store(work, p + i * n + j, 0, inverse)
            store(work, p + j * n + i, 0, inverse)
            store(work, y + i * n + j, 0, value)
            store(work, y + j * n + i, 0, value)
    for i in range(n):
        for j in range(0, n, 2):
            after = min(j + 1, n - 1)
            one, two = _dot_pair(work, p + i * n, work, y + j * n, y + after * n, n)
            store(work, z + j, 0, one)
            store(work, z + after, 0, two)
        trace, asset = load(work, z + i, 0), assets[_at(i, i)]
        store(lane, 0, 0, load(lane, 0, 0) + trace)
        store(d_observed, asset, 0, load(d_observed, asset, 0) - trace)
        for j in range(0, i + 1, 2):
            after = min(j + 1, i)
            one, two = _dot_pair(work, z, work, p + j * n, p + after * n, n)
            store(q, _at(i, j), 0, (load(work, p + i * n + j, 0) - one) * splat(1.0 if j == i else 2.0))
            store(q, _at(i, after), 0, (load(work, p + i * n + after, 0) - two) * splat(1.0 if after == i else 2.0))
