"""Post events: splits, values to ignore or to trust, delistings and new names. They change no stored value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app.context import Context
from app.errors import ConflictError
from app.ingest import File, read_events
from app.panels.committing import Changes, OnNewVersion, store_version
from app.panels.merging import changed_rows
from app.panels.remarks import newly_suspect
from app.panels.requests import Event, Events
from app.panels.responses import Panel
from app.panels.versions import PanelVersion, stored_report
from app.schema import StoredSchema
from app.store.lookup import named
from app.store.tables import PanelRow
from models_core import InputError, Notice
from models_core.data import (
    FOREVER,
    STRETCHES,
    Adjustment,
    Coverage,
    Finding,
    Marks,
    Table,
    apply_marks,
    derive_tables,
    positions,
    scan,
)
from models_core.numerics import Index
from models_core.utils import listing


@dataclass
class _Editor:
    """A panel's layout and marks, as one event after another changes them."""

    schema: StoredSchema
    marks: Marks
    keys: Index
    """Those of the stored rows."""

    def apply(self, event: Event) -> None:
        (column,) = positions([event.asset], self.schema.assets)
        if event.kind == "rename":
            return self._rename(column, event.to or "")
        first = self.schema.parse_key(str(event.date), "date")
        if event.kind == "split":
            earlier = [one for one in self.marks.of_kind("split") if (one.column, one.first) == (column, first)]
            split = Adjustment("split", column, first, first, event.ratio or 1.0)
            self.marks = self.marks.changed(earlier, [split] if split.ratio != 1 else [])
        elif event.kind == "delist":
            self._stretch(Adjustment("delist", column, first, FOREVER))
        elif event.kind == "ignore":
            ignored = Adjustment("ignore", column, first, self._last_key(event, first))
            self.marks = self.marks.cleared(column, first, ignored.last, ("ignore", "confirm")).changed(added=[ignored])
        else:
            self._confirm(event, column, first)

    def _rename(self, column: int, to: str) -> None:
        assets, first_names = list(self.schema.assets), dict(self.schema.first_names)
        if to in assets and to != assets[column]:
            detail = f"The panel already has an asset '{to}'. Rename that one first, or choose another name."
            raise ConflictError("name_taken", detail)
        if first_names.setdefault(column, assets[column]) == to:
            del first_names[column]
        assets[column] = to
        self.schema = self.schema.model_copy(update={"assets": tuple(assets), "first_names": first_names})

    def _last_key(self, event: Event, first: int) -> int:
        last = first if event.end is None else self.schema.parse_key(str(event.end), "end")
        if last < first:
            raise InputError("invalid_date", f"'end' is {event.end}, before 'date', {event.date}.")
        if not ((self.keys >= first) & (self.keys <= last)).any():
            nearest = self.schema.label(self.keys[np.abs(self.keys - first).argmin()])
            rows = f"on {event.date}" if event.end is None else f"from {event.date} to {event.end}"
            raise InputError("invalid_date", f"The panel has no row {rows}. The nearest is {nearest}.")
        return last

    def _stretch(self, one: Adjustment) -> None:
        self.marks = self.marks.cleared(one.column, one.first, one.last, STRETCHES).changed(added=[one])

    def _confirm(self, event: Event, column: int, first: int) -> None:
        """Without an end, it covers the whole of a finding that starts on its date. It also ends a delisting."""
        last = self._last_key(event, first)
        mine = [one for one in self.marks.findings if one.column == column and first <= one.first <= last]
        if serial := {one for one in mine if one.is_serial}:
            settled = {replace(one, open=False) for one in serial}
            self.marks = replace(self.marks, findings=self.marks.findings - serial | settled)
            if event.end is None and len(serial) == len(mine):
                return
        if event.end is None:
            last = max([last, *(one.last for one in mine if not one.is_serial)])
        if column in self.marks.delisted_at(last):
            self.marks = self.marks.cleared(column, first, FOREVER, ("delist",))
        self._stretch(Adjustment("confirm", column, first, last))


