"""The one matrix recursion, element by element, and its likelihood.

    Q[t] = target + D[t]
    D[t+1] = constant + sum_j A[j] X[j][t] + sum_l B[l] D[t-l]

There are m elements, each at (rows[e], columns[e]) of a matrix of k assets. The first drivers are outer products of
`vectors`, (tiles, drivers * k, WIDTH); the others are stored in `matrices`, (tiles, drivers * m, WIDTH). A tile holds
WIDTH consecutive days, and the last is padded with zeros. A is (drivers, m) and B is (lags, m).
"""

import math

import numpy as np
from numba import types

from models_core.arrays import Cube, Index, Matrix, Vector
from models_core.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.kernels.density import matrix_density, vector_density
from models_core.kernels.lanes import WIDTH, load, scratch, splat, store, total

_PAD = 8  # Columns beside a tile that hold the neighbouring tile's days: the most lags there can be.
_RECURSION = (read(3), read(3), INDEX, INDEX, types.int64, types.int64, read(1), read(2), read(2))


@helper
def _advance(
    vectors: Matrix,
    matrices: Matrix,
    rows: Index,
    columns: Index,
    k: int,
    constant: Vector,
    a: Matrix,
    b: Matrix,
    levels: Matrix,
    path: Matrix,
) -> None:
    """Run one tile from levels[l] = D[-l]. Column _PAD - 1 + t of `path` gets D[t]."""
    m, n_vectors, lags = len(rows), len(vectors) // k, len(b)
    for e in range(m):
        forcing = splat(constant[e])
        for j in range(n_vectors):
            product = load(vectors, j * k + rows[e], 0) * load(vectors, j * k + columns[e], 0)
            forcing = forcing + splat(a[j, e]) * product
        for j in range(n_vectors, len(a)):
            forcing = forcing + splat(a[j, e]) * load(matrices, (j - n_vectors) * m + e, 0)
        store(path, e, _PAD, forcing)
        for lag in range(lags):
            path[e, _PAD - 1 - lag] = levels[lag, e]
    for e in range(m):
        if lags == 1:
            level, weight = levels[0, e], b[0, e]
            for day in range(WIDTH):
                level = weight * level + path[e, _PAD + day]
                path[e, _PAD + day] = level
        else:
            for day in range(WIDTH):
                for lag in range(lags):
                    path[e, _PAD + day] += b[lag, e] * path[e, _PAD + day - 1 - lag]


@helper
def _levels_after(path: Matrix, days: int, levels: Matrix) -> None:
    for lag in range(len(levels)):
        for e in range(len(path)):
            levels[lag, e] = path[e, _PAD - 1 + days - lag]


@kernel(*_RECURSION, write(2), write(2))
def matrix_path(
    vectors: Cube,
    matrices: Cube,
    rows: Index,
    columns: Index,
    k: int,
    days: int,
    constant: Vector,
    a: Matrix,
    b: Matrix,
    levels: Matrix,
    out: Matrix,
) -> None:
    """Move `levels`, (lags, m), past all the days. Unless it is empty, out[t] gets D[t], made before day t."""
    path = scratch(len(rows), _PAD + WIDTH)
    for tile in range(len(vectors)):
        _advance(vectors[tile], matrices[tile], rows, columns, k, constant, a, b, levels, path)
        filled = min(WIDTH, days - tile * WIDTH)
        _levels_after(path, filled, levels)
        if len(out):
            for day in range(filled):
                for e in range(len(rows)):
                    out[tile * WIDTH + day, e] = path[e, _PAD - 1 + day]


@helper
def _retreat(slope: Matrix, valid: Matrix, b: Matrix, adjoint: Matrix, d_target: Vector) -> None:
    """Carry the slopes in Q back through one tile. Column t of `adjoint` gets the total slope in D[t]."""
    lags = len(b)
    for e in range(len(slope)):
        for lag in range(lags):
            adjoint[e, WIDTH + lag] = adjoint[e, lag]
        direct = load(slope, e, 0) * load(valid, 0, 0)
        d_target[e] += total(direct)
        store(adjoint, e, 0, direct)
    for e in range(len(slope)):
        if lags == 1:
            level, weight = adjoint[e, WIDTH], b[0, e]
            for day in range(WIDTH - 1, -1, -1):
                level = weight * level + adjoint[e, day]
                adjoint[e, day] = level
        else:
            for day in range(WIDTH - 1, -1, -1):
                for lag in range(lags):
                    adjoint[e, day] += b[lag, e] * adjoint[e, day + 1 + lag]


