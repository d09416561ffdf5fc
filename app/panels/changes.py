"""Compare the rows of an append with those that are stored, and describe the version that they would make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app.ingest import ReceivedTables
from app.ingest.files.source import check_limit
from app.layout import Layout, empty_table
from app.panels.chaining import chain
from app.panels.columns import check_absent_columns, new_assets
from app.panels.committing import Changes
from app.panels.findings import newly_suspect
from app.panels.future import check_not_in_future
from app.panels.merging import GapRules, changed_rows, conflicts, merge
from app.panels.remarks import change_in_words, delisted_values, long_returns
from app.panels.requests import NewRows
from app.panels.versions import PanelVersion, stored_report
from app.settings import Settings
from models_core import Notice
from models_core.arrays import Mask
from models_core.errors import listing
from models_core.faults import covered
from models_core.tables.adjusting import apply_marks
from models_core.tables.checks import check_continuity, check_values, with_new_assets
from models_core.tables.coverage import Coverage
from models_core.tables.derive import derive_tables, missed_periods, panel_dates, partial_period
from models_core.tables.marks import Marks
from models_core.tables.scanning import ROWS_BEFORE, scan
from models_core.tables.spacing import Spacing
from models_core.tables.table import DROPPED_RETURNS, LEVELS, Table, overlay


@dataclass(frozen=True)
class _Neighbourhood:
    """The stored rows that an append reads, and their marks."""

    tables: dict[str, Table]
    marks: Marks

    def with_rows(self, changes: Mapping[str, Table]) -> dict[str, Table]:
        return {name: overlay([old, changes[name]]) if name in changes else old for name, old in self.tables.items()}


def _grown_layout(session: Session, stored: PanelVersion, added: tuple[str, ...]) -> Layout:
    """A panel of format 1 learns its calendar at its first append, and its stored rows keep their meaning."""
    layout, last = stored.layout, stored.row.last_stored
    if layout.spacing is None:
        spacing = Spacing.learn(stored.read(session)[0][layout.tables[0]].dates, last, count_earlier=False)
        layout = layout.model_copy(update={"spacing": spacing, "dropped_until": last})
    return layout.model_copy(update={"assets": (*layout.assets, *added)})


def _first_change(changes: Mapping[str, Table], near: _Neighbourhood, marks: Marks, stored: PanelVersion) -> int:
    """Return the key of the first row that is new, or that differs for an asset which the panel already had."""
    layout, found = stored.layout, []
    for name, table in changes.items():
        columns = layout.columns(name)
        found += changed_rows(table.select(columns), near.tables[name].select(columns)).keys[:1].tolist()
    if marks != near.marks:
        main = near.tables[layout.tables[0]]
        before, after = (covered(one.gaps, main.keys, len(main.columns)) for one in (near.marks, marks))
        found += main.keys[(before != after)[:, : len(layout.assets)].any(axis=1)][:1].tolist()
    return min(found, default=stored.row.last_stored + 1)


def _without_overruled(marks: Marks, sent: Mapping[str, Table], old: Mapping[str, Table], linked: Mask) -> Marks:
    """An `ignore` or a `confirm` was about the old value, so it does not hold for a corrected one."""
    if not (stretches := marks.of_kind("ignore", "confirm")):
        return marks
    for name, table in sent.items():
        if name != "exogenous":
            corrected = conflicts(table, old[name]) & covered(stretches, table.keys, len(linked))
            for row, column in np.argwhere(corrected & ~(linked & (name in LEVELS))).tolist():
                marks = marks.cleared(column, int(table.keys[row]), int(table.keys[row]), ("ignore", "confirm"))
    return marks


def _coverage_after(
    session: Session, stored: PanelVersion, near: _Neighbourhood, after: Mapping[str, Table], changes: Changes
) -> tuple[Coverage, int]:
    """Return the new coverage and the number of added rows. `after` has the derived tables of the neighbourhood."""
    layout = changes.version.layout
    before = derive_tables(apply_marks(near.tables, near.marks, layout), layout)
    had, has = Coverage.of(before), Coverage.of(after)
    added_rows = len(panel_dates(after)) - len(panel_dates(before))
    if not has.has_lost(had):
        return stored.coverage.padded(len(layout.assets)).after(had, has, added_rows), added_rows
    whole = _Neighbourhood(*changes.version.read(session))
    marks = Marks(
        whole.marks.adjustments - near.marks.adjustments | changes.marks.adjustments,
        whole.marks.findings - near.marks.findings | changes.marks.findings,
    )
    return Coverage.of(derive_tables(apply_marks(whole.with_rows(changes.tables), marks, layout), layout)), added_rows


def _next_version(
    session: Session, stored: PanelVersion, near: _Neighbourhood, changes: Changes, received: ReceivedTables
) -> Changes:
    """Judge the rows among their neighbours. In `changes`, the version is still the stored one, with the new layout."""
    latest, notices, layout, rows = stored.row, received.notices, changes.version.layout, changes.tables
    merged = near.with_rows(rows)
    touched = np.concatenate(
        [rows[name].dates for name in layout.tables if name in rows] or [np.empty(0, layout.calendar)]
    )
    check_not_in_future(merged[layout.tables[0]].dates, touched, layout.periods_per_year)
    first_touched = min((int(table.keys[0]) for table in rows.values()), default=latest.last_stored)
    marks = scan(merged, changes.marks, layout, first_touched if stored.keeps_findings else None)
    marked = apply_marks(merged, marks, layout)
    unsampled = derive_tables(marked, layout.as_sent)
    arriving = {name: table.rows(np.isin(table.dates, touched)) for name, table in unsampled.items()}
    if len(layout.assets) > len(stored.layout.assets):
        layout = layout.model_copy(update={"typical": with_new_assets(layout, arriving, notices)})
    check_continuity(arriving, layout, received.options.units is not None, notices)
    notices += [
        *long_returns(arriving.get("returns")),
        *missed_periods(merged, layout, touched),
        *partial_period(merged, layout),
        *delisted_values(rows, near.tables, marks),
        *newly_suspect(near.marks, marks, layout),
    ]

    after, changes = derive_tables(marked, layout) if layout.frequency else unsampled, replace(changes, marks=marks)
    coverage, added_rows = _coverage_after(session, stored, near, after, changes)
    keys = panel_dates(after).astype(np.int64)
    end = int(keys.max(initial=latest.end))
    version = stored.followed_by(
        layout,
        coverage.without(marks.delisted_at(end)),
        changed_from=_first_change(rows, near, marks, stored),
        last_stored=max([latest.last_stored, *(int(table.keys[-1]) for table in rows.values())]),
        start=int(keys.min(initial=latest.start)),
        end=end,
        rows=latest.rows + added_rows,
        change=change_in_words(touched, near.tables[layout.tables[0]].dates, notices),
        open_findings=(latest.open_findings or 0) + len(marks.open) - len(near.marks.open),
        packed_report=stored_report(notices, received.files),
    )
    return replace(changes, version=version)


def _read_near(session: Session, stored: PanelVersion, sent: Mapping[str, Table]) -> _Neighbourhood:
    """A version from before findings were kept is read whole, once, so that its successor has them all."""
    arriving = np.logical_or.reduce([~table.gaps.all(axis=0) for name, table in sent.items() if name != "exogenous"])
    since = min(int(table.keys[0]) for table in sent.values()) if stored.keeps_findings else None
    tables, marks = stored.read(session, since, arriving, ROWS_BEFORE)
    return _Neighbourhood({DROPPED_RETURNS: empty_table(DROPPED_RETURNS, stored.layout)} | tables, marks)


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
        sent = {name: replace(table, dates=table.dates + stored.row.last_stored) for name, table in sent.items()}
    added = new_assets(sent, stored.layout, request.add_assets)
    check_absent_columns(sent, stored, request)
    layout = _grown_layout(session, stored, added).model_copy(update={"habits": received.habits})
    check_limit(settings, "The panel", "assets", len(layout.assets))
    if added:
        notices.append(Notice("assets_added", f"These are now assets of the panel: {listing(added, 50)}.", added))
    sent = {name: table.select(layout.columns(name)) for name, table in sent.items()}

    near = _read_near(session, replace(stored, layout=layout), sent)
    old = near.tables
    chained = chain(sent, old, near.marks, layout, request.rebase, notices)
    merged = {
        name: merge(name, table, old[name], request.overwrite, chained.replaced, notices)
        for name, table in sent.items()
    }
    rules = GapRules(layout, request.missing, stored.coverage.padded(len(layout.assets)).active, len(added))
    rows = rules.apply(merged, old, stored.row.start, notices)
    changes = {name: changed for name, table in rows.items() if len(changed := changed_rows(table, old[name]))}
    if not changes and not added:
        return None
    # A bar or a matrix that is partly new and partly stored has not been checked as a whole.
    mixed: dict[str, Table] = {
        name: changes[name]
        for name in ("ohlc", "realized_covariance")
        if name in changes and np.isin(changes[name].dates, old[name].dates).any()
    }
    changes |= check_values(mixed, notices, appending=True)
    if DROPPED_RETURNS in changes:
        layout = layout.model_copy(update={"joins_dropped": True})
    marks = _without_overruled(chained.marks, sent, old, chained.linked)
    return _next_version(
        session, stored, near, Changes(replace(stored, layout=layout), changes, near.marks, marks), received
    )
