"""Weeks and months, and how many periods have gone by at each of a table's rows."""

import numpy as np

from models_core.data.calendars import joined
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.sessions import sessions_since
from models_core.data.tables.table import Frequency
from models_core.numerics.arrays import Dates, Index, Mask, Vector


def period_ends(dates: Dates, frequency: Frequency) -> Dates:
    """The Friday, or the last day of the month, on or after each date."""
    days = dates.astype("datetime64[D]")
    if frequency == "weekly":
        return np.busday_offset(days, 0, roll="forward", weekmask="Fri").astype(dates.dtype)
    return ((days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1).astype(dates.dtype)


def group_by_period(dates: Dates, frequency: Frequency) -> tuple[Dates, Index, Index]:
    """Return the end of each week or month, its first row, and how many rows it has."""
    return np.unique(period_ends(dates, frequency), return_index=True, return_counts=True)


def periods_since_last(dates: Dates, has_values: Mask, schema: PanelSchema) -> Vector:
    """Return how many periods each row lies after the last row with values. A blank row, as of a holiday, gets zero."""
    periods = np.zeros(len(dates))
    found = schema.spacing.periods(dates[has_values])
    if names := schema.markets.calendars:  # The whole panel has missed a day only if all its markets were open.
        days = joined(names, all_open=True)
        found = sessions_since(days, dates[has_values], found) + days.is_closed(dates[has_values].astype(np.int64))
    periods[has_values] = found
    return periods


def clock(dates: Dates, periods: Vector, frequency: Frequency | None) -> Vector:
    """Return the time at each row, counted in the model's periods from just before the first row.

    In a weekly or monthly panel each period's rows share it equally, so a whole one always counts as exactly one.
    """
    if frequency is None:
        return periods.cumsum()
    counted = np.flatnonzero(periods)
    ends, first, counts = group_by_period(dates[counted], frequency)
    apart = np.round(np.diff(ends.astype("datetime64[D]")).astype(np.float64) / (7 if frequency == "weekly" else 30.4))
    number = np.append(1.0, np.where(periods[counted[first[1:]]] > 1, apart, 1.0)).cumsum()[: len(ends)]
    times = np.zeros(len(dates))
    still_to_come = np.repeat(first + counts - 1, counts) - np.arange(len(counted))
    times[counted] = np.repeat(number, counts) - still_to_come / np.repeat(counts, counts)
    return np.maximum.accumulate(times)
