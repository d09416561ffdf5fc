"""The kernel gives the likelihood of the matrix recursion that `kernels.matrix` describes, and its slopes.

With one lag, a tile's days are run at once, by a scan. With any other number they are run one by one.
"""

import math

from numba import int64, types, uint64

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.numerics.kernels.density import matrix_density, pair_densities, vector_density
from models_core.numerics.kernels.matrix import RECURSION, advance, forcing, levels_after
from models_core.numerics.kernels.simd import (
    EDGES,
    PAD,
    PARTS,
    WIDTH,
    add_to_row,
    advanced,
    delayed,
    element_at,
    gather,
    load,
    load_row,
    scan,
    scan_back,
    scatter,
    splat,
    store,
    store_row,
    total,
)

STARTS, DENSITIES, SLOPES = 1, 2, 4
"""Flags that select the stages of `matrix_likelihood`."""
GAUSSIAN_PAIRS, VECTORS, WISHART = 0, 1, 2
"""The flags that select its density."""


@helper
def _leap(
    z: Matrix,
    x: Matrix,
    rows: Index,
    columns: Index,
    k: int,
    constant: Vector,
    a: Matrix,
    b: Vector,
    before: Vector,
    after: Vector,
    first: int,
    last: int,
) -> None:
    """Carry D, with one lag, from the start of a tile to the start of the next, without the days between."""
    weight, fading = math.nan, splat(0.0)
    for e in range(first, last):
        at = uint64(e)
        if b[at] != weight:
            weight, fading = b[at], scan_back(load(EDGES, 1, 0), splat(b[at]))
        news = total(fading * forcing(z, x, rows[at], columns[at], k, constant, a, e))
        after[at] = news + weight * element_at(fading, 0) * before[at]


@helper
def _plain_matrices(
    z: Matrix,
    x: Matrix,
    rows: Index,
    columns: Index,
    constant: Vector,
    a: Vector,
    b: Vector,
    levels: Vector,
    target: Vector,
    counted: Matrix,
    places: Index,
    path: Matrix,
    q: Cube,
) -> None:
    """Run one driver and one lag through a tile, into `path` and q. It spares the general loop's branches."""
    for e in range(uint64(len(rows))):
        driver = load_row(z, rows[e]) * load_row(z, columns[e]) if len(z) else load_row(x, e)
        level = scan(delayed(constant[e] + a[e] * driver, levels[e]), splat(b[e]))
        store_row(path, e, level)
        scatter(q, places[e], target[e] + level * load_row(counted, 0))


@helper
def _plain_slopes(
    z: Matrix,
    x: Matrix,
    rows: Index,
    columns: Index,
    b: Vector,
    means: Vector,
    counted: Matrix,
    places: Index,
    path: Matrix,
    q: Cube,
    later: Vector,
    slopes: Matrix,
) -> None:
    """Add a tile to the pooled slopes in one driver's and one lag's weights. The sums stay in registers."""
    by_a, by_b = load_row(slopes, 0), load_row(slopes, 1)
    for e in range(uint64(len(rows))):
        direct = gather(q, places[e]) * load_row(counted, int64(rows[e] != columns[e]))
        opening = element_at(direct, 0)
        ahead = scan_back(advanced(direct, later[e]), splat(b[e]))
        driver = load_row(z, rows[e]) * load_row(z, columns[e]) if len(z) else load_row(x, e)
        by_a, by_b = by_a + ahead * (driver - means[e]), by_b + ahead * load_row(path, e)
        later[e] = opening + b[e] * element_at(ahead, 0)
    store_row(slopes, 0, by_a)
    store_row(slopes, 1, by_b)


@helper
def _mask(q: Cube, places: Index, rows: Index, columns: Index, present: Matrix, diagonal: float) -> None:
    """Zero the row and column of each asset that is not `present`, and put `diagonal` where they cross.

    With a one there, the matrix gives the density of the other assets alone.
    """
    for e in range(len(rows)):
        both = load_row(present, rows[e]) * load_row(present, columns[e])
        scatter(q, places[e], gather(q, places[e]) * both + diagonal * (rows[e] == columns[e]) * (1.0 - both))


