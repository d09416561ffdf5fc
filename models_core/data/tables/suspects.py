"""Which open findings bear on a forecast, and the events that would settle them."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np

from models_core.data.findings import Finding
from models_core.data.panel import Label
from models_core.data.tables.marks import Marks, oldest_first, suspect_data
from models_core.data.tables.periods import period_ends
from models_core.data.tables.schema import PanelSchema
from models_core.data.universe import FRESH_ROWS, INACTIVE_AFTER, WITHHELD_ROWS, Suspect
from models_core.numerics.arrays import Index, Mask
from models_core.utils.errors import InputError


@dataclass(frozen=True)
class Remedy:
    """An event, ready to post."""

    kind: Literal["split", "ignore", "confirm"]
    """What the event says."""
    asset: str
    """The asset's name."""
    date: Label
    """The date, or the number, of the first row that it applies to."""
    end: Label | None = None
    """The date, or the number, of the last such row."""
    ratio: float | None = None
    """The ratio of a `split`: new shares for one old."""

    def __str__(self) -> str:
        return json.dumps(
            {name: value for name, value in asdict(self).items() if value is not None}, ensure_ascii=False
        )


def remedy_of(finding: Finding, marks: Marks, schema: PanelSchema, label: Callable[[int], Label]) -> Remedy:
    """A frozen run's remedy is to ignore it, so that a job which posts every remedy never trusts a frozen price."""
    remedy = Remedy("ignore", schema.assets[finding.column], label(finding.first))
    if finding.code == "jump" or finding.is_serial:
        return replace(remedy, kind="confirm")
    if finding.ratio and not finding.is_run:  # A split replaces one that was posted for the same date.
        before = marks.splits.get((finding.column, finding.first), 1.0) if finding.open else 1.0
        return replace(remedy, kind="split", ratio=finding.ratio * before)
    one_bad_price = finding.code == "spike" and "returns" not in schema.tables
    return remedy if one_bad_price or finding.first == finding.last else replace(remedy, end=label(finding.last))


def _both_remedies(finding: Finding, remedy: Remedy) -> str:
    confirm = Remedy("confirm", remedy.asset, remedy.date, remedy.end)
    if finding.code == "frozen":
        return f"Its latest values are frozen, and count as a gap. If they are real, give the event {confirm}."
    if finding.is_run:
        return (
            f"Its values from {remedy.date} to {remedy.end} are about {finding.ratio:g} times their usual size. If "
            "they are in other units, correct them, which an append does with 'units' and overwrite=true. If they are "
            f"real, give the event {confirm}."
        )
    if_real = f"If the move is real, give {confirm}."
    return f"Its move on {remedy.date} may be a split. If it is, give the event {remedy}. {if_real}"


def on_panel_rows(key: int, schema: PanelSchema) -> int:
    """Return the key of the panel's row that a stored row belongs to, which ends its week or month."""
    if schema.frequency is None or abs(key) > 2**61:
        return key
    return int(period_ends(np.array([key]).astype(schema.calendar), schema.frequency).astype(np.int64)[0])


def suspects_among(
    marks: Marks, schema: PanelSchema, keys: Index, seen: Mask, label: Callable[[int], Label] | None = None
) -> tuple[Suspect, ...]:
    """Return the open findings that bear on a forecast as of the last of some rows, the newest first.

    Args:
        marks: The findings, and the events.
        schema: The panel's schema.
        keys: The keys of the panel's latest rows.
        seen: The (T, k) cells of those rows that have a value. A halt does not count toward a withheld asset's rows.
        label: Gives the date of a key, unless the schema does.
    """
    found, gone = [], marks.delisted_at(int(keys[-1]))
    for one in oldest_first(one for one in marks.findings if one.open and one.column not in gone)[::-1]:
        if (last := on_panel_rows(one.last, schema)) < keys[0] or on_panel_rows(one.first, schema) > keys[-1]:
            continue
        since = seen[keys > last, one.column]
        active = len(since) < INACTIVE_AFTER or since[-INACTIVE_AFTER:].any()
        withheld = bool(one.withholds and active and since.sum() < WITHHELD_ROWS)
        if withheld or len(since) < FRESH_ROWS:
            remedy = remedy_of(one, marks, schema, label or schema.label)
            advice = _both_remedies(one, remedy) if withheld or one.code == "frozen" else ""
            found.append(Suspect(remedy.asset, one.code, None if one.is_serial else remedy.date, withheld, advice))
    return tuple(found)


@contextmanager
def explaining_gaps(findings: Callable[[], Iterable[Finding]], schema: PanelSchema) -> Iterator[None]:
    """A model may refuse rows for gaps that the user never sent, so the refusal must name the findings behind them."""
    try:
        yield
    except InputError as error:
        if error.code not in ("ragged_window", "no_active_assets"):
            raise
        advice = "If they are real, give a 'confirm' event for each."
        causes = suspect_data((one for one in findings() if one.is_gap), schema, "These values are in doubt", advice)
        raise InputError(error.code, " ".join([error.detail, *(one.detail for one in causes)])) from None
