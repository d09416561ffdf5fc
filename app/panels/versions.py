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
from app.panels.derive import derive, derived_names
from app.store.lookup import named
from app.store.rows import read_rows
from app.store.tables import Json, PanelRow, VersionRow
from app.table import Layout
from models_core import Notice, Panel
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
        return cls(panel.id, panel.name, Layout.model_validate(panel.layout), row)

    @classmethod
    def named(cls, session: Session, name: str, version: int | None = None) -> "PanelVersion":
        return cls.of(session, named(session, PanelRow, name), version)

    @property
    def number(self) -> int:
        return self.row.version

    @cached_property
    def report(self) -> UploadReport:
        return from_stored(UploadReport, self.row.report)

    def rows(self, session: Session, since: int | None = None) -> Panel:
        """Return what a model sees: all the rows, or those from the key `since` on."""
        # A resampled row is labelled by its period's end, and is made of up to a month of stored rows before that.
        day = 86_400 if self.layout.calendar == "datetime64[s]" else 1
        reach = None if since is None else since - 32 * day * bool(self.layout.frequency)
        panel = derive(read_rows(session, self.panel_id, self.layout, self.number, reach), self.layout)
        return panel if since is None else panel[int(np.searchsorted(panel.dates.astype(np.int64), since)) :]

    def rows_as_sent(self, session: Session) -> Panel:
        """Return the rows of a weekly or monthly panel before they are resampled."""
        return derive(read_rows(session, self.panel_id, self.layout, self.number), self.layout.as_sent)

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
