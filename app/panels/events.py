"""Post events, which make a new version, and list those that are in force."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.errors import ConflictError
from app.ingest import File, read_events
from app.paging import Page
from app.panels.committing import Changes, OnNewVersion, commit_version
from app.panels.requests import Events
from app.panels.rereading import History
from app.panels.responses import Panel
from app.panels.versions import PanelVersion
from models_core import InputError, Notice
from models_core.data import Event, PostedEvent, events_in_force, settle
from models_core.utils import listing, suggestion


def _in_words(events: Sequence[Event]) -> str:
    by_kind = dict.fromkeys(f"{event.kind} {event.asset or event.code or event.date}" for event in events)
    return f"Applied events: {listing(by_kind)}."


def _next_version(
    session: Session, stored: PanelVersion, events: Sequence[Event], notices: list[Notice]
) -> Changes | None:
    """Return None if nothing changes."""
    history = History.of(session, stored, len(events))
    try:
        renamed, marks = settle(history.tables, history.marks, stored.schema, events)
    except InputError as error:
        raise ConflictError("name_taken", error.detail) if error.code == "name_taken" else error from None
    return history.read_as(stored.schema.with_names(renamed.assets), marks, _in_words(events), notices)


def _of_known_assets(request: Events, assets: Sequence[str], notices: list[Notice]) -> list[Event]:
    known = {None, *assets, *(event.to for event in request.events)}
    if not (unknown := dict.fromkeys(event.asset for event in request.events if event.asset not in known)):
        return request.events
    if not request.skip_unknown:
        first = next(number for number, event in enumerate(request.events, start=1) if event.asset in unknown)
        event, advice = request.events[first - 1], "Correct the names, or give skip_unknown=true."
        detail = f"The panel lacks {listing(unknown, 20)}. {suggestion(str(event.asset), assets)} {advice}"
        raise InputError(
            "unknown_asset", f"Event {first} ({event.kind} {event.asset}): {detail}", {"skip_unknown": True}
        )
    notices.append(
        Notice("events_skipped", f"The panel lacks these, so their events were left out: {listing(unknown, 20)}.")
    )
    return [event for event in request.events if event.asset in known]


def post_events(context: Context, name: str, request: Events, on_new_version: OnNewVersion) -> Panel:
    def make(session: Session, stored: PanelVersion) -> Changes | Panel:
        events = _of_known_assets(request, stored.schema.assets, notices := list[Notice]())
        changes = _next_version(session, stored, events, notices)
        return changes or stored.unchanged("The panel already has these events.", notices)

    return commit_version(context, name, make, on_new_version)


def list_events(context: Context, name: str, version: int | None) -> Page[PostedEvent]:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        schema, marks = stored.schema, stored.marks(session, context.cache)
    count = len(marks.adjustments)
    costs.admit(costs.of_records(count) + costs.of_answer(0, count * (120 + schema.longest_name)), costs.SMALLER_PANEL)
    renames = (PostedEvent("rename", first, to=schema.assets[column]) for column, first in schema.first_names.items())
    return Page([*renames, *events_in_force(marks, schema)], None)


def events_in_file(context: Context, name: str, file: File, date_format: str | None) -> list[dict[str, str]]:
    """Return the fields of each event in a file, with its dates read as the panel's are."""
    with context.database.read() as session:
        calendar = PanelVersion.named(session, name).schema.calendar
    return read_events(file, date_format, calendar, context.settings)
