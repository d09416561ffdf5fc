"""Bring tables to the same assets and dates. Dates with gaps are kept, dropped or refused, and never filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from models_core.data.attributes import NO_ATTRIBUTES, Attributes
from models_core.data.kinds import DROPPED_RETURNS, LEVELS, kind_of
from models_core.data.stamps import check_order
from models_core.data.tables.sessions import closed_cells, in_sessions
from models_core.data.tables.table import DUPLICATES_ADVICE, Duplicates, Missing, Table, of_assets
from models_core.numerics.arrays import Dates, Mask
from models_core.numerics.gaps import worst_first
from models_core.utils.errors import InputError, Notice, listing

_SEVERAL_SERIES = (
    "So many dates repeat that the rows must be of several series, or of times of day. Give each series a column, or "
    'name the column that tells them apart, as in columns={"asset": "Code"}.'
)


def all_dates(tables: Mapping[str, Table]) -> Dates:
    """Return every date of the assets' tables. An exogenous series may run longer, and adds no rows."""
    return reduce(np.union1d, (table.dates for table in of_assets(tables).values()))


def gaps_by_column(
    tables: Mapping[str, Table], dates: Dates, starts_panel: bool, markets: Attributes
) -> tuple[tuple[str, ...], Mask]:
    """Return the assets and then the exogenous series, and on which of the dates each lacks a value in any table.

    If the dates start the panel, the first price makes no return, so the other tables need no value beside it. Nor
    does an asset on a holiday of its calendar among the `markets`.
    """
    gaps = {name: table.on_dates(dates).gaps for name, table in tables.items()}
    if starts_panel and any(name in LEVELS and dates[0] in table.dates for name, table in tables.items()):
        for name in set(gaps) - set(LEVELS):
            gaps[name][0] &= dates[0] in tables[name].dates
    names = next(table.columns for table in of_assets(tables).values())
    of_series = gaps.pop("exogenous", np.zeros((len(dates), 0), dtype=bool))
    series = tables["exogenous"].columns if "exogenous" in tables else ()
    return (*names, *series), np.hstack(
        [reduce(np.logical_or, gaps.values()) & ~closed_cells(markets, dates, names), of_series]
    )


def refuse_gaps(sent: Mapping[str, Table], names: tuple[str, ...], dates: Dates, gaps: Mask, missing: str) -> None:
    """Refuse any gap. If the `sent` tables have no blank cell, the gaps come from dates that they do not share."""
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            "missing_values" if any(table.gaps.any() for table in sent.values()) else "date_mismatch",
            f"There are {gaps.sum()} gaps, the first for {names[column]} on {dates[row]}, and missing is {missing}. "
            f"They are in {worst_first(names, gaps)[1]}. Give missing=keep to store them as gaps.",
        )


def unused_exogenous(tables: Mapping[str, Table], dates: Dates) -> list[Notice]:
    """A warning if the exogenous series have dates other than the assets'."""
    if "exogenous" in tables and (extra := np.setdiff1d(tables["exogenous"].dates, dates)).size:
        return [Notice("dates_dropped", f"Left out of 'exogenous', as no asset has them: {listing(extra, 5)}.")]
    return []


def _complete_rows(name: str, table: Table, gaps: Mask, notices: list[Notice]) -> Mask:
    broken, empty = gaps.any(axis=1), np.isnan(table.values).all(axis=tuple(range(1, table.values.ndim)))
    if broken.any():
        detail = (
            f"Dropped from '{name}', for gaps, {broken.sum()} of {len(table)} dates: {listing(table.dates[broken], 5)}."
        )
        names, worst = worst_first(table.columns, gaps[~empty])
        detail += f" The gaps are in {worst}. With missing=keep they are stored instead." if names else ""
        notices.append(Notice("dates_dropped", detail))
    return np.asarray(~broken)


