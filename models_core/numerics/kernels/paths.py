"""Kernels that run simulated paths of returns. A path depends on its own days alone, so any thread may take it.

Both take the same description of the variances. On a path, asset i's variance at step s is its forecast times a level
m, which starts at one. After a standardised return u on day d:

    growth = max(background[d, i] + u^2 (weights[0, i] + weights[1, i] [u < 0]), LEAST_GROWTH)
    m = min(1 - carried[s, i] + carried[s, i] m growth, ceilings[s, i])
"""

import math

from numba import int64, types, uint64

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.compiler import helper, kernel, read, write
from models_core.numerics.kernels.simd import WIDTH, at_least, at_most, if_negative, load_row, root, splat, store_row

LEAST_GROWTH = 0.01
_DAYS = types.Array(types.int64, 2, "C", readonly=True)
_COMMON = (write(2), _DAYS, read(2), read(2), read(2), read(2), read(2), read(2), read(1), types.float64)


@helper
def _next_level(level: float, shock: float, background: float, rise: float, fall: float, carried: float) -> float:
    growth = max(background + shock * shock * (rise + (fall if shock < 0 else 0.0)), LEAST_GROWTH)
    return 1 - carried + carried * level * growth


@helper
def _added(total: float, step: float, compounding: float) -> float:
    """Add a log return if `compounding` is 0. If it is 1, compound a simple one, which loses at most everything."""
    return min((1 + total) * max(1 + step, 0.0), 1e21) - 1 if compounding else total + step


@kernel(*_COMMON, write(1))
def held_correlation_paths(
    totals: Matrix,
    days: Index,
    shocks: Matrix,
    background: Matrix,
    weights: Matrix,
    carried: Matrix,
    ceilings: Matrix,
    volatility: Matrix,
    mean: Vector,
    compounding: float,
    levels: Vector,
) -> None:
    """Add each path's returns to its row of the (paths, k) `totals`. The (days, k) `shocks` are correlated already.

    `days` is (paths, steps), `carried`, `ceilings` and `volatility` are (steps, k), and `levels` is (k,) scratch.
    """
    rises, falls = weights[0], weights[1]
    for path in range(len(totals)):
        total = totals[path]
        levels[:] = 1.0
        for step in range(days.shape[1]):
            shock, rest = shocks[days[path, step]], background[days[path, step]]
            scale, kept, most = volatility[step], carried[step], ceilings[step]
            for i in range(len(total)):
                total[i] = _added(total[i], mean[i] + scale[i] * math.sqrt(levels[i]) * shock[i], compounding)
            for i in range(len(total)):
                levels[i] = min(_next_level(levels[i], shock[i], rest[i], rises[i], falls[i], kept[i]), most[i])


@helper
def _colour(matrix: Matrix, factor: Matrix, white: Matrix, out: Matrix) -> None:
    """Multiply each path's white shocks by the Cholesky factor of its packed matrix, scaled to a unit diagonal.

    The factor's diagonal is kept inverted.
    """
    row = 0
    for i in range(len(white)):
        coloured, above, rest = splat(0.0), 0, load_row(matrix, row + i)
        for j in range(i):
            cell = load_row(matrix, row + j)
            for before in range(j):
                cell = cell - load_row(factor, row + before) * load_row(factor, above + before)
            cell, above = cell * load_row(factor, above + j), above + j + 1
            store_row(factor, row + j, cell)
            coloured, rest = coloured + cell * load_row(white, j), rest - cell * cell
        pivot = root(at_least(rest, 1e-14))
        store_row(factor, row + i, 1.0 / pivot)
        store_row(out, i, (coloured + pivot * load_row(white, i)) / root(load_row(matrix, row + i)))
        row += i + 1


@kernel(*_COMMON, read(1), types.float64, types.float64, write(3), write(3))
def moving_correlation_paths(
    totals: Matrix,
    days: Index,
    shocks: Matrix,
    background: Matrix,
    weights: Matrix,
    carried: Matrix,
    ceilings: Matrix,
    volatility: Matrix,
    mean: Vector,
    compounding: float,
    correlation: Vector,
    reaction: float,
    memory: float,
    matrices: Cube,
    vectors: Cube,
) -> None:
    """Do the same with white `shocks`, which each path colours by its own Q, from Q = R = the packed `correlation`.

        Q = (1 - reaction - memory) R + reaction u u' + memory Q

    WIDTH paths run side by side, in the scratch spaces `matrices`, (2, m, WIDTH), and `vectors`, (5, k, WIDTH).
    """
    (paths, k), matrix, factor = totals.shape, matrices[0], matrices[1]
    white, rests, coloured, levels, sums = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for first in range(0, paths, WIDTH):
        for e in range(len(correlation)):
            store_row(matrix, e, splat(correlation[e]))
        for i in range(k):
            store_row(levels, i, splat(1.0))
            store_row(sums, i, splat(0.0))
        for step in range(days.shape[1]):
            for path in range(uint64(WIDTH)):
                day = uint64(days[min(first + int64(path), paths - 1), step])
                for asset in range(uint64(k)):
                    white[asset, path], rests[asset, path] = shocks[day, asset], background[day, asset]
            _colour(matrix, factor, white, coloured)
            e = 0
            for i in range(k):
                shock, level, total = load_row(coloured, i), load_row(levels, i), load_row(sums, i)
                move = mean[i] + volatility[step, i] * root(level) * shock
                total = at_most((1.0 + total) * at_least(1.0 + move, 0.0), 1e21) - 1.0 if compounding else total + move
                store_row(sums, i, total)
                growth = load_row(rests, i) + shock * shock * (weights[0, i] + if_negative(shock, splat(weights[1, i])))
                level = 1.0 - carried[step, i] + carried[step, i] * level * at_least(growth, LEAST_GROWTH)
                store_row(levels, i, at_most(level, ceilings[step, i]))
                for j in range(i + 1):
                    news = (1 - reaction - memory) * correlation[e] + reaction * shock * load_row(coloured, j)
                    store_row(matrix, e, news + memory * load_row(matrix, e))
                    e += 1
        for place in range(min(WIDTH, paths - first)):
            for i in range(k):
                totals[first + place, i] = sums[i, place]
