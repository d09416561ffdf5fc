"""A panel's own calendar: how far apart its rows usually are, and so how many periods lie between two of them."""

from typing import Literal, Self

import numpy as np
from dateutil.easter import easter
from pydantic import BaseModel, ConfigDict

from models_core.numerics.arrays import Dates, Index, Mask, Vector

Unit = Literal["weekdays", "days", "numbers", "rows"]
_WORKING_WEEK, _EVERY_DAY = "1111100", "1111111"
_YEARS = np.array([252.0] * 6 + [302.0, 365.0])
"""The sessions in a year, by those in a week."""
_USUAL_CLOSURE = 3
"""Any market may close for two weekdays, whether or not its history shows that."""
_LONGEST_CLOSURE = 10
"""No market closes for longer than this as a holiday. The Chinese New Year takes up to seven weekdays."""
_YEAR_APART = 335, 395
"""A holiday that follows the moon comes back after so many days."""
_EASTER, _AFTER_EASTER = 20_000, (-3, -2, 1, 39, 50, 60)
"""The name of Easter Sunday, and the holidays that move with it, from Maundy Thursday to Corpus Christi."""


def weekdays_of(days: Dates) -> Index:
    """Return each date's day of the week, from 0 for Monday."""
    return (days.astype(np.int64) + 3) % 7


def _is_open(counts: Index) -> Mask:
    """Return the days of the week that are sessions, given how many values each of the seven has had."""
    return np.asarray(counts > 0.4 * counts.max(axis=0))


def _week(days: Dates) -> str:
    """Return the sessions of a week, from Monday on, as NumPy writes them. Only four weeks can show six of them."""
    sessions, length = _is_open(np.bincount(weekdays_of(days), minlength=7)), np.ptp(days.astype(np.int64))
    if length >= 7 and (sessions.sum() == 5 or (sessions.sum() == 6 and length >= 28)):
        return "".join("01"[is_open] for is_open in sessions.tolist())
    return _EVERY_DAY if np.is_busday(days).mean() < 0.8 else _WORKING_WEEK


def periods_per_year(dates: Dates) -> float | None:
    """From the usual gap between rows; None if that is not a familiar one."""
    if dates.dtype.kind == "i" or len(dates) < 2:
        return None
    days, per_day = np.unique(dates.astype("datetime64[D]"), return_counts=True)
    gap = float(np.median(np.diff(days).astype(np.int64))) if len(days) > 1 else 1.0
    if gap <= (1 if len(days) > 10 else 4):
        return float(_YEARS[_week(days).count("1")] * np.median(per_day))
    for least, most, count in ((6, 8, 52.0), (27, 33, 12.0), (88, 94, 4.0), (360, 370, 1.0)):
        if least <= gap <= most:
            return count
    return None


def are_daily(dates: Dates) -> bool:
    """Return whether some rows are days, which a calendar can tell holidays among."""
    return dates.dtype == "datetime64[D]" and (periods_per_year(dates) or 0) >= _YEARS[0]


def sessions_per_year(dates: Dates, seen: Mask) -> Vector | None:
    """Return how many rows make each asset's year, or None unless the rows are days and some fall on weekends."""
    if not are_daily(dates) or np.is_busday(dates).all():
        return None
    weekdays = weekdays_of(dates)
    return _YEARS[_is_open(np.array([seen[weekdays == day].sum(axis=0) for day in range(7)])).sum(axis=0)]


