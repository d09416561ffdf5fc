"""A fit in the library keeps its latest rows, so that an update is judged as the service judges an append."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from models_core.data.attributes import Attributes
from models_core.data.findings import FOREVER, Finding, covered
from models_core.data.panel import Label, Panel, label
from models_core.data.tables.from_frames import by_asset
from models_core.data.tables.marks import Adjustment, Marks
from models_core.data.tables.returns import LONGEST_BLANK
from models_core.data.tables.scanning import ROWS_BEFORE, scan
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.sessions import by_calendar, sessions_since
from models_core.data.tables.spacing import Spacing
from models_core.data.tables.suspects import on_panel_rows, suspects_among
from models_core.data.tables.table import Table
from models_core.data.universe import Suspect
from models_core.numerics.arrays import Dates, Index, Mask, Matrix
from models_core.numerics.gaps import previous_values
from models_core.utils.codec import stored

_Mark = TypeVar("_Mark", Finding, Adjustment)


def values_as_sent(rows: Panel) -> dict[str, Matrix]:
    """Return the (T, k) tables that findings are sought in, with any doubted values in their places."""
    tables = by_asset(rows)
    if rows._reading is not None and rows._reading.with_doubted:
        tables = {name: rows._reading.with_doubted[name].on_dates(rows.dates).select(rows.assets) for name in tables}
    return {name: table.values for name, table in tables.items()}


def marks_by_row(rows: Panel, first: int) -> Marks:
    """Return the findings and verdicts that some rows were read with. Their keys count the rows, from `first` on."""
    if (reading := rows._reading) is None:
        return Marks()
    schema, keys, place = reading.schema, rows.dates.astype(np.int64), {name: at for at, name in enumerate(rows.assets)}

    def moved(marks: list[_Mark]) -> Iterator[_Mark]:
        for one in marks:
            start = first + int(keys.searchsorted(on_panel_rows(one.first, schema)))
            end = first + int(keys.searchsorted(on_panel_rows(one.last, schema), "right")) - 1
            if start <= end and (column := place.get(schema.assets[one.column])) is not None:
                yield replace(one, column=column, first=start, last=FOREVER if one.last == FOREVER else end)

    verdicts = reading.marks.of_kind("confirm", "delist")
    findings = [one for one in reading.marks.findings if not (schema.frequency and one.code == "frozen")]
    return Marks(frozenset(moved(verdicts)), frozenset(moved(findings)))


def _or_ones(spans: Matrix | None, values: Matrix) -> Matrix:
    return np.broadcast_to(1.0, values.shape) if spans is None else spans


@stored("recent_rows")
@dataclass(frozen=True)
class RecentRows:
    """The latest rows of a fit's assets as they came, and their marks, whose keys count the rows."""

    first: int
    """The key of the first of them."""
    dates: Dates
    values: dict[str, Matrix]
    spans: Matrix | None = None
    """How many periods each return covers, unless all cover one."""
    adjustments: tuple[Adjustment, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, rows: Panel) -> "RecentRows":
        """Return the end of a panel, whose values have been judged already or are to be taken as they are."""
        rows = rows[-ROWS_BEFORE:]
        values = values_as_sent(rows)
        empty = cls(0, rows.dates[:0], {name: part[:0] for name, part in values.items()})
        return empty.followed_by(rows.dates, values, rows._spans, marks_by_row(rows, 0))

    @property
    def keys(self) -> Index:
        """Return the rows' keys."""
        return self.first + np.arange(len(self.dates))

    @property
    def marks(self) -> Marks:
        """Return the findings and the verdicts."""
        return Marks(frozenset(self.adjustments), frozenset(self.findings))

    @property
    def main(self) -> Matrix:
        """Return the returns, or else the realized variances."""
        return next(iter(self.values.values()))

    def gaps(self, *codes: str) -> Mask:
        """Return the cells that count as gaps for a finding with one of these codes or, with none, for any mark."""
        marks = [one for one in self.findings if one.is_gap and (not codes or one.code in codes)]
        return covered([*marks, *(() if codes else self.marks.of_kind("delist"))], self.keys, self.main.shape[1])

    def followed_by(
        self, dates: Dates, values: Mapping[str, Matrix], spans: Matrix | None, marks: Marks
    ) -> "RecentRows":
        """Return these rows and some more. A run that was read as frozen gets its zeros back, so that it can go on."""
        old_rows, k = self.main.shape
        keys, blank = self.first + old_rows + np.arange(len(dates)), np.broadcast_to(np.nan, (len(dates), k))
        joined = {name: np.vstack([old, values.get(name, blank)]) for name, old in self.values.items()}
        if (frozen := [one for one in marks.open if one.code == "frozen"]) and "returns" in joined:
            joined["returns"][old_rows:][covered(frozen, keys, k)] = 0.0
        adjustments, findings = (*self.adjustments, *marks.adjustments), (*self.findings, *marks.findings)
        if spans is not None or self.spans is not None:
            spans = np.vstack([_or_ones(self.spans, self.main), _or_ones(spans, blank)])
        return RecentRows(self.first, np.concatenate([self.dates, dates]), joined, spans, adjustments, findings)

    def trimmed(self) -> "RecentRows":
        """Return as many of the last rows as the next update needs."""
        first = self.first + max(len(self.dates) - ROWS_BEFORE, 0)
        values = {name: part[first - self.first :].copy() for name, part in self.values.items()}
        adjustments = tuple(one for one in self.adjustments if one.last >= first)
        findings, kept = tuple(one for one in self.findings if one.last >= first), slice(first - self.first, None)
        spans = None if self.spans is None or (self.spans[kept] == 1).all() else self.spans[kept]
        return RecentRows(first, self.dates[kept], values, spans, adjustments, findings)

    def _schema(self, assets: tuple[str, ...], scale: ReturnScale) -> PanelSchema:
        same = {
            name: getattr(scale, name) for name in ("units", "return_type", "periods_per_year", "stated", "attributes")
        }
        return PanelSchema(assets=assets, tables=tuple(self.values), calendar="int64", **same)

    def judged(self, count: int, assets: tuple[str, ...], scale: ReturnScale) -> "RecentRows":
        """Return the same rows, with the findings brought up to date now that the last `count` have come."""
        tables, since = (
            {name: Table(self.keys, assets, part) for name, part in self.values.items()},
            int(self.keys[-count]),
        )
        if "returns" in tables:
            tables["returns"] = replace(tables["returns"], spans=_or_ones(self.spans, self.main))
        found = scan(tables, self.marks, self._schema(assets, scale), since).findings
        taken = covered((one for one in found if one.is_gap), self.keys, len(assets))
        # What was found in a panel's longer history stands. A frozen run is found again, unless it ended too soon.
        doubted = (one for one in self.findings if one.is_gap and one.code != "frozen")
        kept = (one for one in doubted if not taken[max(one.first - self.first, 0), one.column])
        return replace(self, findings=tuple(found.union(kept)))

    def with_spans(self, count: int, idle: Index, assets: tuple[str, ...], markets: Attributes) -> "RecentRows":
        """Return the same rows, of which the last `count` cover any long gaps, by the rule for a table of returns.

        `idle` counts the rows that each asset had gone without a value before those, in case it has none here.
        """
        periods, times = Spacing.learn(self.dates).periods(self.dates), np.empty(self.main.shape)
        for calendar, columns in by_calendar(markets, assets):
            times[:, columns] = (sessions_since(calendar, self.dates, periods) if calendar else periods).cumsum()[
                :, None
            ]
        at = np.where(np.isnan(self.main) | (frozen := self.gaps("frozen")), np.nan, times)
        was_stale = previous_values(np.where(np.isnan(self.main), np.nan, frozen & (self.main == 0)))[-count:] == 1
        elapsed = (at - np.where(np.isnan(before := previous_values(at)), times[-count] - 1 - idle, before))[-count:]
        found = np.where((elapsed > LONGEST_BLANK + 1) | was_stale, elapsed, 1.0)
        spans = _or_ones(self.spans, self.main)
        return replace(self, spans=np.vstack([spans[:-count], np.maximum(found, spans[-count:])]))

    def suspects(self, assets: tuple[str, ...], scale: ReturnScale) -> tuple[Suspect, ...]:
        """Return the findings that bear on a forecast as of the last row."""

        def date(key: int) -> Label:
            return label(self.dates[min(max(key - self.first, 0), len(self.dates) - 1)])

        if not any(one.open for one in self.findings):
            return ()
        seen = ~np.isnan(self.main) & ~self.gaps()
        return suspects_among(self.marks, self._schema(assets, scale), self.keys, seen, date)