def drop_gaps(
    tables: Mapping[str, Table], expected: Mask | bool, join: bool, notices: list[Notice], markets: Attributes
) -> dict[str, Table]:
    """Drop each date on which an `expected` asset has a gap, and each that is not in every table.

    Levels keep the dates that only another table lacks, so that a return is still taken over one period, like the
    tables beside it. If `join`, the rows dropped from `returns` come back as `DROPPED_RETURNS`. A holiday of the
    `markets` is no gap.
    """
    complete = {}
    for name, table in tables.items():
        due = expected & ~closed_cells(markets, table.dates, table.columns) if kind_of(name).of_assets else True
        kept = _complete_rows(name, table, table.gaps & due, notices)
        complete[name] = table if kept.all() else table.rows(kept)
    shared = reduce(np.intersect1d, (table.dates for table in complete.values()))
    result = {}
    for name, table in complete.items():
        extra = np.setdiff1d(table.dates, shared)
        if name in LEVELS and len(shared) and (before := table.dates[table.dates < shared[0]]).size:
            extra = extra[extra != before[-1]]  # The price that the first return starts from.
        if extra.size:
            detail = f"{len(extra)} of the {len(table)} dates of '{name}' are not in every table: {listing(extra, 5)}."
            notices.append(Notice("dates_dropped", f"{detail} They were left out."))
        result[name] = (
            table if name in LEVELS or len(table) == len(shared) else table.rows(np.isin(table.dates, shared))
        )
    if join:
        returns = tables["returns"]
        dropped = returns.rows(~np.isin(returns.dates, complete["returns"].dates) & returns.has_values)
        if len(dropped):
            result[DROPPED_RETURNS] = dropped
            notices.append(Notice("returns_joined", "The returns of each dropped date are added to the next date's."))
    return result


@dataclass(frozen=True)
class Aligned:
    """The aligned tables, and what was dropped to align them."""

    tables: dict[str, Table]
    dropped_assets: tuple[str, ...]


def in_date_order(name: str, table: Table, notices: list[Notice], duplicates: Duplicates | None = None) -> Table:
    """Oldest first, and each date once. `duplicates` chooses between rows that differ, by their order as sent."""
    if not len(table):
        raise InputError("no_rows", f"'{name}' has no rows.")
    if (table.dates[1:] > table.dates[:-1]).all():
        return table
    order = np.argsort(table.dates, kind="stable")
    if (table.dates[1:] < table.dates[:-1]).any():
        if name in LEVELS:
            check_order(name, table.dates, table.closes)
        notices.append(Notice("rows_sorted", f"The rows of '{name}' were put in date order."))
    table = table.rows(order)
    repeats = np.flatnonzero(table.dates[1:] == table.dates[:-1]) + 1
    if clashes := [r for r in repeats if not np.array_equal(table.values[r], table.values[r - 1], equal_nan=True)]:
        dates = listing(np.unique(table.dates[clashes]))
        detail = f"'{name}' has different values for the same date: {dates}."
        if duplicates in (None, "reject"):
            several = len(clashes) > max(0.2 * len(table), 2)
            raise InputError("duplicate_date", f"{detail} {_SEVERAL_SERIES if several else DUPLICATES_ADVICE}")
        notices.append(Notice("duplicates_dropped", f"{detail} The {duplicates} row of each was kept."))
    elif repeats.size:
        notices.append(Notice("repeated_rows", f"Repeats in '{name}' were dropped: {listing(table.dates[repeats])}."))
    return table.rows(np.delete(np.arange(len(table)), repeats - (duplicates == "last")))


