"""Run the rules of `models_core.data.findings` over a panel's tables, and bring its findings up to date."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from operator import attrgetter

import numpy as np

from models_core.data import findings
from models_core.data.findings import FOREVER, Cellwise, Finding, Values, covered, with_gaps
from models_core.data.kinds import kind_of
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.derive import derive_tables, panel_dates
from models_core.data.tables.marks import Marks, by_column, oldest_first
from models_core.data.tables.rates import as_prices
from models_core.data.tables.returns import closes
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.sessions import in_sessions
from models_core.data.tables.table import UNIT_SIZE, Table
from models_core.data.tables.units import value_sizes
from models_core.numerics.arrays import Index, Mask

_LEAD_IN = 6
ROWS_BEFORE = findings.HISTORY + findings.JUDGED_AGAIN + _LEAD_IN + 2
"""An append reads this many stored rows before its own, however long the history is."""


def _stillness(stored: Mapping[str, Table], schema: PanelSchema) -> tuple[Index, Mask, Mask]:
    """Return the rows' keys, the cells in which an asset repeats itself, and those in which it has a value."""
    series = [table for table in (stored.get("returns") or closes(stored), stored.get("realized_covariance")) if table]
    values = [table.by_asset.on_dates(series[0].dates).values for table in series]
    still = np.logical_or.reduce([findings.repeats(part) for part in values])
    if "returns" in schema.tables:
        still |= values[0] == 0
    return series[0].keys, still, np.logical_or.reduce([~np.isnan(part) for part in values])


def _frozen(stored: Mapping[str, Table], marks: Marks, schema: PanelSchema, known: list[Finding]) -> Iterator[Finding]:
    """Runs are sought among the values as they were sent, so that one goes on through the part that is ignored."""
    (keys, still, seen), k = _stillness(in_sessions(stored, schema.markets), schema), len(schema.assets)
    if still.sum(axis=0).max() < 2:
        return
    listed, confirmed = ~covered(marks.of_kind("delist"), keys, k), covered(marks.of_kind("confirm"), keys, k)
    ignored = by_column(marks.of_kind("ignore"))
    for run in findings.find_frozen(keys, still & listed, seen & listed, confirmed, known):
        first, own = run.first, ignored[run.column]
        start = bisect_left(own, run.first, key=attrgetter("last"))
        for one in own[start : bisect_right(own, run.last, key=attrgetter("first"))]:
            if (row := int(keys.searchsorted(one.first))) and keys[row - 1] >= first:
                yield replace(run, first=first, last=int(keys[row - 1]))
            row = int(keys.searchsorted(one.last, "right"))
            first = int(keys[row]) if row < len(keys) else FOREVER
        if first <= run.last:
            yield replace(run, first=first)


def _sizes(tables: Mapping[str, Table], schema: PanelSchema) -> dict[str, Values]:
    """Return each table's values on the panel's rows, as sizes in the units of one period's decimal log return."""
    sizes, unit = dict[str, Values](), UNIT_SIZE[schema.units]
    for name, table in tables.items():
        if name == "ohlc":
            sizes[name] = as_prices(table, schema.attributes).on_dates(panel_dates(tables)).ranges
        elif kind_of(name).power and name in schema.tables:
            sizes[name] = Cellwise(lambda part: part / unit, value_sizes(name, table))
    return sizes


def _among_values(tables: Mapping[str, Table], marks: Marks, schema: PanelSchema, since: int) -> list[Finding]:
    """Find all but the frozen runs, in the derived tables. A value in other units is no jump as well."""
    keys, k = panel_dates(tables).astype(np.int64), len(schema.assets)
    start, confirmed = max(int(keys.searchsorted(since)) - _LEAD_IN, 0), covered(marks.of_kind("confirm"), keys, k)
    sizes, found = _sizes(tables, schema), []
    for name in (name for name in sizes if kind_of(name).power):
        known = [one for one in marks.findings if one.is_run and one.table == name and one.ratio and one.first < since]
        found += findings.find_scale_changes(keys, name, sizes[name], confirmed, oldest_first(known))
    in_other_units, returns = covered(found, keys, k), None
    if "returns" in tables:
        returns = with_gaps(Cellwise(schema.convention.to_log, tables["returns"].values), in_other_units)
        rates = schema.attributes.are_rates(schema.assets)
        found += findings.find_moves(keys, returns, tables["returns"].spans, start, schema.may_be_simple, rates)
        found += findings.find_serial(keys, returns, [one for one in marks.open if one.is_serial])
    for name in (name for name in sizes if name in ("ohlc", "ranges", "realized_covariance")):
        rest = with_gaps(sizes[name], covered((one for one in found if not one.is_serial), keys, k))
        found += findings.find_size_spikes(keys, name, rest, returns, start)
    dismissed = {(one.code, one.column) for one in marks.findings if one.is_serial and not one.open}
    return [
        one
        for one in found
        if not (
            (one.code, one.column) in dismissed
            if one.is_serial
            else not one.is_run and confirmed[keys.searchsorted(one.first), one.column]
        )
    ]


def scan(stored: Mapping[str, Table], marks: Marks, schema: PanelSchema, changed_from: int | None = None) -> Marks:
    """Return the marks with their open findings brought up to date. A finding that is no longer seen is dropped.

    Args:
        stored: The stored tables: whole, or from `ROWS_BEFORE` rows before `changed_from`.
        marks: The marks that reach those rows.
        schema: The panel's schema. A weekly or monthly panel is judged on its rows as they were sent.
        changed_from: The key of the first row that is new or changed. Without it, every row is judged.
    """
    schema, keys = schema.as_sent, stored[schema.tables[0]].keys
    row = -1 if changed_from is None else int(keys.searchsorted(changed_from)) - findings.JUDGED_AGAIN
    since = int(keys[row]) if row > 0 else -FOREVER
    standing = {one for one in marks.findings if not one.open or one.last < since}
    known = [one for one in marks.findings if one.code == "frozen" and one.first < since]
    frozen = {one for one in _frozen(stored, marks, schema, known) if one.last >= since}
    judged = replace(marks, findings=frozenset(standing | frozen)).without_doubts
    tables = derive_tables(apply_marks(stored, judged, schema), schema)
    tables.pop("prices", None)  # It may be a copy, and only its returns are judged.
    others = _among_values(tables, marks, schema, since) if len(panel_dates(tables)) else []
    # The usual move is a little different in each reading of the history, which is no reason to store a finding again.
    same = {_identity(one): one for one in marks.open}
    fresh = {_identity(one): same.get(_identity(one), one) for one in reversed(others) if one.last >= since}
    return replace(marks, findings=frozenset(standing | frozen | set(fresh.values())))


def _identity(finding: Finding) -> tuple[object, ...]:
    return finding.code, finding.column, finding.first, finding.last, finding.ratio, round(finding.size, 9)
