"""Bring tables to the same assets and dates. Gaps are dropped and reported, never filled."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from app.table import LEVELS, Missing, Table
from models_core import InputError, Notice
from models_core.arrays import Mask
from models_core.errors import listing

_MOST_LOST = 0.2
_CHOICES = "Choose with missing=drop_dates, missing=drop_assets or missing=reject."


def in_order(name: str, table: Table, notices: list[Notice]) -> Table:
    """Oldest first, and each date once."""
    if not len(table):
        raise InputError("no_rows", f"'{name}' has no rows.")
    if (table.dates[1:] > table.dates[:-1]).all():
        return table
    if (table.dates[1:] < table.dates[:-1]).any():
        notices.append(Notice("rows_sorted", f"The rows of '{name}' were put in date order."))
    table = table.rows(np.argsort(table.dates, kind="stable"))
    repeats = np.flatnonzero(table.dates[1:] == table.dates[:-1]) + 1
    if clashes := [r for r in repeats if not np.array_equal(table.values[r], table.values[r - 1], equal_nan=True)]:
        dates = listing(np.unique(table.dates[clashes]))
        raise InputError("duplicate_date", f"'{name}' has different values for the same date: {dates}. Keep one row.")
    if repeats.size:
        notices.append(Notice("repeated_rows", f"Repeats in '{name}' were dropped: {listing(table.dates[repeats])}."))
    return table.rows(np.delete(np.arange(len(table)), repeats))


def _gaps(table: Table) -> Mask:
    """(T, k). A hole in a matrix counts against an asset that has no variance there or, failing that, against both."""
    holes = np.isnan(table.values)
    if not table.square:
        return np.asarray(holes.reshape(len(table), len(table.columns), -1).any(axis=2))
    own = np.diagonal(holes, axis1=1, axis2=2)
    rest = holes & ~own[:, :, None] & ~own[:, None, :]
    return own | rest.any(axis=1) | rest.any(axis=2)


def _shared_assets(tables: Mapping[str, Table], missing: Missing | None) -> tuple[list[str], list[str]]:
    """The assets to keep, and those to drop."""
    by_asset = {name: table for name, table in tables.items() if name != "exogenous"}
    everyone = list(dict.fromkeys(asset for table in by_asset.values() for asset in table.columns))
    dropped: set[str] = set()
    for name, table in by_asset.items():
        present = set(table.columns)
        absent = [asset for asset in everyone if asset not in present]
        if absent and missing != "drop_assets":
            raise InputError(
                "asset_mismatch",
                f"'{name}' lacks {listing(absent)}, which another table has. Use the same names in every table, or "
                "give missing=drop_assets.",
            )
        if missing == "drop_assets":
            gaps = _gaps(table)
            dropped |= {*absent, *np.array(table.columns)[gaps[~gaps.all(axis=1)].any(axis=0)].tolist()}
    if len(dropped) == len(everyone):
        raise InputError("missing_values", "Every asset has a gap, so none would be left. Give missing=drop_dates.")
    return [asset for asset in everyone if asset not in dropped], [asset for asset in everyone if asset in dropped]


def _complete_rows(name: str, table: Table, missing: Missing | None, notices: list[Notice]) -> Table:
    gaps = _gaps(table)
    broken, empty = gaps.any(axis=1), gaps.all(axis=1)
    if not broken.any():
        return table
    if missing == "reject":
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            "missing_values",
            f"'{name}' has {gaps.sum()} gaps, the first for {table.columns[column]} on {table.dates[row]}, and missing "
            f"is reject. They are in {listing(np.array(table.columns)[gaps.any(axis=0)])}.",
        )
    counts, lost, rows = gaps[~empty].sum(axis=0), int((broken & ~empty).sum()), int((~empty).sum())
    worst = listing(f"{table.columns[i]} ({counts[i]})" for i in np.argsort(-counts, kind="stable") if counts[i])
    if missing is None and lost > _MOST_LOST * rows:
        raise InputError(
            "missing_values",
            f"Dropping the dates with gaps would lose {lost} of the {rows} rows of '{name}'. The gaps are in {worst}. "
            + _CHOICES,
        )
    detail = (
        f"Dropped from '{name}', for gaps, {broken.sum()} of {len(table)} dates: {listing(table.dates[broken], 5)}."
    )
    notices.append(Notice("dates_dropped", detail + (f" The gaps are in {worst}." if lost else "")))
    return table.rows(~broken)


def _shared_dates(tables: dict[str, Table], missing: Missing | None, notices: list[Notice]) -> dict[str, Table]:
    """Levels keep their other dates: a return is then still taken over one period, like the tables beside it."""
    shared = reduce(np.intersect1d, (table.dates for table in tables.values()))
    if not len(shared):
        raise InputError(
            "no_rows", f"No date has all its values in {listing(tables)}. Check the dates, or give missing=drop_assets."
        )
    for name, table in tables.items():
        extra = np.setdiff1d(table.dates, shared)
        if name in LEVELS and (before := table.dates[table.dates < shared[0]]).size:
            extra = extra[extra != before[-1]]  # The price that the first return starts from.
        if not extra.size:
            continue
        detail = f"{len(extra)} of the {len(table)} dates of '{name}' are not in every table: {listing(extra, 5)}."
        crowded = missing is None and name != "exogenous" and len(extra) > _MOST_LOST * len(table)
        if crowded or missing == "reject":
            raise InputError("date_mismatch", f"{detail} Give missing=drop_dates to use the dates that all share.")
        notices.append(Notice("dates_dropped", f"{detail} They were left out."))
    return {
        name: table if name in LEVELS or len(table) == len(shared) else table.rows(np.isin(table.dates, shared))
        for name, table in tables.items()
    }


def align(
    tables: Mapping[str, Table], missing: Missing | None, notices: list[Notice]
) -> tuple[dict[str, Table], list[str]]:
    """Complete tables with the same assets in the same order, and the assets that were dropped."""
    if len({table.dates.dtype for table in tables.values()}) > 1:
        raise InputError("date_mismatch", "The tables must all have dates, or all times of day, or all row numbers.")
    tables = {name: in_order(name, table, notices) for name, table in tables.items()}
    assets, dropped = _shared_assets(tables, missing)
    if dropped:
        notices.append(Notice("assets_dropped", f"Dropped for gaps, {len(dropped)} assets: {listing(dropped, 50)}."))
    complete = {
        name: _complete_rows(name, table if name == "exogenous" else table.select(assets), missing, notices)
        for name, table in tables.items()
    }
    return _shared_dates(complete, missing, notices), dropped
