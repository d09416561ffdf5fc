"""One quadratic program, least variance under named linear limits, lies behind every minimum-variance portfolio."""

from collections.abc import Sequence
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import block_diag

from models_core.arrays import Matrix, Vector, diagonal, to_correlation
from models_core.errors import InputError, listing
from models_core.portfolio.limits import FAR, Limit

_EQUALITY = 5  # daqp's code for a constraint that must hold exactly.


class _Program(NamedTuple):
    """Minimise x' hessian x / 2 + linear . x, with bounds first on each x and then on each row of `matrix` times x."""

    hessian: Matrix
    linear: Vector
    matrix: Matrix
    bottom: Vector
    top: Vector

    def with_sizes(self, limit: Limit, scale: Vector, curvature: float) -> "_Program":
        """Add k variables t >= |x - c|, for a limit on a sum of sizes about the centre c.

        Moving some `curvature` from x - c to t keeps the program strictly convex, and makes t equal |x - c|.
        """
        k, n, centre = len(scale), len(self.linear), limit.centre * scale
        own, unit = np.eye(k, n), np.eye(k)
        return _Program(
            block_diag(self.hessian - curvature * np.diag(np.arange(n) < k), curvature * unit),
            np.pad(self.linear, (0, k)) + curvature * np.pad(centre, (0, n)),
            np.block([[np.pad(self.matrix, ((0, 0), (0, k)))], [own, unit], [-own, unit], [np.zeros(n), 1 / scale]]),
            np.concatenate([self.bottom[:n], np.full(k, -FAR), self.bottom[n:], centre, -centre, [-FAR]]),
            np.concatenate([self.top[:n], np.full(k, FAR), self.top[n:], np.full(2 * k, FAR), [limit.upper]], None),
        )


def _attempt(correlation: Matrix, scale: Vector, limits: Sequence[Limit], linear: Vector) -> Vector | None:
    """Solve the program in x = scale w, and return the weights w if they meet every limit, or else None."""
    k, sizes = len(scale), [limit for limit in limits if limit.gross]
    lower, upper = np.full(k, -FAR), np.full(k, FAR)
    rows, least, most = [], [], []
    for limit in limits:
        if limit.row is not None:
            rows.append(limit.row / scale)
            least.append(limit.lower)
            most.append(limit.upper)
        elif not limit.gross:
            lower, upper = np.maximum(lower, limit.lower), np.minimum(upper, limit.upper)
    sides = np.append(lower * scale, np.array(least)), np.append(upper * scale, np.array(most))
    program = _Program(correlation, linear, np.array(rows).reshape(len(rows), k), *sides)
    curvature = np.linalg.eigvalsh(correlation)[0] / (len(sizes) + 1) if sizes else 0.0
    for limit in sizes:
        program = program.with_sizes(limit, scale, curvature)
    bottom, top = np.maximum(program.bottom, -FAR), np.minimum(program.top, FAR)
    if (bottom > top).any():
        return None
    for sense in (np.where(bottom == top, _EQUALITY, 0), np.zeros(len(top))):  # Repeated equalities fail as such.
        solved, _, flag, _ = daqp.solve(
            *program[:3], top, bottom, sense.astype(np.intc), primal_tol=1e-11, iter_limit=100 * k + 1000
        )
        weights = np.asarray(solved)[:k] / scale
        if flag > 0 and all(limit.holds(weights) for limit in limits):
            for limit in sizes:  # Rounding is no trade.
                weights = np.where(np.abs(weights - limit.centre) < 1e-11, limit.centre, weights)
            return np.clip(np.where(np.abs(weights) < 1e-13, 0.0, weights), lower, upper)
    return None


def least_variance(covariance: Matrix, limits: Sequence[Limit], held: Vector | None = None) -> Vector:
    """Minimise w' H w + 2 held . w over the weights w that meet the limits.

    Args:
        covariance: The positive definite (k, k) matrix H.
        limits: All the limits. The weights sum to 1 only if one of these says so.
        held: Each asset's covariance with a position that stays, (k,). By default there is no such position.

    Returns:
        The (k,) weights.

    Raises:
        InputError: The limits conflict, in which case it names a set that cannot be met together, or the matrix is too
            near singular for the solver.
    """
    # In units of each asset's risk the problem is the correlation matrix's, whatever the scale of the variances.
    volatility = np.sqrt(diagonal(covariance))
    scale, zero = volatility / volatility.min(), np.zeros(len(volatility))
    linear = zero if held is None else held / volatility / volatility.min()
    weights = _attempt(to_correlation(covariance), scale, limits, linear)
    if weights is not None:
        return weights

    def feasible(kept: Sequence[Limit]) -> bool:
        return _attempt(np.eye(len(scale)), zero + 1, kept, zero) is not None

    if feasible(limits):
        raise InputError("solver_failed", "No weights were found within the limits: the forecast is too near singular.")
    culprits = list(limits)
    for limit in limits:
        if not feasible(others := [other for other in culprits if other is not limit]):
            culprits = others
    names = listing((limit.name for limit in culprits), 12)
    raise InputError("infeasible_limits", f"No weights can meet these together: {names}. Relax one of them.")
