"""Events: splits, dividends, breaks, announcements, verdicts, delistings and new names. They change no stored value."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from models_core.data.announcements import Time
from models_core.data.attributes import as_word
from models_core.data.findings import FOREVER, Code, Finding
from models_core.data.names import clean_name
from models_core.data.panel import Label, positions
from models_core.data.tables.marks import STRETCHES, Adjustment, Marks, Stretches, oldest_first
from models_core.data.tables.schema import PanelSchema
from models_core.numerics.arrays import Index
from models_core.utils.errors import InputError
from models_core.utils.options import Strict

EventKind = Literal["split", "dividend", "break", "ignore", "confirm", "delist", "rename", "announcement"]
_NEEDED: dict[EventKind, tuple[str, ...]] = {
    "split": ("asset", "date", "ratio"),
    "dividend": ("asset", "date", "amount"),
    "break": ("asset", "date"),
    "ignore": ("asset", "date"),
    "confirm": (),
    "delist": ("asset", "date"),
    "rename": ("asset", "to"),
    "announcement": ("asset", "date"),
}
_OPTIONAL = {
    "ignore": ("end",),
    "confirm": ("asset", "date", "end", "code"),
    "announcement": ("time", "move", "cancel"),
}
_TIMES = dict.fromkeys(("bmo", "before_market_open", "pre_market", "premarket"), "before_open")
_TIMES |= dict.fromkeys(("amc", "after_market_close", "post_market", "after_hours"), "after_close")
_FARTHEST = 252
"""An event may lie this many periods outside the panel's rows, but no more than a year where those have dates."""


def _as_time(given: object) -> object:
    word = as_word(given)
    return _TIMES.get(word, word) if isinstance(word, str) else word


def _as_decimal(given: object) -> object:
    return float(given.strip()[:-1]) / 100 if isinstance(given, str) and given.strip().endswith("%") else given


def _checked_move(move: float) -> float:
    if move >= 1:
        raise ValueError(f"'move' is a decimal below 1. For {move:g}%, give {move / 100:g}")
    return move


class Event(Strict):
    """Something that happened to an asset, or a verdict on some values."""

    kind: EventKind
    """What happened."""
    asset: str | None = None
    """The asset's name. A `confirm` without it settles the open findings of every asset."""
    date: str | int | None = None
    """The date, or the number, of the first row that it applies to. `rename` has none."""
    end: str | int | None = None
    """The date, or the number, of the last row of an `ignore` or a `confirm`."""
    ratio: float | None = Field(None, ge=1e-09, le=1000000000.0)
    """The ratio of a `split`: new shares for one old."""
    amount: float | None = Field(None, ge=0, le=1e30)
    """The cash of a `dividend` for one share, in the units of the prices."""
    code: Code | None = None
    """In a `confirm`, the code of the open findings to settle."""
    to: Annotated[str, Field(pattern="\\S"), AfterValidator(clean_name)] | None = None
    """The new name, in a `rename`."""
    time: Annotated[Time, BeforeValidator(_as_time)] | None = None
    """When an `announcement` comes: `before_open`, or `after_close`, which falls into the next row's return.

    Without it, the news is shared between the two rows.
    """
    move: Annotated[float, Field(ge=0), BeforeValidator(_as_decimal), AfterValidator(_checked_move)] | None = None
    """The standard deviation that an `announcement` adds, as a decimal. By default the model estimates it."""
    cancel: bool | None = None
    """Whether to withdraw the asset's `announcement` of this date."""

    @model_validator(mode="after")
    def _has_its_own_fields(self) -> Self:
        needed = _NEEDED[self.kind] or (("date",) if self.code is None or self.end is not None else ())
        for name in ("asset", "date", "end", "ratio", "amount", "code", "to", "time", "move", "cancel"):
            given = getattr(self, name) is not None
            if given != (name in needed) and not (given and name in _OPTIONAL.get(self.kind, ())):
                raise ValueError(f"'{self.kind}' {'takes no' if given else 'needs'} '{name}'")
        return self


def kind_of_list(headings: Sequence[str]) -> str | None:
    """Return what a table of events without the heading `kind` lists, if its other headings show that."""
    kinds = {"ratio": "split", "amount": "dividend", "time": "announcement", "move": "announcement"}
    return next((kind for heading, kind in kinds.items() if heading in headings), None)


