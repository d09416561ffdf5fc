"""Create, describe, read and delete panels."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import ConflictError, NotFoundError
from app.ingest.calendar import key_of
from app.panels.dataset import Dataset, Upload
from app.panels.derive import derive, derive_tables, derived_names, resample
from app.store.lookup import Page, Paging, add_named, named
from app.store.rows import read_rows, write_rows
from app.store.tables import ModelRow, PanelRow, VersionRow
from app.table import BAR_FIELDS, Layout
from models_core import Notice, Panel
from models_core.arrays import diagonal
from models_core.catalog.planning import usable_models
from models_core.errors import listing, suggestion
from models_core.panel import label

_PREVIEW = 5


@dataclass(frozen=True)
class Stored:
    """One version of a panel."""

    id: int
    name: str
    layout: Layout
    version: VersionRow

    @classmethod
    def of(cls, session: Session, panel: PanelRow, version: int | None = None) -> "Stored":
        row = session.get(VersionRow, (panel.id, version or panel.version))
        if row is None:
            raise NotFoundError("unknown_version", f"Panel '{panel.name}' has versions 1 to {panel.version}.")
        return cls(panel.id, panel.name, Layout.model_validate(panel.layout), row)

    def rows(self, session: Session, since: int | None = None) -> Panel:
        """All the rows, or those from the key `since` on."""
        # A resampled row is labelled by its period's end, and is made of up to a month of stored rows before that.
        day = 86_400 if self.layout.calendar == "datetime64[s]" else 1
        reach = None if since is None else since - 32 * day * bool(self.layout.frequency)
        panel = derive(read_rows(session, self.id, self.layout, self.version.version, reach), self.layout)
        return panel if since is None else panel[int(np.searchsorted(panel.dates.astype(np.int64), since)) :]

    def describe(self) -> Json:
        layout, version = self.layout, self.version
        tables = derived_names(layout.tables)
        return {
            "name": self.name,
            "version": version.version,
            "assets": layout.assets,
            "start": layout.label(version.start),
            "end": layout.label(version.end),
            "rows": version.rows,
            "tables": tables,
            "units": layout.units,
            "periods_per_year": layout.periods_per_year,
            "frequency": layout.frequency,
            "models": usable_models(["ranges" if table == "ohlc" else table for table in tables]),
            **version.report,
        }


def as_documents(notices: Iterable[Notice]) -> list[Json]:
    return [asdict(notice) for notice in dict.fromkeys(notices)]


def _first_version(dataset: Dataset) -> VersionRow:
    keys, tables = dataset.panel.dates.astype(np.int64), dataset.tables.values()
    return VersionRow(
        version=1,
        changed_from=min(int(table.keys[0]) for table in tables),
        last_stored=max(int(table.keys[-1]) for table in tables),
        start=int(keys[0]),
        end=int(keys[-1]),
        rows=len(keys),
        report={"warnings": as_documents(dataset.notices), "files": dataset.files},
    )


def rehearse(dataset: Dataset, name: str) -> Json:
    """The panel that would be stored, with the last rows of its first table."""
    kind, table = next(iter(dataset.tables.items()))
    table = table.rows(slice(-_PREVIEW, None))
    values = table.values[..., 3] if kind == "ohlc" else diagonal(table.values) if table.square else table.values
    preview = {"table": kind, "dates": [label(date) for date in table.dates], "values": values}
    return Stored(0, name, dataset.layout, _first_version(dataset)).describe() | {"preview": preview}


def create(context: Context, *, name: str, upload: Upload, dry_run: bool = False) -> Json:
    dataset = upload.dataset(context.settings)
    if dry_run:
        return rehearse(dataset, name)
    version = _first_version(dataset)

    def work(session: Session) -> Json:
        panel = PanelRow(name=name, layout=dataset.layout.model_dump(mode="json"), version=1)
        add_named(session, panel)
        version.panel_id = panel.id
        session.add(version)
        write_rows(session, panel.id, 1, dataset.tables)
        return Stored(panel.id, name, dataset.layout, version).describe()

    return context.commit(work)


def describe(context: Context, *, name: str, version: int | None = None) -> Json:
    with context.database.read() as session:
        return Stored.of(session, named(session, PanelRow, name), version).describe()


def page(context: Context, *, paging: Paging) -> Page:
    with context.database.read() as session:
        return paging.of(session, select(PanelRow), PanelRow.id, lambda row: Stored.of(session, row).describe())


def delete(context: Context, *, name: str) -> None:
    with context.database.write() as session:
        panel = named(session, PanelRow, name, lock=True)
        if users := list(session.scalars(select(ModelRow.name).where(ModelRow.panel_id == panel.id))):
            raise ConflictError(
                "panel_in_use", f"Panel '{name}' is used by {listing(users)}. Delete those models first."
            )
        session.delete(panel)


def read_table(
    context: Context, *, name: str, table: str, version: int | None, start: str | None, end: str | None
) -> Json:
    with context.database.read() as session:
        stored = Stored.of(session, named(session, PanelRow, name), version)
        layout = stored.layout
        if table not in (names := derived_names(layout.tables)):
            raise NotFoundError("unknown_table", f"Panel '{name}' has no table '{table}'. {suggestion(table, names)}")
        tables = read_rows(session, stored.id, layout, stored.version.version)
    found = (
        resample(table, tables[table], layout.frequency) if table in tables else derive_tables(tables, layout)[table]
    )
    first = None if start is None else np.searchsorted(found.keys, key_of(start, layout, "start"))
    last = None if end is None else np.searchsorted(found.keys, key_of(end, layout, "end"), side="right")
    found = found.rows(slice(first, last))
    values = dict(zip(BAR_FIELDS, np.moveaxis(found.values, -1, 0), strict=True)) if table == "ohlc" else found.values
    return {
        "dates": [label(date) for date in found.dates],
        "assets": found.columns,
        "values": values,
        "version": stored.version.version,
        "units": layout.units,
    }
