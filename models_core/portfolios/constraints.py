"""The solvers take a portfolio's limits gathered by kind: bounds, linear rows and L1 norms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from models_core.numerics.arrays import Matrix, Vector
from models_core.portfolios.limits import FAR, Limit

_INFEASIBLE = 2  # This is the status that `linprog` gives.


@dataclass(frozen=True)
class Constraints:
    """The limits lower <= w <= upper, least <= rows @ w <= most, and ||w - centres[j]||_1 <= l1_limits[j]."""

    lower: Vector
    upper: Vector
    rows: Matrix
    least: Vector
    most: Vector
    centres: Matrix
    l1_limits: Vector

    @classmethod
    def of(cls, limits: Sequence[Limit], n_assets: int) -> Self:
        """Gather some limits on this many weights."""
        lower, upper = np.full(n_assets, -FAR), np.full(n_assets, FAR)
        for limit in limits:
            if limit.row is None and not limit.gross:
                lower[limit.among] = np.maximum(lower[limit.among], limit.lower)
                upper[limit.among] = np.minimum(upper[limit.among], limit.upper)
        linear, gross = [one for one in limits if one.row is not None], [one for one in limits if one.gross]
        return cls(
            lower,
            upper,
            np.array([one.row for one in linear]).reshape(len(linear), n_assets),
            np.array([one.lower for one in linear]),
            np.array([one.upper for one in linear]),
            np.array([one.centre + np.zeros(n_assets) for one in gross]).reshape(len(gross), n_assets),
            np.array([one.upper for one in gross]),
        )

    @property
    def cross(self) -> bool:
        """Return whether some lower side is above its upper side."""
        return any(map(np.count_nonzero, (self.lower > self.upper, self.least > self.most, self.l1_limits < 0)))

    def tidied(self, weights: Vector) -> Vector:
        """Return a solver's weights without their rounding errors, which are neither trades nor positions."""
        for centre in self.centres:
            weights = np.where(np.abs(weights - centre) < 1e-11, centre, weights)
        return np.minimum(np.maximum(np.where(np.abs(weights) < 1e-13, 0.0, weights), self.lower), self.upper)

    def can_be_met(self) -> bool:
        """Return whether any weights meet them all. An L1 norm adds k purchases and k sales to a linear program."""
        if self.cross:
            return False
        (n, k), unit = self.centres.shape, scipy.sparse.eye_array(len(self.lower))
        above, below = self.most < FAR, self.least > -FAR
        sided = np.vstack([self.rows[above], -self.rows[below]])
        sums = scipy.sparse.kron(scipy.sparse.eye_array(n), np.ones((1, 2 * k)))
        trades = scipy.sparse.kron(scipy.sparse.eye_array(n), scipy.sparse.hstack([-unit, unit]))
        bounds = np.vstack([np.column_stack([self.lower, self.upper]), np.tile([0.0, FAR], (2 * n * k, 1))])
        found = scipy.optimize.linprog(
            np.zeros(len(bounds)),
            scipy.sparse.block_diag([scipy.sparse.coo_array(sided), sums]),
            np.concatenate([self.most[above], -self.least[below], self.l1_limits]),
            scipy.sparse.hstack([scipy.sparse.kron(np.ones((n, 1)), unit), trades]),
            self.centres.ravel(),
            np.where(np.abs(bounds) < FAR, bounds, np.copysign(np.inf, bounds)),
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return bool(found.status != _INFEASIBLE)
