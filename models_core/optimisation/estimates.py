"""This module holds estimated parameters, and the terms from which their robust standard errors are made.

An estimate's error is, to first order, a sum of one term a day: its influence. The sandwich variance is the sum of the
squared terms. A later step adds the earlier step's influence to its own scores, and so carries that step's error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import null_space

from models_core.arrays import Cube, Mask, Matrix, Vector, diagonal, outer
from models_core.optimisation.optimiser import Region
from models_core.parameter import Block
from models_core.young import long_run_means

Name = tuple[Block, str | None, str]
"""A parameter is identified by its block, its asset and its own name."""
_FLAT = 1e-7
_CONVEX = 1e-9


@dataclass(frozen=True)
class Estimates:
    """These are parameters that were estimated together, in the panel's units."""

    names: Sequence[Name]
    values: Vector
    influence: Matrix | None
    """The influence is (parameters, days), with NaN in the rows of parameters that the data do not identify.

    It is None where standard errors were not computed.
    """
    at_bound: Mask
    converged: bool = True
    count: int | None = None
    """This is how many parameters were free, if some rows repeat or follow from others."""
    persistence: dict[tuple[Block, str | None], float] = field(default_factory=dict)
    """This is the rate at which a shock fades in each equation, by block and asset."""


def on_bound(point: Vector, region: Region) -> Mask:
    """Return a mask of the parameters that take part in a bound or a linear limit that the point touches."""
    return region.on_box(point) | (region.touched_rows(point) != 0).any(axis=0)


def influence_of(hessian: Matrix, scores: Matrix, point: Vector, region: Region) -> Matrix:
    """Return each day's influence on an optimum, -H^-1 s[t], along the directions that the active limits leave free.

    Args:
        hessian: The Hessian H of the summed loss, (parameters, parameters).
        scores: The gradient s[t] of each day's loss, (parameters, days).
        point: The optimum.
        region: The limits under which it was found.

    Returns:
        The (parameters, days) influence. A row is zero for a parameter on its bound, and NaN for one in which the loss
        is flat. All the other rows are NaN if the loss is not convex along the free directions.
    """
    fixed = region.on_box(point)
    flat = ~fixed & (np.abs(hessian.diagonal()) < _FLAT)
    free = np.flatnonzero(~fixed & ~flat)
    influence = np.zeros(scores.shape)
    influence[flat] = np.nan
    if not len(free):
        return influence
    scale = np.sqrt(np.abs(hessian.diagonal()[free]))
    rows = region.touched_rows(point)[:, free] / scale
    basis = (null_space(rows) if rows.any() else np.eye(len(free))) / scale[:, None]
    reduced = basis.T @ hessian[np.ix_(free, free)] @ basis
    if reduced.size and not (np.isfinite(reduced).all() and np.linalg.eigvalsh(reduced)[0] > _CONVEX):
        influence[free] = np.nan
    elif reduced.size:
        influence[free] = -(basis @ np.linalg.solve(reduced, basis.T)) @ scores[free]
    return influence


def influences_of(hessians: Cube, scores: Cube, points: Matrix, bound: Mask, region: Callable[[int], Region]) -> Cube:
    """Return `influence_of` each of k separate optima, in the memory of their (k, parameters, days) `scores`.

    `bound` marks the optima that touch a limit, and `region` gives the limits of each. The Hessians of the others are
    inverted together.
    """
    curvatures = np.abs(diagonal(hessians))
    plain = ~bound & (curvatures >= _FLAT).all(axis=1) & np.isfinite(hessians).all(axis=(1, 2))
    scales, inverses = outer(curvatures[plain] ** -0.5), np.empty(hessians.shape)
    scaled = hessians[plain] * scales
    plain[plain] = convex = np.linalg.eigvalsh(scaled)[:, 0] > _CONVEX
    inverses[plain] = -np.linalg.inv(scaled[convex]) * scales[convex]
    for index, own in enumerate(scores):
        own[:] = (
            inverses[index] @ own if plain[index] else influence_of(hessians[index], own, points[index], region(index))
        )
    return scores


def sample_mean(returns: Matrix, assets: Sequence[str], inference: bool) -> Estimates:
    """Estimate each asset's `mu` as the mean of its (T, k) returns, with the influence terms if `inference`."""
    mean, influence = long_run_means(returns), None
    if inference:
        counts = (~np.isnan(returns)).sum(axis=0)
        influence = np.nan_to_num(returns - mean).T / counts[:, None]
    return Estimates([("mean", asset, "mu") for asset in assets], mean, influence, np.zeros(len(assets), dtype=bool))
