"""The kernel runs Newton's method on the variance recursion. In Python a step would cost ten times its likelihood."""

import math

from numba import types

from models_core.numerics.arrays import Cube, Index, Matrix, Vector
from models_core.numerics.kernels.compiler import INDEX, helper, kernel, read, write
from models_core.numerics.kernels.simd import PAD
from models_core.numerics.kernels.variance import SERIES, variance_likelihood

_CLOSE = 1e-4
"""Below this predicted gain, one more step, unchecked, lands within rounding of the minimum."""


@helper
def _inner(left: Vector, right: Vector) -> float:
    """Return the inner product over the length of `left`. `right` may be longer.

    The loop tests its sum, so that LLVM does not spend seconds on vectorising a few terms wherever it is used.
    """
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
        if math.isnan(total):
            break
    return total


@helper
def _factorise(hessian: Matrix, rows: Matrix, room: Vector, gradient: Vector, shift: float, factor: Matrix) -> bool:
    """Put the Hessian's Cholesky factor in `factor`, and return whether it has one.

    With a `shift`, it is that of a convex stand-in, with a heavier diagonal and stiffness across the limits that bind.
    """
    stiffness = 0.0
    for i in range(len(hessian)):
        stiffness = max(stiffness, 1e4 * abs(hessian[i, i]))
    for i in range(len(hessian)):
        for j in range(i + 1):
            value = hessian[i, j] + (i == j) * shift * (abs(hessian[i, i]) + 1e-4)
            for c in range(len(rows) * (shift > 0)):
                if room[c] < 1e-9 and _inner(rows[c], gradient) < 0:
                    value += stiffness * rows[c, i] * rows[c, j]
            value -= _inner(factor[i, :j], factor[j])
            if i == j and not value > 1e-10 * abs(hessian[i, i]):
                return False
            factor[i, j] = math.sqrt(value) if i == j else value / factor[j, j]
    return True


@helper
def _solve(factor: Matrix, given: Vector, out: Vector) -> None:
    for i in range(len(factor)):
        out[i] = (given[i] - _inner(factor[i, :i], out)) / factor[i, i]
    for i in range(len(factor) - 1, -1, -1):
        out[i] /= factor[i, i]
        for j in range(i):
            out[j] -= factor[i, j] * out[i]


@helper
def _direction(
    factor: Matrix, gradient: Vector, rows: Matrix, room: Vector, prices: Vector, pushes: Matrix, back: Vector
) -> bool:
    """Put minus the best step of the quadratic model within the limits in `back`, and return whether it was found.

    The method is Hildreth's ascent on the limits' multipliers.
    """
    _solve(factor, gradient, back)
    for c in range(len(rows)):
        _solve(factor, rows[c], pushes[c])
        prices[c] = 0.0
    for _ in range(100):
        moved = 0.0
        for c in range(len(rows)):
            reach = _inner(rows[c], pushes[c])
            change = max((-_inner(rows[c], back) - room[c]) / reach, -prices[c])
            prices[c] += change
            moved = max(moved, abs(change) * reach)
            for i in range(len(back)):
                back[i] += change * pushes[c, i]
        if moved < 1e-13:
            return True
    return False


@kernel(
    write(2),
    INDEX,
    read(2),
    read(3),
    INDEX,
    types.boolean,
    read(1),
    read(3),
    read(1),
    write(2),
    write(3),
    write(2),
    types.int64,
)
def variance_minima(
    points: Matrix,
    owners: Index,
    series: Matrix,
    x: Cube,
    kinds: Index,
    has_mean: bool,
    lower: Vector,
    constraints: Cube,
    limits: Vector,
    results: Matrix,
    squares: Cube,
    paths: Matrix,
    most_steps: int,
) -> None:
    """Move each of `points` down the loss of its owner's series, keeping constraints[owner] @ theta <= limits.

    Args:
        points: The (starts, n) values of theta to start from, which are replaced by the points reached.
        owners: The index of the series that each point belongs to.
        series: The (k, T) observations. They, `x`, `kinds` and `has_mean` go to `variance_likelihood`.
        x: The (k, drivers, T) drivers.
        kinds: The kind of each driver.
        has_mean: Whether theta starts with a mean.
        lower: The (n,) lower bounds, to which every step is clipped.
        constraints: The (k, limits, n) rows of each series' linear limits.
        limits: The right-hand sides of those limits.
        results: The (starts, 2) output. A row gets the value and the last predicted gain, which is infinite where the
            search broke down.
        squares: Room for four matrices of an order that exceeds n, and is at least six and the number of limits.
        paths: The room that `variance_likelihood` needs, with its row `VALID` set.
        most_steps: The most Newton steps from each start. With none, `paths` and the first two of `squares` are left
            with the paths, the Hessian and the gradient.
    """
    n, count = points.shape[1], len(limits)
    hessian, factor, pushes = squares[0], squares[2, :n], squares[3]
    gradient, back, trial = squares[1, 0, :n], squares[1, 1, :n], squares[1, 2, :n]
    room, prices = squares[1, 3], squares[1, 4]
    for index in range(len(points)):
        theta, owner, gain, value, length = points[index], owners[index], math.inf, math.inf, 0.0
        rows, steps = constraints[owner], 0
        for j in range(-1, len(kinds)):
            given, copy = (series[owner], paths[SERIES, PAD:]) if j < 0 else (x[owner, j], paths[j - len(kinds), PAD:])
            for t in range(len(given)):
                copy[t] = given[t]
        while True:
            for i in range(n):
                trial[i] = max(theta[i] - length * back[i], lower[i]) if length else theta[i]
            found = value - gain / 2
            if gain >= _CLOSE:
                found = variance_likelihood(trial, kinds, has_mean, series.shape[1], paths, gradient, hessian)
                if not found <= value - (1e-4 * length * gain if length else 0.0):
                    length *= min(max(gain * length / (2 * (found - value + gain * length)), 0.1), 0.5)
                    if length > 1e-9:
                        continue
                    break
            for i in range(n):
                theta[i] = trial[i]
            value, steps, shift = found, steps + 1, 0.0
            if gain < _CLOSE or steps > most_steps or not math.isfinite(value):
                break
            for c in range(count):
                room[c] = max(limits[c] - _inner(rows[c], theta), 0.0)
            while shift < 1e9 and not (
                _factorise(hessian[:n], rows, room, gradient, shift, factor)
                and _direction(factor, gradient, rows, room, prices, pushes, back)
            ):
                shift = max(4 * shift, 1e-7)
            if shift >= 1e9:
                gain = math.inf
                break
            # A stand-in's steps are too short, so while they succeed they are stretched, up to the nearest limit.
            gain = _inner(gradient, back)
            gain = max(gain, _CLOSE) if shift and gain > _CLOSE / 100 else gain  # A stand-in understates it.
            length = max(2 * length, 1.0) if shift and gain >= _CLOSE else 1.0
            for c in range(count):
                toward = -_inner(rows[c], back)
                if toward * length > room[c] + 1e-12:
                    length = max(room[c] / toward, 1.0)
        results[index, 0], results[index, 1] = value, gain
