"""The filter tells an asset's own news from ordinary moves, in each table that has a value for every asset."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from models_core.data.announcements import Announcements, days_of
from models_core.data.kinds import KINDS, MEASURES
from models_core.data.panel import Panel
from models_core.models.contract import Target
from models_core.models.news.own_moves import OwnMoves
from models_core.numerics.arrays import Array, Cube, Index, Matrix, Vector, outer
from models_core.numerics.covariance import Covariance
from models_core.numerics.gaps import latest_marked, mean_of_seen
from models_core.utils.codec import stored

_TABLES: dict[Target, str] = {"returns": "returns", "realized": "realized_covariance"}
_SIZES = {"ranges": 2.5, "realized_covariance": 1.0}
"""The tables of sizes, with about how many times the returns' variance their squares are."""


def _values(rows: Panel, table: str) -> Matrix:
    return np.sqrt(rows.realized_variance) if table == "realized_covariance" else rows.table(table)


def _replaced(rows: Panel, table: str, calm: Matrix) -> dict[str, Array]:
    """Return the tables that change with one. A realized covariance keeps its correlations."""
    if table != "realized_covariance":
        return {table: calm}
    if ((factors := np.nan_to_num(calm / _values(rows, table), nan=1.0)) == 1).all():
        return {}
    measures = {name: rows.table(name) * factors ** KINDS[name].power for name in MEASURES if name in rows.tables}
    return measures | {table: rows.realized_covariance * outer(factors)}


class Calmed(NamedTuple):
    """Some rows without their news, and the (T, k) variances that were expected of it."""

    rows: Panel
    announced: Matrix
    jumps: Matrix


@stored("news_filter")
@dataclass(frozen=True)
class NewsFilter:
    """The state of each table's own moves, and the schedule.

    Attributes:
        day: That of the last row.
        last_seen: The day on which each asset last had a value, after which its announcements are still to come.
        bounded: Whether jumps are taken out too.
    """

    tables: dict[str, OwnMoves]
    announcements: Announcements | None
    day: int
    last_seen: Index
    bounded: bool

    @classmethod
    def before(cls, window: Panel, bounded: bool) -> Self:
        """Return the filter before the first row of a window."""
        sizes = (name for name in _SIZES if name in window.tables)
        tables = {name: OwnMoves.of_sizes(mean_of_seen(_values(window, name) ** 2)) for name in sizes}
        tables |= {"returns": OwnMoves.of_window(window.returns)} if "returns" in window.tables else {}
        days, first = days_of(window.dates), window.seen(window.main_table).argmax(axis=0)
        days = days - np.diff(days[:6]).min()
        announcements = window.announcements and window.announcements.of_assets(window.assets)
        return cls(tables, announcements, int(days[0]), days[first], bounded)

    @classmethod
    def after(cls, day: int, mean: Vector, forecast: Covariance, target: Target) -> Self:
        """Return a filter for a model that was estimated without one, from its forecast of the row after this day."""
        tables = {name: OwnMoves.of_sizes(ratio * forecast.variances) for name, ratio in _SIZES.items()}
        tables |= {"returns": OwnMoves.of_forecast(mean, forecast)} if target == "returns" else {}
        return cls(tables, None, day, np.full(len(mean), day), False)

    @property
    def _rules(self) -> tuple[bool, float]:
        return self.bounded, self.announcements.calendar.periods_per_year if self.announcements else 252.0

    def expected(self, target: Target) -> Matrix:
        """Return the (2, k) variances of an announcement and of one row's jumps, from now on."""
        blank = np.full((1, len(self.last_seen)), np.nan)
        return self.tables[_TABLES[target]].through(blank, np.zeros(blank.shape), *self._rules)[1][:, 0]

    def through(self, rows: Panel, target: Target | None = None) -> tuple[Calmed, Self]:
        """Take the news out of some rows. Its variances are those of the `target`, and are given only with one."""
        days, seen, k = days_of(rows.dates), rows.seen(rows.main_table), len(rows.assets)
        shares: Matrix = np.zeros((1, k))
        landed = None
        if self.announcements and (due := self.announcements.waiting(self.last_seen, int(days[-1]))):
            landed, shares = due.take((at := due.rows_among(days, seen)) >= 0), np.zeros(seen.shape)
            np.add.at(shares, cells := (at[at >= 0], landed.columns), landed.shares)
        tables, changed, paths = dict(self.tables), dict[str, Array](), dict[str, Cube]()
        for name in (name for name in ("returns", *_SIZES) if name in tables and name in rows.tables):
            wanted = target is not None and name == _TABLES[target]
            calm, paths[name], tables[name] = tables[name].through(_values(rows, name), shares, *self._rules, wanted)
            changed |= _replaced(rows, name, calm)
            if name == "returns" and self.bounded and len(tables) > 1:
                shares = np.ascontiguousarray(np.where((shares == 0) & (np.abs(calm - rows.returns) > 0), -1.0, shares))
        usual, jumps = paths[_TABLES[target]] if target else np.zeros((2, 0, k))
        announced = np.zeros(usual.shape)
        if landed and target:
            np.add.at(announced, cells, landed.variances(usual[cells]))
        latest = np.full(k, len(days) - 1) if seen[-1].all() else latest_marked(seen)[-1]
        last_seen = np.where(latest < 0, self.last_seen, days[latest])
        after = replace(self, tables=tables, day=int(days[-1]), last_seen=last_seen)
        return Calmed(rows._with(**changed), announced, jumps), after
