"""One quadratic program, least variance under named linear limits, lies behind every minimum-variance portfolio."""

from collections.abc import Iterator, Sequence

import numpy as np

from models_core.numerics.arrays import Vector
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.portfolios.constraints import Constraints
from models_core.portfolios.dense_program import dense_solutions
from models_core.portfolios.factor_program import factor_solutions
from models_core.portfolios.limits import Limit
from models_core.utils.errors import InputError, listing
from models_core.utils.interrupts import stop_if_abandoned


def _solutions(covariance: Covariance, given: Constraints, held: Vector) -> Iterator[Vector]:
    if given.cross:
        return iter(())
    if isinstance(covariance, FactorForm):
        return factor_solutions(covariance, given, held)
    return dense_solutions(covariance.values, given, held)


def _culprits(limits: Sequence[Limit], n_assets: int) -> list[Limit]:
    """Drop, in order, each limit without which the rest still conflict. Whole runs are tried first, to save time."""
    kept, runs = dict(enumerate(limits)), [range(len(limits))]
    while runs:
        stop_if_abandoned()
        run = runs.pop()
        others = {place: limit for place, limit in kept.items() if place not in run}
        if not Constraints.of(list(others.values()), n_assets).can_be_met():
            kept = others
        elif len(run) > 1:
            runs += [run[len(run) // 2 :], run[: len(run) // 2]]
    return list(kept.values())


def least_variance(covariance: Covariance, limits: Sequence[Limit], held: Vector | None = None) -> Vector:
    """Minimise w' H w + 2 held . w over the weights w that meet the limits.

    Args:
        covariance: The positive definite covariance H of k assets.
        limits: All the limits. The weights sum to 1 only if one of these says so.
        held: Each asset's covariance with a position that stays, (k,). By default there is no such position.

    Returns:
        The (k,) weights.

    Raises:
        InputError: The limits conflict, in which case it names a set that cannot be met together, or the matrix is too
            near singular for the solver.
    """
    k = len(covariance.variances)
    given = Constraints.of(limits, k)
    for weights in _solutions(covariance, given, np.zeros(k) if held is None else held):
        if all(limit.holds(weights) for limit in limits):
            return given.tidied(weights)
    if given.can_be_met():
        raise InputError("solver_failed", "No weights were found within the limits: the forecast is too near singular.")
    names = listing((limit.name for limit in _culprits(limits, k)), 12)
    raise InputError("infeasible_limits", f"No weights can meet these together: {names}. Relax one of them.")
