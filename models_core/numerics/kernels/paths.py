"""Kernels that run simulated paths of returns. A path depends on its own days alone, so any thread may take it.

Both take the same description of the variances. On a path, asset i's variance at step s is its forecast times a level
m, which starts at one. After a standardised return u on day d:

    growth = max(background[d, i] + u^2 (weights[0, i] + weights[1, i] [u < 0]), LEAST_GROWTH)
    m = min(1 - carried[s, i] + carried[s, i] m growth, ceilings[s, i])
"""

import math

from numba import types

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.compiler import helper, kernel, read, write

LEAST_GROWTH = 0.01
PATH_WIDTH = 32
"""How many paths factor their correlation matrices side by side, which lets the compiler use vector instructions."""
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
def _colour(matrix: Cube, factor: Cube, white: Matrix, out: Matrix) -> None:
    """Multiply each path's white shocks by the Cholesky factor of its matrix, scaled to a unit diagonal.

    The factor's diagonal is kept inverted.
    """
    for i in range(len(matrix)):
        coloured = out[i]
        coloured[:] = 0.0
        for j in range(i + 1):
            cell, source, shock, pivot = factor[i, j], matrix[i, j], white[j], factor[j, j]
            for path in range(len(cell)):
                cell[path] = source[path]
            for before in range(j):
                one, other = factor[i, before], factor[j, before]
                for path in range(len(cell)):
                    cell[path] -= one[path] * other[path]
            if j < i:
                for path in range(len(cell)):
                    cell[path] *= pivot[path]
                for path in range(len(cell)):
                    coloured[path] += cell[path] * shock[path]
            else:
                for path in range(len(cell)):
                    root = math.sqrt(max(cell[path], 1e-14))
                    coloured[path] = (coloured[path] + root * shock[path]) / math.sqrt(source[path])
                    cell[path] = 1 / root


@kernel(*_COMMON, read(2), types.float64, types.float64, write(3), write(3), write(3))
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
    correlation: Matrix,
    reaction: float,
    memory: float,
    matrix: Cube,
    factor: Cube,
    vectors: Cube,
) -> None:
    """Do the same with white `shocks`, which each path colours by its own Q, from Q = R = `correlation`.

        Q = (1 - reaction - memory) R + reaction u u' + memory Q

    The scratch spaces `matrix` and `factor` are (k, k, width), and `vectors` is (3, k, width).
    """
    (paths, k), width = totals.shape, matrix.shape[2]
    white, coloured, levels = vectors[0], vectors[1], vectors[2]
    for first in range(0, paths, width):
        used = min(width, paths - first)
        levels[:] = 1.0
        white[:] = 0.0
        for i in range(k):
            for j in range(i + 1):
                matrix[i, j, :] = correlation[i, j]
        for step in range(days.shape[1]):
            for path in range(used):
                for i in range(k):
                    white[i, path] = shocks[days[first + path, step], i]
            _colour(matrix, factor, white, coloured)
            for path in range(used):
                total, rest = totals[first + path], background[days[first + path, step]]
                for i in range(k):
                    shock, level = coloured[i, path], levels[i, path]
                    total[i] = _added(total[i], mean[i] + volatility[step, i] * math.sqrt(level) * shock, compounding)
                    level = _next_level(level, shock, rest[i], weights[0, i], weights[1, i], carried[step, i])
                    levels[i, path] = min(level, ceilings[step, i])
            for i in range(k):
                for j in range(i + 1):
                    cell, one, other = matrix[i, j], coloured[i], coloured[j]
                    pull = (1 - reaction - memory) * correlation[i, j]
                    for path in range(width):
                        cell[path] = pull + reaction * one[path] * other[path] + memory * cell[path]
