"""Compare the rows of an append with those that are stored, and describe the version that they would make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app.errors import ConflictError
from app.ingest import ReceivedTables
from app.ingest.checks import check_continuity
from app.panels.derive import derive, derive_tables, partial_period
from app.panels.versions import PanelVersion, stored_report
from app.store.rows import read_rows
from app.store.tables import VersionRow
from app.table import Table, overlay
from models_core import Notice
from models_core.errors import listing


@dataclass(frozen=True)
class Changes:
    """The rows that are new or corrected, and the version that they make."""

    tables: dict[str, Table]
    version: VersionRow


def _changed_rows(name: str, sent: Table, stored: Table, overwrite: bool, notices: list[Notice]) -> Table:
    """The rows that are new, or that differ by more than a change of units can."""
    _, mine, theirs = np.intersect1d(sent.dates, stored.dates, return_indices=True)
    same = np.isclose(sent.values[mine], stored.values[theirs], rtol=1e-12, atol=0)
    differs = ~same.all(axis=tuple(range(1, same.ndim)))
    if differs.any() and not overwrite:
        row, *place = np.argwhere(~same)[0]
        raise ConflictError(
            "row_conflict",
            f"'{name}' already has other values on {listing(sent.dates[mine[differs]], 5)}: "
            f"{sent.columns[place[0]]} is {stored.values[theirs[row], *place]:.10g}, "
            f"not {sent.values[mine[row], *place]:.10g}. Give overwrite=true to correct them.",
        )
    if differs.any():
        notices.append(Notice("rows_corrected", f"Replaced in '{name}': {listing(sent.dates[mine[differs]])}."))
    return sent.rows(np.delete(np.arange(len(sent)), mine[~differs]))


def _next_version(
    stored: PanelVersion, old: Mapping[str, Table], changes: Mapping[str, Table], received: ReceivedTables
) -> VersionRow:
    layout, latest = stored.layout, stored.row
    merged = {name: overlay([table, changes[name]]) if name in changes else table for name, table in old.items()}
    touched = np.concatenate([table.keys for table in changes.values()])
    unsampled = derive_tables(merged, layout.as_sent)
    arriving = {name: table.rows(np.isin(table.keys, touched)) for name, table in unsampled.items()}
    check_continuity(arriving, layout, received.options.units is not None, received.notices)
    keys = derive(merged, layout).dates.astype(np.int64)
    return VersionRow(
        panel_id=stored.panel_id,
        version=latest.version + 1,
        changed_from=int(touched.min()),
        last_stored=max(latest.last_stored, int(touched.max())),
        start=int(keys.min(initial=latest.start)),
        end=int(keys.max(initial=latest.end)),
        rows=latest.rows + len(keys) - len(derive(old, layout)),
        report=stored_report(received.notices + partial_period(merged, layout), received.files),
    )


def compare_with_stored(
    session: Session, stored: PanelVersion, sent: Mapping[str, Table], received: ReceivedTables, overwrite: bool
) -> Changes | None:
    """Return None if the panel already has every row. Only the stored rows near the new ones are read."""
    if received.unlabelled:  # They follow whatever is last now, which another append may have moved.
        sent = {name: replace(table, dates=table.dates + stored.row.last_stored) for name, table in sent.items()}
    since = min(int(table.keys[0]) for table in sent.values())
    old = read_rows(session, stored.panel_id, stored.layout, stored.number, since)
    changes = {name: _changed_rows(name, table, old[name], overwrite, received.notices) for name, table in sent.items()}
    changes = {name: table for name, table in changes.items() if len(table)}
    return Changes(changes, _next_version(stored, old, changes, received)) if changes else None
