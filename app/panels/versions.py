"""One stored version of a panel."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import orjson
from sqlalchemy.orm import Session

from app import costs
from app.context import Cache
from app.encoding import from_stored, to_json
from app.errors import NotFoundError
from app.ingest import FileReport
from app.panels import responses
from app.schema import StoredSchema
from app.store.lookup import named
from app.store.marks import read_marks
from app.store.rows import read_rows
from app.store.tables import PanelRow, VersionRow
from models_core import Notice, Panel
from models_core.catalog import usable_models
from models_core.data import (
    LEVELS,
    Announcements,
    Coverage,
    History,
    Marks,
    Table,
    announcements_of,
    apply_marks,
    closed_cells,
    closes,
    covered,
    derive,
    derive_tables,
    derived_names,
)
from models_core.numerics import Mask


@dataclass(frozen=True)
class UploadReport:
    """What a version keeps about the upload that made it."""

    warnings: list[Notice]
    files: list[FileReport]

    @property
    def about_last_row(self) -> list[Notice]:
        """Return the warnings that hold for as long as no row is added."""
        return [notice for notice in self.warnings if notice.code in ("partial_period", "periods_missed")]


def stored_report(notices: Iterable[Notice], files: list[FileReport]) -> bytes:
    return zlib.compress(to_json(UploadReport(list(dict.fromkeys(notices)), files)))


def up_to(rows: Panel, key: int) -> Panel:
    return rows[: int(np.searchsorted(rows.dates.astype(np.int64), key, side="right"))]


@dataclass(frozen=True)
class PanelVersion:
    panel_id: int
    name: str
    schema: StoredSchema
    row: VersionRow

    @classmethod
    def of(cls, session: Session, panel: PanelRow, version: int | None = None) -> "PanelVersion":
        """Return a version of the panel, by default the latest."""
        row = session.get(VersionRow, (panel.id, version or panel.version))
        if row is None:
            raise NotFoundError("unknown_version", f"Panel '{panel.name}' has versions 1 to {panel.version}.")
        schema = (
            session.get_one(VersionRow, (panel.id, row.schema_version)).schema if row.schema_version else panel.schema
        )
        return cls(panel.id, panel.name, StoredSchema.model_validate(schema), row)

    @classmethod
    def named(cls, session: Session, name: str, version: int | None = None) -> "PanelVersion":
        return cls.of(session, named(session, PanelRow, name), version)

    def at(self, session: Session, version: int) -> "PanelVersion":
        """Return another version of the same panel."""
        return self if version == self.number else self.of(session, session.get_one(PanelRow, self.panel_id), version)

    @property
    def number(self) -> int:
        return self.row.version

    @cached_property
    def report(self) -> UploadReport:
        return from_stored(UploadReport, orjson.loads(zlib.decompress(self.row.report)))

    @cached_property
    def coverage(self) -> Coverage:
        """It is loaded on first use, so the session that read the version must still be open then."""
        return Coverage.from_bytes(self.row.coverage)

    def coverage_at(self, session: Session, key: int) -> Coverage:
        """Return what each asset had up to a date."""
        return self.coverage if key >= self.row.end else self.counted_again(session, key)

    def counted_again(self, session: Session, key: int | None = None) -> Coverage:
        """Return the coverage up to a date, or to the end, as the whole history gives it under today's rules."""
        key = self.row.end if key is None else key
        tables, marks = self.read(session)
        derived = derive_tables(apply_marks(tables, marks, self.schema), self.schema)
        return Coverage.of(derived, key).without(marks.delisted_at(key))

    def marks(self, session: Session, cache: Cache) -> Marks:
        """Return all of the version's findings and events."""
        marks: Marks | None = cache.get(key := ("marks", self.panel_id, self.number))
        if marks is None:
            marks = read_marks(session, self.panel_id, self.number)
            cache.put(key, marks, 300 * (1 + len(marks.adjustments) + len(marks.findings)))
        return marks

    def announcements(self, session: Session, cache: Cache) -> Announcements | None:
        """Return the version's schedule of announcements, if it has any."""
        if (found := cache.get(key := ("announcements", self.panel_id, self.number))) is None:
            found = [announcements_of(self.schema, posted := self.marks(session, cache).of_kind("announcement"))]
            cache.put(key, found, 100 * (10 + len(posted)))
        return cast(Announcements | None, found[0])

    def read(
        self, session: Session, since: int | None = None, arriving: Mask | None = None, rows_before: int = 0
    ) -> tuple[dict[str, Table], Marks]:
        """Return the stored tables and their marks: whole, or from far enough before `since` to derive the later rows.

        A return needs its asset's previous value, so the read goes back through a halt that ends after `since`, or that
        an `arriving` asset is about to end. It has at least `rows_before` earlier rows, and does not grow with the rest
        of the history.
        """
        schema, row = self.schema, self.row
        if since is None:
            return read_rows(session, self.panel_id, schema, self.number), read_marks(
                session, self.panel_id, self.number
            )
        # A resampled row is labelled by its period's end, and is made of up to a month of stored rows before that.
        month, step = (32 * schema.day, 1.5 * schema.day) if schema.frequency else (0, (row.end - row.start) / row.rows)
        needed = since - month
        reach = min(since - 3 * month, min(since, row.last_stored + 1) - int(1.05 * step * rows_before))
        while True:
            tables = read_rows(session, self.panel_id, schema, self.number, reach)
            first = int(tables[schema.tables[0]].keys[0])
            marks = read_marks(session, self.panel_id, self.number, min(first, reach))
            main = tables.get("returns") or closes(tables) or tables[schema.tables[0]]
            seen = ~(main.gaps | covered(marks.gaps, main.keys, len(schema.assets)))
            wanted = np.array(seen[main.keys >= needed].any(axis=0) | (False if arriving is None else arriving))
            wanted[marks.delisted_at(since)] = False
            seen &= ~closed_cells(schema.markets, main.dates, schema.assets)  # A holiday's price may be a repeat.
            lacking = wanted & ~seen[(main.keys >= first + month) & (main.keys < needed)].any(axis=0)
            short = main.keys.searchsorted(since) < rows_before
            if first >= reach or not (
                short or (lacking.any() and (self.coverage.padded(len(wanted)).first[lacking] < since + month).any())
            ):
                return tables, marks
            reach = first - 3 * max(min(needed, row.last_stored) - first, 1)

    def levels(self, session: Session, since: int) -> dict[str, Table]:
        """Return the stored prices or bars from a key on."""
        return read_rows(session, self.panel_id, self.schema.with_only(LEVELS), self.number, since)

    def tables(self, session: Session, since: int | None = None) -> dict[str, Table]:
        """Return the tables with the version's marks applied."""
        return apply_marks(*self.read(session, since), self.schema)

    def rows(self, session: Session, since: int | None = None) -> Panel:
        """Return what a model sees: all the rows with their announcements, or the rows from the key `since` on."""
        tables, marks = self.read(session, since)
        panel = derive(tables := apply_marks(tables, marks, self.schema), self.schema)
        if since is None:
            return panel.with_announcements(announcements_of(self.schema, marks.of_kind("announcement")))
        return panel[int(np.searchsorted(panel.dates.astype(np.int64), since)) :]

    def history(self, session: Session, cache: Cache) -> History:
        """Return what the version's assets earned."""
        found: History | None = cache.get(key := ("history", self.panel_id, self.number))
        if found is None:
            costs.admit(costs.of_panel(self.schema.tables, self.row.rows, len(self.schema.assets)))
            found = History.of_stored(*self.read(session), self.schema)
            cache.put(key, found, 3 * found.returns.values.nbytes)
        return found

    def rows_as_sent(self, session: Session) -> Panel:
        """Return the rows of a weekly or monthly panel before they are resampled."""
        return derive(self.tables(session), self.schema.as_sent)

    def followed_by(self, schema: StoredSchema, coverage: Coverage, **changed: Any) -> "PanelVersion":
        """Return the next version, with this layout, this coverage and these columns of its row changed."""
        row, number, own_schema = self.row, self.number + 1, schema != self.schema
        same = {name: getattr(row, name) for name in ("last_stored", "start", "end", "rows", "open_findings")}
        following = VersionRow(
            panel_id=self.panel_id,
            schema=schema.model_dump(mode="json") if own_schema else None,
            schema_version=number if own_schema else row.schema_version,
            coverage=coverage.to_bytes(),
            **same | {"version": number} | changed,
        )
        return replace(self, schema=schema, row=following)

    def unchanged(self, why: str, notices: Iterable[Notice] = (), files: Iterable[FileReport] = ()) -> responses.Panel:
        """Answer a request that makes no new version, with its own warnings and not those of this version's upload."""
        return replace(self.describe(), warnings=[*dict.fromkeys(notices), Notice("no_change", why)], files=list(files))

    def describe(self) -> responses.Panel:
        schema, tables = self.schema, derived_names(self.schema.tables)
        return responses.Panel(
            name=self.name,
            version=self.number,
            assets=schema.assets,
            start=schema.label(self.row.start),
            end=schema.label(self.row.end),
            rows=self.row.rows,
            tables=tables,
            units=schema.units,
            periods_per_year=schema.periods_per_year,
            frequency=schema.frequency,
            models=usable_models(["ranges" if table == "ohlc" else table for table in tables]),
            warnings=self.report.warnings,
            files=self.report.files,
            open_findings=self.row.open_findings,
            return_type=schema.return_type,
        )