@helper
def _carry_back(adjoint: Matrix, b: Matrix, later: Matrix, e: int) -> None:
    """Turn element e's slopes in Q[t], in the first row of `adjoint`, into its total slopes in D[t], day by day."""
    for lag in range(len(b)):
        adjoint[0, WIDTH + lag] = later[lag, e]
    for day in range(WIDTH - 1, -1, -1):
        for lag in range(len(b)):
            adjoint[0, day] += b[lag, e] * adjoint[0, day + 1 + lag]
    for lag in range(len(b)):
        later[lag, e] = adjoint[0, lag]


@kernel(
    *RECURSION,
    *(read(2), read(1), read(3), read(3), read(3), INDEX, INDEX, types.int64, types.int64, types.boolean),
    *(types.float64, write(3), write(3), write(2), write(2), write(3), write(3), write(3), write(2), write(2)),
    *(write(3), write(3), write(3), write(3), write(2), types.int64, types.int64, types.int64),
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
    valid: Cube,
    present: Cube,
    places: Index,
    assets: Index,
    order: int,
    density: int,
    normalise: bool,
    dof: float,
    daily: Cube,
    white: Cube,
    slopes: Matrix,
    d_levels: Matrix,
    d_observed: Cube,
    d_vectors: Cube,
    starts: Cube,
    later: Matrix,
    adjoint: Matrix,
    paths: Cube,
    blocks: Cube,
    negated: Cube,
    room: Cube,
    work: Matrix,
    stages: int,
    first: int,
    last: int,
) -> bool:
    """Compute each day's loss from D[0] = 0, and the slopes of their sum, by one sweep backward through the tiles.

    The elements form matrices of `order` assets, whose losses add up: one matrix for the full likelihood, many pairs
    for the composite one. `assets` lists those of each matrix in turn, and `places` says where each element lies among
    their blocks. `means` holds the drivers' means, (drivers, m). `observed` has k rows a tile, or m for the `WISHART`
    density; `valid` has two rows, of 1 and of 2, with zeros on the days that are padding. The outputs start as zeros:

        daily       (tiles, 2, WIDTH), the losses and their slopes in `dof`
        white       (tiles, k, WIDTH), the whitened observations, see `kernels.density`
        slopes      (drivers + lags, m), in A and B; or (drivers + lags, WIDTH), to be summed, if `d_levels` is empty
        d_levels    (2, m), the slopes in `target` and `constant`; skipped if empty
        d_observed  (tiles, k, WIDTH), the slopes in the residuals. For `WISHART` they are in the logarithms of the
                    variances that Y was divided by, and are skipped with `d_levels`.
        d_vectors   like `vectors`; skipped if empty

    `stages` is STARTS, or a sum of the other flags. STARTS keeps each tile's start in `starts`, for the elements from
    `first` up to `last`. Otherwise, for the tiles from `last` - 1 down to `first`, DENSITIES runs the tile again into a
    slot of `paths` and `blocks`, and SLOPES takes it from there. Only SLOPES must take the tiles in order, since
    `later` carries the slopes in D from each to the one before. So threads may share out the rest without changing any
    result. The arguments from `adjoint` to `work` are working room, which `correlation.sweep` allocates.

    Returns:
        False if some Q is not positive definite, and otherwise True.
    """
    m, lags = len(rows), len(b)
    if stages == STARTS:
        for tile in range(len(observed) - 1):
            z, x, before, after = vectors[tile], matrices[tile], starts[tile], starts[tile + 1]
            if lags == 1:
                _leap(z, x, rows, columns, k, constant, a, b[0], before[0], after[0], first, last)
            else:
                advance(z, x, rows, columns, k, constant, a, b, before, paths[0], first, last)
                levels_after(paths[0], WIDTH, after, first, last)
        return True
    today, pooled, plain = 0 if lags == 1 else PAD - 1, len(d_levels) == 0, lags == len(a) == 1
    for tile in range(last - 1, first - 1, -1):
        slot = tile % len(paths)
        z, x, path, q = vectors[tile], matrices[tile], paths[slot], blocks[slot * PARTS :]
        seen, d_seen, counted = observed[tile], d_observed[tile], valid[tile]
        if stages & DENSITIES:
            levels, losses, mask = starts[tile], daily[tile], present[tile]
            if plain:
                _plain_matrices(z, x, rows, columns, constant, a[0], b[0], levels[0], target, counted, places, path, q)
            elif lags != 1:
                advance(z, x, rows, columns, k, constant, a, b, levels, path, 0, m)
            for e in range(0 if plain else m):
                at = uint64(e)
                if lags == 1:
                    news = forcing(z, x, rows[at], columns[at], k, constant, a, e)
                    level = scan(delayed(news, levels[0, at]), splat(b[0, at]))
                    store(path, e, 0, level)
                else:
                    level = load(path, e, today)
                scatter(q, places[at], target[at] + level * load_row(counted, 0))
            if len(mask):
                _mask(q, places, rows, columns, mask, 1.0)
            if density == GAUSSIAN_PAIRS:
                pair_densities(q, assets, seen, losses, d_seen)
            else:
                for e in range(m * (density == WISHART)):
                    scatter(negated, places[uint64(e)], 0.0 - load_row(seen, e))
                for start in range(0, len(assets), order):
                    own, row = assets[start : start + order], start * q.shape[1] // len(assets)
                    if density == WISHART:
                        matrix_density(q, row, own, negated, room, work, losses, white[tile])
                    else:
                        vector_density(q, row, own, seen, mask, normalise, dof, room, work, losses, d_seen, white[tile])
            if not math.isfinite(total(load_row(losses, 0))):
                return False
            if len(mask):
                _mask(q, places, rows, columns, mask, 0.0)
        if stages & SLOPES and plain and pooled:
            _plain_slopes(z, x, rows, columns, b[0], means[0], counted, places, path, q, later[0], slopes)
        elif stages & SLOPES:
            for e in range(m):
                at = uint64(e)
                row, column = rows[at], columns[at]
                direct = gather(q, places[at]) * load_row(counted, int64(row != column))
                if lags == 1:  # `ahead` is the total slope in D[t + 1], which day t's drivers move.
                    ahead = scan_back(advanced(direct, later[0, at]), splat(b[0, at]))
                    later[0, at] = element_at(direct, 0) + b[0, at] * element_at(ahead, 0)
                else:
                    store(adjoint, 0, 0, direct)
                    _carry_back(adjoint, b, later, e)
                    ahead = load(adjoint, 0, 1)
                if not pooled:
                    d_levels[0, at] += total(direct)
                    d_levels[1, at] += total(ahead)
                    if density == WISHART:  # The slope is -diag(Q^-1 Y), which is diag(G Q) - 1 for the slope G in Q.
                        share = 0.5 * (direct * (target[at] + load(path, e, today)) - 1.0 * (row == column))
                        add_to_row(d_seen, row, share)
                        add_to_row(d_seen, column, share)
                stored = e
                for j in range(uint64(len(slopes))):
                    if row < len(z):
                        one, other = load_row(z, row), load_row(z, column)
                        cause = one * other - means[j, at]
                        if len(d_vectors):
                            d_z, pull = d_vectors[uint64(tile)], a[j, at] * ahead
                            add_to_row(d_z, row, pull * other)
                            add_to_row(d_z, column, pull * one)
                        row, column = row + k, column + k
                    elif stored < len(x):
                        cause, stored = load_row(x, stored) - means[j, at], stored + m
                    else:
                        cause = load(path, e, today + len(a) - int64(j))
                    if pooled:
                        add_to_row(slopes, j, ahead * cause)
                    else:
                        slopes[j, at] += total(ahead * cause)
    return True
