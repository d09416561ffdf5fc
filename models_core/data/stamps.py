"""From stamps to the labels of a panel's rows, which are the exchange's dates unless a date has several times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from models_core.numerics.arrays import Dates, Index, Matrix
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import InputError, listing

_HOUR = np.timedelta64(1, "h")
_QUARTER_HOUR = 900
"""Clocks change only at multiples of this many seconds."""
_YEARS_APART = -(10**10), 10**11
"""The seconds from 1970 within which Python knows a zone's offset."""
_ROUGHER = 3.0
"""Sorting may double a bad price's squared moves, by taking it from the end to the middle."""
Warn = Callable[[str, str], None]


@dataclass(frozen=True)
class Stamps:
    """The dates or times of some rows, as they were written."""

    wall: Dates
    """As written, in microseconds; or row numbers."""
    spelling: str
    offsets: Index | None = None
    """From UTC, in microseconds."""

    def rows(self, index: Any) -> "Stamps":
        """Return those at an index or a mask."""
        return replace(self, wall=self.wall[index], offsets=None if self.offsets is None else self.offsets[index])

    @cached_property
    def within_days(self) -> bool:
        """Whether some date has several times."""
        if self.wall.dtype.kind == "i":
            return False
        sample = np.unique(self.wall[:100_000])
        return len(np.unique(sample.astype("datetime64[D]"))) < len(sample)

    @property
    def days(self) -> Index:
        """A number for each stamp's date."""
        return self.wall.astype(np.int64 if self.wall.dtype.kind == "i" else "datetime64[D]").astype(np.int64)

    def shown(self, row: int) -> str:
        """Return one as ISO text."""
        stamp = self.wall[row]
        return str(stamp if stamp.dtype.kind == "i" else stamp.astype("datetime64[s]")).removesuffix("T00:00:00")


def in_zone(stamps: Stamps, timezone: str) -> Dates:
    """Return the local times. A stamp without an offset is local already."""
    if stamps.offsets is None:
        return stamps.wall
    instants, zone = stamps.wall.astype(np.int64) - stamps.offsets, ZoneInfo(timezone)
    quarters = np.unique(of_stamps := instants // (_QUARTER_HOUR * 10**6))
    starts = (
        datetime.fromtimestamp(second, zone) for second in (quarters * _QUARTER_HOUR).clip(*_YEARS_APART).tolist()
    )
    offsets = np.array([start.utcoffset() or timedelta() for start in starts], dtype="timedelta64[us]")
    return instants.astype("datetime64[us]") + offsets[quarters.searchsorted(of_stamps)]


def _weekend_share(days: Dates) -> float:
    return float(1 - np.is_busday(days).mean())


def _next_midnights(stamps: Stamps) -> Dates | None:
    """East of Greenwich, local midnight is 11:00 to 24:00 of the day before in UTC. Return the dates if that fits."""
    days = stamps.wall.astype("datetime64[D]")
    hours = (stamps.wall - days) / _HOUR
    hours[hours == 0] = 24
    in_utc = stamps.offsets is None or not stamps.offsets.any()
    fits = in_utc and 11 <= hours.min() < 24 and np.ptp(hours) <= 1 and not (hours % 0.25).any()
    return days + (hours < 24) if fits else None


def unswapped(stamps: Stamps, warn: Warn) -> Stamps:
    """Undo a spreadsheet's swap of day and month, where the rows' order or their weekends prove it."""
    if stamps.wall.dtype.kind == "i" or len(stamps.wall) < 10:
        return stamps
    days = stamps.wall.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, month = (days - months).astype(np.int64), months.astype(np.int64) % 12
    if not (could := (day < 12) & (day != month)).any():
        return stamps
    other = np.where(could, (months - month + day).astype("datetime64[D]") + month, days)
    steps, others = (np.diff(one.astype(np.int64)) for one in (days, other))
    in_order = np.abs(others).sum() == abs(others.sum()) < np.abs(steps).sum() / 2 and steps.min() < 0 < steps.max()
    at_weekends = days[could & ~np.is_busday(days)]
    if not in_order and not (len(at_weekends) and np.is_busday(other).all() and len(np.unique(at_weekends)) >= 8):
        return stamps
    shown = listing(
        dict.fromkeys(f"{sent} is {meant}" for sent, meant in zip(days[could][:99], other[could], strict=False)), 3
    )
    warn("dates_swapped", f"the day and the month had been swapped wherever the day is 12 or less: {shown}.")
    return replace(stamps, wall=stamps.wall + (other - days))


def check_order(name: str, dates: Dates, prices: Matrix) -> None:
    """Refuse prices that are rougher in the order of their dates than as they came. Then the dates are wrong."""
    steps = np.sign(np.diff(dates.astype(np.int64)))
    if len(dates) < 20 or not steps.min() < 0 < steps.max():
        return
    logs = np.log(np.where((prices[:, :50] > 0) & np.isfinite(prices[:, :50]), prices[:, :50], np.nan))
    orders = logs, logs[np.argsort(dates, kind="stable")]
    sent, ordered = (mean_of_seen(np.diff(rows, axis=0) ** 2, otherwise=0.0) for rows in orders)
    if (ordered > _ROUGHER * sent)[sent > 0].sum() > (sent > 0).sum() / 2 and len(np.unique(dates)) > 0.8 * len(dates):
        turns, shown = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1)), Stamps(dates, "").shown
        places = listing((f"{shown(row + 1)} follows {shown(row)}" for row in turns.tolist()), 5)
        detail = f"The prices of '{name}' run on smoothly where their dates do not: {places}."
        raise InputError("invalid_date", f"{detail} Those dates must be wrong. Correct them, or export the file again.")


def row_labels(
    stamps: Stamps, calendar: str | None, timezone: str | None, warn: Warn, day_early: bool = False
) -> tuple[Dates, bool]:
    """Return the labels, and whether the stamps were a day early. `day_early` says that of the panel's rows."""
    if stamps.spelling == "Excel serial":
        warn("excel_dates", "its row labels were read as Excel's serial dates.")
    if stamps.wall.dtype.kind == "i":
        return stamps.wall, False
    if stamps.within_days or calendar == "datetime64[s]":
        return (stamps.wall if stamps.offsets is None else stamps.wall - stamps.offsets).astype("datetime64[s]"), False
    days = stamps.wall.astype("datetime64[D]")
    timed = (days != stamps.wall).any()
    if timezone is not None and stamps.offsets is not None:
        local = in_zone(stamps, timezone).astype("datetime64[D]")
        if not timed and _weekend_share(days) == 0 < _weekend_share(local):
            raise InputError(
                "invalid_value",
                f"The stamps are midnights of weekdays, which {timezone} would move to weekends. They are dates "
                "already, so give timezone=UTC.",
            )
        return local, False
    if (later := _next_midnights(stamps)) is not None and timezone != "UTC":
        sundays = np.is_busday(days, weekmask="Sun").any()
        if day_early or (sundays and _weekend_share(later) < _weekend_share(days) / 10):
            detail = "the stamps are local midnights written in UTC, so each row was dated by that local day."
            warn("dates_shifted", f"{detail} If the market trades on Sundays, give timezone=UTC.")
            return later, True
    if timed:
        advice = "" if stamps.offsets is None else " If the exchange's dates are other than these, give 'timezone'."
        warn("times_dropped", f"there is one row a day, so the times of day were dropped.{advice}")
    return days, False
