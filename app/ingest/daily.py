"""From stamps to the labels of a panel's rows, which are the exchange's dates unless a date has several times."""

from collections.abc import Callable

import numpy as np
import polars as pl

from app.ingest.dates import Stamps
from models_core import InputError
from models_core.numerics import Dates

_HOUR = np.timedelta64(1, "h")
Warn = Callable[[str, str], None]


def in_zone(stamps: Stamps, timezone: str) -> Dates:
    """Return the local times. A stamp without an offset is local already."""
    if stamps.offsets is None:
        return stamps.wall
    instants = pl.Series(stamps.wall.astype(np.int64) - stamps.offsets).cast(pl.Datetime("us", "UTC"))
    return instants.dt.convert_time_zone(timezone).dt.replace_time_zone(None).to_numpy()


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
