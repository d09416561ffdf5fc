"""Add rows to a panel, or correct some. Either makes a new version, at a cost that does not grow with the history."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.errors import ConflictError
from app.ingest import File, read_upload
from app.panels.attributes import with_new_attributes
from app.panels.changes import compare_with_stored
from app.panels.checks import admit_tables, new_assets
from app.panels.committing import Changes, OnNewVersion, commit_version
from app.panels.conforming import conform_to_panel
from app.panels.creating import preview_of
from app.panels.requests import NewRows
from app.panels.responses import Panel
from app.panels.versions import PanelVersion
from models_core.data import check_values


def append_rows(
    context: Context, name: str, request: NewRows, files: Sequence[File], on_new_version: OnNewVersion
) -> Panel:
    """Read the bytes, label and align the rows, check them, compare them with what is stored, and store them."""
    with context.database.read() as session:
        before = PanelVersion.named(session, name)
    received = read_upload(request.upload(files), context.settings, before.schema)
    admit_tables(received.tables, context.settings, costs.of_merge)
    aligned = conform_to_panel(received, before.schema, request.add_assets)
    if not request.add_assets:
        new_assets(aligned, before.schema, add_assets=False)
    attributes = with_new_attributes(before.schema, aligned, received, []).attributes
    checked = check_values(aligned, received.notices, True, received.options.bad_bars, attributes)

    def compare(session: Session, stored: PanelVersion) -> Changes | Panel:
        if stored.panel_id != before.panel_id:
            raise ConflictError(
                "panel_replaced", f"Panel '{name}' was replaced during the upload. Send the rows again."
            )
        if stored.schema.attributes.rates != before.schema.attributes.rates:
            check_values(
                checked, [], True, attributes=with_new_attributes(stored.schema, checked, received, []).attributes
            )
        own = replace(received, notices=list(received.notices))
        if (changes := compare_with_stored(session, stored, checked, own, request, context.settings)) is None:
            return stored.unchanged("The upload has nothing to store that the panel lacks.", own.notices, own.files)
        if request.dry_run:
            described = changes.version.describe()
            return replace(described, preview=preview_of(checked, described.assets))
        return changes

    return commit_version(
        replace(context, idempotency=None) if request.dry_run else context, name, compare, on_new_version
    )
