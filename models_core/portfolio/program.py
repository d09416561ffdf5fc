"""One quadratic program, least variance under named linear limits, lies behind every minimum-variance portfolio."""

from collections.abc import Sequence

import daqp
import numpy as np

from models_core.arrays import Matrix, Vector, diagonal, to_correlation
from models_core.errors import InputError, listing
from models_core.portfolio.limits import FAR, Limit

_EQUALITY = 5  # daqp's code for a constraint that must hold exactly.


def _attempt(correlation: Matrix, scale: Vector, limits: Sequence[Limit], linear: Vector) -> Vector | None:
    """Solve the program in x = scale w, and return the weights w if they meet every limit, or else None."""
    k = len(scale)
    lower, upper = np.full(k, -FAR), np.full(k, FAR)
    rows, least, most, gross = [], [], [], None
    for limit in limits:
        if limit.gross:
            gross = limit.upper
        elif limit.row is None:
            lower, upper = np.maximum(lower, limit.lower), np.minimum(upper, limit.upper)
        else:
            rows.append(limit.row / scale)
            least.append(limit.lower)
            most.append(limit.upper)
    matrix, hessian = np.array(rows).reshape(len(rows), k), correlation
    low, high = [lower * scale, np.array(least)], [upper * scale, np.array(most)]
    if gross is not None:
        # Add t >= |x|. Moving some curvature from x to t keeps the program strictly convex and makes t equal |x|.
        moved, unit = np.linalg.eigvalsh(correlation)[0] / 2 * np.eye(k), np.eye(k)
        hessian, linear = np.block([[correlation - moved, 0 * unit], [0 * unit, moved]]), np.pad(linear, (0, k))
        matrix = np.block([[matrix, 0 * matrix], [unit, unit], [-unit, unit], [np.zeros(k), 1 / scale]])
        low = [low[0], np.full(k, -FAR), low[1], np.zeros(2 * k), np.array([-FAR])]
        high = [high[0], np.full(k, FAR), high[1], np.full(2 * k, FAR), np.array([gross])]
    bottom, top = np.maximum(np.concatenate(low), -FAR), np.minimum(np.concatenate(high), FAR)
    if (bottom > top).any():
        return None
    for sense in (np.where(bottom == top, _EQUALITY, 0), np.zeros(len(top))):  # Repeated equalities fail as such.
        solved, _, flag, _ = daqp.solve(
            hessian, linear, matrix, top, bottom, sense.astype(np.intc), primal_tol=1e-11, iter_limit=100 * k + 1000
        )
        weights = np.asarray(solved)[:k] / scale
        if flag > 0 and all(limit.holds(weights) for limit in limits):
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
