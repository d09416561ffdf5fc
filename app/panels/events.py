"""Post events, which make a new version, and list those that are in force."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.errors import ConflictError
from app.ingest import File, read_events
from app.paging import Page
from app.panels.committing import Changes, OnNewVersion, commit_version
from app.panels.merging import changed_rows
from app.panels.remarks import newly_suspect
from app.panels.requests import Events
from app.panels.responses import Panel
from app.panels.versions import PanelVersion, stored_report
from models_core import InputError, Notice
from models_core.data import FOREVER, Coverage, Event, PostedEvent, apply_marks, derive_tables, events_in_force, settle
from models_core.utils import listing, suggestion


def _in_words(events: Sequence[Event]) -> str:
    by_kind = dict.fromkeys(f"{event.kind} {event.asset or event.code or event.date}" for event in events)
    return f"Applied events: {listing(by_kind)}."


def _next_version(
    session: Session, stored: PanelVersion, events: Sequence[Event], notices: list[Notice]
) -> Changes | None:
    """Return None if nothing changes."""
    tables, old = stored.read(session)
    scan = costs.of_scan(stored.schema.tables, len(tables[stored.schema.tables[0]]), len(stored.schema.assets))
    costs.admit(scan + costs.of_records(4 * len(events)) + costs.Cost(memory=scan.memory / 4), costs.SMALLER_PANEL)
    try:
        renamed, marks = settle(tables, old, stored.schema, events)
    except InputError as error:
        raise ConflictError("name_taken", error.detail) if error.code == "name_taken" else error from None
    if (schema := stored.schema.with_names(renamed.assets)) == stored.schema and marks == old:
        return None
    marked = [apply_marks(tables, one, schema) for one in (old, marks)]
    before, after = (derive_tables(one, schema.as_sent) for one in marked)
    changed = np.concatenate([changed_rows(table, before[name]).keys for name, table in after.items()])
    coverage = Coverage.of(derive_tables(marked[1], schema) if schema.frequency else after)
    version = stored.followed_by(
        schema,
        coverage.without(marks.delisted_at(stored.row.end)),
        changed_from=int(changed.min(initial=FOREVER)),
        changed_to=int(changed.max(initial=-FOREVER)),
        change=_in_words(events),
        open_findings=len(marks.open),
        report=stored_report([*stored.report.about_last_row, *notices, *newly_suspect(old, marks, schema)], []),
    )
    return Changes(version, {}, old, marks)


def _of_known_assets(request: Events, assets: Sequence[str], notices: list[Notice]) -> list[Event]:
    known = {None, *assets, *(event.to for event in request.events)}
    if not (unknown := dict.fromkeys(event.asset for event in request.events if event.asset not in known)):
        return request.events
    if not request.skip_unknown:
        first = next(number for number, event in enumerate(request.events, start=1) if event.asset in unknown)
        event, advice = request.events[first - 1], "Correct the names, or give skip_unknown=true."
        detail = f"The panel lacks {listing(unknown, 20)}. {suggestion(str(event.asset), assets)} {advice}"
        raise InputError("unknown_asset", f"Event {first} ({event.kind} {event.asset}): {detail}")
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
