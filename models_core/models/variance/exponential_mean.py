"""An exponential mean that skips gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models_core.numerics.arrays import Array, Matrix, Vector
from models_core.numerics.kernels.recursions import exponential_means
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
        path, totals, weights = np.empty(values.shape), self.totals.copy(), self.weights.astype(np.float64)
        exponential_means(np.ascontiguousarray(values), 0.5 ** (1 / self.half_life), totals, weights, path)
        return path, type(self)(self.half_life, totals, weights)


def running_means(values: Array, decay: float) -> Array:
    """Return the exponential means of (T, ...) values down to and including each row, with no prior."""
    table = np.ascontiguousarray(values.reshape(len(values), -1))
    means, totals, weights = np.empty(table.shape), table[0].copy(), np.ones(table.shape[1])
    exponential_means(table[1:], decay, totals, weights, means[:-1])
    means[-1] = totals / weights
    return means.reshape(values.shape)
