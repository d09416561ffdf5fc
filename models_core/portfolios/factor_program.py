"""Least variance in factor form is found by Newton's method on the dual, which has few unknowns.

With H = B B' + diag(d), put z = B' w, and give each linear limit and each L1 norm a multiplier. Given those, the
problem falls apart into one of a single weight for each asset, which has a closed form. The dual is concave and
piecewise quadratic in z and the multipliers, so Newton's method ends exactly, with weights that lie exactly on their
bounds. An interior-point solver gives neither, and is over ten times as slow.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from models_core.numerics.arrays import Index, Mask, Matrix, Vector
from models_core.numerics.covariance import FactorForm
from models_core.portfolios.constraints import Constraints
from models_core.utils.interrupts import stop_if_abandoned

_MOST_STEPS = 100
"""Limits that can be met take up to about 20 steps. With limits that conflict, the dual rises for ever."""
_EXACT, _CLOSE = 1e-14, 1e-10
"""The search ends at the first error, or at the second if rounding lets it get no further."""
_RIDGE = 1e-11
"""The share of a multiplier's greatest curvature that is always there, so a step exists when few weights are free."""


class _Point(NamedTuple):
    """A point of the dual, or a step from one."""

    exposures: Vector
    multipliers: Vector
    """Those of the rows come first, and are positive for an upper side. Those of the L1 norms follow."""
    prices: Vector
    """Each weight's linear cost is carried along, since computing it afresh would cancel too many digits."""

    def along(self, step: "_Point", length: float) -> "_Point":
        """Return the point that this share of a step leads to."""
        return _Point(*(here + length * move for here, move in zip(self, step, strict=True)))


@dataclass(frozen=True)
class _Dual:
    form: FactorForm
    given: Constraints

    @cached_property
    def _rising_centres(self) -> tuple[Matrix, Index]:
        order = np.argsort(self.given.centres, axis=0)
        return np.take_along_axis(self.given.centres, order, axis=0), order + len(self.given.rows)

    def weights(self, point: _Point) -> Vector:
        """Minimise d w^2 / 2 + price w + the sum of multiplier |w - centre| within the bounds, for each asset."""
        specific, (centres, owners) = self.form.specific_variance, self._rising_centres
        slope = point.prices + point.multipliers[len(self.given.rows) :].sum()
        weights = -slope / specific
        for centre, owner in zip(centres[::-1], owners[::-1], strict=True):
            slope = slope - 2 * point.multipliers[owner]
            weights = np.minimum(-slope / specific, np.maximum(centre, weights))
        return np.clip(weights, self.given.lower, self.given.upper)

    def l1_norms(self, weights: Vector) -> Vector:
        """Return the value of each L1 norm."""
        return np.abs(weights - self.given.centres).sum(axis=1)

    def binding_sides(self, point: _Point, values: Vector) -> tuple[Vector, Vector]:
        """Return each limit's value on the side that binds or is broken, and the sign that its multiplier must have.

        A limit that is met and has no multiplier gets its present value. An equality's multiplier may have either sign,
        which is given as 0.
        """
        given, multipliers = self.given, point.multipliers
        least, most = (
            np.append(given.least, np.full(len(given.l1_limits), -np.inf)),
            np.append(given.most, given.l1_limits),
        )
        sides = np.where(multipliers > 0, most, np.where(multipliers < 0, least, np.clip(values, least, most)))
        return sides, np.where(least == most, 0.0, np.where(sides == most, 1.0, np.where(sides == least, -1.0, np.nan)))

    def newton_step(
        self, point: _Point, weights: Vector, free: Mask, gaps: tuple[Vector, Vector], signs: Vector
    ) -> _Point:
        """Maximise the dual's quadratic model, in which no multiplier may change its sign."""
        loadings, given, root = self.form.loadings, self.given, np.sqrt(self.form.specific_variance)
        moving, change = ~np.isnan(signs), np.zeros(len(signs))
        limits = np.vstack([given.rows, np.sign(weights - given.centres)])[moving][:, free] / root[free]
        factors = loadings[free] / root[free, None]
        core = cho_factor(np.eye(loadings.shape[1]) + factors.T @ factors, check_finite=False)
        solved = cho_solve(core, np.column_stack([gaps[0], factors.T @ limits.T]), check_finite=False)
        if moving.any():
            reach = np.sqrt(np.vstack([given.rows**2, np.ones(given.centres.shape)])[moving] @ root**-2) + 1e-150
            left, passed = (limits.T - factors @ solved[:, 1:]) / reach, solved[:, 1:] / reach
            upper = np.linalg.cholesky(left.T @ left + passed.T @ passed + _RIDGE * np.eye(len(reach))).T
            slope = (gaps[1][moving] - solved[:, 1:].T @ gaps[0]) / reach
            to_zero = -point.multipliers[moving] * reach
            found = _within_signs(upper, slope, to_zero, signs[moving])
            change[moving] = np.where(found == to_zero, -point.multipliers[moving], found / reach)
        exposures = solved[:, 0] - solved[:, 1:] @ change[moving]
        return _Point(exposures, change, loadings @ exposures + change[: len(given.rows)] @ given.rows)

    def step_length(self, point: _Point, step: _Point, sides: Vector, slope: float) -> float:
        """Return 1, or the length at which the dual stops rising along the step. `slope` is its rise at the start."""
        on_norms, fixed = step.multipliers[len(self.given.rows) :], step.multipliers @ sides

        def rise(length: float) -> float:
            weights = self.weights(moved := point.along(step, length))
            return float(
                step.prices @ weights + on_norms @ self.l1_norms(weights) - step.exposures @ moved.exposures - fixed
            )

        if rise(1.0) >= -1e-3 * slope or rise(0.0) <= 0:
            return 1.0
        return float(scipy.optimize.brentq(rise, 0.0, 1.0, xtol=1e-300, rtol=1e-6, maxiter=200, disp=False))


