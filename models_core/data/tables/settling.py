"""Apply events to a panel, judge its values again, and refuse any remedy that leaves them worse."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from models_core.data.findings import Finding, covered
from models_core.data.findings.usual import usual_near
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.events import Editor, Event
from models_core.data.tables.marks import Marks
from models_core.data.tables.returns import returns_of
from models_core.data.tables.scanning import scan
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import Table, of_assets
from models_core.utils.errors import InputError, listing

_WORSE = 5.0
"""A remedy may add this many usual moves to a return, since a small split can hide a real move."""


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


def _refuse_harm(tables: Mapping[str, Table], old: Marks, new: Marks, schema: PanelSchema) -> None:
    """Refuse a split or dividend that the prices do not show, and an `ignore` that only puts a move off."""
    added = Marks(new.adjustments - old.adjustments)
    if not added.of_kind("split", "dividend", "ignore"):
        return
    before, after = (returns_of(apply_marks(tables, marks, schema), schema.as_sent) for marks in (old, new))
    if before is None or after is None:
        return
    keys, was, now = after.keys, schema.convention.to_log(before.values), schema.convention.to_log(after.values)
    vouched = covered(new.of_kind("confirm", "break"), keys, len(schema.assets))

    rows_of = cache(lambda column: np.flatnonzero(~np.isnan(now[:, column])))

    def landing(column: int, key: int) -> int | None:
        rows = (own := rows_of(column))[own.searchsorted(keys.searchsorted(key)) :]
        return int(rows[0]) if len(rows) and keys[0] <= key and not vouched[rows[0], column] else None

    unseen = [
        f"{schema.assets[one.column]} on {schema.label(one.first)}"
        for one in added.of_kind("split", "dividend")
        if (row := landing(one.column, one.first)) is not None
        and abs(now[row, one.column]) > abs(was[row, one.column]) + _WORSE * usual_near(was[:, one.column], row)
    ]
    if unseen:
        raise InputError(
            "split_not_seen",
            f"These events would make a move much larger: {listing(unseen, 20)}. Check each date and size, and leave "
            "out any that the data are adjusted for. If the larger move is real, give a 'confirm' of its date too.",
        )
    put_off = [
        f"{schema.assets[one.column]} on {schema.label(one.first)}"
        for one in (() if "returns" in schema.tables else added.of_kind("ignore"))
        if (row := landing(one.column, one.first)) is not None
        and abs(move := was[first := keys.searchsorted(one.first), one.column]) > 2 * abs(now[row, one.column] - move)
        and abs(move) > _WORSE * usual_near(was[:, one.column], int(first))
    ]
    if put_off:
        raise InputError(
            "move_not_undone",
            f"The price stays at its new level, so 'ignore' would only pass the move on to the next row: "
            f"{listing(put_off, 20)}. If the move is no return, give a 'break' event for that date instead.",
        )


def settle(
    tables: Mapping[str, Table], old: Marks, schema: PanelSchema, events: Sequence[Event]
) -> tuple[PanelSchema, Marks]:
    """Return the schema and the marks after some events. Those may lie anywhere, so every row is judged again.

    Raises:
        InputError: An event does not apply to the panel, or would make its values worse.
    """
    editor = Editor(schema, old, tables[schema.tables[0]].keys)
    for number, event in enumerate(events, start=1):
        try:
            editor.apply(event)
        except InputError as error:
            which = f"{event.kind} {event.asset or ''}".strip()
            raise InputError(error.code, f"Event {number} ({which}): {error.detail}") from None
    if (new := editor.marks) == old:
        return editor.schema, old
    schema = editor.schema
    tables = {**tables, **{name: replace(table, columns=schema.assets) for name, table in of_assets(tables).items()}}
    _refuse_harm(tables, old, new, schema)
    return schema, _with_settled(old, scan(tables, new, schema))
