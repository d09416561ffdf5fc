"""Kernels for a stack of T packed matrices, (T, m). No row's result depends on the rows beside it, to the last bit."""

import math

from numba import types, uint64

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.cholesky import factorise, place_of
from models_core.numerics.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.numerics.kernels.simd import PART, load_part, store

_STRIP = 768
"""About this many elements go through all the days together, so that their weights and levels stay in the cache."""
_place = helper(place_of)


@helper
def _add_products(weights: Matrix, w: int, values: Matrix, v: int, top: int, bottom: int, out: Matrix, o: int) -> None:
    """Add weights[w] o (values[v] values[v]') to the rows from `top` up to `bottom` of the packed matrix out[o]."""
    e, w, v, o = top * (top + 1) // 2, uint64(w), uint64(v), uint64(o)
    for i in range(top, bottom):
        value, j = values[v, uint64(i)], 0
        while j + PART <= i + 1:
            store(out, o, e, load_part(out, o, e) + load_part(weights, w, e) * (value * load_part(values, v, j)))
            e, j = e + PART, j + PART
        for _ in range((i + 1) % PART):
            out[o, uint64(e)] += weights[w, uint64(e)] * (value * values[v, uint64(j)])
            e, j = e + 1, j + 1


@kernel(read(2), read(2), write(2))
def add_scaled(stack: Matrix, scales: Matrix, out: Matrix) -> None:
    """Add diag(scales[t]) stack[t] diag(scales[t]) to out[t]. A stack of one matrix serves every row."""
    for t in range(len(out)):
        _add_products(stack, min(t, len(stack) - 1), scales, t, 0, scales.shape[1], out, t)


@kernel(write(2), read(2))
def scale_in_place(stack: Matrix, scales: Matrix) -> None:
    """Multiply stack[t] on both sides by diag(scales[t])."""
    for t in range(uint64(len(stack))):
        e = 0
        for i in range(scales.shape[1]):
            value, j = scales[t, uint64(i)], 0
            while j + PART <= i + 1:
                store(stack, t, e, load_part(stack, t, e) * (value * load_part(scales, t, j)))
                e, j = e + PART, j + PART
            for _ in range((i + 1) % PART):
                stack[t, uint64(e)] *= value * scales[t, uint64(j)]
                e, j = e + 1, j + 1


@kernel(read(3), read(3), read(1), read(1), read(2), read(2), write(2), write(2), write(1), types.int64)
def matrix_path(
    vectors: Cube,
    matrices: Cube,
    target: Vector,
    constant: Vector,
    a: Matrix,
    b: Matrix,
    levels: Matrix,
    out: Matrix,
    older: Vector,
    days: int,
) -> None:
    """Run the recursion of `kernels.matrix` through so many days, for a whole matrix.

    Args:
        vectors: The (drivers, T, k) series whose outer products are the first drivers.
        matrices: The (drivers, T, m) others.
        target: The (m,) target.
        constant: The (m,) constant.
        a: The drivers' weights, (drivers, m).
        b: The lags' weights, (lags, m).
        levels: The (lags, m) latest values of D, newest first. They are moved past all the days, in place.
        out: A (T, m) output whose row t gets Q[t], made before day t. It is skipped if it is empty.
        older: Room for m values.
        days: T.
    """
    k, level, bottom = vectors.shape[2], levels[0], 0
    while (top := bottom) < k:
        bottom = min(top + 1 + _STRIP // (top + 20), k)
        first, last = uint64(top * (top + 1) // 2), uint64(bottom * (bottom + 1) // 2)
        for t in range(days):
            if len(out):
                for e in range(first, last):
                    out[t, e] = target[e] + level[e]
            start = constant
            for lag in range(len(b) - 1, 0, -1):
                for e in range(first, last):
                    older[e], levels[lag, e] = start[e] + b[lag, e] * levels[lag, e], levels[lag - 1, e]
                start = older
            for e in range(first, last):
                level[e] = start[e] + b[0, e] * level[e]
            for j in range(len(vectors)):
                _add_products(a, j, vectors[j], t, top, bottom, levels, 0)
            for j in range(len(matrices)):
                for e in range(first, last):
                    level[e] += a[len(vectors) + j, e] * matrices[j, t, e]


@helper
def _interleave(rows: Matrix, first: int, places: Index, out: Matrix) -> None:
    """Set PART rows side by side. Past the last row, that one is repeated."""
    last = len(rows) - 1
    for e in range(uint64(len(places))):
        for day in range(PART):
            out[uint64(places[e]), day] = rows[uint64(min(first + day, last)), e]


@kernel(read(2), read(2), INDEX, INDEX, INDEX, types.int64, write(2), write(2), write(2), write(1), write(2))
def bordered_factors(
    stack: Matrix,
    borders: Matrix,
    places: Index,
    border_places: Index,
    wanted: Index,
    count: int,
    matrix: Matrix,
    factor: Matrix,
    pivots: Matrix,
    log_determinants: Vector,
    out: Matrix,
) -> None:
    """Factorise each matrix with its border, PART at a time, and put the factor's `wanted` cells in its row of `out`.

    The places are those of the elements in `matrix`, which holds every other cell already. `kernels.cholesky` describes
    the arguments from `count` to `pivots`. The log-determinant is that of the matrix without its border.
    """
    k = int(math.sqrt(2 * len(places)))
    for first in range(0, len(stack), PART):
        _interleave(stack, first, places, matrix)
        _interleave(borders, first, border_places, matrix)
        factorise(matrix, count, factor, pivots)
        for day in range(min(PART, len(stack) - first)):
            for cell in range(uint64(len(wanted))):
                out[first + day, cell] = factor[uint64(wanted[cell]), day]
            total, product = 0.0, 1.0
            for i in range(k):
                product *= factor[uint64(_place(i, i)), day]
                if i % 10 == 9 or i == k - 1:  # One logarithm for many pivots, but before their product can overflow.
                    total, product = total + 2 * math.log(product), 1.0
            log_determinants[first + day] = total
