"""Say what a panel's assets are, which makes a new version."""

from collections.abc import Mapping, Sequence

from sqlalchemy.orm import Session

from app.context import Context
from app.ingest import ReceivedTables
from app.panels.committing import Changes, OnNewVersion, commit_version
from app.panels.requests import AssetChanges
from app.panels.rereading import History
from app.panels.responses import Panel
from app.panels.versions import PanelVersion
from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import Attributes, Table, check_rate_sizes, described, of_assets, redescribe
from models_core.utils import listing


def _differing(old: Attributes, new: Attributes, assets: Sequence[str]) -> list[str]:
    return [] if new is old else [asset for asset in assets if old.of(asset) != new.of(asset)]


def change_attributes(context: Context, name: str, request: AssetChanges, on_new_version: OnNewVersion) -> Panel:
    def make(session: Session, stored: PanelVersion) -> Changes | Panel:
        history, old, notices = History.of(session, stored, len(request.assets)), stored.schema, list[Notice]()
        schema, marks = redescribe(history.tables, history.marks, old, request.assets, notices)
        change = f"Changed the attributes of {listing(_differing(old.attributes, schema.attributes, old.assets))}."
        changes = history.read_as(schema, marks, change, notices)
        return changes or stored.unchanged("The panel already has these attributes.", notices)

    return commit_version(context, name, make, on_new_version)


def with_new_attributes(
    schema: StoredSchema, sent: Mapping[str, Table], received: ReceivedTables, notices: list[Notice]
) -> StoredSchema:
    """Return the schema with the attributes of the assets that an append would add.

    Raises:
        InputError: The append would change another asset's, which takes a reading of the whole history.
    """
    known, options = set(schema.assets), received.options
    new = list(
        dict.fromkeys(asset for table in of_assets(sent).values() for asset in table.columns if asset not in known)
    )
    if not new and not options.attributes and not options.calendar:
        return schema
    assets = [*schema.assets, *new]
    attributes = schema.attributes.changed(options.attributes or (), assets, notices).with_calendar(
        options.calendar, assets
    )
    if changed := _differing(schema.attributes, attributes, schema.assets):
        detail = f"An append gives attributes only to new assets, and these would change: {listing(changed, 20)}."
        raise InputError("fixed_option", f"{detail} Leave theirs out, and send them to PATCH /v1/panels/NAME/assets.")
    if not new:
        return schema
    own = {name: table.select(new) for name, table in of_assets(sent).items()}
    attributes = described(attributes.with_calendar(schema.usual_calendar, new).checked(assets), own, new, notices)
    check_rate_sizes(own, schema := schema.model_copy(update={"attributes": attributes}))
    return schema
