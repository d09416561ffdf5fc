"""A forecast counts each asset's own sessions, where its market closes on days that are rows for others."""

from collections.abc import Sequence

import numpy as np

from models_core.data.calendars import day_number
from models_core.data.panel import Label
from models_core.data.tables.schema import ReturnScale
from models_core.data.tables.sessions import by_calendar, sessions_between
from models_core.numerics.arrays import Index, Vector
from models_core.utils.errors import InputError


def periods_until(scale: ReturnScale, as_of: Label | None, until: object) -> int:
    """Return the horizon that ends on a date, or on the last session before it.

    Raises:
        InputError: It is no later date within the calendars' range, or the assets have no calendar.
    """
    if scale.timetable is None or not isinstance(as_of, str):
        detail = "'until' counts sessions, which takes a calendar and rows that are days, weeks or months."
        raise InputError(
            "no_calendar", f"{detail} Give the assets a 'calendar', such as XNYS or 24/5, or give 'horizon'."
        )
    try:
        if len(text := str(until)) < 10 or text[4] != "-":
            raise ValueError(text)
        last = day_number(text)
    except ValueError:
        raise InputError("invalid_date", f"until must be a date like 2024-01-31, not '{text[:40]}'.") from None
    return scale.timetable.periods_until(day_number(as_of), last)


def sessions_ahead(scale: ReturnScale, assets: Sequence[str], as_of: Label | None, horizon: int) -> Vector | None:
    """Return each asset's sessions in so many periods, but at least one; or None if those are all its sessions."""
    if horizon == 1 or not scale.timetable or len(scale.timetable.calendars) < 2 or not isinstance(as_of, str):
        return None
    if not scale.markets.calendar or not (end := scale.timetable.day_after(day := day_number(as_of), horizon)):
        return None
    counts = np.maximum(sessions_between(scale.markets, assets, day, end, horizon), 1.0)
    return None if (counts == horizon).all() else counts


def sessions_missed(scale: ReturnScale, assets: Sequence[str], as_of: Label | None, idle: Index) -> Index:
    """Return how many of the rows that each asset has gone without a value were its sessions."""
    if not scale.timetable or not scale.markets.calendar or not isinstance(as_of, str) or not idle.any():
        return idle
    days, day = scale.timetable.open_days, day_number(as_of)
    since = days.sessions[np.maximum(days.count(day) - 1 - idle, 0)]
    return np.minimum(sessions_between(scale.markets, assets, since, day, idle), idle)


def sessions_in_a_year(
    scale: ReturnScale, assets: Sequence[str], as_of: Label | None, learned: Vector | None
) -> float | Vector:
    """Return how many rows make each asset's year: the user's number, its calendar's, or what its rows have shown."""
    if "periods_per_year" in scale.stated:
        return scale.periods_per_year
    if not scale.timetable or not scale.markets.calendar or not isinstance(as_of, str):
        return scale.periods_per_year if learned is None else learned
    day = day_number(as_of)
    years = (
        np.full(len(assets), scale.timetable.open_days.sessions_per_year(day)) if learned is None else learned.copy()
    )
    for calendar, columns in by_calendar(scale.markets, assets):
        if calendar:
            years[columns] = calendar.sessions_per_year(day)
    return years