class Editor:
    """A panel's schema and marks, as one event after another changes them. `keys` are those of the stored rows.

    There may be many thousands of events, marks and assets, so no event goes through all of any.
    """

    def __init__(self, schema: PanelSchema, marks: Marks, keys: Index) -> None:
        self._schema, self._keys, self._stretches = schema, keys, Stretches(marks.adjustments)
        self._assets, self._columns = list(schema.assets), {name: column for column, name in enumerate(schema.assets)}
        self._findings, self._confirmed = set(marks.findings), set[Finding]()
        self._serial, self._ends = defaultdict[int, list[Finding]](list), dict[tuple[int, int], int]()
        self._open = defaultdict[tuple[int | None, Code | None], list[Finding]](list)
        """The open findings in order, under their column, their code, both and neither."""
        for one in oldest_first(marks.findings):
            if one.is_serial:
                self._serial[one.column].append(one)
            else:
                self._ends[one.column, one.first] = max(one.last, self._ends.get((one.column, one.first), one.last))
            for place in product((one.column, None), (one.code, None)) if one.open else ():
                self._open[place].append(one)

    @property
    def schema(self) -> PanelSchema:
        """Return the schema after the events so far."""
        return self._schema.with_assets(tuple(self._assets))

    @property
    def marks(self) -> Marks:
        """Return the marks after the events so far."""
        return Marks(frozenset(self._stretches), frozenset(self._findings))

    def apply(self, event: Event) -> None:
        """Record an event, or raise `InputError` if it cannot apply to the panel."""
        if event.asset is not None and event.asset not in self._columns:
            positions([event.asset], self._assets)  # It words the refusal.
        column = None if event.asset is None else self._columns[event.asset]
        if column is None or event.code:
            return self._confirm_together(event, column)
        if event.kind == "rename":
            return self._rename(column, event.to or "")
        first = self._schema.parse_key(str(event.date), "date")
        if event.kind == "ignore":
            self._stretches.put(Adjustment("ignore", column, first, self._last_key(event, first)), ["confirm"])
        elif event.kind == "confirm":
            self._confirm(event, column, first)
        elif event.kind == "announcement":
            self._announce(Adjustment("announcement", column, first, first, time=event.time, move=event.move), event)
        elif event.kind == "break":
            self._stretches.put(self._near_the_rows(Adjustment("break", column, first, first)))
        elif event.kind == "delist":
            self._stretches.put(self._near_the_rows(Adjustment("delist", column, first, FOREVER)), STRETCHES)
        else:
            self._replace(Adjustment(event.kind, column, first, first, event.ratio or 1.0, event.amount or 0.0))

    def _near_the_rows(self, one: Adjustment) -> Adjustment:
        schema, (first, last) = self._schema, self._keys[[0, -1]].tolist()
        margin = schema.keys_in(_FARTHEST if schema.calendar == "int64" else min(schema.periods_per_year, _FARTHEST))
        if not first - margin <= one.first <= last + margin:
            rows = f"which run from {schema.label(first)} to {schema.label(last)}"
            detail = f"{schema.label(one.first)} is far outside the panel's rows, {rows}."
            raise InputError("invalid_date", f"{detail} Correct the date, or leave the event out.")
        return one

    def _replace(self, one: Adjustment) -> None:
        """It replaces one of its kind on its date. A ratio of 1, or an amount of 0, only withdraws that."""
        if self._schema.assets[one.column] in self._schema.attributes.rates:
            raise InputError(
                "invalid_value", f"A rate has no {one.kind}. If its move is no change, give a 'break' event."
            )
        if one.kind == "dividend" and ("returns" in self._schema.tables or not self._schema.has_levels):
            detail = "The panel's returns are not made from prices, so an amount cannot be added to them."
            raise InputError("missing_table", f"{detail} Correct that date's return, or give a 'break' event.")
        if one.ratio != 1 or one.amount:
            self._stretches.put(self._near_the_rows(one))
        else:
            self._stretches.clear(one.column, one.first, one.last, [one.kind])

    def _announce(self, one: Adjustment, event: Event) -> None:
        """It replaces any of its date. That may lie anywhere, since one outside the rows does no harm."""
        if self._schema.periods_per_year > 366:
            detail = "Announcements take rows of a day or longer, and this panel has several rows a day."
            raise InputError("invalid_frequency", f"{detail} Leave them out, or post them to a panel of daily rows.")
        day = one.first - one.first % self._schema.day
        self._stretches.clear(one.column, day, day, ["announcement"])
        if not event.cancel:
            self._stretches.put(replace(one, first=day, last=day))

    def _rename(self, column: int, to: str) -> None:
        if self._columns.get(to, column) != column:
            detail = f"The panel already has an asset '{to}'. Rename that one first, or choose another name."
            raise InputError("name_taken", detail)
        del self._columns[self._assets[column]]
        self._assets[column], self._columns[to] = to, column

    def _last_key(self, event: Event, first: int) -> int:
        last = first if event.end is None else self._schema.parse_key(str(event.end), "end")
        if last < first:
            raise InputError("invalid_date", f"'end' is {event.end}, before 'date', {event.date}.")
        if self._keys.searchsorted(first) == self._keys.searchsorted(last, "right"):
            nearest = self._schema.label(self._keys[np.abs(self._keys - first).argmin()])
            rows = f"on {event.date}" if event.end is None else f"from {event.date} to {event.end}"
            raise InputError("invalid_date", f"The panel has no row {rows}. The nearest is {nearest}.")
        return last

    def _dismiss(self, serial: Finding) -> None:
        self._findings.discard(serial)
        self._findings.add(replace(serial, open=False))

    def _confirm(self, event: Event, column: int, first: int) -> None:
        """Without an end, it covers the whole of a finding that starts on its date. It also ends a delisting."""
        is_break = self._stretches.covers(column, "break", first)
        last = first if is_break and event.end is None else self._last_key(event, first)
        for one in (serial := [one for one in self._serial[column] if first <= one.first <= last]):
            self._dismiss(one)
        if event.end is None:
            if serial and (column, first) not in self._ends:
                return
            last = self._ends.get((column, first), last)
        if self._stretches.covers(column, "delist", last):
            self._stretches.clear(column, first, FOREVER, ["delist"])
        self._stretches.put(Adjustment("confirm", column, first, last), STRETCHES)

    def _confirm_together(self, event: Event, column: int | None) -> None:
        """Confirm every open finding that has the event's asset and code, and starts within its dates."""
        first = -FOREVER if event.date is None else self._schema.parse_key(str(event.date), "date")
        last = FOREVER if event.date is None else self._last_key(event, first)
        alike, start = self._open[column, event.code], attrgetter("first")
        within = slice(bisect_left(alike, first, key=start), bisect_right(alike, last, key=start))
        for one in alike[within]:
            if one.is_serial:
                self._dismiss(one)
            elif one not in self._confirmed:
                self._stretches.put(Adjustment("confirm", one.column, one.first, one.last), STRETCHES)
                self._confirmed.add(one)
        del alike[within]


