"""Lay the rows of an append over the stored ones, cell by cell. A blank cell never erases a stored value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from app.errors import ConflictError
from app.schema import StoredSchema, empty_table
from models_core import Notice
from models_core.data import (
    DROPPED_RETURNS,
    LEVELS,
    NO_ATTRIBUTES,
    Missing,
    Table,
    all_dates,
    blank_dates,
    drop_gaps,
    gaps_by_column,
    in_sessions,
    overlay,
    refuse_gaps,
    unused_exogenous,
)
from models_core.numerics import Dates, Mask, worst_first
from models_core.utils import listing

_MOST_LOST = 0.2
"""Under `drop_assets`, an append drops no more than this share of its dates."""


def _any_in_row(cells: Mask) -> Mask:
    return np.asarray(cells.any(axis=tuple(range(1, cells.ndim))))


def _over_stored(sent: Table, stored: Table) -> tuple[Table, Mask]:
    """Return the sent rows with their blanks taken from the store, and the cells in which they contradict it."""
    old = stored.on_dates(sent.dates).values
    same = np.isnan(sent.values) | np.isclose(sent.values, old, rtol=1e-12, atol=0)  # A change of units rounds.
    return replace(sent, values=np.where(same, old, sent.values)), ~same & ~np.isnan(old)


def conflicts(sent: Table, stored: Table) -> Mask:
    """Return the (T, k) cells of the sent rows in which an asset's own values contradict the store."""
    cells = _over_stored(sent, stored)[1]
    return np.asarray(
        cells.diagonal(axis1=1, axis2=2) if sent.square else cells.any(axis=2) if cells.ndim == 3 else cells
    )


def merge(name: str, sent: Table, stored: Table, overwrite: bool, rebased: Mask, notices: list[Notice]) -> Table:
    """Return the sent rows as they would be stored.

    Filling a gap needs no `overwrite`, and nor do the prices of the `rebased` assets, but a correction does.
    """
    merged, clashes = _over_stored(sent, stored)
    if name in LEVELS:
        clashes[:, rebased] = False
    if not clashes.any():
        return merged
    dates, (row, *place) = sent.dates[_any_in_row(clashes)], np.argwhere(clashes)[0]
    if not overwrite:
        may_be_adjusted = name in LEVELS and dates[0] == sent.dates[0]
        other_basis = " But if the vendor has adjusted them for a dividend or a split, give rebase=true."
        raise ConflictError(
            "row_conflict",
            f"'{name}' already has other values on {listing(dates, 5)}: {sent.columns[place[0]]} is "
            f"{stored.on_dates(sent.dates).values[row, *place]:.10g}, not {sent.values[row, *place]:.10g}. Give "
            f"overwrite=true to correct them.{other_basis if may_be_adjusted else ''}",
            {"overwrite": True},
        )
    notices.append(Notice("rows_corrected", f"Replaced in '{name}': {listing(dates)}."))
    return merged


def changed_rows(rows: Table, stored: Table) -> Table:
    """Return those of the rows that the store lacks, or holds with other values."""
    old = stored.on_dates(rows.dates).values
    differs = _any_in_row((rows.values != old) & ~(np.isnan(rows.values) & np.isnan(old)))
    return rows.rows(differs | ~np.isin(rows.dates, stored.dates))


@dataclass(frozen=True)
class GapRules:
    """What an append does about gaps on dates that are new to the panel. A date that it has is never dropped."""

    schema: StoredSchema
    asked: Missing | None
    expected: Mask
    """Only these assets, which were active before, can have a gap that counts."""

    def _gaps(self, tables: Mapping[str, Table], dates: Dates, start: int) -> tuple[tuple[str, ...], Mask]:
        names, gaps = gaps_by_column(
            tables, dates, bool(len(dates)) and dates[:1].astype(np.int64)[0] < start, self.schema.markets
        )
        return names, gaps & np.append(self.expected, np.ones(len(self.schema.exogenous), dtype=bool))

    def apply(
        self, merged: Mapping[str, Table], stored: Mapping[str, Table], start: int, notices: list[Notice]
    ) -> dict[str, Table]:
        """Return the rows to store in each table. `start` is the key of the panel's first row."""
        schema, missing, dates = self.schema, self.asked or self.schema.missing, all_dates(merged)
        tables = {name: overlay([stored[name], merged.get(name, empty_table(name, schema))]) for name in schema.tables}
        known = np.isin(dates, reduce(np.intersect1d, (stored[name].dates for name in schema.tables)))
        if missing is None:
            kept = known.copy()
            kept[~known] = ~blank_dates(merged, dates[~known], notices)
            dates, known = dates[kept], known[kept]
        droppable = ~known & (missing in ("drop_dates", "drop_assets"))
        names, gaps = self._gaps(tables, dates[~known], start)
        if missing == "reject" or (missing == "drop_assets" and gaps.any(axis=1).sum() > _MOST_LOST * len(dates)):
            refuse_gaps(merged, names, dates[~known], gaps, missing)
        if (kept := gaps[~droppable[~known]]).any():
            ragged, worst = worst_first(names, kept)
            notices.append(Notice("gaps_kept", f"Blank cells and absent columns were stored as gaps: {worst}.", ragged))
        notices += unused_exogenous(merged, dates)
        result = {name: table.on_dates(dates[~droppable]) for name, table in tables.items()}
        if droppable.any():
            markets = schema.markets
            if missing == "drop_dates":
                tables, markets = in_sessions(tables, markets), NO_ATTRIBUTES
            candidates = {name: table.rows(np.isin(table.dates, dates[droppable])) for name, table in tables.items()}
            for name, table in drop_gaps(candidates, self.expected, schema.has_own_returns, notices, markets).items():
                if name == DROPPED_RETURNS:
                    result[name] = _over_stored(table, stored[name])[0]
                else:
                    result[name] = overlay([result[name], table])
        return result