@kernel(
    *_RECURSION,
    *(read(1), read(3), types.int64, types.boolean, types.boolean, types.float64),
    *(write(2), write(2), write(3), write(3)),
)
def matrix_likelihood(
    vectors: Cube,
    matrices: Cube,
    rows: Index,
    columns: Index,
    k: int,
    days: int,
    constant: Vector,
    a: Matrix,
    b: Matrix,
    target: Vector,
    observed: Cube,
    order: int,
    wishart: bool,
    normalise: bool,
    dof: float,
    daily: Matrix,
    slopes: Matrix,
    d_observed: Cube,
    d_vectors: Cube,
) -> float:
    """Each day's loss from D[0] = 0, and the slopes of their sum, by one sweep backward in time.

    The elements form packed matrices of `order` assets, whose losses add up: one matrix for the full likelihood, many
    pairs for the composite one. `observed` has k rows a tile, or m if `wishart`. The outputs start as zeros:

    daily       (tiles, WIDTH), the losses
    slopes      (2 + drivers + lags, m), in `target`, `constant`, A and B
    d_observed  (tiles, k, WIDTH), see `kernels.density`
    d_vectors   like `vectors`; skipped if empty

    Returns the slope in `dof`, or NaN if some Q is not positive definite.
    """
    tiles, m, n_vectors, lags = len(observed), len(rows), vectors.shape[1] // k, len(b)
    size = order * (order + 1) // 2
    path, adjoint, q = scratch(m, _PAD + WIDTH), scratch(m, WIDTH + _PAD), scratch(m, WIDTH)
    upper, work = scratch(order * order, WIDTH), scratch(2 * order * order * wishart + 3 * order, WIDTH)
    lane, valid = scratch(3, WIDTH), scratch(1, WIDTH)

    # Only each tile's start is kept; the sweep backward runs the tile again.
    starts = np.zeros((tiles, lags, m))
    for tile in range(tiles - 1):
        _advance(vectors[tile], matrices[tile], rows, columns, k, constant, a, b, starts[tile], path)
        _levels_after(path, min(WIDTH, days), starts[tile + 1])

    d_dof = 0.0
    for tile in range(tiles - 1, -1, -1):
        z, x = vectors[tile], matrices[tile]
        _advance(z, x, rows, columns, k, constant, a, b, starts[tile], path)
        for day in range(WIDTH):
            valid[0, day] = tile * WIDTH + day < days
            lane[0, day] = lane[2, day] = 0.0
        for e in range(m):
            store(q, e, 0, splat(target[e]) + load(path, e, _PAD - 1) * load(valid, 0, 0))
        for first in range(0, m, size):
            part, assets = q[first : first + size], rows[first : first + size]
            if wishart:
                matrix_density(part, order, assets, observed[tile, first:], upper, work, lane, d_observed[tile])
            else:
                vector_density(part, order, assets, observed[tile], normalise, dof, upper, work, lane, d_observed[tile])
        if not math.isfinite(total(load(lane, 0, 0))):
            return math.nan
        store(daily, tile, 0, load(lane, 0, 0))
        d_dof += total(load(lane, 2, 0) * load(valid, 0, 0))

        _retreat(q, valid, b, adjoint, slopes[0])
        for e in range(m):
            ahead = load(adjoint, e, 1)  # Day t's drivers move D[t + 1].
            slopes[1, e] += total(ahead)
            for j in range(n_vectors):
                slopes[2 + j, e] += total(ahead * load(z, j * k + rows[e], 0) * load(z, j * k + columns[e], 0))
            for j in range(n_vectors, len(a)):
                slopes[2 + j, e] += total(ahead * load(x, (j - n_vectors) * m + e, 0))
            for lag in range(lags):
                slopes[2 + len(a) + lag, e] += total(ahead * load(path, e, _PAD - 1 - lag))
        if len(d_vectors):
            d_z = d_vectors[tile]
            for j in range(n_vectors):
                for e in range(m):
                    pull, row, column = splat(a[j, e]) * load(adjoint, e, 1), j * k + rows[e], j * k + columns[e]
                    store(d_z, row, 0, load(d_z, row, 0) + pull * load(z, column, 0))
                    store(d_z, column, 0, load(d_z, column, 0) + pull * load(z, row, 0))
    return d_dof