def _with_settled(before: Marks, after: Marks) -> Marks:
    """A finding that the events have ended is kept, as one that is no longer open."""

    def lives_on(old: Finding) -> bool:
        return any(
            new.first <= old.last and old.first <= new.last for new in still_open.get((old.column, old.code), ())
        )

    still_open: dict[tuple[int, str], list[Finding]] = {}
    for one in after.open:
        still_open.setdefault((one.column, one.code), []).append(one)
    settled = {replace(one, open=False) for one in before.open if not one.is_serial and not lives_on(one)}
    return replace(after, findings=after.findings | settled)


def _splits_not_seen(
    splits: Sequence[Adjustment], before: Table | None, after: Table | None, schema: StoredSchema
) -> list[Notice]:
    """Warn of a split that makes a move larger, as it does where the prices were adjusted for it already."""
    if before is None or after is None:
        return []
    places = {}
    for one in splits:
        old, new = (
            schema.convention.to_log(table.values[after.keys >= one.first, one.column]) for table in (before, after)
        )
        if (seen := np.flatnonzero(~np.isnan(new))).size and abs(new[seen[0]]) > 2 * abs(old[seen[0]]):
            places[schema.assets[one.column]] = f"{schema.assets[one.column]} on {schema.label(one.first)}"
    detail = (
        f"These splits make a move larger: {listing(places.values())}. Check the date and the ratio, and that the data "
        "were not adjusted already. To withdraw a split, post it again with a ratio of 1."
    )
    return [Notice("split_not_seen", detail, tuple(places))] if places else []


def _in_words(events: Sequence[Event]) -> str:
    by_kind = dict.fromkeys((event.kind, event.asset) for event in events)
    return f"Applied events: {listing(f'{kind} {asset}' for kind, asset in by_kind)}."


def _next_version(session: Session, stored: PanelVersion, events: Sequence[Event]) -> Changes | None:
    """Events are rare and may lie anywhere, so the whole history is judged again. Return None if nothing changes."""
    tables, old = stored.read(session)
    editor = _Editor(stored.schema, old, tables[stored.schema.tables[0]].keys)
    for number, event in enumerate(events, start=1):
        try:
            editor.apply(event)
        except InputError as error:
            raise type(error)(error.code, f"Event {number} ({event.kind} {event.asset}): {error.detail}") from None
    if (schema := editor.schema) == stored.schema and editor.marks == old:
        return None
    marks = _with_settled(old, scan(tables, editor.marks, schema))
    marked = [apply_marks(tables, one, schema) for one in (old, marks)]
    before, after = (derive_tables(one, schema.as_sent) for one in marked)
    changed = np.concatenate([changed_rows(table, before[name]).keys for name, table in after.items()])
    splits = [one for one in marks.of_kind("split") if one not in old.adjustments]
    notices = [
        *stored.report.about_last_row,
        *_splits_not_seen(splits, before.get("returns"), after.get("returns"), schema),
        *newly_suspect(old, marks, schema),
    ]
    coverage = Coverage.of(derive_tables(marked[1], schema) if schema.frequency else after)
    version = stored.followed_by(
        schema,
        coverage.without(marks.delisted_at(stored.row.end)),
        changed_from=int(changed.min(initial=FOREVER)),
        changed_to=int(changed.max(initial=-FOREVER)),
        change=_in_words(events),
        open_findings=len(marks.open),
        report=stored_report(notices, []),
    )
    return Changes(version, {}, old, marks)


def post_events(context: Context, name: str, request: Events, on_new_version: OnNewVersion) -> Panel:
    def store(session: Session) -> Panel:
        stored = PanelVersion.of(session, named(session, PanelRow, name, lock=True))
        if (changes := _next_version(session, stored, request.events)) is None:
            return stored.unchanged("The panel already has these events.")
        return store_version(context, session, stored, changes, on_new_version)

    return context.commit(store, Panel)


def events_in_file(context: Context, name: str, file: File, date_format: str | None) -> list[dict[str, str]]:
    """Return the fields of each event in a file, with its dates read as the panel's are."""
    with context.database.read() as session:
        calendar = PanelVersion.named(session, name).schema.calendar
    return read_events(file, date_format, calendar, context.settings)
