"""Whether an answer is fit to trade on unattended."""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from models_core.data.calendars import day_number
from models_core.data.panel import Label
from models_core.data.tables.schema import ReturnScale
from models_core.utils.errors import InputError, Notice

_LONG_WEEKEND = 3
"""Data are stale after this many days and two periods."""


def about_age(last_row: Label | None, scale: ReturnScale) -> list[Notice]:
    """Warn if the last row has a date, and that is too long ago for a forecast of today."""
    if not isinstance(last_row, str):
        return []
    last, today = np.datetime64(last_row[:10]), np.datetime64(datetime.now(UTC).date())
    if today - last <= np.timedelta64(_LONG_WEEKEND + int(730 / scale.periods_per_year), "D"):
        return []
    if (
        scale.markets.calendar
        and scale.timetable
        and (scale.timetable.day_after(day_number(last), 2) or 0) >= day_number(today)
    ):
        return []  # The markets have been closed.
    return [Notice("stale_data", f"The panel's last row is {last}: this is no forecast for today.")]


def refuse_strictly(warnings: Iterable[Notice], refusal: type[InputError] = InputError) -> None:
    """Raise the first warning of a fresh finding, or else of stale data, as an error."""
    found = {one.code: f"{one.detail} Without 'strict', you get the answer with a warning." for one in warnings}
    if "suspect_data" in found:
        raise refusal("suspect_data", found["suspect_data"])
    if "stale_data" in found:
        raise refusal("stale_data", found["stale_data"])
