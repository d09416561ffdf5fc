"""The findings and events of panels. A version stores only those that it adds, and ends those that it drops."""

from collections.abc import Iterable
from typing import Any, cast

from sqlalchemy import func, insert, select, update
from sqlalchemy.orm import Session

from app import costs
from app.store.deleting import is_live
from app.store.history import held_by
from app.store.tables import MarkRow, PanelRow
from models_core.data import CODES, Adjustment, Finding, Kind, Marks

_COLUMNS = MarkRow.id, MarkRow.kind, MarkRow.asset, MarkRow.first_key, MarkRow.last_key, MarkRow.open, MarkRow.facts


def _stored(session: Session, panel_id: int, version: int, since: int | None) -> dict[Adjustment | Finding, int]:
    """Return the marks that reach the key `since`, each with its row's id."""
    query = select(*_COLUMNS).where(*held_by(MarkRow, panel_id, version))
    if since is None:
        costs.admit(costs.of_records(session.scalar(query.with_only_columns(func.count())) or 0), costs.SMALLER_PANEL)
    rows = session.execute(query if since is None else query.where(MarkRow.last_key >= since)).tuples()
    return {
        Finding(kind, column, first, last, open=is_open, **facts)
        if kind in CODES
        else Adjustment(cast(Kind, kind), column, first, last, **facts): number
        for number, kind, column, first, last, is_open, facts in rows
    }


def read_marks(session: Session, panel_id: int, version: int, since: int | None = None) -> Marks:
    """Return a version's marks: all of them, or those that reach the key `since`."""
    found = _stored(session, panel_id, version, since)
    return Marks(
        frozenset(one for one in found if isinstance(one, Adjustment)),
        frozenset(one for one in found if isinstance(one, Finding)),
    )


def _values(mark: Adjustment | Finding) -> dict[str, Any]:
    place = {"asset": mark.column, "first_key": mark.first, "last_key": mark.last}
    if isinstance(mark, Adjustment):
        names = ("time", "move") if mark.kind == "announcement" else ("ratio", "amount")
        return place | {"kind": mark.kind, "open": False, "facts": {name: getattr(mark, name) for name in names}}
    facts = {"table": mark.table, "size": mark.size, "usual": mark.usual, "ratio": mark.ratio}
    return place | {"kind": mark.code, "open": mark.open, "facts": facts}


def _lacking(marks: Marks, other: Marks) -> Iterable[Adjustment | Finding]:
    return [*(marks.adjustments - other.adjustments), *(marks.findings - other.findings)]


def write_marks(session: Session, panel_id: int, version: int, before: Marks, after: Marks) -> None:
    """Store how a new version's marks differ from the last one's. Both may leave out the same early ones."""
    if dropped := list(_lacking(before, after)):
        ids = _stored(session, panel_id, version, min(one.last for one in dropped))
        session.execute(update(MarkRow), [{"id": ids[one], "until": version} for one in dropped])
    if added := [_values(one) | {"panel_id": panel_id, "version": version} for one in _lacking(after, before)]:
        session.execute(insert(MarkRow), added)


def versions_that_announce(session: Session, panel_id: int) -> set[int]:
    """Return the versions in which an announcement was posted, changed or withdrawn."""
    query = select(MarkRow.version, MarkRow.until).where(MarkRow.panel_id == panel_id, MarkRow.kind == "announcement")
    return {version for both in session.execute(query.distinct()) for version in both if version}


def stored_open_findings(session: Session) -> dict[str, int]:
    """Count by code, in the latest version of every panel."""
    query = select(MarkRow.kind, func.count()).where(MarkRow.open, MarkRow.until.is_(None)).group_by(MarkRow.kind)
    return dict(session.execute(query.join(PanelRow).where(is_live(PanelRow))).tuples().all())