def _shared_assets(
    tables: Mapping[str, Table], missing: Missing | None, markets: Attributes
) -> tuple[list[str], list[str]]:
    """Return the assets to keep, and those to drop."""
    by_asset = of_assets(tables)
    everyone = list(dict.fromkeys(asset for table in by_asset.values() for asset in table.columns))
    dropped: set[str] = set()
    for name, table in by_asset.items():
        present = set(table.columns)
        absent = [asset for asset in everyone if asset not in present]
        if absent and missing not in ("drop_assets", "keep"):
            raise InputError(
                "asset_mismatch",
                f"'{name}' lacks {listing(absent)}, which another table has. Use the same names in every table, or "
                "give missing=keep or missing=drop_assets.",
            )
        if missing == "drop_assets":
            gaps = (table.gaps & ~closed_cells(markets, table.dates, table.columns))[table.has_values]
            dropped |= {*absent, *np.array(table.columns)[gaps.any(axis=0)].tolist()}
    if len(dropped) == len(everyone):
        raise InputError("missing_values", "Every asset has a gap, so none would be left. Give missing=keep.")
    return [asset for asset in everyone if asset not in dropped], [asset for asset in everyone if asset in dropped]


def blank_dates(tables: Mapping[str, Table], dates: Dates, notices: list[Notice]) -> Mask:
    """Return which of the dates have no value of any asset, as holidays do, and warn that they are left out."""
    filled = (
        table.dates[~np.isnan(table.values).all(axis=tuple(range(1, table.values.ndim)))]
        for table in of_assets(tables).values()
    )
    if (blank := ~np.isin(dates, np.concatenate(list(filled)))).any():
        detail = f"Left out, as no asset has a value: {blank.sum()} of {len(dates)} dates: {listing(dates[blank], 5)}."
        notices.append(Notice("dates_dropped", detail))
    return blank


def align(
    tables: Mapping[str, Table], missing: Missing | None, own_returns: bool, markets: Attributes, notices: list[Notice]
) -> Aligned:
    """Give the tables the same assets in the same order, and keep, drop or refuse their gaps.

    With `missing` left out, gaps are kept, but a date on which no asset has a value is no row. `own_returns` says that
    returns were sent as such, so that those of a dropped date belong to the next. A holiday of the `markets` is no gap,
    but `drop_dates` is for those who need every asset on every row, and drops it too.
    """
    if len({table.dates.dtype for table in tables.values()}) > 1:
        raise InputError("date_mismatch", "The tables must all have dates, or all times of day, or all row numbers.")
    tables = {name: in_date_order(name, table, notices) for name, table in tables.items()}
    assets, dropped = _shared_assets(tables, missing, markets)
    if dropped:
        notices.append(Notice("assets_dropped", f"Dropped for gaps, {len(dropped)} assets: {listing(dropped, 50)}."))
    tables |= {name: table.select(assets) for name, table in of_assets(tables).items()}
    if not len(reduce(np.intersect1d, (table.dates[table.has_values] for table in tables.values()))):
        raise InputError("no_rows", f"No date has values in every one of {listing(tables)}. Check the dates.")
    dates = all_dates(tables)
    if missing in (None, "keep"):
        notices += unused_exogenous(tables, dates)
        dates = dates if missing else dates[~blank_dates(tables, dates, notices)]
        names, gaps = gaps_by_column(tables, dates, True, markets)
        if gaps.any():
            ragged, worst = worst_first(names, gaps)
            notices.append(Notice("gaps_kept", f"The gaps were kept as gaps. They are in {worst}.", ragged))
        return Aligned({name: table.on_dates(dates) for name, table in tables.items()}, tuple(dropped))
    if missing == "reject":
        names, gaps = gaps_by_column(tables, dates, True, markets)
        refuse_gaps(tables, names, dates, gaps, missing)
    if missing == "drop_dates":
        tables, markets = in_sessions(tables, markets), NO_ATTRIBUTES
    complete = drop_gaps(tables, True, own_returns, notices, markets)
    if not len(reduce(np.intersect1d, (complete[name].dates for name in tables))):
        raise InputError("no_rows", f"No date has all its values in {listing(tables)}. Give missing=keep.")
    return Aligned(complete, tuple(dropped))
