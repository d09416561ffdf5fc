"""A panel's `announcement` events become the schedule that its models heed."""

from collections.abc import Iterable

import numpy as np

from models_core.data.announcements import SHARES, Announcements, RowCalendar
from models_core.data.tables.marks import Adjustment
from models_core.data.tables.schema import PanelSchema


def announcements_of(
    schema: PanelSchema, posted: Iterable[Adjustment], withdrawn: Iterable[Adjustment] = ()
) -> Announcements | None:
    """Return the schedule of some announcements, if there are any. Those that are `withdrawn` get a share of zero."""
    numbered, unit = schema.calendar == "int64", schema.convention.unit
    spacing, markets = schema.spacing.model_dump(), schema.markets.calendar
    calendar, records = RowCalendar(numbered, schema.periods_per_year, spacing, schema.timetable, markets), []
    for weight, adjustments in ((1.0, posted), (0.0, withdrawn)):
        for one in adjustments:
            day, move = one.first // schema.day, np.nan if one.move is None else one.move
            for later, share in SHARES[one.time]:
                session = calendar.next_session(schema.assets[one.column], day + later)
                records.append((session, one.column, day, weight * share, move))
    if not records:
        return None
    due, columns, dates, shares, moves = map(np.array, zip(*sorted(records), strict=True))
    return Announcements(schema.assets, calendar, unit, columns, dates, due, shares, moves)


def first_keys_changed(schema: PanelSchema, changed: Iterable[Adjustment]) -> list[int]:
    """Return the key of the first row that each of some announcements may bear on."""
    return [one.first + SHARES[one.time][0][0] * schema.day for one in changed if one.kind == "announcement"]
