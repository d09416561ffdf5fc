"""One stored version of a panel."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sqlalchemy.orm import Session

from app.encoding import from_stored, to_stored
from app.errors import NotFoundError
from app.ingest import FileReport
from app.panels import responses
from app.panels.coverage import Coverage
from app.panels.derive import derive, derive_tables, derived_names
from app.panels.returns import closes
from app.store.lookup import named
from app.store.rows import read_rows
from app.store.tables import Json, PanelRow, VersionRow
from app.table import Layout, Table
from models_core import Notice, Panel
from models_core.arrays import Mask
from models_core.catalog.planning import usable_models


@dataclass(frozen=True)
class UploadReport:
    """What a version keeps about the upload that made it."""

    warnings: list[Notice]
    files: list[FileReport]


def stored_report(notices: Iterable[Notice], files: list[FileReport]) -> Json:
    return to_stored(UploadReport(list(dict.fromkeys(notices)), files))


@dataclass(frozen=True)
class PanelVersion:
    panel_id: int
    name: str
    layout: Layout
    row: VersionRow

    @classmethod
    def of(cls, session: Session, panel: PanelRow, version: int | None = None) -> "PanelVersion":
        """Return a version of the panel, by default the latest."""
        row = session.get(VersionRow, (panel.id, version or panel.version))
        if row is None:
            raise NotFoundError("unknown_version", f"Panel '{panel.name}' has versions 1 to {panel.version}.")
        layout = (
            session.get_one(VersionRow, (panel.id, row.layout_version)).layout if row.layout_version else panel.layout
        )
        return cls(panel.id, panel.name, Layout.model_validate(layout), row)

    @classmethod
    def named(cls, session: Session, name: str, version: int | None = None) -> "PanelVersion":
        return cls.of(session, named(session, PanelRow, name), version)

    @property
    def number(self) -> int:
        return self.row.version

    @cached_property
    def report(self) -> UploadReport:
        return from_stored(UploadReport, self.row.report)

    @cached_property
    def coverage(self) -> Coverage:
        """It is loaded on first use, so the session that read the version must still be open then."""
        row, assets = self.row, len(self.layout.assets)
        if row.coverage is None:
            return Coverage.complete(assets, row.start, row.end, row.rows)
        return Coverage.from_bytes(row.coverage)

    def coverage_at(self, session: Session, key: int) -> Coverage:
        """Return what each asset had up to a date."""
        if key >= self.row.end:
            return self.coverage
        return Coverage.of(derive_tables(self.tables(session), self.layout), key)

    def tables(self, session: Session, since: int | None = None, arriving: Mask | None = None) -> dict[str, Table]:
        """Return the stored tables: whole, or from far enough before the key `since` to derive every later row.

        A return needs its asset's previous value, so the read goes back through a halt that ends after `since`, or that
        an `arriving` asset is about to end. It does not grow with the rest of the history.
        """
        layout = self.layout
        if since is None:
            return read_rows(session, self.panel_id, layout, self.number)
        # A resampled row is labelled by its period's end, and is made of up to a month of stored rows before that.
        month = 32 * (86_400 if layout.calendar == "datetime64[s]" else 1) * bool(layout.frequency)
        needed, reach = since - month, since - 3 * month
        while True:
            tables = read_rows(session, self.panel_id, layout, self.number, reach)
            main = tables.get("returns") or closes(tables) or tables[layout.tables[0]]
            seen, first = ~main.gaps, int(main.keys[0])
            wanted = seen[main.keys >= needed].any(axis=0) | (False if arriving is None else arriving)
            lacking = wanted & ~seen[(main.keys >= first + month) & (main.keys < needed)].any(axis=0)
            if first >= reach or not lacking.any():
                return tables
            if not (self.coverage.padded(len(layout.assets)).first[lacking] < since + month).any():
                return tables
            reach = first - 3 * (needed - first)

    def rows(self, session: Session, since: int | None = None) -> Panel:
        """Return what a model sees: all the rows, or those from the key `since` on."""
        panel = derive(self.tables(session, since), self.layout)
        return panel if since is None else panel[int(np.searchsorted(panel.dates.astype(np.int64), since)) :]

    def rows_as_sent(self, session: Session) -> Panel:
        """Return the rows of a weekly or monthly panel before they are resampled."""
        return derive(self.tables(session), self.layout.as_sent)

    def describe(self) -> responses.Panel:
        layout, tables = self.layout, derived_names(self.layout.tables)
        return responses.Panel(
            name=self.name,
            version=self.number,
            assets=layout.assets,
            start=layout.label(self.row.start),
            end=layout.label(self.row.end),
            rows=self.row.rows,
            tables=tables,
            units=layout.units,
            periods_per_year=layout.periods_per_year,
            frequency=layout.frequency,
            models=usable_models(["ranges" if table == "ohlc" else table for table in tables]),
            warnings=self.report.warnings,
            files=self.report.files,
        )
