"""A table as it was sent, and how a panel's tables are to be understood. Shared by `ingest` and `store`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from app.habits import Habits
from app.spacing import Spacing
from models_core import InputError
from models_core.arrays import Array, Dates, Index, Mask, diagonal
from models_core.compounding import ReturnConvention, ReturnType
from models_core.faults import Values
from models_core.panel import Label, label
from models_core.realized import realized_gaps

Units = Literal["decimal", "percent", "basis_points"]
Frequency = Literal["weekly", "monthly"]
Missing = Literal["keep", "drop_dates", "drop_assets", "reject"]

UNIT_SIZE: dict[Units, float] = {"decimal": 1.0, "percent": 100.0, "basis_points": 10_000.0}
TABLES = ("returns", "prices", "ohlc", "realized_covariance", "realized_quarticity", "exogenous")
LEVELS = ("prices", "ohlc")
"""Tables that are differenced into returns, in order of preference."""
POWER = {"returns": 1, "realized_covariance": 2, "realized_quarticity": 4}
"""How each table that has units depends on them."""
DROPPED_RETURNS = "dropped_returns"
"""The stored table of the rows that were dropped from `returns` for their gaps. They join the next row's returns."""
BAR_FIELDS = ("open", "high", "low", "close")


@dataclass(frozen=True)
class Table:
    """`values` is (T, k), (T, k, 4) for bars, or (T, k, k) if `square`. NaN marks a gap."""

    dates: Dates
    columns: tuple[str, ...]
    values: Array
    square: bool = False
    spans: Values | None = None
    """In returns that are ready for a model: how many periods each covers, unless all cover one."""

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def keys(self) -> Index:
        """The dates as whole numbers, which is how the database compares them."""
        return self.dates.astype(np.int64)

    def rows(self, index: Any) -> "Table":
        spans = None if self.spans is None else self.spans[index]
        return replace(self, dates=self.dates[index], values=self.values[index], spans=spans)

    @property
    def gaps(self) -> Mask:
        """(T, k): where an asset lacks its value, any field of its bar, or its part of the matrix."""
        if self.square:
            return realized_gaps(self.values)
        holes = np.isnan(self.values)
        return np.asarray(holes.any(axis=2) if holes.ndim == 3 else holes)

    @property
    def has_values(self) -> Mask:
        """(T,): the rows that are not blank throughout, as they are on a holiday."""
        return np.asarray(~self.gaps.all(axis=1))

    @property
    def by_asset(self) -> "Table":
        """Return a table of matrices as one of their diagonals, and any other as it is."""
        return replace(self, values=diagonal(self.values), square=False) if self.square else self

    @property
    def ranges(self) -> Array:
        """(T, k): log(high / low), in a table of bars."""
        return np.log(self.values[..., 1] / self.values[..., 2])

    def on_dates(self, dates: Dates) -> "Table":
        """Return the rows of these rising dates, with a row of gaps for each date that the table lacks."""
        if np.array_equal(dates, self.dates):
            return self
        _, mine, theirs = np.intersect1d(self.dates, dates, assume_unique=True, return_indices=True)
        values = np.full((len(dates), *self.values.shape[1:]), np.nan)
        values[theirs] = self.values[mine]
        return Table(dates, self.columns, values, self.square)

    def select(self, columns: Sequence[str]) -> "Table":
        """Return these columns in this order, with a column of gaps for each that the table lacks."""
        if tuple(columns) == self.columns:
            return self
        place = {name: index for index, name in enumerate(self.columns)}
        index, values = np.array([place.get(name, -1) for name in columns]), self.values
        for axis in (1, 2)[: 1 + self.square]:
            values = values.take(index, axis=axis)
            np.moveaxis(values, axis, 0)[index < 0] = np.nan
        return Table(self.dates, tuple(columns), values, self.square)


def overlay(parts: Sequence[Table]) -> Table:
    """The rows of all the parts in date order. Where two have a date, the later part wins."""
    joined, *more = parts = [part for part in parts if len(part)] or parts[:1]
    if more:
        dates, values = [part.dates for part in parts], [part.values for part in parts]
        joined = replace(joined, dates=np.concatenate(dates), values=np.concatenate(values))
    if (joined.dates[1:] > joined.dates[:-1]).all():
        return joined
    _, from_end = np.unique(joined.dates[::-1], return_index=True)
    return joined.rows(len(joined) - 1 - from_end)


class Layout(BaseModel):
    """How a panel's tables are understood. Assets are only ever added, at the end.

    It is stored as JSON, so a new field needs a default.
    """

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
    spacing: Spacing | None = None
    """It is None in versions of format 1, in which every return counts as one period."""
    dropped_until: int | None = None
    """Dates with gaps were dropped up to this key, so an upload that repeats the history has them dropped again."""
    joins_dropped: bool = False
    """Whether `DROPPED_RETURNS` is stored."""
    first_names: dict[int, str] = {}
    """The name that each renamed column had when it was added. With its position, that identifies an asset."""
    return_type: ReturnType = "log"
    habits: Habits = Habits()

    @property
    def convention(self) -> ReturnConvention:
        return ReturnConvention(UNIT_SIZE[self.units], self.return_type)

    @property
    def has_own_returns(self) -> bool:
        """Whether returns were sent as such. Those from open to close, made from intraday prices, were not."""
        return "returns" in self.tables and self.intraday is None

    @property
    def as_sent(self) -> "Layout":
        """The same panel before it is made weekly or monthly."""
        return self.model_copy(update={"frequency": None})

    def names_of(self, assets: Sequence[str], then: "Layout") -> tuple[str, ...]:
        """Return what this version calls assets of another version. One that it lacks gets a name that it lacks."""
        if not self.first_names and not then.first_names:
            return tuple(assets)
        now = {(column, self.first_names.get(column, name)): name for column, name in enumerate(self.assets)}
        known = {name: now.get((column, then.first_names.get(column, name))) for column, name in enumerate(then.assets)}
        taken = set(known.values())
        return tuple(known.get(name) or (f"{name} (added later)" if name in taken else name) for name in assets)

    def start_of(self, key: int) -> int:
        """Return a key from before the stored rows that make up the panel's row with this key."""
        days = {None: 0, "weekly": 6, "monthly": 30}[self.frequency]
        return key - days * (86_400 if self.calendar == "datetime64[s]" else 1)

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


def empty_table(name: str, layout: Layout) -> Table:
    """Return one of a panel's tables, with no rows."""
    columns, square = layout.columns(name), name == "realized_covariance"
    shape = (0, len(columns), *([len(columns)] if square else [len(BAR_FIELDS)] if name == "ohlc" else []))
    return Table(np.empty(0, dtype=layout.calendar), columns, np.empty(shape), square)
