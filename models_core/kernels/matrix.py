"""These kernels run the one matrix recursion, element by element, and give its likelihood.

    Q[t] = target + D[t]
    D[t+1] = constant + sum_j A[j] X[j][t] + sum_l B[l] D[t-l]

There are m elements, each at (rows[e], columns[e]) of a matrix of k assets. The first drivers are outer products of
`vectors`, (tiles, drivers * k, WIDTH); the others are stored in `matrices`, (tiles, drivers * m, WIDTH). A tile holds
WIDTH consecutive days, and the last is padded with zeros. A is (drivers, m) and B is (lags, m).
"""

import math

from numba import types

from models_core.arrays import Cube, Index, Matrix, Vector
from models_core.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.kernels.density import matrix_density, pair_densities, vector_density
from models_core.kernels.lanes import EDGES, WIDTH, load, scan, scan_back, splat, store, total

PAD = 8
"""This many columns beside a tile hold the neighbouring tile's days, so there can be no more lags than this."""
STARTS, DENSITIES, SLOPES = 1, 2, 4
"""These flags select the stages of `matrix_likelihood`."""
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
    exact: bool,
) -> None:
    """Run one tile from levels[l] = D[-l]. Column PAD - 1 + t of `path` gets D[t].

    If `exact`, day by day, so that not even the last bit depends on where the tile begins.
    """
    m, n_vectors, lags = len(rows), len(vectors) // k, len(b)
    at_once = lags == 1 and not exact
    for e in range(m):
        forcing = splat(constant[e])
        for j in range(n_vectors):
            product = load(vectors, j * k + rows[e], 0) * load(vectors, j * k + columns[e], 0)
            forcing = forcing + splat(a[j, e]) * product
        for j in range(n_vectors, len(a)):
            forcing = forcing + splat(a[j, e]) * load(matrices, (j - n_vectors) * m + e, 0)
        if at_once:
            forcing = scan(forcing + load(EDGES, 0, 0) * splat(b[0, e] * levels[0, e]), splat(b[0, e]))
        store(path, e, PAD, forcing)
        for lag in range(lags):
            path[e, PAD - 1 - lag] = levels[lag, e]
    for first in range(
        0, 0 if at_once else m, 32
    ):  # Across elements, whose chains of products do not wait for each other.
        for day in range(PAD, PAD + WIDTH):
            for lag in range(lags):
                for e in range(first, min(first + 32, m)):
                    path[e, day] += b[lag, e] * path[e, day - 1 - lag]


@helper
def _levels_after(path: Matrix, days: int, levels: Matrix) -> None:
    for lag in range(len(levels)):
        for e in range(len(path)):
            levels[lag, e] = path[e, PAD - 1 + days - lag]


@kernel(*_RECURSION, write(2), write(2), write(2))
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
    path: Matrix,
) -> None:
    """Run the recursion through `days` days. The module's docstring describes the arguments up to `b`.

    Args:
        levels: The (lags, m) latest values of D, newest first. They are moved past all the days, in place.
        out: A (days, m) output whose row t gets D[t], made before day t. It is skipped if it is empty.
        path: Room of shape (m, PAD + WIDTH).
    """
    for tile in range(len(vectors)):
        _advance(vectors[tile], matrices[tile], rows, columns, k, constant, a, b, levels, path, True)
        filled = min(WIDTH, days - tile * WIDTH)
        _levels_after(path, filled, levels)
        if len(out):
            for day in range(filled):
                for e in range(len(rows)):
                    out[tile * WIDTH + day, e] = path[e, PAD - 1 + day]


@helper
def _retreat(slope: Matrix, valid: Matrix, b: Matrix, adjoint: Matrix) -> None:
    """Carry the slopes in Q back through one tile. Column t of `adjoint` gets the total slope in D[t]."""
    lags = len(b)
    for e in range(len(slope)):
        for lag in range(lags):
            adjoint[e, WIDTH + lag] = adjoint[e, lag]
        direct = load(slope, e, 0) * load(valid, 0, 0)
        if lags == 1:
            direct = scan_back(direct + load(EDGES, 1, 0) * splat(b[0, e] * adjoint[e, 0]), splat(b[0, e]))
        store(adjoint, e, 0, direct)
    for e in range(len(slope) * (lags > 1)):
        for day in range(WIDTH - 1, -1, -1):
            for lag in range(lags):
                adjoint[e, day] += b[lag, e] * adjoint[e, day + 1 + lag]


@helper
def _mask(q: Matrix, rows: Index, columns: Index, present: Matrix, diagonal: float) -> None:
    """Zero the row and column of each asset that is not `present`, and put `diagonal` where they cross.

    With a one there, the matrix gives the density of the other assets alone.
    """
    for e in range(len(rows)):
        both = load(present, rows[e], 0) * load(present, columns[e], 0)
        store(q, e, 0, load(q, e, 0) * both + splat(diagonal * (rows[e] == columns[e])) * (splat(1.0) - both))


@helper
def _gather(
    z: Matrix,
    x: Matrix,
    rows: Index,
    columns: Index,
    k: int,
    means: Matrix,
    path: Matrix,
    adjoint: Matrix,
    slopes: Matrix,
) -> None:
    """Add one tile to the slopes in A and B: for each element or, if `slopes` has one column, for all together."""
    m, n_vectors, pooled = len(rows), len(z) // k, slopes.shape[1] < len(rows)
    for j in range(len(slopes) - 2):
        shared = splat(0.0)
        for e in range(m):
            if j < n_vectors:
                cause = load(z, j * k + rows[e], 0) * load(z, j * k + columns[e], 0) - splat(means[j, e])
            elif j < len(means):
                cause = load(x, (j - n_vectors) * m + e, 0) - splat(means[j, e])
            else:
                cause = load(path, e, PAD - 1 - j + len(means))
            if pooled:
                shared = shared + load(adjoint, e, 1) * cause  # Day t's drivers move D[t + 1].
            else:
                slopes[2 + j, e] += total(load(adjoint, e, 1) * cause)
        slopes[2 + j, 0] += total(shared)