def _within_signs(upper: Matrix, slope: Vector, to_zero: Vector, signs: Vector) -> Vector:
    """Maximise slope . x - |upper x|^2 / 2, with x at least `to_zero` where the sign is 1, and at most that for -1."""
    target = solve_triangular(upper, slope, trans="T", check_finite=False)
    if (signs * ((plain := solve_triangular(upper, target, check_finite=False)) - to_zero) >= 0).all():
        return np.asarray(plain)
    size = np.abs(slope).max()
    low, high = np.where(signs > 0, to_zero, -np.inf), np.where(signs < 0, to_zero, np.inf)
    found = scipy.optimize.lsq_linear(upper, target / size, (low / size, high / size), "bvls", 1e-13)
    return np.where(found.active_mask != 0, to_zero, np.clip(found.x * size, low, high))


def factor_solutions(form: FactorForm, given: Constraints, held: Vector) -> Iterator[Vector]:
    """Yield the weights that minimise w' H w + 2 held . w, if they are found. The caller checks their limits."""
    unit = float(np.median(form.variances))
    dual = _Dual(form := form.scaled(1 / unit), given)
    point = _Point(np.zeros(form.loadings.shape[1]), np.zeros(len(given.rows) + len(given.l1_limits)), held / unit)
    before = np.inf
    for count in range(_MOST_STEPS):
        stop_if_abandoned()
        weights = dual.weights(point)
        exposures, values = weights @ form.loadings, np.append(given.rows @ weights, dual.l1_norms(weights))
        sides, signs = dual.binding_sides(point, values)
        gaps = exposures - point.exposures, values - sides
        risk = np.sqrt(exposures @ exposures + weights**2 @ form.specific_variance) + 1e-300
        error = max(np.abs(gaps[0]).max() / risk, np.abs(gaps[1]).max(initial=0.0) / max(np.abs(weights).sum(), 1.0))
        if error <= _EXACT or before / 2 <= error <= _CLOSE:
            yield weights
            return
        free = (given.lower < weights) & (weights < given.upper) & (weights != given.centres).all(axis=0)
        try:
            step = dual.newton_step(point, weights, free | (count == 0), gaps, signs)
        except np.linalg.LinAlgError:
            return
        slope = float(step.exposures @ gaps[0] + step.multipliers @ gaps[1])
        point, before = (
            point.along(step, 1.0 if error <= _CLOSE else dual.step_length(point, step, sides, slope)),
            error,
        )
