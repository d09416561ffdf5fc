"""Intraday prices become daily tables: they are cut into the exchange's days, and each day is measured."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np
from pydantic import Field, field_validator

from models_core.data.measures.daily import Day, Estimator, measure
from models_core.data.tables.table import UNIT_SIZE, Table, Units
from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.utils.errors import InputError, Notice, listing
from models_core.utils.options import Strict

_CLOCK = r"([01]?[0-9]|2[0-3]):[0-5][0-9]"
_SECOND = 10**6
_MINUTE, _HOUR, _DAY = 60 * _SECOND, 3600 * _SECOND, 86_400 * _SECOND
_SHORTEST_NIGHT = 4
"""In hours. A shorter pause leaves no room for a change of the clocks."""
_USUAL_INTERVAL = 300


@cache
def _zones() -> set[str]:
    """A machine's own `localtime` is left out, since replicas may differ."""
    return available_timezones() - {"localtime", "Factory"}


def known_zone(name: str | None) -> str | None:
    """Return a time zone's name, or raise `ValueError` if there is no such zone."""
    if name and name not in _zones():
        raise ValueError("give a time zone such as America/New_York")
    return name


class IntradayOptions(Strict):
    """How intraday prices are cut into days, and how each day is measured."""

    estimator: Estimator | None = None
    """The estimator of the realized covariance. By default it is `realized`."""
    interval_seconds: int | None = Field(None, ge=1, le=14_400)
    """The step of the sampling grid, in seconds. By default it is 300, or the bars' own if that is longer."""
    timezone: str | None = Field(None, min_length=1)
    """The exchange's time zone, such as `America/New_York`. Stamps without an offset are taken to be in it."""
    hours: str | None = Field(None, pattern=f"^{_CLOCK}-{_CLOCK}$")
    """The exchange's hours, as `09:30-16:00`. Prices outside them are left out."""
    overnight: bool | None = None
    """Whether the returns run from close to close, and not from open to close. They do unless there is one day."""

    _zone = field_validator("timezone")(known_zone)


@dataclass(frozen=True)
class LocalTicks:
    """Intraday prices in any order. `asset` is a place in `assets`, and `times` are local microseconds."""

    assets: tuple[str, ...]
    asset: Index
    times: Index
    prices: Vector


