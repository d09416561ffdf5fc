"""Store a panel's next version. A revert makes one that equals an earlier one, so it erases nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sqlalchemy.orm import Session

from app.context import Context
from app.panels.requests import Revert
from app.panels.responses import Panel
from app.panels.versions import PanelVersion, stored_report
from app.store.history import restore
from app.store.lookup import named
from app.store.marks import write_marks
from app.store.rows import join_small_chunks, write_rows
from app.store.tables import PanelRow
from models_core import Notice
from models_core.data import FOREVER, Marks, Table

OnNewVersion = Callable[[Context, Session, PanelVersion, PanelVersion], list[Notice]]
"""Gets the versions before and after, in the transaction that stores the new one, so that a refit commits with it. The
warnings that it returns join the answer."""


@dataclass(frozen=True)
class Changes:
    """A new version, the rows that it brings, and the marks near those rows before and after it."""

    version: PanelVersion
    tables: dict[str, Table] = field(default_factory=dict)
    marks_before: Marks = field(default_factory=Marks)
    marks: Marks = field(default_factory=Marks)


def store_version(
    context: Context, session: Session, before: PanelVersion, changes: Changes, on_new_version: OnNewVersion
) -> Panel:
    """The caller holds the panel's lock."""
    after = changes.version
    session.get_one(PanelRow, after.panel_id).version = after.number
    session.add(after.row)
    write_rows(session, after.panel_id, after.number, changes.tables)
    for name in changes.tables:
        join_small_chunks(session, after.panel_id, after.number, name, after.schema)
    write_marks(session, after.panel_id, after.number, changes.marks_before, changes.marks)
    session.flush()
    answer = after.describe()
    return replace(answer, warnings=[*answer.warnings, *on_new_version(context, session, before, after)])


def revert_panel(context: Context, name: str, request: Revert, on_new_version: OnNewVersion) -> Panel:
    def store(session: Session) -> Panel:
        panel = named(session, PanelRow, name, lock=True)
        latest, target = PanelVersion.of(session, panel), PanelVersion.of(session, panel, request.version)
        if target.number in (latest.number, latest.row.reverts_to):
            return latest.unchanged(f"The panel already equals version {target.number}.")
        after = target.followed_by(
            target.schema,
            target.counted_again(session),
            version=latest.number + 1,
            changed_from=FOREVER,
            reverts_to=target.number,
            change=f"Reverted to version {target.number}.",
            report=stored_report(target.report.about_last_row, []),
        )
        restore(session, panel.id, target.number, after.number)
        return store_version(context, session, latest, Changes(after), on_new_version)

    return context.commit(store, Panel)
