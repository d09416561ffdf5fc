"""The optimiser takes Newton and quasi-Newton steps over a region with linear limits.

Objectives are minus twice a log-likelihood, so the predicted gain of a step has a scale of its own: a gain of g means
that the optimum is about sqrt(g) standard errors away. That, and no solver's flag, decides convergence.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import daqp
import numpy as np
from scipy.linalg import lapack

from models_core.numerics.arrays import Mask, Matrix, Vector

Evaluation = tuple[float, Vector, Matrix | None]
"""An evaluation is the value (infinite where infeasible), the gradient and, if it is known, the Hessian."""
Objective = Callable[[Vector], Evaluation]

_FINISHED = 1e-6
"""Below this predicted gain, the step is taken unchecked, as the last.

With two parameters the secants soon give the Hessian so well that `CONVERGED` is enough.
"""
CONVERGED = 1e-4
TOUCHING = 1e-9
_MAX_STEPS = 400
_FAR = 1e30


@dataclass(frozen=True)
class Region:
    """A region holds the points x with lower <= x <= upper, which is its box, and rows @ x <= limits."""

    lower: Vector
    upper: Vector
    rows: Matrix
    limits: Vector

    def on_box(self, point: Vector) -> Mask:
        """Return a mask of the coordinates that touch their lower or upper bound."""
        return (point - self.lower <= TOUCHING) | (self.upper - point <= TOUCHING)

    def touched_rows(self, point: Vector) -> Matrix:
        """Return the rows of the linear limits that the point touches."""
        return self.rows[self.limits - self.rows @ point <= TOUCHING]

    def active(self, point: Vector) -> Matrix:
        """Return the normal of each bound and linear limit that the point touches, one in each row."""
        return np.vstack([np.eye(len(point))[self.on_box(point)], self.touched_rows(point)])

    def holds(self, point: Vector) -> bool:
        """Return whether the point lies in the region, with no tolerance."""
        return bool(
            np.concatenate([point - self.lower, self.upper - point, self.limits - self.rows @ point]).min() >= 0
        )


@dataclass(frozen=True)
class Solution:
    """A solution is the point at which a search ended, the objective's value there, and whether it is an optimum."""

    point: Vector
    value: float
    converged: bool


def difference_steps(point: Vector, region: Region, size: float = 1e-6) -> Vector:
    """Return a small step in each coordinate, of relative `size`, that points down where up would leave the box."""
    steps = size * np.maximum(np.abs(point), 0.01)
    return np.where(point + steps > region.upper, -steps, steps)


def _difference_hessian(objective: Objective, point: Vector, gradient: Vector, region: Region) -> Matrix:
    hessian = np.eye(len(point))
    for index, step in enumerate(difference_steps(point, region)):
        moved = point.copy()
        moved[index] += step
        value, slope, _ = objective(moved)
        if np.isfinite(value):
            hessian[index] = (slope - gradient) / step
    return (hessian + hessian.T) / 2