def zone_of_sessions(utc: Index, options: IntradayOptions, notices: list[Notice]) -> str:
    """Return a zone whose midnight falls in the market's nightly pause, given stamps in microseconds of UTC."""
    hours = np.unique(utc // _HOUR % 24)
    pauses = np.diff(hours, append=hours[:1] + 24) - 1
    if options.hours or not len(hours) or pauses.max() < _SHORTEST_NIGHT:
        raise InputError("timezone_needed", "The stamps are in UTC. Give the exchange's 'timezone', to cut days in.")
    midnight = int(hours[pauses.argmax()] + 1 + pauses.max() // 2)
    ahead = (-midnight + 9) % 24 - 9  # Exchanges lie between 9 hours behind UTC and 14 ahead.
    detail = (
        f"The stamps are in UTC. Days were cut at {midnight % 24:02}:00 UTC, in a pause of {pauses.max()} hours that "
        "every day has. Give the exchange's 'timezone' if that is wrong."
    )
    notices.append(Notice("timezone_assumed", detail))
    return f"Etc/GMT{-ahead:+}"


def _hours(text: str | None) -> tuple[int, int]:
    """From midnight. A session that runs through midnight belongs to the day on which it closes."""
    if text is None:
        return 0, _DAY - 1
    opens, closes = (int(clock[:-3]) * 60 * _MINUTE + int(clock[-2:]) * _MINUTE for clock in text.split("-"))
    return (opens, closes) if opens < closes else (opens - _DAY + (opens == closes), closes)


def _interval(times: Index, group: Index) -> int:
    gaps = np.diff(times)[(np.diff(group) == 0) & (np.diff(times) > 0)]
    usual = int(np.median(gaps)) if gaps.size else 0
    bars = usual % _MINUTE == 0 and (gaps == usual).sum() > len(gaps) / 2
    return max(_USUAL_INTERVAL, usual // _SECOND if bars else 0)


@dataclass(frozen=True)
class _Sorted:
    """Ticks within the hours, by day, asset and time. `group` is day * k + asset."""

    assets: tuple[str, ...]
    group: Index
    times: Index
    prices: Vector


def _sort(ticks: LocalTicks, options: IntradayOptions, notices: list[Notice]) -> _Sorted:
    assets, asset, times, prices, k = ticks.assets, ticks.asset, ticks.times, ticks.prices, len(ticks.assets)
    opens, closes = _hours(options.hours)
    if (bad := (prices <= 1e-30) | (prices > 1e30)).any():
        at = bad.argmax()
        when = times[at].astype("datetime64[us]").astype("datetime64[s]")
        raise InputError("invalid_price", f"{assets[asset[at]]} at {when}: {prices[at]:g} is not a positive price.")
    day = (times - opens) // _DAY
    if not (inside := times - day * _DAY <= closes).all():
        notices.append(Notice("outside_hours", f"{(~inside).sum()} prices outside {options.hours} were left out."))
    if not inside.any():
        raise InputError("no_rows", "No intraday price lies within the hours. Check 'hours' and 'timezone'.")
    if times[0] > times[-1]:  # Newest first: of two trades with one stamp, the later stands first.
        times, asset, prices, day, inside = times[::-1], asset[::-1], prices[::-1], day[::-1], inside[::-1]
    group, times, prices = (day * k + asset)[inside], times[inside], prices[inside]
    order = np.lexsort((times, group))
    return _Sorted(assets, group[order], times[order], prices[order])


def _bars(prices: Vector, starts: Index, ends: Index) -> Matrix:
    span, cuts = np.append(prices[starts[0] : ends[-1]], 1.0), np.column_stack([starts, ends]).ravel() - starts[0]
    high, low = (pick.reduceat(span, cuts)[::2] for pick in (np.maximum, np.minimum))
    return np.column_stack([prices[starts], high, low, prices[ends - 1]])


def daily_tables(
    given: LocalTicks,
    options: IntradayOptions,
    units: Units,
    notices: list[Notice],
    admit: Callable[[int, int, int], object] = lambda *_: None,
) -> tuple[dict[str, Table], dict[str, Any]]:
    """Return the daily tables and the options that made them.

    `admit` may refuse the work, by the points of all the days' grids, the number of days and that of assets.
    """
    ticks, (opens, _) = _sort(given, options, notices), _hours(options.hours)
    assets, times, k = ticks.assets, ticks.times, len(ticks.assets)
    days, interval = np.unique(ticks.group // k), options.interval_seconds or _interval(times, ticks.group)
    unit, estimator = UNIT_SIZE[units], options.estimator or "realized"
    firsts = ticks.group.searchsorted(days * k)
    seconds = (np.maximum.reduceat(times, firsts) - np.minimum.reduceat(times, firsts)).sum() // _SECOND
    admit(int(seconds // interval + len(days)) * (1 if estimator == "realized" else 2), len(days), k)
    logs, step = unit * np.log(ticks.prices), interval * _SECOND
    bars, matrices, quarticity, errors = (
        np.full((len(days), *shape), np.nan) for shape in ((k, 4), (k, k), (k,), (k,))
    )
    lengths, stale = np.zeros(len(days)), np.zeros(k, dtype=np.int64)
    for row, today in enumerate(days):
        edges = np.searchsorted(ticks.group, today * k + np.arange(k + 1))
        if not (live := np.flatnonzero(np.diff(edges) > 1)).size:
            continue
        starts, ends = edges[live], edges[live + 1]
        first, last = int(times[starts].min()) // _MINUTE * _MINUTE, int(times[ends - 1].max())
        first -= (first - today * _DAY - opens) % step if options.hours else 0
        found = measure(Day(times, logs, starts, ends), first, last, step, estimator)
        matrices[row][np.ix_(live, live)], quarticity[row, live] = found.covariance, found.quarticity
        bars[row, live], lengths[row] = _bars(ticks.prices, starts, ends), last - first
        errors[row, live] = found.error_variance
        stale[live] += found.stale
        flat = live[found.covariance.diagonal() <= 0]  # A day without a move has no realized variance: a gap.
        matrices[row, flat, flat] = bars[row, flat] = quarticity[row, flat] = errors[row, flat] = np.nan
    dates = days.astype("datetime64[D]")
    overnight = len(days) > 1 if options.overnight is None else options.overnight
    tables = {
        "ohlc": Table(dates, assets, bars),
        "realized_covariance": Table(dates, assets, matrices, square=True),
        "realized_quarticity": Table(dates, assets, quarticity),
    }
    if estimator == "kernel":  # The others' error variance is a fixed share of the quarticity.
        tables["realized_error_variance"] = Table(dates, assets, errors)
    if not overnight:
        tables["returns"] = Table(dates, assets, unit * np.log(bars[..., 3] / bars[..., 0]))
    detail = f"{estimator} covariance on a {interval} s grid; returns {'close' if overnight else 'open'} to close."
    notices.append(Notice("intraday_measured", detail.capitalize()))
    if (short := dates[(lengths > 0) & (lengths < 0.8 * np.median(lengths))]).size:
        notices.append(Notice("short_days", f"Shorter than usual, and measured as they are: {listing(short)}."))
    if stale.any():
        worst = listing(f"{assets[i]} ({stale[i]})" for i in np.argsort(-stale, kind="stable") if stale[i])
        notices.append(Notice("stale_prices", f"Intervals with no new price, in which the last one stands: {worst}."))
    used = {"estimator": estimator, "interval_seconds": interval, "overnight": overnight}
    return tables, used | {"timezone": options.timezone, "hours": options.hours}
