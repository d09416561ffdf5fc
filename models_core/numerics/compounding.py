"""Log returns add up over time, and simple returns add up across assets. This module converts between them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Array

ReturnType = Literal["log", "simple"]
_LEAST_WORTH = 1e-12
"""A total loss has no log return, so it counts as leaving this share."""
LARGEST_LOG = 50.0
"""No log return counts as larger, so that amounts of money and their squares stay finite."""


@dataclass(frozen=True)
class ReturnConvention:
    """How a table's numbers stand for returns. `unit` is the size of 100%, such as 100 for percent."""

    unit: float = 1.0
    kind: ReturnType = "log"

    def to_log(self, values: Array) -> Array:
        """Return the table's values as decimal log returns."""
        if self.kind == "log":
            return values / self.unit
        return np.log1p(np.maximum(values / self.unit, _LEAST_WORTH - 1))

    def from_log(self, logs: Array) -> Array:
        """Return decimal log returns as the table's values."""
        return self.unit * (logs if self.kind == "log" else np.expm1(np.minimum(logs, LARGEST_LOG)))

    def to_simple(self, values: Array) -> Array:
        """Return the table's values as decimal simple returns, which give a profit when multiplied by an amount."""
        return values / self.unit if self.kind == "simple" else SIMPLE.from_log(values / self.unit)

    def from_simple(self, returns: Array) -> Array:
        """Return decimal simple returns as the table's values."""
        return self.unit * (returns if self.kind == "simple" else SIMPLE.to_log(returns))

    def additive(self, values: Array) -> Array:
        """Return the values as log returns in the table's own units, which may be summed over time."""
        return values if self.kind == "log" else self.unit * self.to_log(values)

    def from_additive(self, totals: Array) -> Array:
        """Undo `additive`."""
        return totals if self.kind == "log" else self.from_log(totals / self.unit)

    def over_rows(self, values: Array) -> Array:
        """Return the return over all the rows of a table, in the same convention."""
        return values[0] if len(values) == 1 else self.from_additive(self.additive(values).sum(axis=0))

    def followed_by(self, values: Array, logs: Array) -> Array:
        """Return the values compounded with further decimal log returns. Where those are zero, no bit changes."""
        if self.kind == "log":
            return values + logs * self.unit
        return values + (self.unit + values) * np.expm1(logs)


SIMPLE = ReturnConvention(1.0, "simple")