def _names_of(days: Dates) -> Index:
    """Return four numbers for each day, (4, n), which stand for names such as a holiday has.

    Those are like the 25th of December, the third Monday of January, the last Monday of May, and two days before
    Easter. Each of the last two is 0 for a day that has no such name.
    """
    months = days.astype("datetime64[M]")
    month, date = 1000 * (1 + months.astype(np.int64) % 12), (days - months).astype(np.int64)
    weekday, is_last = 100 * (1 + weekdays_of(days)), (days + 7).astype("datetime64[M]") > months
    years, places = np.unique(days.astype("datetime64[Y]").astype(np.int64) + 1970, return_inverse=True)
    sundays = np.array([easter(year) for year in years.clip(1, 9999).tolist()], "datetime64[D]")[places]
    after = (days - sundays).astype(np.int64)
    movable = (_EASTER + after) * np.isin(after, _AFTER_EASTER)
    return np.array([month + date, month + weekday + date // 7, (month + weekday + 9) * is_last, movable])


def _days_off(days: Dates, week: str) -> tuple[int, ...]:
    """Return the names of the days that have had no row at least twice, and have never had one."""
    every = np.arange(days[0], days[-1])
    names, counts = np.unique(_names_of(np.setdiff1d(every[np.is_busday(every, week)], days)), return_counts=True)
    return tuple(np.setdiff1d(names[counts > 1], _names_of(days)).tolist())


class Spacing(BaseModel):
    """Steps between rows are measured in `unit`. A short closure is one period, and so is one that comes every year."""

    model_config = ConfigDict(frozen=True)

    unit: Unit = "rows"
    usual: float = 1
    week: str = _WORKING_WEEK
    """Which days count as `weekdays`."""
    closures: tuple[int, ...] = ()
    """The keys of the rows that follow a step which is long, but may be a holiday."""
    days_off: tuple[int, ...] = ()
    """The `_names_of` the days that have been closed in every year."""

    @classmethod
    def learn(cls, dates: Dates) -> "Spacing":
        """Learn from the dates that have values."""
        if dates.dtype.kind == "i" and len(dates) > 1:
            numbers = cls(unit="numbers", usual=float(np.median(np.diff(dates))))
            # Numbers that often leap, as dates written like 20240131 do, count no periods.
            return numbers if (numbers.periods(dates) > 1).sum() <= 2 + len(dates) / 100 else cls()
        if (per_year := periods_per_year(dates)) is None:
            return cls()
        week = _week(np.unique(dates.astype("datetime64[D]"))) if per_year >= _YEARS[0] else _EVERY_DAY
        usual = _YEARS[week.count("1")] / per_year
        found = cls(unit="days", usual=usual) if week == _EVERY_DAY else cls(unit="weekdays", usual=usual, week=week)
        if per_year >= _YEARS[0] and np.ptp(days := dates.astype("datetime64[D]")) > np.timedelta64(365):
            found = found.model_copy(update={"days_off": _days_off(days, week)})
        return found.having_seen(dates)

    def _steps(self, dates: Dates) -> tuple[Vector, Mask]:
        """Return the steps between the rows, and which of them are longer than a short closure."""
        if self.unit in ("rows", "numbers"):
            steps = np.diff(np.arange(len(dates)) if self.unit == "rows" else dates)
        else:
            days = dates.astype("datetime64[D]")
            steps = np.busday_count(days[:-1], days[1:], self.week) if self.unit == "weekdays" else np.diff(days)
        steps = steps.astype(np.float64)
        return steps, steps > max(1.5 * self.usual, 1 if self.unit == "days" else _USUAL_CLOSURE)

    def having_seen(self, dates: Dates) -> Self:
        """Return the calendar with the closures among these dates, which are all that have values in their span."""
        if self.unit in ("rows", "numbers") or self.usual > _LONGEST_CLOSURE or len(dates) < 2:
            return self
        (steps, long), keys = self._steps(dates), dates.astype(np.int64)
        found = keys[1:][long & (steps <= max(_LONGEST_CLOSURE, 3 * self.usual))].tolist()
        others = (key for key in self.closures if not keys[0] < key <= keys[-1])
        return self.model_copy(update={"closures": tuple(sorted((*others, *found)))})

    def holidays(self, calendar: str) -> Index:
        """Return the closures that have another about a year before or after them."""
        keys = np.array(self.closures, dtype=np.int64)
        days = keys // (86_400 if calendar == "datetime64[s]" else 1)
        near, far = _YEAR_APART
        later, earlier = (
            days.searchsorted(days + last, "right") > days.searchsorted(days + first)
            for first, last in ((near, far), (-far, -near))
        )
        return keys[later | earlier]

    def periods(self, dates: Dates) -> Vector:
        """Return how many periods each row lies after the one before it. The first gets one."""
        steps, missed = self._steps(dates)
        if missed.any():
            missed &= ~np.isin(dates[1:].astype(np.int64), self.holidays(str(dates.dtype)))
        return np.append(1.0, np.where(missed, np.round(steps / self.usual), 1.0))[: len(dates)]

    def day_after(self, date: np.datetime64) -> np.datetime64:
        """Return the next day that should have a row."""
        day, step = date.astype("datetime64[D]"), max(int(np.ceil(self.usual - 0.1)), 1)
        return day + step if self.unit == "days" else np.busday_offset(day, step, "backward", self.week)

    def sessions_after(self, day: int, count: int) -> Index:
        """Return the numbers of the next so many days that should have rows, where the rows are days."""
        days = np.datetime64(day, "D") + np.arange(1, 2 * count + 2 * _LONGEST_CLOSURE)
        days = days[np.is_busday(days, _EVERY_DAY if self.unit == "days" else self.week)]
        closed = np.isin(_names_of(days), self.days_off).any(axis=0)
        return (days if (~closed).sum() < count else days[~closed])[:count].astype(np.int64)
