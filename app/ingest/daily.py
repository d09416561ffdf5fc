"""From stamps to a panel's rows: the exchange's dates, the times where a date has several, or intraday measures."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from app.ingest.dates import Stamps
from app.ingest.files.layouts import Ticks
from app.ingest.files.source import check_limit
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import InputError, Notice
from models_core.data import LocalTicks, Table, daily_tables, zone_of_sessions
from models_core.numerics import Dates, Index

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


def _local_times(ticks: Ticks, timezone: str | None, notices: list[Notice]) -> Index:
    if timezone is not None:
        return in_zone(ticks.stamps, timezone).astype(np.int64)
    if ticks.stamps.offsets is not None:
        detail = "Days were cut in the stamps' own local time. Give 'timezone' if that is not the exchange's."
        notices.append(Notice("timezone_assumed", detail))
    return ticks.stamps.wall.astype(np.int64)


def measured_tables(
    parts: list[Ticks], options: ReadOptions, settings: Settings, notices: list[Notice]
) -> tuple[dict[str, Table], dict[str, Any]]:
    """The tables, and the options that made them."""
    in_utc = [part.stamps.wall for part in parts if part.stamps.offsets is not None and not part.stamps.offsets.any()]
    if in_utc and options.timezone is None:
        zone = zone_of_sessions(np.concatenate(in_utc).astype(np.int64), options, notices)
        options = options.model_copy(update={"timezone": zone})
    assets = tuple(dict.fromkeys(asset for part in parts for asset in part.assets))
    number = {asset: index for index, asset in enumerate(assets)}
    ticks = LocalTicks(
        assets,
        np.concatenate([np.array([number[name] for name in part.assets])[part.asset] for part in parts]),
        np.concatenate([_local_times(part, options.timezone, notices) for part in parts]),
        np.concatenate([part.prices for part in parts]),
    )
    return daily_tables(
        ticks,
        options,
        options.units or "decimal",
        notices,
        lambda what, cells: check_limit(settings, what, "cells", cells),
    )
