"""Compute the model confidence set of Hansen, Lunde and Nason.

Their block bootstrap takes its variances as known, and so drops models far too often when differences last. Here each
pair has the t-statistic of `evaluation.cosines`. Among equally good models, any rotation of the projections is as
likely as the one that was seen, so random rotations give the statistics' joint distribution.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from models_core.evaluation.cosines import projections, t_ratios
from models_core.numerics.arrays import Array, Matrix, Vector

Statistic = Literal["range", "semi_quadratic"]
Transform = Callable[[Array], Array]
DRAWS = 2000
_ROUNDING = 1e-9


def rotations(generator: np.random.Generator, cosines: int, draws: int = DRAWS) -> Matrix:
    """Return (draws, 1 + cosines) random directions. Each is the first row of a rotation."""
    directions = generator.standard_normal((draws, cosines + 1))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def differences(losses: Matrix) -> Array:
    """Return each model's losses less each other's, (n, models, models), with zero where only rounding differs."""
    gaps = losses[:, :, None] - losses[:, None]
    gaps[np.abs(gaps) <= _ROUNDING * np.abs(losses).mean()] = 0.0
    return gaps


def confidence_set(
    losses: Matrix, directions: Matrix, statistic: Statistic = "range", transform: Transform = np.asarray
) -> Vector:
    """Return a p-value for each model. The set at level 1 - a holds the models whose p-value is above a.

    The procedure tests whether the remaining models are equally good, drops the worst, and repeats. A model's p-value
    is the highest of the tests up to the one that dropped it, and the last model's is one.

    Args:
        losses: The (n, models) losses on n dates.
        directions: The result of `rotations`, which also sets the number of cosines.
        statistic: `range` takes the largest t-statistic of any pair's mean difference, and `semi_quadratic` takes the
            sum of their squares.
        transform: Gives what is tested of each pair's differences, such as their signs (Audrino and Buhlmann).
    """
    count, cosines = losses.shape[1], directions.shape[1] - 1
    waves = projections(transform(differences(losses)), cosines)
    squares = (waves**2).sum(axis=0)
    observed, drawn = (
        t_ratios(waves[0], squares, cosines),
        t_ratios(np.tensordot(directions, waves, 1), squares, cosines),
    )
    alive, p_values, highest = np.arange(count), np.ones(count), 0.0
    while len(alive) > 1:
        if statistic == "range":
            share, worst = (drawn.max(axis=(1, 2)) >= observed.max()).mean(), observed.max(axis=1).argmax()
        else:
            share, excess = ((drawn**2).sum(axis=(1, 2)) >= (observed**2).sum()).mean(), waves.sum(axis=2)
            worst = t_ratios(excess[0], (excess**2).sum(axis=0), cosines).argmax()
        highest = p_values[alive[worst]] = max(highest, share)
        kept = np.delete(np.arange(len(alive)), worst)
        alive, observed = alive[kept], observed[kept][:, kept]
        waves, drawn = (cube[:, kept][:, :, kept] for cube in (waves, drawn))
    return p_values
