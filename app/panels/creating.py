"""Create a panel, or show what would be created."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy.orm import Session

from app.context import Context
from app.ingest import File
from app.panels.dataset import Dataset, read_dataset
from app.panels.findings import newly_suspect
from app.panels.requests import NewPanel
from app.panels.responses import Panel, Preview
from app.panels.versions import PanelVersion, stored_report
from app.store.lookup import add_named
from app.store.marks import write_marks
from app.store.rows import write_rows
from app.store.tables import PanelRow, VersionRow
from models_core.arrays import diagonal
from models_core.panel import label
from models_core.tables.marks import Marks
from models_core.tables.table import Table

_PREVIEW_ROWS = 5


def _first_version(dataset: Dataset) -> VersionRow:
    keys, tables = dataset.panel.dates.astype(np.int64), [dataset.tables[name] for name in dataset.layout.tables]
    return VersionRow(
        version=1,
        changed_from=min(int(table.keys[0]) for table in tables),
        last_stored=max(int(table.keys[-1]) for table in tables),
        start=int(keys[0]),
        end=int(keys[-1]),
        rows=len(keys),
        change=f"Created the panel, with {len(keys)} rows.",
        open_findings=len(dataset.marks.open),
        packed_report=stored_report(
            [*dataset.notices, *newly_suspect(Marks(), dataset.marks, dataset.layout)], dataset.files
        ),
        coverage=dataset.coverage.to_bytes(),
    )


def preview_of(tables: Mapping[str, Table], assets: Sequence[str]) -> Preview:
    """Return the last rows of the first of these tables, with a column for each of the panel's assets."""
    kind, table = next(iter(tables.items()))
    table = table.rows(slice(-_PREVIEW_ROWS, None)).select(assets)
    values = table.values[..., 3] if kind == "ohlc" else diagonal(table.values) if table.square else table.values
    return Preview(kind, [label(date) for date in table.dates], values)


def preview_panel(dataset: Dataset, name: str) -> Panel:
    """Describe the panel that would be stored, with the last rows of its first table."""
    described = PanelVersion(0, name, dataset.layout, _first_version(dataset)).describe()
    return replace(described, preview=preview_of(dataset.tables, described.assets))


def create_panel(context: Context, request: NewPanel, files: Sequence[File] = ()) -> Panel:
    dataset = read_dataset(request.upload(files), context.settings)
    if request.dry_run:
        return preview_panel(dataset, request.name)
    version = _first_version(dataset)

    def store(session: Session) -> Panel:
        panel = PanelRow(name=request.name, layout=dataset.layout.model_dump(mode="json"), version=1)
        add_named(session, panel)
        version.panel_id = panel.id
        session.add(version)
        write_rows(session, panel.id, 1, dataset.tables)
        write_marks(session, panel.id, 1, Marks(), dataset.marks)
        return PanelVersion(panel.id, panel.name, dataset.layout, version).describe()

    return context.commit(store, Panel)
