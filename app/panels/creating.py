"""Read a whole upload as the first version of a panel, and store it or show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.ingest import ANY_TABLE, File, FileReport, Upload, read_upload
from app.panels import responses
from app.panels.checks import admit_tables, check_not_in_future
from app.panels.remarks import newly_suspect
from app.panels.requests import NewPanel
from app.panels.versions import PanelVersion, stored_report
from app.schema import StoredSchema
from app.settings import Settings
from app.store.lookup import add_named
from app.store.marks import write_marks
from app.store.rows import write_rows
from app.store.tables import PanelRow, VersionRow
from models_core import InputError, Notice, Panel
from models_core.data import DROPPED_RETURNS, Coverage, Marks, Stated, Table, label, prepare
from models_core.numerics import diagonal
from models_core.utils import stop_if_abandoned

_PREVIEW_ROWS = 5


@dataclass(frozen=True)
class Dataset:
    """The first version of a panel."""

    schema: StoredSchema
    tables: dict[str, Table]
    panel: Panel
    coverage: Coverage
    marks: Marks
    notices: list[Notice]
    files: list[FileReport]


def read_dataset(upload: Upload, settings: Settings) -> Dataset:
    found = read_upload(upload, settings)
    admit_tables(found.tables, settings, costs.of_scan)
    options = found.options
    stated = Stated(
        options.units,
        options.return_type,
        options.frequency,
        options.periods_per_year,
        options.missing,
        options.bad_bars,
        found.intraday,
        surely_returns=upload.options.return_type is not None,
        table_guessed=any(file.table == ANY_TABLE for file in upload.files),
        attributes=options.attributes or (),
        calendar=options.calendar,
    )
    prepared = prepare(found.tables, stated, found.notices)
    aligned = prepared.aligned
    main = next(iter(aligned.tables.values()))
    check_not_in_future(dates := main.dates[main.has_values], dates, prepared.schema.periods_per_year)
    schema = StoredSchema(
        **dict(prepared.schema),
        dropped_assets=aligned.dropped_assets,
        missing=options.missing,
        joins_dropped=DROPPED_RETURNS in aligned.tables,
        dialects=found.dialects,
        usual_calendar=options.calendar,
    )
    return Dataset(
        schema, aligned.tables, prepared.panel, prepared.coverage, prepared.marks, found.notices, found.files
    )


def _first_version(dataset: Dataset) -> VersionRow:
    keys, tables = dataset.panel.dates.astype(np.int64), [dataset.tables[name] for name in dataset.schema.tables]
    return VersionRow(
        version=1,
        changed_from=min(int(table.keys[0]) for table in tables),
        last_stored=max(int(table.keys[-1]) for table in tables),
        start=int(keys[0]),
        end=int(keys[-1]),
        rows=len(keys),
        change=f"Created the panel, with {len(keys)} rows.",
        open_findings=len(dataset.marks.open),
        report=stored_report([*dataset.notices, *newly_suspect(Marks(), dataset.marks, dataset.schema)], dataset.files),
        coverage=dataset.coverage.to_bytes(),
    )


def preview_of(tables: Mapping[str, Table], assets: Sequence[str]) -> responses.Preview:
    """Return the last rows of the first of these tables, with a column for each of the panel's assets."""
    kind, table = next(iter(tables.items()))
    table = table.rows(slice(-_PREVIEW_ROWS, None)).select(assets)
    values = table.values[..., 3] if kind == "ohlc" else diagonal(table.values) if table.square else table.values
    return responses.Preview(kind, [label(date) for date in table.dates], values)


def preview_panel(dataset: Dataset, name: str) -> responses.Panel:
    """Describe the panel that would be stored, with the last rows of its first table."""
    described = PanelVersion(0, name, dataset.schema, _first_version(dataset)).describe()
    return replace(described, preview=preview_of(dataset.tables, described.assets))


def create_panel(context: Context, request: NewPanel, files: Sequence[File] = ()) -> responses.Panel:
    dataset = read_dataset(request.upload(files), context.settings)
    if dataset.schema.ambiguous_units:
        raise InputError("ambiguous_units", next(one.detail for one in dataset.notices if one.code == "units_inferred"))
    if request.dry_run:
        return preview_panel(dataset, request.name)
    version = _first_version(dataset)
    stop_if_abandoned()

    def store(session: Session) -> responses.Panel:
        panel = PanelRow(name=request.name, schema=dataset.schema.model_dump(mode="json"), version=1)
        add_named(session, panel)
        version.panel_id = panel.id
        session.add(version)
        write_rows(session, panel.id, 1, dataset.tables)
        write_marks(session, panel.id, 1, Marks(), dataset.marks)
        return PanelVersion(panel.id, panel.name, dataset.schema, version).describe()

    return context.commit(store, responses.Panel)