def _convex(hessian: Matrix, point: Vector, region: Region) -> tuple[Matrix, Vector]:
    """Return a positive definite stand-in for the Hessian, in coordinates that are multiplied by the second result."""
    scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-4))
    scaled = hessian / scale / scale[:, None]
    factor, failed = lapack.dpotrf(scaled)
    if not failed and factor.diagonal().min() > 1e-5:
        return scaled, scale
    # Stiffness across a limit that holds leaves the step along it alone, and often makes the matrix convex.
    normals = region.active(point) / scale
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(scaled + 10 * normals.T @ normals)
    return (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T, scale


def _step(hessian: Matrix, scale: Vector, gradient: Vector, point: Vector, region: Region) -> Vector | None:
    """Return the step to the minimum of the quadratic model within the region, or None if the solver fails."""
    free: Vector = lapack.dposv(hessian, gradient / scale)[1] / -scale
    if region.holds(point + free):
        return free
    upper = np.concatenate([(region.upper - point) * scale, np.maximum(region.limits - region.rows @ point, 0)])
    lower = np.concatenate([(region.lower - point) * scale, np.full(len(region.limits), -_FAR)])
    step, _, flag, _ = daqp.solve(
        hessian, gradient / scale, region.rows / scale, np.minimum(upper, _FAR), np.maximum(lower, -_FAR),
        primal_tol=1e-12,
    )  # fmt: skip
    return np.asarray(step) / scale if flag > 0 else None


def _search(
    objective: Objective, point: Vector, value: float, step: Vector, gain: float, region: Region
) -> tuple[Vector, Evaluation] | None:
    length = 1.0
    for _ in range(30):
        trial = np.minimum(np.maximum(point + length * step, region.lower), region.upper)
        evaluation = objective(trial)
        rise = evaluation[0] - value
        if rise <= -1e-4 * length * gain + 2e-14 * abs(value):
            return trial, evaluation
        fitted = gain * length / (2 * (rise + gain * length)) if np.isfinite(rise) else 0.3
        length *= min(max(fitted, 0.1), 0.5)
    return None


def _secant(hessian: Matrix, step: Vector, change: Vector) -> Matrix:
    """Return the BFGS update, damped as Powell proposed so that it stays positive definite."""
    expected = hessian @ step
    curvature, seen = step @ expected, step @ change
    if curvature <= 0:
        return hessian
    if seen < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - seen)
        change = share * change + (1 - share) * expected
    return hessian - np.outer(expected, expected) / curvature + np.outer(change, change) / (step @ change)


def descend(objective: Objective, start: Vector, region: Region) -> Solution:
    """Find the local minimum below a start. The value never rises beyond rounding.

    Each step minimises a quadratic model within the region, and is shortened until the value falls enough. The model
    has the objective's own Hessian if it gives one. Otherwise it starts from differences of the gradient, and
    takes BFGS updates.

    Args:
        objective: The function to minimise, on the scale of minus twice a log-likelihood.
        start: A point in the region.
        region: The limits on the point.

    Returns:
        The point reached. If the value at the start is not finite, that is the start, marked as not converged.
    """
    point = start
    value, gradient, hessian = objective(point)
    if not np.isfinite(value) or not len(point):
        return Solution(point, value, converged=bool(np.isfinite(value)))
    exact, fresh, gain = hessian is not None, True, np.inf
    for count in range(_MAX_STEPS):
        if hessian is None:
            hessian, fresh = _difference_hessian(objective, point, gradient, region), True
        convex, scale = _convex(hessian, point, region)
        step = _step(convex, scale, gradient, point, region)
        gain = np.inf if step is None else float(-gradient @ step)
        if step is not None and gain < max(_FINISHED if len(point) > 2 else CONVERGED, 1e-14 * abs(value)):
            return Solution(np.clip(point + step, region.lower, region.upper), value - gain / 2, converged=True)
        found = None if step is None else _search(objective, point, value, step, gain, region)
        if found is None:
            if fresh:
                break
            hessian = None
            continue
        moved, (value, slope, hessian) = found
        if not exact and (count + 1) % (20 + 2 * len(point)):
            hessian, fresh = _secant(convex * scale * scale[:, None], moved - point, slope - gradient), False
        point, gradient = moved, slope
    return Solution(point, value, converged=gain < CONVERGED)


def minimise(
    objective: Objective,
    starts: Iterable[Vector],
    region: Region,
    trusted: Callable[[Vector], bool],
    search: Callable[[Vector], Solution] | None = None,
) -> Solution:
    """Descend from each start in turn, until the best point so far is trusted not to be a mere local minimum.

    Args:
        objective: The function to minimise, as in `descend`.
        starts: One or more points in the region. They are read only as they are needed.
        region: The limits on the point.
        trusted: Says whether a converged point is good enough to skip the remaining starts.
        search: Finds the local minimum below a start, in place of `descend`.

    Returns:
        The solution with the lowest value. Among values within 1e-6, one that converged is preferred.
    """
    best = None
    for start in starts:
        found = search(start) if search else descend(objective, start, region)
        if best is None or found.value < best.value - (1e-6 if best.converged else -1e-6 * found.converged):
            best = found
        if best.converged and trusted(best.point):
            break
    assert best is not None
    return best