@dataclass(frozen=True)
class PostedEvent:
    """An event that is in force, as it would be posted."""

    kind: EventKind
    """What happened."""
    asset: str
    """The asset's name."""
    date: Label | None = None
    """The date, or the number, of the first row that it applies to."""
    end: Label | None = None
    """The date, or the number, of the last row of an `ignore` or a `confirm` of several."""
    ratio: float | None = None
    """The ratio of a `split`: new shares for one old."""
    amount: float | None = None
    """The cash of a `dividend` for one share, in the units of the prices."""
    code: Code | None = None
    """The code of the finding that a `confirm` settles, where that is about no particular rows."""
    to: str | None = None
    """The new name, in a `rename`."""
    time: Time | None = None
    """When an `announcement` comes, if that was given."""
    move: float | None = None
    """The standard deviation that an `announcement` adds, as a decimal, if that was given."""


def events_in_force(marks: Marks, schema: PanelSchema) -> Iterator[PostedEvent]:
    """Yield events that would give these marks, the oldest first."""
    for one in marks.of_kind("split", "dividend", "announcement", *STRETCHES):
        assert one.kind != "link"
        end = schema.label(one.last) if one.kind != "delist" and one.last > one.first else None
        ratio = one.ratio if one.kind == "split" else None
        place = schema.assets[one.column], schema.label(one.first), end
        yield PostedEvent(one.kind, *place, ratio, one.amount or None, time=one.time, move=one.move)
    for finding in oldest_first(one for one in marks.findings if one.is_serial and not one.open):
        yield PostedEvent("confirm", schema.assets[finding.column], code=finding.code)
