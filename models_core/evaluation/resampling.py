"""The stationary bootstrap resamples dependent series."""

import numpy as np

from models_core.arrays import Matrix


def stationary_blocks(generator: np.random.Generator, n: int, length: int, draws: int) -> Matrix:
    """Return (draws, n) weights, whose product with a series of n values is its resampled means.

    This is Politis and Romano's bootstrap, with geometric blocks of mean `length`.
    """
    began = np.maximum.accumulate(np.arange(n) * (generator.random((draws, n)) < 1 / length), axis=1)
    starts = np.take_along_axis(generator.integers(n, size=(draws, n)), began, axis=1)
    return np.array([np.bincount(row, minlength=n) for row in (starts + np.arange(n) - began) % n]) / n


def block_length(n: int) -> int:
    """Return a block length for n returns: the cube root of n, but at most a fifth of n and at least one."""
    return max(1, min(round(n ** (1 / 3)), n // 5))
