"""Estimated parameters, and the terms from which their robust standard errors are made.

An estimate's error is, to first order, a sum of one term a day: its influence. The sandwich variance is the sum of the
squared terms. A later step adds the earlier step's influence to its own scores, and so carries that step's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from models_core.models.optimisation.optimiser import Region
from models_core.models.parameter import Block
from models_core.models.young import long_run_means
from models_core.numerics.arrays import Cube, Mask, Matrix, Vector, diagonal, outer

Name = tuple[Block, str | None, str]
"""A parameter is identified by its block, its asset and its own name."""


@dataclass(frozen=True)
class Estimates:
    """Parameters that were estimated together, in the panel's units."""

    names: Sequence[Name]
    values: Vector
    influence: Matrix | None
    """The influence is (parameters, days), with NaN in the rows of parameters that the data do not identify.

    It is None where standard errors were not computed.
    """
    at_bound: Mask
    converged: bool = True
    count: int | None = None
    """How many parameters were free, if some rows repeat or follow from others."""
    persistence: dict[tuple[Block, str | None], float] = field(default_factory=dict)
    """The rate at which a shock fades in each equation, by block and asset."""


def on_bound(point: Vector, region: Region) -> Mask:
    """Return a mask of the parameters that take part in a bound or a linear limit that the point touches."""
    return region.on_box(point) | (region.touched_rows(point) != 0).any(axis=0)


def influences_of(hessians: Cube, scores: Cube, fixed: Mask, limits: Cube) -> Cube:
    """Return each day's influence on each of k optima, -H^-1 s[t], along the directions that their limits leave free.

    Args:
        hessians: The Hessian H of each summed loss, (k, parameters, parameters).
        scores: The gradient s[t] of each day's loss, (k, parameters, days). The result takes over its memory.
        fixed: The (k, parameters) mask of those on their bound.
        limits: The (k, limits, parameters) rows of the linear limits, with zeros for a limit that is not touched.

    Returns:
        The (k, parameters, days) influence. A row is zero for a parameter on its bound, and NaN for one in which the
        loss is flat. All the other rows of an optimum are NaN if its loss is not convex along the free directions.
    """
    curvatures, identity = np.abs(diagonal(hessians)), np.eye(fixed.shape[1])
    flat = ~fixed & (curvatures < 1e-7)
    free = ~fixed & ~flat
    hessians = np.where(free[..., None] & free[:, None], hessians, 0.0)
    finite = np.asarray(np.isfinite(hessians).all(axis=(1, 2)))
    moving = free & finite[:, None]
    scales = moving / np.sqrt(np.where(moving, curvatures, 1.0))
    along = identity * moving[:, None]  # This projects on the free directions, where the Hessian's diagonal is one.
    if (normals := limits * scales[:, None]).any():
        along -= np.linalg.pinv(normals) @ normals
        along = along * outer(1.0 * (diagonal(along) > 1e-14))
    hessians[~finite] = 0.0
    values, vectors = np.linalg.eigh(along @ (hessians * outer(scales)) @ along + identity - along)
    convex, basis = finite & (values[:, 0] > 1e-9), scales[..., None] * (along @ vectors)
    inverses = -(basis / np.maximum(values, 1e-9)[:, None]) @ basis.transpose(0, 2, 1)
    scores[~moving] = 0.0
    for inverse, own in zip(inverses, scores, strict=True):
        own[:] = inverse @ own
    scores[flat | (free & ~convex[:, None])] = np.nan
    return scores


def influence_of(hessian: Matrix, scores: Matrix, point: Vector, region: Region) -> Matrix:
    """Return the (parameters, days) influence on one optimum, `point`, as `influences_of` does."""
    fixed, limits = region.on_box(point), region.touched_rows(point)
    return influences_of(hessian[None], scores[None].copy(), fixed[None], limits[None])[0]


def sample_mean(returns: Matrix, assets: Sequence[str], inference: bool) -> Estimates:
    """Estimate each asset's `mu` as the mean of its (T, k) returns, with the influence terms if `inference`."""
    mean, influence = long_run_means(returns), None
    if inference:
        counts = (~np.isnan(returns)).sum(axis=0)
        influence = np.nan_to_num(returns - mean).T / counts[:, None]
    return Estimates([("mean", asset, "mu") for asset in assets], mean, influence, np.zeros(len(assets), dtype=bool))
