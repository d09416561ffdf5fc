"""Read, list and delete panels."""

import numpy as np
from sqlalchemy import select

from app.context import Context
from app.errors import ConflictError, NotFoundError
from app.paging import Page, Paging
from app.panels.derive import derive_tables, derived_names, resample
from app.panels.responses import Asset, Panel, Table
from app.panels.versions import PanelVersion
from app.store.lookup import named
from app.store.tables import ModelRow, PanelRow
from app.table import BAR_FIELDS
from models_core.errors import listing, suggestion
from models_core.panel import label


def read_panel(context: Context, name: str, version: int | None = None) -> Panel:
    with context.database.read() as session:
        return PanelVersion.named(session, name, version).describe()


def list_panels(context: Context, paging: Paging) -> Page[Panel]:
    with context.database.read() as session:
        return paging.of(session, select(PanelRow), PanelRow.id, lambda row: PanelVersion.of(session, row).describe())


def list_assets(context: Context, name: str, version: int | None) -> Page[Asset]:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        layout, coverage = stored.layout, stored.coverage
    columns = coverage.first, coverage.last, coverage.rows, coverage.listed, coverage.active
    items = [
        Asset(asset, layout.label(first) if listed else None, layout.label(last) if listed else None, rows, active)
        for asset, first, last, rows, listed, active in zip(
            layout.assets, *(column.tolist() for column in columns), strict=True
        )
    ]
    return Page(items, None)


def delete_panel(context: Context, name: str) -> None:
    with context.database.write() as session:
        panel = named(session, PanelRow, name, lock=True)
        if users := list(session.scalars(select(ModelRow.name).where(ModelRow.panel_id == panel.id))):
            raise ConflictError(
                "panel_in_use", f"Panel '{name}' is used by {listing(users)}. Delete those models first."
            )
        session.delete(panel)


def read_table(
    context: Context, name: str, table: str, version: int | None, start: str | None, end: str | None
) -> Table:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        layout = stored.layout
        if table not in (names := derived_names(layout.tables)):
            raise NotFoundError("unknown_table", f"Panel '{name}' has no table '{table}'. {suggestion(table, names)}")
        tables = stored.tables(session)
    found = (
        resample(table, tables[table], layout.frequency) if table != "returns" else derive_tables(tables, layout)[table]
    )
    first = None if start is None else np.searchsorted(found.keys, layout.parse_key(start, "start"))
    last = None if end is None else np.searchsorted(found.keys, layout.parse_key(end, "end"), side="right")
    found = found.rows(slice(first, last))
    values = dict(zip(BAR_FIELDS, np.moveaxis(found.values, -1, 0), strict=True)) if table == "ohlc" else found.values
    return Table([label(date) for date in found.dates], found.columns, values, stored.number, layout.units, found.spans)
