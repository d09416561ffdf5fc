"""What is done about dates with gaps: they are kept, dropped or refused. Nothing is ever filled in."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from models_core.arrays import Dates, Mask
from models_core.errors import InputError, Notice, listing
from models_core.gaps import worst_first
from models_core.tables.table import DROPPED_RETURNS, LEVELS, Table

MOST_LOST = 0.2
"""Unless the sender asks for it, no more than this share of the dates is dropped."""


def all_dates(tables: Mapping[str, Table]) -> Dates:
    """Return every date of the assets' tables. An exogenous series may run longer, and adds no rows."""
    return reduce(np.union1d, (table.dates for name, table in tables.items() if name != "exogenous"))


def gaps_by_column(tables: Mapping[str, Table], dates: Dates, starts_panel: bool) -> tuple[tuple[str, ...], Mask]:
    """Return the assets and then the exogenous series, and on which of the dates each lacks a value in any table.

    If the dates start the panel, the first price makes no return, so the other tables need no value beside it.
    """
    gaps = {name: table.on_dates(dates).gaps for name, table in tables.items()}
    if starts_panel and any(name in LEVELS and dates[0] in table.dates for name, table in tables.items()):
        for name in set(gaps) - set(LEVELS):
            gaps[name][0] &= dates[0] in tables[name].dates
    names = next(table.columns for name, table in tables.items() if name != "exogenous")
    of_series = gaps.pop("exogenous", np.zeros((len(dates), 0), dtype=bool))
    series = tables["exogenous"].columns if "exogenous" in tables else ()
    return (*names, *series), np.hstack([reduce(np.logical_or, gaps.values()), of_series])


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
    tables: Mapping[str, Table], expected: Mask | bool, join: bool, notices: list[Notice]
) -> dict[str, Table]:
    """Drop each date on which an `expected` asset has a gap, and each that is not in every table.

    Levels keep the dates that only another table lacks, so that a return is still taken over one period, like the
    tables beside it. If `join`, the rows dropped from `returns` come back as `DROPPED_RETURNS`.
    """
    complete = {}
    for name, table in tables.items():
        kept = _complete_rows(name, table, table.gaps & (True if name == "exogenous" else expected), notices)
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
