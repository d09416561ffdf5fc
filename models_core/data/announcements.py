"""Scheduled news, such as earnings: whose it is, and which row's return holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from models_core.data.calendars import Timetable, calendar_of
from models_core.data.tables.spacing import Spacing
from models_core.numerics.arrays import Dates, Index, Mask, Matrix, Vector
from models_core.utils.codec import stored

Time = Literal["before_open", "after_close"]
SHARES: dict[Time | None, tuple[tuple[int, float], ...]] = {
    "before_open": ((0, 1.0),),
    "after_close": ((1, 1.0),),
    None: ((0, 0.5), (1, 0.5)),
}
"""For each time of day: how many days after its date a share of the news reaches the price, and that share."""
_FEWEST_FOR_A_RHYTHM, _OVERDUE = 4, 1.25
"""An asset with four announcements is overdue once a quarter more than their usual interval has passed."""
_HALF_LIFE_YEARS = 0.5
_ARRAYS = ("columns", "dates", "due", "shares", "moves")


def days_of(dates: Dates) -> Index:
    """Return the rows' dates as day numbers, or their own numbers if they have no dates."""
    return dates if dates.dtype.kind == "i" else dates.astype("datetime64[D]").astype(np.int64)


@stored("row_calendar")
@dataclass(frozen=True)
class RowCalendar:
    """When a panel's next rows will come: by its markets' calendars, or else by the `Spacing` of its past rows."""

    numbered: bool
    periods_per_year: float
    spacing: dict[str, object]
    timetable: Timetable | None
    markets: dict[str, str]
    """The calendar of each asset that has one."""

    @property
    def year(self) -> float:
        """Return the length of a year, in days or in row numbers."""
        return self.periods_per_year * self._spacing.usual if self.numbered else 365.25

    @cached_property
    def _spacing(self) -> Spacing:
        return Spacing.model_validate(self.spacing)

    def days_after(self, day: int, count: int) -> Index:
        """Return the days of so many rows after this one."""
        steps, table = np.arange(1, count + 1), self.timetable
        if self.numbered:
            return day + steps * max(round(self._spacing.usual), 1)
        if table and table.step == "daily" and table.day_after(day, count):
            return table.open_days.sessions[int(table.open_days.count(day)) :][:count]
        if self.periods_per_year > 100:
            return self._spacing.sessions_after(day, count)
        if self.periods_per_year > 13:
            return day + steps * round(365 / self.periods_per_year)
        months = np.datetime64(day, "D").astype("datetime64[M]") + steps * round(12 / self.periods_per_year) + 1
        return days_of(months) - 1

    def next_session(self, asset: str, day: int) -> int:
        """Return the first day from this one on which an asset's market is open, as far as that is known."""
        market = calendar_of(self.markets[asset]) if asset in self.markets else None
        if market is None or not market.first <= day <= market.sessions[-1]:
            return day
        return int(market.sessions[market.count(day - 1)])


@stored("announcements")
@dataclass(frozen=True, eq=False)
class Announcements:
    """The shares of some assets' announcements, in the order in which they fall due. One without a time has two.

    A share lands on its asset's first return on or after the day on which it is due.

    Attributes:
        columns: The position of each share's asset among `assets`.
        dates: The day of its announcement.
        moves: The standard deviation that the user gave the announcement, as a decimal, or NaN.
        unit: The size of a return of 100% in the panel's units.
    """

    assets: tuple[str, ...]
    calendar: RowCalendar
    unit: float
    columns: Index
    dates: Index
    due: Index
    shares: Vector
    moves: Vector

    def __len__(self) -> int:
        return len(self.due)

    def take(self, kept: Index | Mask | slice) -> Self:
        """Return some of the shares."""
        return replace(self, **{name: getattr(self, name)[kept] for name in _ARRAYS})

    def of_assets(self, assets: Sequence[str]) -> Self:
        """Return those of these assets, with columns in their order."""
        if tuple(assets) == self.assets:
            return self
        place = {asset: column for column, asset in enumerate(assets)}
        columns = np.array([place.get(asset, -1) for asset in self.assets], dtype=np.int64)[self.columns]
        return replace(self, assets=tuple(assets), columns=columns).take(columns >= 0)

    def updated(self, later: "Announcements") -> Self:
        """Return these and some later word on the same assets, which replaces any of the same asset and date.

        A share of zero withdraws one.
        """
        old, new = (one.dates * len(self.assets) + one.columns for one in (self, later))
        kept = self.take(~np.isin(old, new))
        joined: dict[str, Any] = {name: np.append(getattr(kept, name), getattr(later, name)) for name in _ARRAYS}
        both = replace(self, **joined)
        return both.take((order := np.argsort(both.due, kind="stable"))[both.shares[order] > 0])

    def waiting(self, last_seen: Index, until: int) -> Self:
        """Return those that are due by a day, and after the day on which their asset last had a value."""
        near = np.arange(*self.due.searchsorted([last_seen.min(), until], "right"))
        return self.take(near[(self.due[near] > last_seen[self.columns[near]]) & (self.shares[near] > 0)])

    def within(self, dates: Dates) -> Self:
        """Return those that are due from the first of some dates to the last."""
        first, last = days_of(dates[[0, -1]]).tolist()
        return self.waiting(np.full(len(self.assets), first - 1), last)

    def rows_among(self, days: Index, seen: Mask) -> Index:
        """Return the row on which each share lands, among rows with these days and values, or -1."""
        rows = days.searchsorted(self.due)
        for late in np.flatnonzero(~seen[rows, self.columns]).tolist():
            following = seen[rows[late] :, self.columns[late]]
            rows[late] = rows[late] + following.argmax() if following.any() else -1
        return rows

    def variances(self, usual: Vector) -> Vector:
        """Return the variance that each share adds, given that which the model expects of its announcement."""
        return self.shares * np.where(np.isnan(self.moves), usual, (self.moves * self.unit) ** 2)

    @cached_property
    def _rhythms(self) -> Matrix:
        """Return the day of each asset's first announcement, their count, and the day on which it is overdue."""
        found, posted = (
            np.tile([[0.0], [0.0], [np.inf]], len(self.assets)),
            np.unique(np.array([self.columns, self.dates])[:, self.shares > 0], axis=1),
        )
        columns, starts = np.unique(posted[0], return_index=True)
        for column, dates in zip(columns.tolist(), np.split(posted[1], starts[1:]), strict=False):
            if len(dates) >= _FEWEST_FOR_A_RHYTHM:
                found[:, column] = dates[0], len(dates), dates[-1] + _OVERDUE * np.median(np.diff(dates))
        return found

    def unposted(self, day: int, rows: Index) -> Vector:
        """Return how many announcements each asset should have in the rows with these days, beyond the posted ones.

        An overdue asset goes on at its usual rate. That fades once the rows up to `day` are overdue too, since the
        model then learns of such news as it does of any other.
        """
        (first, count, overdue), year = self._rhythms, self.calendar.year
        yearly = count * year / np.maximum(overdue - first, year)
        fading = 0.5 ** (np.maximum(day - overdue, 0) / year / _HALF_LIFE_YEARS)
        return (len(rows) - rows.searchsorted(overdue, "right")) * yearly * fading / self.calendar.periods_per_year
