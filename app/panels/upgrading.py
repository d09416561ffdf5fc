"""Bring a panel that an earlier release stored under today's rules. No stored value changes, and no version is made."""

from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.panels.versions import PanelVersion, stored_report
from app.schema import StoredSchema
from app.store.marks import write_marks
from app.store.tables import PanelRow, VersionRow
from models_core.data import (
    Spacing,
    Table,
    infer_units,
    partial_period,
    period_ends,
    periods_per_year,
    scan,
    yields_among,
)
from models_core.numerics import Dates


def _relearned(first: PanelVersion, tables: dict[str, Table], dates: Dates) -> dict[str, Any]:
    """Return the fields of the schema that were learned from the rows, as they would be learned today."""
    schema, found = first.schema, dict[str, Any](spacing=Spacing.learn(dates))
    found["attributes"] = replace(
        schema.attributes, like_yields=yields_among(tables, next(iter(tables.values())).columns)
    )
    sent_per_year = periods_per_year(dates) or schema.periods_per_year
    if schema.calendar == "datetime64[D]" and not schema.frequency and sent_per_year >= 252:
        then = dates[dates.astype(np.int64) <= first.row.last_stored]
        was_inferred = schema.periods_per_year in (sent_per_year, 365 if np.is_busday(then).mean() < 0.8 else 252)
        found |= {"periods_per_year": sent_per_year} if was_inferred else {"stated": ("periods_per_year",)}
    if any(notice.code == "units_inferred" for notice in first.report.warnings):
        inferred = infer_units(tables, sent_per_year)
        found["ambiguous_units"] = inferred.ambiguous or inferred.units != schema.units
    return found


def _end_at_whole_period(row: VersionRow, schema: StoredSchema, ends: Dates) -> None:
    last, end = np.array([row.last_stored, row.end]).astype(schema.calendar)
    if last <= end and schema.spacing.day_after(last) <= end and row.rows > 1:
        row.end, row.rows = int(ends[ends < end].astype(np.int64)[-1]), row.rows - 1


def upgrade_panel(session: Session, panel: PanelRow) -> bool:
    """Return whether the rules may give its rows another meaning than its fits took them in."""
    tables, old = PanelVersion.of(session, panel).read(session)
    main = next(iter(tables.values()))
    fields = _relearned(PanelVersion.of(session, panel, 1), tables, dates := main.dates[main.has_values])
    versions = session.scalars(select(VersionRow).where(VersionRow.panel_id == panel.id)).all()
    holders: list[PanelRow | VersionRow] = [panel, *(row for row in versions if row.schema_version == row.version)]
    for holder in holders:
        holder.schema = StoredSchema.model_validate(holder.schema).model_copy(update=fields).model_dump(mode="json")
    latest = PanelVersion.of(session, panel)
    schema, row = latest.schema, latest.row
    if schema.frequency:
        ends = np.unique(period_ends(main.dates, schema.frequency))
        for version in versions:
            _end_at_whole_period(version, schema, ends)
        others = [notice for notice in latest.report.warnings if notice.code != "partial_period"]
        row.report = stored_report([*others, *partial_period(tables, schema)], latest.report.files)
    marks = scan(tables, old, schema)
    write_marks(session, panel.id, row.version, old, marks)
    row.open_findings, row.coverage = len(marks.open), latest.counted_again(session).to_bytes()
    at_weekends = dates.dtype.kind == "M" and not np.is_busday(dates.astype("datetime64[D]")).all()
    return bool(
        schema.frequency
        or marks.findings
        or old.findings
        or at_weekends
        or schema.spacing.periods(dates).max() > 1
        or schema.spacing.closures
    )
