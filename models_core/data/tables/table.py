"""A table holds labelled values as they were sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from models_core.data.findings import Values
from models_core.data.kinds import KINDS, kind_of
from models_core.numerics.arrays import Array, Dates, Index, Mask, diagonal
from models_core.numerics.gaps import with_gaps_at
from models_core.numerics.realized import realized_gaps

Units = Literal["decimal", "percent", "basis_points"]
Frequency = Literal["weekly", "monthly"]
BadBars = Literal["reject", "gap"]
Duplicates = Literal["reject", "first", "last"]
Missing = Literal["keep", "drop_dates", "drop_assets", "reject"]

UNIT_SIZE: dict[Units, float] = {"decimal": 1.0, "percent": 100.0, "basis_points": 10_000.0}
RESAMPLED = {"weekly": 52.0, "monthly": 12.0}
"""The periods in a year, at each `Frequency`."""
DUPLICATES_ADVICE = "Keep one row, or give duplicates=first or duplicates=last."


@dataclass(frozen=True)
class Table:
    """A table has `values` of shape (T, k), (T, k, 4) for bars, or (T, k, k) if `square`. NaN marks a gap."""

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
        """Return the rows at an index, a slice or a mask."""
        spans = None if self.spans is None else self.spans[index]
        return replace(self, dates=self.dates[index], values=self.values[index], spans=spans)

    @property
    def gaps(self) -> Mask:
        """Return the (T, k) cells in which an asset lacks its value, a field of its bar, or its part of the matrix."""
        if self.square:
            return realized_gaps(self.values)
        holes = np.isnan(self.values)
        return np.asarray(holes.any(axis=2) if holes.ndim == 3 else holes)

    @property
    def has_values(self) -> Mask:
        """Return the (T,) rows that are not blank throughout, as they are on a holiday."""
        return np.asarray(~self.gaps.all(axis=1))

    @property
    def by_asset(self) -> "Table":
        """Return a table of matrices as one of their diagonals, and any other as it is."""
        return replace(self, values=diagonal(self.values), square=False) if self.square else self

    @property
    def closes(self) -> Array:
        """Return the (T, k) closes of a table of bars, or the values of a table with one for each cell."""
        return self.values[..., 3] if self.values.ndim == 3 else self.values

    @property
    def ranges(self) -> Array:
        """Return log(high / low), (T, k), of a table of bars."""
        return np.log(self.values[..., 1] / self.values[..., 2])

    def on_dates(self, dates: Dates) -> "Table":
        """Return the rows of these rising dates, with a row of gaps for each date that the table lacks."""
        if np.array_equal(dates, self.dates):
            return self
        _, mine, theirs = np.intersect1d(self.dates, dates, assume_unique=True, return_indices=True)
        values = np.full((len(dates), *self.values.shape[1:]), np.nan)
        values[theirs] = self.values[mine]
        return Table(dates, self.columns, values, self.square)

    def blanked(self, cells: Mask) -> "Table":
        """Return the table with a gap in each of the (T, k) cells: a value, a bar, or a matrix's row and column."""
        return replace(self, values=with_gaps_at(self.values, cells, self.square)) if cells.any() else self

    def select(self, columns: Sequence[str]) -> "Table":
        """Return these columns in this order, with a column of gaps for each that the table lacks."""
        if tuple(columns) == self.columns:
            return self
        place = {name: index for index, name in enumerate(self.columns)}
        index, values = np.array([place.get(name, -1) for name in columns], np.int64), self.values
        for axis in (1, 2)[: 1 + self.square]:
            values = values.take(index, axis=axis)
            if (index < 0).any():
                np.moveaxis(values, axis, 0)[index < 0] = np.nan
        return Table(self.dates, tuple(columns), values, self.square)


def of_assets(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Return those of the tables whose columns are assets."""
    return {name: table for name, table in tables.items() if kind_of(name).of_assets}


def main_table(tables: Mapping[str, Table]) -> tuple[str, Table]:
    """Return the table that a panel's returns come from, or else its realized variances, with a value in each cell."""
    table = tables[name := next(name for name, kind in KINDS.items() if kind.stands_alone and name in tables)].by_asset
    return name, replace(table, values=table.closes)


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
