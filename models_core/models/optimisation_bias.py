"""An optimiser picks the portfolios whose risk the forecast understates, so their true risk is higher."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Vector

_MOST_ASSETS_A_ROW = 0.9


@dataclass(frozen=True)
class OptimisationBias:
    """By how much the volatility of an optimised portfolio is expected to exceed its forecast.

    Attributes:
        rows: How many rows the matrix rests on.
        estimate: Whether it is a `plain` mean of them, an `exponential` one, or `shrunk`.
        measured: The past ratio of realised to forecast variance of the minimum-variance portfolio, if it is kept.
        assets: The number of assets that `measured` is for.
    """

    rows: float = math.inf
    estimate: Literal["plain", "exponential", "shrunk"] = "plain"
    measured: float | None = None
    assets: int = 1

    def factor(self, free: int) -> float:
        """Return the ratio of true to forecast volatility where the optimiser chose `free` weights. It is at least 1.

        The logarithm of a measured ratio is taken to grow with the square root of that number. Without one, random
        matrix theory gives 1 / (1 - q) for a plain mean and exp(q) for an exponential one, with q the weights for each
        row. The latter, with q at most 1, stands in for the models that shrink.
        """
        chosen = max(free - 1, 0)
        if self.measured is not None:
            return float(max(self.measured, 1.0) ** (math.sqrt(min(chosen / max(self.assets - 1, 1), 1)) / 2))
        load = chosen / self.rows
        if self.estimate == "plain":
            return 1 / (1 - min(load, _MOST_ASSETS_A_ROW))
        return math.exp(min(load, 1.0 if self.estimate == "shrunk" else 10.0))


def free_weights(weights: Vector) -> int:
    """Return how many weights an optimiser chose. Those at zero, or at one bound with others, were not its choice."""
    counts = Counter(np.rint(weights * (1e9 / (np.abs(weights).max() or 1.0))).tolist())
    return sum(count == 1 for value, count in counts.items() if value)
