"""The announcements that lie ahead of a fit, and what they add to its forecasts."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from models_core.data.announcements import Announcements
from models_core.data.calendars import day_number, iso_date
from models_core.data.panel import Label, Panel
from models_core.models.contract import Dynamics, Target
from models_core.models.news import NewsFilter, OwnNews
from models_core.numerics.arrays import Index, Vector

if TYPE_CHECKING:
    from models_core.results.fitted import FittedModel

ANNOUNCEMENT_DOF = 6
"""Where no real announcements can be drawn from, a Student-t with so many degrees of freedom stands in."""
_JUMP_CHANCE = 0.004


@dataclass(frozen=True)
class Announcement:
    """Scheduled news that a forecast's horizon holds."""

    asset: str
    """The asset's name."""
    date: Label
    """The date, or the number, of the row that it was posted for."""
    move: float
    """The standard deviation that it adds to the forecast, as a decimal."""


@dataclass(frozen=True)
class NewsAhead:
    """What is due on some of the rows that follow a fit's last.

    Attributes:
        posted: The whole schedule.
        due: The shares of it that land on these rows.
        rows: The row on which each of those lands, counted from the first.
        today: The day of the fit's last row.
        days: The days of these rows.
        usual: The variance that each asset's announcement is expected to add.
    """

    posted: Announcements
    due: Announcements
    rows: Index
    today: int
    days: Index
    usual: Vector

    @classmethod
    def of(cls, news: NewsFilter | None, target: Target, horizon: int) -> Self | None:
        """Return that of the next so many rows, or None if the fit has no announcements."""
        if news is None or not (posted := news.announcements):
            return None
        days = posted.calendar.days_after(news.day, horizon)
        due, usual = posted.waiting(news.last_seen, int(days[-1])), news.expected(target)[0]
        return cls(posted, due, days.searchsorted(due.due), news.day, days, usual)

    def over(self, first: int, last: int) -> Self:
        """Return that of these steps alone."""
        own = slice(*self.rows.searchsorted([first - 1, last]))
        return replace(
            self, due=self.due.take(own), rows=self.rows[own] - (first - 1), days=self.days[first - 1 : last]
        )

    @cached_property
    def variances(self) -> Vector:
        """Return what the rows add to each asset's variance."""
        posted = np.bincount(self.due.columns, self.due.variances(self.usual[self.due.columns]), len(self.usual))
        return posted + self.posted.unposted(self.today, self.days) * self.usual

    def listed(self) -> tuple[Announcement, ...]:
        """Return the announcements, the soonest first."""
        due, totals = self.due, defaultdict[tuple[int, int], float](float)
        variances = due.variances(self.usual[due.columns]).tolist()
        for column, day, variance in zip(due.columns.tolist(), due.dates.tolist(), variances, strict=True):
            totals[column, day] += variance
        return tuple(
            Announcement(due.assets[column], day if due.calendar.numbered else iso_date(day), variance**0.5 / due.unit)
            for (column, day), variance in totals.items()
        )


def heeding(fitted: "FittedModel", announcements: Announcements | None) -> "FittedModel":
    """Do the work of `FittedModel.with_announcements`. A fit that has no layer for news gets one."""
    if not announcements and not fitted.filters_news:
        return fitted
    own, checkpoint = announcements and announcements.of_assets(fitted.assets), fitted._checkpoint

    def with_layer(model: Dynamics, day: int) -> Dynamics:
        if model.news_filter is None:
            covariance = next(replace(fitted, _current=model)._sums_at([1], False, []))
            model = OwnNews(model, NewsFilter.after(day, model.mean, covariance, fitted.target), model.mean)
        return model.heeding(own)

    before = _day_of(fitted.start) - 1
    today = before if fitted.as_of is None else _day_of(fitted.as_of)
    return replace(
        fitted,
        _initial=with_layer(fitted._initial, before),
        _current=with_layer(fitted._current, today),
        _checkpoint=checkpoint and replace(checkpoint, dynamics=with_layer(checkpoint.dynamics, today)),
    )


def _day_of(row: Label) -> int:
    return row if isinstance(row, int) else day_number(row)


def with_drawn_news(path: Panel, model: Dynamics, target: Target, generator: np.random.Generator) -> Panel:
    """Return a simulated path of ordinary days with its assets' own news. Jumps are rare and Gaussian."""
    if (news := model.news_filter) is None:
        return path
    shape, ahead = (len(path), len(path.assets)), NewsAhead.of(news, target, len(path))
    jumps = model.jump_variances / _JUMP_CHANCE * (generator.random(shape) < _JUMP_CHANCE)
    moves = np.sqrt(jumps) * generator.standard_normal(shape)
    if ahead:
        variances = np.array([ahead.over(step, step).variances for step in range(1, len(path) + 1)])
        moves += np.sqrt(variances * (1 - 2 / ANNOUNCEMENT_DOF)) * generator.standard_t(ANNOUNCEMENT_DOF, shape)
    if target == "returns":
        return path._with(returns=path.returns + moves)
    return path._with(realized_covariance=path.realized_covariance + moves[:, None] ** 2 * np.eye(shape[1]))
