"""These bootstraps resample dependent series.

Each gives (draws, n) weights, whose product with a series of n values is its resampled means.
"""

import numpy as np

from models_core.arrays import Index, Matrix

DRAWS = 2000


def _weights(picks: Index) -> Matrix:
    return np.array([np.bincount(row, minlength=picks.shape[1]) for row in picks]) / picks.shape[1]


def circular_blocks(generator: np.random.Generator, n: int, length: int, draws: int = DRAWS) -> Matrix:
    """Return the (draws, n) weights of the circular block bootstrap, whose blocks of `length` wrap round the end."""
    starts = generator.integers(n, size=(draws, -(-n // length), 1))
    return _weights((starts + np.arange(length)).reshape(draws, -1)[:, :n] % n)


def stationary_blocks(generator: np.random.Generator, n: int, length: int, draws: int = DRAWS) -> Matrix:
    """Return the (draws, n) weights of Politis and Romano's bootstrap, with geometric blocks of mean `length`."""
    began = np.maximum.accumulate(np.arange(n) * (generator.random((draws, n)) < 1 / length), axis=1)
    starts = np.take_along_axis(generator.integers(n, size=(draws, n)), began, axis=1)
    return _weights((starts + np.arange(n) - began) % n)


def block_length(n: int, overlap: int = 1) -> int:
    """Return a block length for n values: the cube root of n or twice the forecasts' overlap, whichever is more.

    It is at most a fifth of n, and at least one.
    """
    return max(1, min(max(round(n ** (1 / 3)), 2 * overlap), n // 5))
