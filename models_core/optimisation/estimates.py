"""Estimated parameters, and their robust standard errors.

An estimate's error is, to first order, a sum of one term a day: its influence. The sandwich variance is the sum of the
squared terms. A later step adds the earlier step's influence to its own scores, and so carries that step's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import null_space

from models_core.arrays import Mask, Matrix, Vector
from models_core.optimisation.optimiser import Region
from models_core.parameter import Block

Name = tuple[Block, str | None, str]
"""Block, asset and name."""


@dataclass(frozen=True)
class Estimates:
    """Parameters that were estimated together, in the panel's units."""

    names: Sequence[Name]
    values: Vector
    influence: Matrix | None
    """(parameters, days); NaN in the rows of parameters that the data do not identify."""
    at_bound: Mask
    converged: bool = True
    count: int | None = None
    """How many were free, if some rows repeat or follow from others."""
    persistence: dict[tuple[Block, str | None], float] = field(default_factory=dict)


def on_bound(point: Vector, region: Region) -> Mask:
    """The parameters that take part in a limit that holds."""
    return region.on_box(point) | (region.touched_rows(point) != 0).any(axis=0)


def influence_of(hessian: Matrix, scores: Matrix, point: Vector, region: Region) -> Matrix:
    """-H^-1 s[t] along the directions that the active limits leave free. `scores` is (parameters, days)."""
    fixed = region.on_box(point)
    flat = ~fixed & (np.abs(hessian.diagonal()) < 1e-7)
    free = np.flatnonzero(~fixed & ~flat)
    influence = np.zeros(scores.shape)
    influence[flat] = np.nan
    if not len(free):
        return influence
    scale = np.sqrt(np.abs(hessian.diagonal()[free]))
    rows = region.touched_rows(point)[:, free] / scale
    basis = (null_space(rows) if rows.any() else np.eye(len(free))) / scale[:, None]
    reduced = basis.T @ hessian[np.ix_(free, free)] @ basis
    if reduced.size and not (np.isfinite(reduced).all() and np.linalg.eigvalsh(reduced)[0] > 1e-9):
        influence[free] = np.nan
    elif reduced.size:
        influence[free] = -(basis @ np.linalg.solve(reduced, basis.T)) @ scores[free]
    return influence


def sample_mean(returns: Matrix, assets: Sequence[str], inference: bool) -> Estimates:
    mean = returns.mean(axis=0)
    influence = (returns - mean).T / len(returns) if inference else None
    return Estimates([("mean", asset, "mu") for asset in assets], mean, influence, np.zeros(len(assets), dtype=bool))
