"""Compare the rows of an append with those that are stored, and describe the version that they would make."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app.ingest import ReceivedTables, check_values
from app.ingest.checks import check_continuity, with_new_assets
from app.ingest.files.source import check_limit
from app.panels.columns import check_absent_columns, new_assets
from app.panels.coverage import Coverage
from app.panels.derive import derive_tables, missed_periods, panel_dates, partial_period
from app.panels.merging import GapRules, changed_rows, merge
from app.panels.requests import NewRows
from app.panels.versions import PanelVersion, stored_report
from app.settings import Settings
from app.spacing import Spacing
from app.store.tables import VersionRow
from app.table import DROPPED_RETURNS, Layout, Table, empty_table, overlay
from models_core import Notice
from models_core.errors import listing


@dataclass(frozen=True)
class Changes:
    """The rows that are new or corrected, and the version that they make."""

    tables: dict[str, Table]
    version: PanelVersion


def _grown_layout(session: Session, stored: PanelVersion, added: tuple[str, ...]) -> Layout:
    """A panel of format 1 learns its calendar at its first append, and its stored rows keep their meaning."""
    layout, last = stored.layout, stored.row.last_stored
    if layout.spacing is None:
        spacing = Spacing.learn(stored.tables(session)[layout.tables[0]].dates, last, count_earlier=False)
        layout = layout.model_copy(update={"spacing": spacing, "dropped_until": last})
    return layout.model_copy(update={"assets": (*layout.assets, *added)})


def _first_change(changes: Mapping[str, Table], old: Mapping[str, Table], stored: PanelVersion) -> int:
    """Return the key of the first row that is new, or that differs for an asset which the panel already had."""
    keys = [stored.row.last_stored + 1]
    for name, table in changes.items():
        columns = stored.layout.columns(name)
        keys += changed_rows(table.select(columns), old[name].select(columns)).keys[:1].tolist()
    return min(keys[1:] or keys)


def _long_returns(returns: Table | None) -> list[Notice]:
    """Name the assets whose return spans more periods than the others' on its row, as after a halt."""
    if returns is None or returns.spans is None:
        return []
    shortest = np.where(returns.gaps, np.inf, returns.spans).min(axis=1, keepdims=True)
    longest = np.where(returns.spans > shortest, returns.spans, 0).max(axis=0, initial=0)
    spans = {asset: span for asset, span in zip(returns.columns, longest.tolist(), strict=True) if span}
    counted = listing(f"{asset} ({span:g})" for asset, span in spans.items())
    detail = f"After a gap, these have a return that counts as several periods': {counted}."
    return [Notice("gap_ended", detail, tuple(spans))] if spans else []


def _laid_over(old: Mapping[str, Table], changes: Mapping[str, Table]) -> dict[str, Table]:
    return {name: overlay([table, changes[name]]) if name in changes else table for name, table in old.items()}


def _next_version(
    session: Session,
    stored: PanelVersion,
    layout: Layout,
    old: Mapping[str, Table],
    changes: Mapping[str, Table],
    received: ReceivedTables,
) -> PanelVersion:
    latest, notices = stored.row, received.notices
    merged = _laid_over(old, changes)
    touched = np.concatenate(
        [changes[name].dates for name in layout.tables if name in changes] or [np.empty(0, layout.calendar)]
    )
    unsampled = derive_tables(merged, layout.as_sent)
    arriving = {name: table.rows(np.isin(table.dates, touched)) for name, table in unsampled.items()}
    if len(layout.assets) > len(stored.layout.assets):
        layout = layout.model_copy(update={"typical": with_new_assets(layout, arriving, notices)})
    check_continuity(arriving, layout, received.options.units is not None, notices)
    notices += (
        _long_returns(arriving.get("returns"))
        + missed_periods(merged, layout, touched)
        + partial_period(merged, layout)
    )

    before, after = derive_tables(old, layout), derive_tables(merged, layout) if layout.frequency else unsampled
    keys = panel_dates(after).astype(np.int64)
    added_rows = len(keys) - len(panel_dates(before))
    had, has = Coverage.of(before), Coverage.of(after)
    if has.has_lost(had):
        whole = _laid_over(replace(stored, layout=layout).tables(session), changes)
        coverage = Coverage.of(derive_tables(whole, layout))
    else:
        coverage = stored.coverage.padded(len(layout.assets)).after(had, has, added_rows)
    own_layout = layout != stored.layout
    row = VersionRow(
        panel_id=stored.panel_id,
        version=latest.version + 1,
        changed_from=_first_change(changes, old, stored),
        last_stored=max([latest.last_stored, *(int(table.keys[-1]) for table in changes.values())]),
        start=int(keys.min(initial=latest.start)),
        end=int(keys.max(initial=latest.end)),
        rows=latest.rows + added_rows,
        report=stored_report(notices, received.files),
        layout=layout.model_dump(mode="json") if own_layout else None,
        layout_version=latest.version + 1 if own_layout else latest.layout_version,
        coverage=coverage.to_bytes(),
    )
    return replace(stored, layout=layout, row=row)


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
    layout = _grown_layout(session, stored, added)
    check_limit(settings, "The panel", "assets", len(layout.assets))
    if added:
        notices.append(Notice("assets_added", f"These are now assets of the panel: {listing(added, 50)}.", added))
    sent = {name: table.select(layout.columns(name)) for name, table in sent.items()}

    arriving = np.logical_or.reduce([~table.gaps.all(axis=0) for name, table in sent.items() if name != "exogenous"])
    old = replace(stored, layout=layout).tables(session, min(int(table.keys[0]) for table in sent.values()), arriving)
    old.setdefault(DROPPED_RETURNS, empty_table(DROPPED_RETURNS, layout))
    merged = {name: merge(name, table, old[name], request.overwrite, notices) for name, table in sent.items()}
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
    changes |= check_values(mixed, notices)
    if DROPPED_RETURNS in changes:
        layout = layout.model_copy(update={"joins_dropped": True})
    return Changes(changes, _next_version(session, stored, layout, old, changes, received))
