"""Kernels that run the one matrix recursion, element by element.

    Q[t] = target + D[t]
    D[t+1] = constant + sum_j A[j] X[j][t] + sum_l B[l] D[t-l]

There are m elements, each at (rows[e], columns[e]) of a matrix of k assets. The first drivers are outer products of
`vectors`, (tiles, drivers * k, WIDTH); the others are stored in `matrices`, (tiles, drivers * m, WIDTH). A tile holds
WIDTH consecutive days, and the last is padded with zeros. A is (drivers, m) and B is (lags, m).
"""

from typing import Any

from numba import types, uint64

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.numerics.kernels.simd import PAD, WIDTH, load_row, splat, store

RECURSION = (read(3), read(3), INDEX, INDEX, types.int64, types.int64, read(1), read(2), read(2))
"""The types of the arguments from `vectors` to `b`."""


@helper
def forcing(z: Matrix, x: Matrix, row: int, column: int, k: int, constant: Vector, a: Matrix, e: int) -> Any:
    """Return constant + sum_j A[j] X[j][t] for element e, from one tile z of `vectors` and one tile x of `matrices`."""
    result, j, element = splat(constant[uint64(e)]), 0, uint64(e)
    while row < len(z):
        result = result + a[uint64(j), element] * load_row(z, row) * load_row(z, column)
        row, column, j = row + k, column + k, j + 1
    while e < len(x):
        result = result + a[uint64(j), element] * load_row(x, e)
        e, j = e + len(constant), j + 1
    return result


@helper
def advance(
    z: Matrix,
    x: Matrix,
    rows: Index,
    columns: Index,
    k: int,
    constant: Vector,
    a: Matrix,
    b: Matrix,
    levels: Matrix,
    path: Matrix,
    first: int,
    last: int,
) -> None:
    """Run the elements from `first` up to `last` through one tile, from levels[l] = D[-l].

    Column PAD - 1 + t of `path` gets D[t].
    """
    for e in range(first, last):
        store(path, e, PAD, forcing(z, x, rows[e], columns[e], k, constant, a, e))
        for lag in range(len(b)):
            path[e, PAD - 1 - lag] = levels[lag, e]
    for start in range(first, last, 32):  # Across elements, whose chains of products do not wait for each other.
        for day in range(PAD, PAD + WIDTH):
            for lag in range(len(b)):
                for e in range(start, min(start + 32, last)):
                    path[e, day] += b[lag, e] * path[e, day - 1 - lag]


@helper
def levels_after(path: Matrix, days: int, levels: Matrix, first: int, last: int) -> None:
    """Put the latest values of D after so many days of `path` in `levels`, for the elements up to `last`."""
    for lag in range(len(levels)):
        for e in range(first, last):
            levels[lag, e] = path[e, PAD - 1 + days - lag]


@kernel(read(3), read(2), read(1), write(2))
def weighted_sum(matrices: Cube, scales: Matrix, weights: Vector, out: Matrix) -> None:
    """Add sum_t weights[t] diag(scales[t]) matrices[t] diag(scales[t]) to the lower triangle of `out`.

    `matrices` is (T, k, k), `scales` is (T, k), `weights` is (T,) and `out` is (k, k).
    """
    for t in range(len(matrices)):
        scale = scales[t]
        for i in range(len(out) if weights[t] else 0):
            given, result, factor = matrices[t, i], out[i], weights[t] * scale[i]
            for j in range(i + 1):
                result[j] += factor * scale[j] * given[j]


@kernel(read(3), read(2), INDEX, INDEX, write(3))
def scaled_tiles(matrices: Cube, scales: Matrix, rows: Index, columns: Index, out: Cube) -> None:
    """Lay out m elements of each diag(scales[t]) matrices[t] diag(scales[t]) in the tiles `out`, (tiles, m, WIDTH)."""
    for tile in range(len(out)):
        given, scale, result = matrices[tile * WIDTH :], scales[tile * WIDTH :], out[tile]
        for first in range(0, len(rows), 128):  # These elements' rows of the tile stay in the cache.
            for day in range(min(WIDTH, len(given))):
                for e in range(uint64(first), uint64(min(first + 128, len(rows)))):
                    i, j = uint64(rows[e]), uint64(columns[e])
                    result[e, day] = given[day, i, j] * (scale[day, i] * scale[day, j])
