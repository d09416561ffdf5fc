"""The days on which markets are open. exchange-calendars, and so pandas, is imported only once an exchange is named."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Index, Mask
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, listing, suggestion

_WEEKS = {"24/5": "1111100", "24/7": "1111111"}
_FIRST, _LAST = "1970-01-01", "2099-12-31"
"""exchange-calendars has no holidays before 1970."""
_YEARS_AVERAGED = 10


def day_number(date: object) -> int:
    """Return a date as the days since 1970, which is also the key of its row."""
    return int(np.datetime64(str(date)[:10], "D").astype(np.int64))


def iso_date(day: int) -> str:
    """Return a day number as an ISO date."""
    return str(np.datetime64(day, "D"))


@dataclass(frozen=True, eq=False)
class Calendar:
    """The rising `sessions` of a market, as day numbers. Nothing is known of it outside `first` to `last`."""

    first: int
    last: int
    sessions: Index

    def knows(self, days: Index) -> Mask:
        """Return which of the days lie in its range."""
        return (days >= self.first) & (days <= self.last)

    def count(self, days: Index | int) -> Index:
        """Return how many sessions there have been up to and with each day."""
        return np.asarray(self.sessions.searchsorted(days, "right"))

    def is_closed(self, days: Index) -> Mask:
        """Return which of the days are known to be no sessions."""
        return self.knows(days) & (self.count(days) == self.count(days - 1))

    def sessions_per_year(self, day: int) -> float:
        """Return the mean number of sessions in the ten years up to a day, or in those of its range nearest to them."""
        start = max(min(day, self.last) - round(365.25 * _YEARS_AVERAGED), self.first)
        end = min(start + round(365.25 * _YEARS_AVERAGED), self.last)
        return float(round(int(self.count(end) - self.count(start)) * 365.25 / (end - start)))


def calendar_name(text: str) -> str:
    """Return the code of a calendar, given that or another of its names, or raise `InputError`."""
    if (name := text.strip().upper()) in _WEEKS:
        return name
    import exchange_calendars

    known = {one.upper(): one for one in exchange_calendars.get_calendar_names()}
    if name not in known:
        advice = "Give an exchange's ISO 10383 code, such as XNYS; or 24/5 or 24/7; or leave the calendar out."
        raise InputError("unknown_calendar", f"There is no calendar '{text[:40]}'. {suggestion(name, known)} {advice}")
    return str(exchange_calendars.resolve_alias(known[name]))


@lru_cache(maxsize=128)
def calendar_of(name: str) -> Calendar:
    """Return the calendar with this code."""
    if name in _WEEKS:
        days = np.arange("1800-01-01", "2200-01-01", dtype="datetime64[D]")
        return Calendar(
            day_number(days[0]), day_number(days[-1]), days[np.is_busday(days, _WEEKS[name])].view(np.int64)
        )
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name))
    first, last = max(str(kind.bound_min() or _FIRST)[:10], _FIRST), min(str(kind.bound_max() or _LAST)[:10], _LAST)
    sessions = kind(start=first, end=last).sessions.to_numpy().astype("datetime64[D]")
    return Calendar(day_number(first), day_number(last), sessions.view(np.int64))


@lru_cache(maxsize=64)
def joined(names: tuple[str, ...], all_open: bool = False) -> Calendar:
    """Return the days on which any of some markets is open, or all of them are, as far as all are known."""
    parts = [calendar_of(name) for name in names]
    sessions = reduce(np.intersect1d if all_open else np.union1d, (part.sessions for part in parts))
    return Calendar(max(part.first for part in parts), min(part.last for part in parts), sessions)


def ranges_without(names: tuple[str, ...], first: int, last: int) -> str:
    """Say which of some calendars do not reach from one day to another, and how far they do."""
    known = ((name, calendar_of(name)) for name in names)
    return listing(
        f"{name} is known from {iso_date(one.first)} to {iso_date(one.last)}"
        for name, one in known
        if first < one.first or last > one.last
    )


@stored("timetable")
@dataclass(frozen=True)
class Timetable:
    """The rows that a panel is to get: one for each day on which any of its markets is open, or each week or month."""

    calendars: tuple[str, ...]
    step: Literal["daily", "weekly", "monthly"]

    @property
    def open_days(self) -> Calendar:
        """Return the days on which any of its markets is open."""
        return joined(self.calendars)

    def day_after(self, day: int, periods: int) -> int | None:
        """Return the day that ends so many periods after a row's, unless that is beyond the calendars' range."""
        if self.step == "weekly":
            return day + 7 * periods
        if self.step == "monthly":
            return (
                day_number((np.datetime64(day, "D").astype("datetime64[M]") + periods + 1).astype("datetime64[D]")) - 1
            )
        days, place = self.open_days, int(self.open_days.count(day)) + periods - 1
        known = day >= days.first and place < len(days.sessions) and days.sessions[place] <= days.last
        return int(days.sessions[place]) if known else None

    def periods_until(self, day: int, until: int) -> int:
        """Return how many periods after a row's have had their last session by a day.

        Raises:
            InputError: That is none, or a calendar does not reach so far.
        """
        if until > day and (short := ranges_without(self.calendars, day, until)):
            detail = (
                f"until is {iso_date(until)}, but the calendar {short}. Give an earlier date, or 'horizon' instead."
            )
            raise InputError("beyond_calendar", detail)
        days = self.open_days
        reopens = int(days.sessions[place]) if (place := int(days.count(until))) < len(days.sessions) else until + 1
        months = np.array([day, reopens], "datetime64[D]").astype("datetime64[M]").astype(np.int64)
        counts = {
            "daily": place - days.count(day),
            "weekly": (reopens - 1 - day) // 7,
            "monthly": np.diff(months)[0] - 1,
        }
        if counts[self.step] < 1:
            first = self.day_after(day, 1)
            advice = "Give 'horizon' instead." if first is None else f"Give {iso_date(first)} or a later date."
            raise InputError("invalid_date", f"No period ends after {iso_date(day)} and by {iso_date(until)}. {advice}")
        return int(counts[self.step])
