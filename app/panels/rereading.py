"""Events and attributes change no stored value, but how the values read. Either needs the whole history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.panels.committing import Changes
from app.panels.merging import changed_rows
from app.panels.remarks import newly_suspect
from app.panels.versions import PanelVersion, stored_report
from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import (
    FOREVER,
    Coverage,
    Marks,
    Table,
    apply_marks,
    derive_tables,
    first_keys_changed,
    missed_periods,
    panel_dates,
    partial_period,
)
from models_core.numerics import Index


def _differences(before: Table, after: Table) -> Index:
    """Return the keys of the rows that only one of two tables has, or that differ in a value or in its span."""
    keys = [changed_rows(after, before).keys, np.setdiff1d(before.keys, after.keys)]
    if before.spans is not None or after.spans is not None:
        old, new = (
            Table(one.dates, one.columns, np.ones(one.values.shape) if one.spans is None else one.spans[:])
            for one in (before, after)
        )
        keys.append(changed_rows(new, old).keys)
    return np.concatenate(keys)


@dataclass(frozen=True)
class History:
    """All of a version's stored tables, and their marks."""

    stored: PanelVersion
    tables: Mapping[str, Table]
    marks: Marks

    @classmethod
    def of(cls, session: Session, stored: PanelVersion, records: int) -> "History":
        """Read it, and price the judging of every row under so many events or lines of attributes."""
        tables, marks = stored.read(session)
        scan = costs.of_scan(stored.schema.tables, len(tables[stored.schema.tables[0]]), len(stored.schema.assets))
        costs.admit(scan + costs.of_records(4 * records) + costs.Cost(memory=scan.memory / 4), costs.SMALLER_PANEL)
        return cls(stored, tables, marks)

    def read_as(self, schema: StoredSchema, marks: Marks, change: str, notices: list[Notice]) -> Changes | None:
        """Return the version that reads the tables with this schema and these marks, or None if nothing changes."""
        stored, old = self.stored, self.stored.schema
        if schema == old and marks == self.marks:
            return None
        before = derive_tables(apply_marks(self.tables, self.marks, old), old.as_sent)
        tables = {name: replace(table, columns=schema.columns(name)) for name, table in self.tables.items()}
        after = derive_tables(marked := apply_marks(tables, marks, schema), schema.as_sent)
        changed = np.concatenate([_differences(before[name], table) for name, table in after.items()])
        derived = derive_tables(marked, schema) if schema.frequency else after
        if not len(keys := panel_dates(derived).astype(np.int64)):
            raise InputError("no_rows", "Under these calendars the panel has no row. Check them, or send more rows.")
        announced = np.array(first_keys_changed(schema, marks.adjustments ^ self.marks.adjustments), dtype=np.int64)
        changed = np.append(changed, announced[announced <= keys[-1]])
        about_rows = stored.report.about_last_row
        if schema.attributes.calendars != old.attributes.calendars:
            about_rows = missed_periods(tables, schema, tables[schema.tables[0]].dates) + partial_period(tables, schema)
        version = stored.followed_by(
            schema,
            Coverage.of(derived).without(marks.delisted_at(int(keys[-1]))),
            changed_from=int(changed.min(initial=FOREVER)),
            changed_to=int(changed.max(initial=-FOREVER)),
            start=int(keys[0]),
            end=int(keys[-1]),
            rows=len(keys),
            change=change,
            open_findings=len(marks.open),
            report=stored_report([*about_rows, *notices, *newly_suspect(self.marks, marks, schema)], []),
        )
        return Changes(version, {}, self.marks, marks)
