"""A table may come cell by cell: as a long table, or as a wide one in which each asset has its own clock."""

from collections.abc import Callable

import numpy as np

from models_core.data.stamps import Stamps
from models_core.numerics.arrays import Array, Dates, Index

_SAMPLE_CELLS = 200_000
_LEAST_APART = np.timedelta64(18, "h")
"""Daily stamps lie at least this far apart, even before a half day."""


def _filled(values: Array, owner: Index | None) -> tuple[Index, Index, Index]:
    """Return the row, the column and the asset of each cell that has a value."""
    rows, columns = np.nonzero(~np.isnan(values).all(axis=2))
    return rows, columns, columns if owner is None else owner[rows]


def has_own_clocks(stamps: Stamps, values: Array, owner: Index | None) -> bool:
    """Return whether a date has several times only because each asset is stamped by its own market's clock.

    `values` is (rows, columns, fields), and `owner` numbers the asset of each row of a long table.
    """
    if stamps.wall.dtype.kind == "i" or not (stamps.within_days or stamps.offsets is not None):
        return False
    rows, _, assets = _filled(values[: max(_SAMPLE_CELLS // values.shape[1], 50)], owner)
    instants = stamps.wall[rows] - (0 if stamps.offsets is None else stamps.offsets[rows])
    order = np.lexsort((instants, assets))
    steps = np.diff(instants[order])[np.diff(assets[order]) == 0]
    return bool((steps >= _LEAST_APART).all()) and len(np.unique(instants)) > len(np.unique(stamps.days[rows]))


def on_own_clocks(
    stamps: Stamps, values: Array, owner: Index | None, label: Callable[[Stamps], Dates]
) -> tuple[Dates, Index, Array, Index]:
    """Label each asset's stamps by themselves. Return the date, the asset, the fields and the row of each value."""
    rows, columns, assets = _filled(values, owner)
    dates, order = np.empty(len(rows), dtype="datetime64[D]"), np.argsort(assets, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(assets[order])) + 1):
        dates[own] = label(stamps.rows(rows[own]))
    return dates, assets, values[rows, columns], rows


def pivot(labels: Dates, owner: Index, count: int, values: Array, first: bool) -> tuple[Dates, Array, Index]:
    """Lay the (rows, fields) values of a long table out by date and asset.

    Returns:
        The dates; their (T, `count`, fields) values; and the (n, 2) pairs of rows that have other values for one cell.
        Of such rows the last is kept, or else the `first`.
    """
    dates = np.unique(labels)
    cell = dates.searchsorted(labels) * count + owner
    table, kept, clashes = np.full((len(dates) * count, values.shape[1]), np.nan), *distinct_cells(cell, values, first)
    table[cell[kept]] = values[kept]
    return dates, table.reshape(len(dates), count, -1), clashes


def distinct_cells(cell: Index, values: Array, first: bool) -> tuple[Index | slice, Index]:
    """Return one row for each `cell` of a table, and the pairs of rows that have other values for one cell."""
    if np.diff(np.sort(cell)).all():
        return slice(None), np.empty((0, 2), dtype=np.int64)
    order = np.argsort(cell, kind="stable")
    one, other, repeated = values[order[:-1]], values[order[1:]], np.diff(cell[order]) == 0
    clash = repeated & ~((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=1)
    kept = order[np.append(True, ~repeated) if first else np.append(~repeated, True)]
    return kept, np.column_stack([order[:-1][clash], order[1:][clash]])
