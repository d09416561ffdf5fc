"""One quadratic program, least variance under named linear limits, lies behind every minimum-variance portfolio."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import block_diag

from models_core.numerics.arrays import Array, Matrix, Vector, diagonal, to_correlation
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.portfolios.constraints import Constraints
from models_core.portfolios.factor_program import factor_solutions
from models_core.portfolios.limits import FAR, Limit
from models_core.utils.errors import InputError, listing
from models_core.utils.interrupts import stop_if_abandoned

_EQUALITY = 5  # daqp's code for a constraint that must hold exactly.
_OUT_OF_STEPS = -4  # daqp's code for a search that has reached `iter_limit`.
_STEPS_AT_ONCE = 50


class _Program(NamedTuple):
    """Minimise x' hessian x / 2 + linear . x, with bounds first on each x and then on each row of `matrix` times x."""

    hessian: Matrix
    linear: Vector
    matrix: Matrix
    bottom: Vector
    top: Vector

    def with_l1_limit(self, centre: Vector, most: float, scale: Vector, curvature: float) -> "_Program":
        """Add k variables t >= |x - centre|, for a limit on an L1 norm.

        Moving some `curvature` from x - centre to t keeps the program strictly convex, and makes t equal that size.
        """
        k, n = len(scale), len(self.linear)
        own, unit = np.eye(k, n), np.eye(k)
        return _Program(
            block_diag(self.hessian - curvature * np.diag(np.arange(n) < k), curvature * unit),
            np.pad(self.linear, (0, k)) + curvature * np.pad(centre, (0, n)),
            np.block([[np.pad(self.matrix, ((0, 0), (0, k)))], [own, unit], [-own, unit], [np.zeros(n), 1 / scale]]),
            np.concatenate([self.bottom[:n], np.full(k, -FAR), self.bottom[n:], centre, -centre, [-FAR]]),
            np.concatenate([self.top[:n], np.full(k, FAR), self.top[n:], np.full(2 * k, FAR), [most]], None),
        )


def _solved(program: _Program, sense: Array, most_steps: int) -> Vector | None:
    """The solver takes a few steps at a time and goes on from where it stopped, so that it can be abandoned."""
    solver = daqp.Model()
    solver.settings = {"primal_tol": 1e-11, "iter_limit": _STEPS_AT_ONCE}
    if solver.setup(*program[:3], program.top, program.bottom, sense.astype(np.intc))[0] < 0:
        return None
    for _ in range(0, most_steps, _STEPS_AT_ONCE):
        stop_if_abandoned()
        solved, _, flag, _ = solver.solve()
        if flag != _OUT_OF_STEPS:
            return np.array(solved) if flag > 0 else None
    return None


def dense_solutions(covariance: Matrix, given: Constraints, held: Vector) -> Iterator[Vector]:
    """Yield the weights that the solver offers as minimising w' H w + 2 held . w. The caller checks their limits."""
    # In units of each asset's risk the problem is the correlation matrix's, whatever the scale of the variances.
    volatility, correlation = np.sqrt(diagonal(covariance)), to_correlation(covariance)
    scale = volatility / volatility.min()
    sides = np.append(given.lower * scale, given.least), np.append(given.upper * scale, given.most)
    program = _Program(correlation, held / volatility / volatility.min(), given.rows / scale, *sides)
    curvature = np.linalg.eigvalsh(correlation)[0] / (len(given.l1_limits) + 1) if len(given.l1_limits) else 0.0
    for centre, most in zip(given.centres, given.l1_limits, strict=True):
        program = program.with_l1_limit(centre * scale, most, scale, curvature)
    bottom, top = np.maximum(program.bottom, -FAR), np.minimum(program.top, FAR)
    for sense in (np.where(bottom == top, _EQUALITY, 0), np.zeros(len(top))):  # Repeated equalities fail as such.
        if (solved := _solved(program._replace(bottom=bottom, top=top), sense, 100 * len(scale) + 1000)) is not None:
            yield solved[: len(scale)] / scale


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
