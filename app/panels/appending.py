"""Add rows to a panel, or correct some. Either makes a new version, at a cost that does not grow with the history."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from app.context import Context
from app.errors import ConflictError
from app.ingest import File, read_upload
from app.panels.changes import compare_with_stored
from app.panels.committing import OnNewVersion, store_version
from app.panels.conforming import conform_to_panel
from app.panels.creating import preview_of
from app.panels.requests import NewRows
from app.panels.responses import Panel
from app.panels.versions import PanelVersion
from app.store.lookup import named
from app.store.tables import PanelRow
from models_core.data import check_values


def append_rows(
    context: Context, name: str, request: NewRows, files: Sequence[File], on_new_version: OnNewVersion
) -> Panel:
    """Read the bytes, label and align the rows, check them, compare them with what is stored, and store them."""
    with context.database.read() as session:
        before = PanelVersion.named(session, name)
    received = read_upload(request.upload(files), context.settings, before.schema)
    aligned = conform_to_panel(received, before.schema, request.add_assets)
    checked = check_values(aligned, received.notices, appending=True, bad_bars=received.options.bad_bars)

    def compare_and_store(session: Session) -> Panel:
        panel = _lock_same_panel(session, before)
        stored = PanelVersion.of(session, panel)
        changes = compare_with_stored(session, stored, checked, received, request, context.settings)
        if changes is None:
            return stored.unchanged(
                "The upload has nothing to store that the panel lacks.", received.notices, received.files
            )
        if request.dry_run:
            described = changes.version.describe()
            return replace(described, preview=preview_of(checked, described.assets))
        return store_version(context, session, stored, changes, on_new_version)

    return (replace(context, idempotency=None) if request.dry_run else context).commit(compare_and_store, Panel)


def _lock_same_panel(session: Session, before: PanelVersion) -> PanelRow:
    """The upload was read without a lock, and meanwhile its name may have gone to another panel."""
    panel = named(session, PanelRow, before.name, lock=True)
    if panel.id != before.panel_id:
        detail = f"Panel '{before.name}' was replaced during the upload. Send the rows again."
        raise ConflictError("panel_replaced", detail)
    return panel
