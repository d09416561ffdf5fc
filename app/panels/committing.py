"""Store a panel's next version, whatever made it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sqlalchemy.orm import Session

from app.context import Context
from app.panels.responses import Panel
from app.panels.versions import PanelVersion
from app.store.marks import write_marks
from app.store.rows import join_small_chunks, write_rows
from app.store.tables import PanelRow
from models_core import Notice
from models_core.tables.marks import Marks
from models_core.tables.table import Table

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
        join_small_chunks(session, after.panel_id, after.number, name, after.layout)
    write_marks(session, after.panel_id, after.number, changes.marks_before, changes.marks)
    session.flush()
    answer = after.describe()
    return replace(answer, warnings=[*answer.warnings, *on_new_version(context, session, before, after)])