@kernel(
    *_RECURSION,
    *(read(2), read(1), read(3), types.int64, types.boolean, types.boolean, types.float64, read(3), read(3)),
    *(write(3), write(2), write(3), write(3), write(3), write(3), write(3), write(2), write(2), write(2)),
    *(types.int64, types.int64, types.int64),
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
    means: Matrix,
    target: Vector,
    observed: Cube,
    order: int,
    wishart: bool,
    normalise: bool,
    dof: float,
    valid: Cube,
    present: Cube,
    daily: Cube,
    slopes: Matrix,
    d_observed: Cube,
    d_vectors: Cube,
    starts: Cube,
    paths: Cube,
    matrix: Cube,
    adjoint: Matrix,
    upper: Matrix,
    work: Matrix,
    stages: int,
    first: int,
    last: int,
) -> bool:
    """Compute each day's loss from D[0] = 0, and the slopes of their sum, by one sweep backward through the tiles.

    The elements form packed matrices of `order` assets, whose losses add up: one matrix for the full likelihood, many
    pairs for the composite one. `means` holds the drivers' means, (drivers, m). `observed` has k rows a tile, or m if
    `wishart`; `valid` marks the days that are not padding. The outputs start as zeros:

        daily       (tiles, 2, WIDTH), the losses and their slopes in `dof`
        slopes      (2 + drivers + lags, m or 1), in `target`, `constant`, A and B; the first two only with m columns
        d_observed  (tiles, k, WIDTH), see `kernels.density`
        d_vectors   like `vectors`; skipped if empty

    `stages` is a sum of three flags. STARTS keeps each tile's start in `starts`. Then, for the tiles from `last` - 1
    down to `first`, DENSITIES runs the tile again into a slot of `paths` and `matrix`, and SLOPES takes it from there.
    Densities do not depend on each other, so threads may share them out without changing any result. `adjoint`, `upper`
    and `work` are working room, which `correlation.sweep.Sweep` allocates.

    Returns:
        False if some Q is not positive definite, and otherwise True.
    """
    m, size = len(rows), order * (order + 1) // 2
    for tile in range(len(observed) - 1 if stages & STARTS else 0):
        _advance(vectors[tile], matrices[tile], rows, columns, k, constant, a, b, starts[tile], paths[0], False)
        _levels_after(paths[0], min(WIDTH, days), starts[tile + 1])
    for tile in range(last - 1, first - 1, -1):
        z, x, path, q, lane = (
            vectors[tile],
            matrices[tile],
            paths[tile % len(paths)],
            matrix[tile % len(paths)],
            daily[tile],
        )
        seen, d_seen, counted = observed[tile], d_observed[tile], valid[tile]
        if stages & DENSITIES:
            _advance(z, x, rows, columns, k, constant, a, b, starts[tile], path, False)
            for e in range(m):
                store(q, e, 0, splat(target[e]) + load(path, e, PAD - 1) * load(counted, 0, 0))
            mask = present[tile]
            if len(mask):
                _mask(q, rows, columns, mask, 1.0)
            if order == 2 and normalise and not dof:
                pair_densities(q, rows, seen, lane, d_seen)
            else:
                for e in range(0, m, size):
                    if wishart:
                        matrix_density(q[e:], order, rows[e:], seen[e:], upper, work, lane, d_seen)
                    else:
                        vector_density(q[e:], order, rows[e:], seen, mask, normalise, dof, upper, work, lane, d_seen)
            if not math.isfinite(total(load(lane, 0, 0))):
                return False
            if len(mask):
                _mask(q, rows, columns, mask, 0.0)
        if stages & SLOPES:
            _retreat(q, counted, b, adjoint)
            _gather(z, x, rows, columns, k, means, path, adjoint, slopes)
            for e in range(m * (slopes.shape[1] == m)):
                slopes[0, e] += total(load(q, e, 0) * load(counted, 0, 0))
                slopes[1, e] += total(load(adjoint, e, 1))
            for j in range(len(z) // k if len(d_vectors) else 0):
                d_z = d_vectors[tile]
                for e in range(m):
                    pull, row, column = splat(a[j, e]) * load(adjoint, e, 1), j * k + rows[e], j * k + columns[e]
                    store(d_z, row, 0, load(d_z, row, 0) + pull * load(z, column, 0))
                    store(d_z, column, 0, load(d_z, column, 0) + pull * load(z, row, 0))
    return True


@kernel(read(3), read(2), read(1), write(2))
def weighted_sum(matrices: Cube, scales: Matrix, weights: Vector, out: Matrix) -> None:
    """Add sum_t weights[t] diag(scales[t]) matrices[t] diag(scales[t]) to the lower triangle of `out`.

    `matrices` is (T, k, k), `scales` is (T, k), `weights` is (T,) and `out` is (k, k).
    """
    for t in range(len(matrices)):
        scale = scales[t]
        for i in range(len(out)):
            given, result, factor = matrices[t, i], out[i], weights[t] * scale[i]
            for j in range(i + 1):
                result[j] += factor * scale[j] * given[j]
