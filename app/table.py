"""A table as it was sent, and how a panel's tables are to be understood. Shared by `ingest` and `store`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from models_core import InputError
from models_core.arrays import Array, Dates, Index
from models_core.panel import Label, label

Units = Literal["decimal", "percent", "basis_points"]
Frequency = Literal["weekly", "monthly"]
Missing = Literal["drop_dates", "drop_assets", "reject"]

UNIT_SIZE: dict[Units, float] = {"decimal": 1.0, "percent": 100.0, "basis_points": 10_000.0}
TABLES = ("returns", "prices", "ohlc", "realized_covariance", "realized_quarticity", "exogenous")
LEVELS = ("prices", "ohlc")
"""Tables that are differenced into returns, in order of preference."""
POWER = {"returns": 1, "realized_covariance": 2, "realized_quarticity": 4}
"""How each table that has units depends on them."""
BAR_FIELDS = ("open", "high", "low", "close")


@dataclass(frozen=True)
class Table:
    """`values` is (T, k), (T, k, 4) for bars, or (T, k, k) if `square`. NaN marks a gap."""

    dates: Dates
    columns: tuple[str, ...]
    values: Array
    square: bool = False

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def keys(self) -> Index:
        """The dates as whole numbers, which is how the database compares them."""
        return self.dates.astype(np.int64)

    def rows(self, index: Any) -> "Table":
        return replace(self, dates=self.dates[index], values=self.values[index])

    def select(self, columns: Sequence[str]) -> "Table":
        if tuple(columns) == self.columns:
            return self
        place = {name: index for index, name in enumerate(self.columns)}
        index = [place[name] for name in columns]
        values = self.values[:, index]
        return replace(self, columns=tuple(columns), values=values[:, :, index] if self.square else values)


def overlay(parts: Sequence[Table]) -> Table:
    """The rows of all the parts in date order. Where two have a date, the later part wins."""
    if len(parts) == 1:
        return parts[0]
    joined = replace(
        parts[0],
        dates=np.concatenate([part.dates for part in parts]),
        values=np.concatenate([part.values for part in parts]),
    )
    if (joined.dates[1:] > joined.dates[:-1]).all():
        return joined
    _, from_end = np.unique(joined.dates[::-1], return_index=True)
    return joined.rows(len(joined) - 1 - from_end)


class Layout(BaseModel):
    """What stays the same through all the versions of a panel. Stored as JSON: a new field needs a default."""

    model_config = ConfigDict(frozen=True)

    assets: tuple[str, ...]
    tables: tuple[str, ...]
    exogenous: tuple[str, ...] = ()
    dropped_assets: tuple[str, ...] = ()
    calendar: str
    """The NumPy type of the dates."""
    units: Units
    periods_per_year: float
    frequency: Frequency | None = None
    missing: Missing | None = None
    intraday: dict[str, Any] | None = None
    """The options that turned intraday prices into its tables."""
    typical: dict[str, list[float]] = {}
    """Each asset's usual absolute value in a table, to notice an append in other units."""

    @property
    def as_sent(self) -> "Layout":
        """The same panel before it is made weekly or monthly."""
        return self.model_copy(update={"frequency": None})

    def columns(self, table: str) -> tuple[str, ...]:
        return self.exogenous if table == "exogenous" else self.assets

    def label(self, key: int) -> Label:
        return label(np.array(key, dtype=np.int64).astype(self.calendar)[()])

    def key(self, date: Label) -> int:
        return int(np.array(date).astype(self.calendar).astype(np.int64))

    def parse_key(self, text: str, parameter: str) -> int:
        """Read a date or row number from a query, as a key of this panel's rows."""
        numbered = self.calendar == "int64"
        try:
            if numbered or text[4:5] == "-":
                key = int(text) if numbered else self.key(text.replace(" ", "T").removesuffix("Z"))
                if abs(key) < 2**62:
                    return key
        except (ValueError, OverflowError):
            pass
        wanted = "a row number, as this panel has no dates" if numbered else "a date like 2024-01-31"
        raise InputError("invalid_date", f"{parameter} must be {wanted}, not '{text}'.")
