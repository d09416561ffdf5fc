"""A driver is an observed term that moves a recursion. The variance and matrix recursions share these descriptions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Array, Vector
from models_core.utils.codec import stored

Source = Literal["returns", "realized", "ranges"]


@stored("driver")
@dataclass(frozen=True)
class Driver:
    """A driver is one term of a recursion, and is named after its weight.

    It is the mean of `span` rows of its source that ends `lag` rows before the latest one, counted only after a fall if
    `negative`. Returns drive through their squares or outer products, and never with a lag or a span.
    """

    name: str
    source: Source
    lag: int = 0
    span: int = 1
    negative: bool = False

    def over(self, history: Array, rows: int) -> Array:
        """Return the driver's value on each of the last `rows` rows of `history`, before any asymmetry.

        `history` holds the source with time on its first axis, and needs `lag + span - 1` rows before those.
        """
        end = len(history) - self.lag
        total = history[end - rows : end]
        if self.span == 1:
            return total
        total = total.copy()
        for back in range(1, self.span):  # Always in this order, so that a row's value never depends on its batch.
            total += history[end - rows - back : end - back]
        return total / self.span


HAR = (
    Driver("alpha", "realized"),
    Driver("alpha_week", "realized", span=5),
    Driver("alpha_month", "realized", span=22),
)


def memory(drivers: Sequence[Driver]) -> int:
    """Return how many rows before the latest one the drivers reach."""
    return max((driver.lag + driver.span - 1 for driver in drivers), default=0)


def extend(recent: Array, rows: Array) -> tuple[Array, Array]:
    """Return `recent` followed by `rows`, and the new `recent`: as many of the last rows of both as `recent` had."""
    if not len(recent):
        return rows, recent
    history = np.concatenate([recent, rows])
    return history, history[len(rows) :].copy()


def numbered(name: str, count: int) -> list[str]:
    """Return the names of `count` lags of a weight, such as `beta`, `beta_2` and `beta_3`."""
    return [name if lag == 1 else f"{name}_{lag}" for lag in range(1, count + 1)]


def persistence(drivers: Sequence[Driver], weights: Vector, beta: Vector) -> float:
    """Return the rate at which a shock fades in the end: the modulus of the largest root of the equation's own lags.

    With one driver and one lag, this is alpha + beta.

    Args:
        drivers: The equation's drivers. Each one's weight is spread evenly over the lags that it spans.
        weights: The part of each driver's weight that feeds back into the equation, (drivers,).
        beta: The weights of the equation's own past values, (lags,).
    """
    if len(beta) == 1 and not memory(drivers):
        return abs(float(sum(weights.tolist(), beta[0])))
    lags = np.zeros(max(memory(drivers) + 1, len(beta)))
    lags[: len(beta)] = beta
    for driver, weight in zip(drivers, weights, strict=True):
        lags[driver.lag : driver.lag + driver.span] += weight / driver.span
    return float(np.abs(np.roots([1.0, *-lags])).max(initial=0.0))
