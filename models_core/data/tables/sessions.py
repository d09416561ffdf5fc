"""Under a calendar, a holiday is no gap and no return, and a session without a value is a gap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from models_core.data.attributes import Attributes
from models_core.data.calendars import Calendar, calendar_of, ranges_without
from models_core.data.findings import repeats
from models_core.data.kinds import LEVELS
from models_core.data.tables.spacing import are_daily
from models_core.data.tables.table import Table, main_table, of_assets
from models_core.numerics.arrays import Dates, Index, Mask, Vector
from models_core.utils.errors import InputError, Notice, listing

_MOST_OPEN = 0.5
"""An asset that moves on more than this share of its calendar's holidays, and on ten, must have another."""


def by_calendar(attributes: Attributes, assets: Sequence[str]) -> Iterator[tuple[Calendar | None, Index]]:
    """Yield each calendar, or None, with the positions of the assets that have it."""
    names = np.array([attributes.calendar.get(asset, "") for asset in assets])
    for name in np.unique(names).tolist():
        yield calendar_of(name) if name else None, np.flatnonzero(names == name)


def closed_cells(attributes: Attributes, dates: Dates, assets: Sequence[str]) -> Mask:
    """Return the (T, k) cells of some daily rows in which an asset's market is closed."""
    closed = np.zeros((len(dates), len(assets)), dtype=bool)
    for calendar, columns in by_calendar(attributes, assets) if attributes.calendar else ():
        if calendar:
            closed[:, columns] = calendar.is_closed(dates.astype(np.int64))[:, None]
    return closed


def _still(tables: Mapping[str, Table]) -> tuple[Table, Mask]:
    """Return the main table, and its cells that bring no news: gaps, repeats, and returns of zero."""
    name, main = main_table(tables)
    return main, np.isnan(main.values) | repeats(main.values) | ((main.values == 0) & (name not in LEVELS))


def in_sessions(stored: Mapping[str, Table], attributes: Attributes) -> dict[str, Table]:
    """Return daily tables without what a vendor fills holidays with. A date that is then empty is no row.

    A value that moves on a holiday stays, since the market must have been open after all.
    """
    if not attributes.calendar:
        return dict(stored)
    main, still = _still(stored)
    gaps, closed = np.isnan(main.values), closed_cells(attributes, main.dates, main.columns)
    off = replace(main, values=1.0 * (closed & still))
    all_closed = closed[:, [asset in attributes.calendar for asset in main.columns]].all(axis=1)
    empty = main.dates[(gaps | (closed & still)).all(axis=1) & (all_closed | ~gaps.all(axis=1))]
    tables = dict(stored)
    for name, table in of_assets(stored).items():
        table = table.blanked(off.on_dates(table.dates).values > 0)
        tables[name] = table.rows(~np.isin(table.dates, empty)) if len(empty) else table
    return tables


def sessions_since(calendar: Calendar, dates: Dates, otherwise: Vector) -> Vector:
    """Return how many sessions each row lies after the one before. Outside the calendar's range, `otherwise` holds."""
    days = dates.astype(np.int64)
    before = np.append(days[:1] - 1, days[:-1])
    return np.where(
        calendar.knows(before) & calendar.knows(days), calendar.count(days) - calendar.count(before), otherwise
    )


def check_calendars(tables: Mapping[str, Table], attributes: Attributes, notices: list[Notice]) -> None:
    """Refuse calendars for rows that are not dates, and warn where the rows or the values do not fit them."""
    if not attributes.calendar:
        return
    main, still = _still(tables)
    if main.dates.dtype != "datetime64[D]":
        detail = "A calendar needs rows that are dates, and these are numbered or have times of day."
        raise InputError("no_dates", f"{detail} Leave 'calendar' out.")
    if not are_daily(main.dates):
        return
    closed = closed_cells(attributes, main.dates, main.columns) & ~np.isnan(main.values)
    moves = (closed & ~still)[1:].sum(axis=0)
    if odd := tuple(np.array(main.columns)[(moves >= 10) & (moves > _MOST_OPEN * closed.sum(axis=0))].tolist()):
        names = listing((f"{asset} ({attributes.calendar[asset]})" for asset in odd), 20)
        detail = f"These move on many days on which their calendars are closed: {names}. Those days count as sessions."
        notices.append(Notice("open_on_holidays", f"{detail} Check their calendars, and their dates.", odd))
    notices += about_ranges(attributes, main.dates)


def about_ranges(attributes: Attributes, dates: Dates) -> list[Notice]:
    """Warn if some of these rising dates lie outside a calendar's range."""
    if not len(dates) or not (short := ranges_without(attributes.calendars, *dates[[0, -1]].astype(np.int64).tolist())):
        return []
    detail = f"The calendar {short}. Outside that, its holidays count as gaps, as they do without a calendar."
    return [Notice("beyond_calendar", detail)]


def sessions_between(
    markets: Attributes, assets: Sequence[str], after: Index | int, until: int, otherwise: Index | int
) -> Index:
    """Return how many sessions each asset has after one day, or after its own of some days, and up to another.

    An asset that has no calendar for those days gets `otherwise`.
    """
    starts, counts = (np.broadcast_to(one, len(assets)).copy() for one in (after, otherwise))
    for calendar, columns in by_calendar(markets, assets):
        if calendar and calendar.first <= starts[columns].min() and until <= calendar.last:
            counts[columns] = calendar.count(until) - calendar.count(starts[columns])
    return counts
