"""A day's range shows how stirred an asset is far better than its return does, and that lasts for a day or two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from models_core.models.variance.exponential_mean import ExponentialMean
from models_core.models.young import PRIOR_ROWS
from models_core.numerics.arrays import Matrix
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.codec import stored

_QUICK_LIFE, _SLOW_LIFE, _LARGEST = 0.6, 125, 10.0
_BLOCK_ROWS = 64
_SHARE, _FADING = 0.3, 0.7
"""The signal's share in the next step's variance, and how much of that share each further step keeps."""


@stored("range_signal")
@dataclass(frozen=True)
class RangeSignal:
    """Each asset's latest squared ranges over its usual one, and over the same ratio of the typical asset."""

    usual: ExponentialMean
    latest: ExponentialMean

    @classmethod
    def starting_at(cls, ranges: Matrix) -> Self:
        """Return the state before a window's (T, k) ranges."""
        levels = mean_of_seen(ranges**2, otherwise=0.0)
        usual = ExponentialMean.starting_at(_SLOW_LIFE, levels, PRIOR_ROWS)
        return cls(usual, ExponentialMean.starting_at(_QUICK_LIFE, np.ones(len(levels)), 1))

    def through(self, ranges: Matrix | None, variances: Matrix, rows: int) -> "RangeSignal":
        """Return the state after so many rows, and scale the residuals' `variances` in place if each row has some.

        A gap is no signal, and neither are rows without ranges.
        """
        usual, latest = self.usual, self.latest
        for first in range(0, rows, _BLOCK_ROWS):
            shape = min(_BLOCK_ROWS, rows - first), variances.shape[1]
            squares = np.full(shape, np.nan) if ranges is None else ranges[first : first + _BLOCK_ROWS] ** 2
            levels, usual = usual.through(squares)
            ratios = np.minimum(squares / np.where(levels > 0, levels, np.nan), _LARGEST)
            typical = mean_of_seen(ratios, axis=1, otherwise=1.0)[:, None]
            ratios = np.minimum(ratios / np.where(typical > 0, typical, np.nan), _LARGEST)
            path, latest = latest.through(np.nan_to_num(ratios, nan=1.0))
            if len(variances) == rows:
                variances[first : first + _BLOCK_ROWS] *= 1 + _SHARE * (path - 1)
        return RangeSignal(usual, latest)

    def factors_at(self, steps: Sequence[int]) -> Matrix:
        """Return what multiplies the residuals' variances at each of n steps, (n, k)."""
        return 1 + np.outer(_SHARE * _FADING ** (np.array(steps) - 1), self.latest.value - 1)
