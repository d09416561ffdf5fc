"""Bootstraps of dependent series. Each gives (draws, n) weights, whose product with a series is its resampled means."""

import numpy as np

from models_core.arrays import Index, Matrix

DRAWS = 2000


def _weights(picks: Index) -> Matrix:
    return np.array([np.bincount(row, minlength=picks.shape[1]) for row in picks]) / picks.shape[1]


def circular_blocks(generator: np.random.Generator, n: int, length: int, draws: int = DRAWS) -> Matrix:
    starts = generator.integers(n, size=(draws, -(-n // length), 1))
    return _weights((starts + np.arange(length)).reshape(draws, -1)[:, :n] % n)


def stationary_blocks(generator: np.random.Generator, n: int, length: int, draws: int = DRAWS) -> Matrix:
    """Politis and Romano's: the blocks' lengths are geometric, with this mean."""
    began = np.maximum.accumulate(np.arange(n) * (generator.random((draws, n)) < 1 / length), axis=1)
    starts = np.take_along_axis(generator.integers(n, size=(draws, n)), began, axis=1)
    return _weights((starts + np.arange(n) - began) % n)


def block_length(n: int, overlap: int = 1) -> int:
    """The cube root of the sample, or twice the overlap of its forecasts; but at most a fifth of it."""
    return max(1, min(max(round(n ** (1 / 3)), 2 * overlap), n // 5))
