"""This module computes the model confidence set of Hansen, Lunde and Nason."""

from typing import Literal

import numpy as np

from models_core.arrays import Matrix, Vector

_TIE = 1 - 1e-9
"""Signs have few possible means, so many draws equal the observed statistic. Those count, however they are rounded."""


def confidence_set(
    losses: Matrix, bootstrap: Matrix, statistic: Literal["range", "semi_quadratic"] = "range", signs: bool = False
) -> Vector:
    """Return a p-value for each model. The set at level 1 - a holds the models whose p-value is above a.

    The procedure tests whether the remaining models are equally good, drops the worst, and repeats. A model's p-value
    is the highest of the tests up to the one that dropped it, and the last model's is one.

    Args:
        losses: The (n, models) losses on n dates.
        bootstrap: The (draws, n) resampling weights, from `evaluation.resampling`.
        statistic: `range` takes the largest t-statistic of any pair's mean difference, and `semi_quadratic` takes the
            sum of their squares.
        signs: Whether a pair's difference on each date is replaced by its sign (Audrino and Buhlmann).
    """
    count = losses.shape[1]
    if signs:
        gaps = np.sign(losses[:, :, None] - losses[:, None])
        mean, noise = gaps.mean(axis=0), np.tensordot(bootstrap, gaps - gaps.mean(axis=0), 1)
    else:
        relative = losses - losses[:, :1]
        level, moves = relative.mean(axis=0), bootstrap @ (relative - relative.mean(axis=0))
        mean, noise = level[:, None] - level, moves[:, :, None] - moves[:, None]
    # Models whose losses differ by rounding alone are equal.
    spread = np.maximum(np.sqrt((noise**2).mean(axis=0)), 1e-9 * (1.0 if signs else np.abs(losses).mean()) + 1e-300)
    mean = np.where(np.abs(mean) < 1e-9 * (1.0 if signs else np.abs(losses).mean()), 0.0, mean)
    alive, p_values, highest = np.arange(count), np.ones(count), 0.0
    while len(alive) > 1:
        observed, drawn = mean / spread, noise / spread
        if statistic == "range":
            share, worst = (drawn.max(axis=(1, 2)) >= _TIE * observed.max()).mean(), observed.max(axis=1).argmax()
        else:
            share = ((drawn**2).sum(axis=(1, 2)) >= _TIE * (observed**2).sum()).mean()
            worst = (mean.sum(axis=1) / (noise.sum(axis=2).std(axis=0) + 1e-9 * spread.max())).argmax()
        highest = p_values[alive[worst]] = max(highest, share)
        kept = np.delete(np.arange(len(alive)), worst)
        alive, mean, spread, noise = alive[kept], mean[kept][:, kept], spread[kept][:, kept], noise[:, kept][:, :, kept]
    return p_values
