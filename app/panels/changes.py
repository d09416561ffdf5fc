"""Compare the rows of an append with those that are stored, and describe the version that they would make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.ingest import ReceivedTables
from app.panels.attributes import with_new_attributes
from app.panels.chaining import chain, with_first_dividends
from app.panels.checks import check_absent_columns, check_cells, check_not_in_future, new_assets
from app.panels.committing import Changes
from app.panels.merging import GapRules, changed_rows, conflicts, merge
from app.panels.remarks import change_in_words, delisted_values, long_returns, newly_suspect
from app.panels.repeats import overlapping, without_repeats
from app.panels.requests import NewRows
from app.panels.versions import PanelVersion, stored_report
from app.schema import empty_table
from app.settings import Settings
from models_core import Notice
from models_core.data import (
    DROPPED_RETURNS,
    LEVELS,
    ROWS_BEFORE,
    VOID,
    Coverage,
    Marks,
    Spacing,
    Stretches,
    Table,
    about_ranges,
    apply_marks,
    check_continuity,
    check_one_frequency,
    check_same_quotes,
    check_values,
    covered,
    derive_tables,
    kind_of,
    missed_periods,
    of_assets,
    only_sessions,
    overlay,
    panel_dates,
    partial_period,
    scan,
    voided,
    with_new_assets,
)
from models_core.numerics import Mask
from models_core.utils import listing


@dataclass(frozen=True)
class _Neighbourhood:
    """The stored rows that an append reads, and their marks."""

    tables: dict[str, Table]
    marks: Marks

    def with_rows(self, changes: Mapping[str, Table]) -> dict[str, Table]:
        return {name: overlay([old, changes[name]]) if name in changes else old for name, old in self.tables.items()}


def _first_change(
    changes: Mapping[str, Table], near: _Neighbourhood, marks: Marks, spacing: Spacing, stored: PanelVersion
) -> int:
    """Return the key of the first row that is new, or that differs for an asset which the panel already had."""
    schema, found = stored.schema, []
    for name, table in changes.items():
        columns = schema.columns(name)
        found += changed_rows(table.select(columns), near.tables[name].select(columns)).keys[:1].tolist()
    if marks != near.marks:
        main = near.tables[schema.tables[0]]
        for pair in ((near.marks.gaps, marks.gaps), (near.marks.doubted, marks.doubted)):
            before, after = (covered(one, main.keys, len(main.columns)) for one in pair)
            found += main.keys[(before != after)[:, : len(schema.assets)].any(axis=1)][:1].tolist()
    if spacing != schema.spacing:  # A closure that comes again makes a holiday of last year's.
        found += np.setxor1d(schema.spacing.holidays(schema.calendar), spacing.holidays(schema.calendar))[:1].tolist()
    return min(found, default=stored.row.last_stored + 1)


def _without_overruled(marks: Marks, sent: Mapping[str, Table], old: Mapping[str, Table], linked: Mask) -> Marks:
    """An `ignore` or a `confirm` was about the old value, so it does not hold for a corrected one."""
    if not (verdicts := marks.of_kind("ignore", "confirm")):
        return marks
    left = Stretches(verdicts)
    for name, table in of_assets(sent).items():
        corrected = conflicts(table, old[name]) & covered(verdicts, table.keys, len(linked))
        for row, column in np.argwhere(corrected & ~(linked & (name in LEVELS))).tolist():
            left.clear(column, key := int(table.dates[row].astype(np.int64)), key, ("ignore", "confirm"))
    return marks.changed(verdicts, left)


def _coverage_after(
    session: Session,
    stored: PanelVersion,
    near: _Neighbourhood,
    after: Mapping[str, Table],
    changes: Changes,
    only_new: bool,
) -> tuple[Coverage, int]:
    """Return the new coverage and the number of added rows. `after` has the derived tables of the neighbourhood."""
    schema = changes.version.schema
    if only_new and not schema.frequency:
        before = {
            name: table.rows(slice(table.keys.searchsorted(stored.row.last_stored, "right")))
            for name, table in after.items()
        }
    else:
        before = derive_tables(apply_marks(near.tables, near.marks, schema), schema)
    had, has = Coverage.of(before), Coverage.of(after)
    added_rows = len(panel_dates(after)) - len(panel_dates(before))
    if not has.has_lost(had):
        return stored.coverage.padded(len(schema.assets)).after(had, has, added_rows), added_rows
    whole = _Neighbourhood(*changes.version.read(session))
    marks = Marks(
        whole.marks.adjustments - near.marks.adjustments | changes.marks.adjustments,
        whole.marks.findings - near.marks.findings | changes.marks.findings,
    )
    return Coverage.of(derive_tables(apply_marks(whole.with_rows(changes.tables), marks, schema), schema)), added_rows


def _next_version(
    session: Session, stored: PanelVersion, near: _Neighbourhood, changes: Changes, received: ReceivedTables
) -> Changes:
    """Judge the rows among their neighbours. In `changes`, the version is still the stored one, with the new layout."""
    latest, notices, schema, rows = stored.row, received.notices, changes.version.schema, changes.tables
    merged = near.with_rows(rows)
    touched = np.concatenate(
        [rows[name].dates for name in schema.tables if name in rows] or [np.empty(0, schema.calendar)]
    )
    check_not_in_future(merged[schema.tables[0]].dates, touched, schema.periods_per_year)
    main = merged[schema.tables[0]]
    if (spacing := schema.spacing.having_seen(main.dates[main.has_values])) != schema.spacing:
        schema = schema.model_copy(update={"spacing": spacing})
    first_touched = min((int(table.keys[0]) for table in rows.values()), default=latest.last_stored)
    if received.options.units is None:
        check_same_quotes(merged, schema.attributes, first_touched)
    marks = scan(merged, changes.marks, schema, first_touched)
    marked = apply_marks(merged, marks, schema)
    with_doubted = derive_tables({name: table for name, table in marked.items() if name != VOID}, schema.as_sent)
    unsampled = voided(with_doubted, marked.get(VOID), schema.as_sent)
    arriving = {name: table.rows(np.isin(table.dates, touched)) for name, table in with_doubted.items()}
    earlier = {name: table.rows(slice(table.keys.searchsorted(first_touched))) for name, table in unsampled.items()}
    if len(schema.assets) > len(stored.schema.assets):
        schema = schema.model_copy(update={"typical": with_new_assets(schema, arriving, notices)})
    check_continuity(arriving, earlier, schema, received.options.units is not None, notices)
    notices += [
        *long_returns(arriving.get("returns")),
        *missed_periods(merged, schema, touched),
        *partial_period(merged, schema),
        *about_ranges(schema.markets, np.unique(touched)),
        *delisted_values(rows, near.tables, marks),
        *newly_suspect(near.marks, marks, schema),
    ]

    after, changes = derive_tables(marked, schema) if schema.frequency else unsampled, replace(changes, marks=marks)
    changed_from = _first_change(rows, near, marks, schema.spacing, stored)
    only_new = min(changed_from, first_touched) > latest.last_stored
    coverage, added_rows = _coverage_after(session, stored, near, after, changes, only_new)
    keys = panel_dates(after).astype(np.int64)
    end = int(keys.max(initial=latest.end))
    version = stored.followed_by(
        schema,
        coverage.without(marks.delisted_at(end)),
        changed_from=changed_from,
        sent_from=first_touched,
        last_stored=max([latest.last_stored, *(int(table.keys[-1]) for table in rows.values())]),
        start=int(keys.min(initial=latest.start)),
        end=end,
        rows=latest.rows + added_rows,
        change=change_in_words(touched, near.tables[schema.tables[0]].dates, notices),
        open_findings=latest.open_findings + len(marks.open) - len(near.marks.open),
        report=stored_report(notices, received.files),
    )
    return replace(changes, version=version)


def _renumbered(sent: Mapping[str, Table], shift: int) -> dict[str, Table]:
    return {name: replace(table, dates=table.dates + shift) for name, table in sent.items()}


def _read_near(session: Session, stored: PanelVersion, sent: Mapping[str, Table], further: int = 0) -> _Neighbourhood:
    arriving = np.logical_or.reduce([~table.gaps.all(axis=0) for table in of_assets(sent).values()])
    since = min(int(table.keys[0]) for table in sent.values())
    tables, marks = stored.read(session, since, arriving, ROWS_BEFORE + further)
    return _Neighbourhood({DROPPED_RETURNS: empty_table(DROPPED_RETURNS, stored.schema)} | tables, marks)


def compare_with_stored(
    session: Session,
    stored: PanelVersion,
    sent: Mapping[str, Table],
    received: ReceivedTables,
    request: NewRows,
    settings: Settings,
) -> Changes | None:
    """Return None if the panel already has every value. Only the stored rows near the new ones are read."""
    notices = received.notices
    if received.unlabelled:  # They follow whatever is last now, which another append may have moved.
        sent = _renumbered(sent, stored.row.last_stored)
    added = new_assets(sent, stored.schema, request.add_assets)
    check_absent_columns(sent, stored, request)
    schema = with_new_attributes(stored.schema, sent, received, notices)
    schema = schema.model_copy(update={"assets": (*stored.schema.assets, *added), "dialects": received.dialects})
    costs.check_limit(settings, "The panel", "assets", len(schema.assets))
    keys = reduce(np.union1d, (table.keys for table in of_assets(sent).values()))
    outside = int(((keys > stored.row.last_stored) | (keys < stored.row.start)).sum())
    check_cells(schema.tables, max(stored.row.rows + outside, len(keys)), len(schema.assets), settings)
    costs.admit(merging := costs.of_merge(schema.tables, len(keys), len(schema.assets)), "Send the rows in parts")
    if added:
        notices.append(Notice("assets_added", f"These are now assets of the panel: {listing(added, 50)}.", added))
    sent = {name: table.select(schema.columns(name)) for name, table in sent.items()}

    widened = replace(stored, schema=schema)
    near = _read_near(session, widened, sent, max(map(len, sent.values())) * received.unlabelled)
    if received.unlabelled and (shift := overlapping(sent, near.tables, notices)):
        near = _read_near(session, widened, sent := _renumbered(sent, shift))
    old = near.tables
    reach = len(np.union1d(old[schema.tables[0]].keys, keys))
    costs.admit(merging + costs.of_scan(schema.tables, reach, len(schema.assets)), "Send the rows in parts")
    sent = {name: only_sessions(name, table, notices, old[name]) for name, table in sent.items()}
    if added and (main := schema.tables[0]) in sent:
        check_one_frequency(overlay([old[main], sent[main]]), schema.frequency)
    if not len(next(iter((sent := without_repeats(sent, old, notices)).values()))):
        return None
    chained = chain(sent, old, near.marks, schema, request.rebase, notices)
    merged = {
        name: merge(name, table, old[name], request.overwrite, chained.replaced, notices)
        for name, table in sent.items()
    }
    rules = GapRules(schema, request.missing, stored.coverage.padded(len(schema.assets)).active)
    rows = rules.apply(merged, old, stored.row.start, notices)
    changes = {name: changed for name, table in rows.items() if len(changed := changed_rows(table, old[name]))}
    if not changes and not added:
        return None
    # A bar or a matrix that is partly new and partly stored has not been checked as a whole.
    mixed: dict[str, Table] = {
        name: table
        for name, table in changes.items()
        if kind_of(name).cell != "value" and np.isin(table.dates, old[name].dates).any()
    }
    changes |= check_values(mixed, notices, appending=True, attributes=schema.attributes)
    if DROPPED_RETURNS in changes:
        schema = schema.model_copy(update={"joins_dropped": True})
    marks = _without_overruled(chained.marks, sent, old, chained.linked)
    marks = with_first_dividends(marks, sent, old, received.yields, notices)
    return _next_version(
        session, stored, near, Changes(replace(stored, schema=schema), changes, near.marks, marks), received
    )
