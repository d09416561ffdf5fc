"""An exponential mean that skips gaps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.kernels.recursions import varying_recursion
from models_core.utils.codec import stored


@stored("fading_mean")
@dataclass(frozen=True)
class ExponentialMean:
    """A weighted mean of each of k series, in which a value's weight halves every `half_life` values."""

    half_life: float
    totals: Vector
    weights: Vector

    @classmethod
    def starting_at(cls, half_life: float, prior: Vector, rows: float) -> Self:
        """Return a mean that has seen nothing yet. Its prior counts as `rows` values, or as its half-life if less."""
        weight = min(rows, half_life)
        return cls(half_life, weight * prior, np.full(len(prior), weight))

    @property
    def value(self) -> Vector:
        """Return the (k,) means."""
        return self.totals / self.weights

    def through(self, values: Matrix) -> tuple[Matrix, Self]:
        """Return the (T, k) means known before each row of `values`, and the mean after the last. NaN is skipped."""
        seen, k = ~np.isnan(values), len(self.totals)
        path = np.empty((len(values) + 1, 2 * k))
        path[0], path[1:, :k], path[1:, k:] = np.append(self.totals, self.weights), np.where(seen, values, 0.0), seen
        varying_recursion(path, np.ascontiguousarray(np.tile(np.where(seen, 0.5 ** (1 / self.half_life), 1.0), 2)))
        return path[:-1, :k] / path[:-1, k:], replace(self, totals=path[-1, :k].copy(), weights=path[-1, k:].copy())
