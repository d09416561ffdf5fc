"""Add rows to a panel, or correct some. Either makes a new version, at a cost that does not grow with the history."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import ConflictError
from app.ingest.checks import check_continuity
from app.models import schedule as refresh
from app.panels.dataset import Upload, further_rows
from app.panels.derive import derive, derive_tables, partial_period
from app.panels.reading import Stored, as_documents
from app.store.lookup import named
from app.store.rows import read_rows, write_rows
from app.store.tables import PanelRow, VersionRow
from app.table import Table, overlay
from models_core import Notice
from models_core.errors import listing


def _changes(name: str, sent: Table, stored: Table, overwrite: bool, notices: list[Notice]) -> Table:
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
    stored: Stored, old: Mapping[str, Table], changes: Mapping[str, Table], confirmed: bool, notices: list[Notice]
) -> VersionRow:
    layout, latest = stored.layout, stored.version
    merged = {name: overlay([table, changes[name]]) if name in changes else table for name, table in old.items()}
    touched = np.concatenate([table.keys for table in changes.values()])
    unsampled = derive_tables(merged, layout.model_copy(update={"frequency": None}))
    arriving = {name: table.rows(np.isin(table.keys, touched)) for name, table in unsampled.items()}
    check_continuity(arriving, layout, confirmed, notices)
    keys = derive(merged, layout).dates.astype(np.int64)
    return VersionRow(
        panel_id=stored.id,
        version=latest.version + 1,
        changed_from=int(touched.min()),
        last_stored=max(latest.last_stored, int(touched.max())),
        start=int(keys.min(initial=latest.start)),
        end=int(keys.max(initial=latest.end)),
        rows=latest.rows + len(keys) - len(derive(old, layout)),
        report={"warnings": as_documents(notices + partial_period(merged, layout))},
    )


def append(context: Context, *, name: str, upload: Upload, overwrite: bool, dry_run: bool = False) -> Json:
    with context.database.read() as session:
        before = Stored.of(session, named(session, PanelRow, name))
    found = upload.read(context.settings, before.layout)
    tables, notices = further_rows(found, before.layout), found.notices

    def work(session: Session) -> Json:
        panel = named(session, PanelRow, name, lock=True)
        if panel.id != before.id:
            raise ConflictError(
                "panel_replaced", f"Panel '{name}' was replaced during the upload. Send the rows again."
            )
        stored, sent = Stored.of(session, panel), tables
        if found.unlabelled:  # They follow whatever is last now, which another append may have moved.
            sent = {
                key: replace(table, dates=table.dates + stored.version.last_stored) for key, table in tables.items()
            }
        since = min(int(table.keys[0]) for table in sent.values())
        old = read_rows(session, panel.id, stored.layout, panel.version, since)
        changes = {key: _changes(key, table, old[key], overwrite, notices) for key, table in sent.items()}
        changes = {key: table for key, table in changes.items() if len(table)}
        if not changes:
            notices.append(Notice("no_change", "The panel already has all of these rows."))
            return stored.describe() | {"warnings": as_documents(notices), "files": found.files}
        version = _next_version(stored, old, changes, found.options.units is not None, notices)
        version.report["files"] = found.files
        if not dry_run:
            panel.version = version.version
            session.add(version)
            write_rows(session, panel.id, version.version, changes)
            refresh.after_append(context, session, version)
        return replace(stored, version=version).describe()

    return (replace(context, retry=None) if dry_run else context).commit(work)
