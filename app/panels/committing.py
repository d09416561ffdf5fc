"""Store a panel's next version. A revert makes one that equals an earlier one, so it erases nothing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from sqlalchemy.orm import Session

from app import costs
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
from models_core.utils import stop_if_abandoned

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


def _store(
    context: Context, session: Session, before: PanelVersion, changes: Changes, on_new_version: OnNewVersion
) -> Panel:
    costs.allowance.set(None)  # The version is made, and what follows from it must not start it again.
    after = changes.version
    if after.row.reverts_to:
        restore(session, after.panel_id, after.row.reverts_to, after.number)
    session.get_one(PanelRow, after.panel_id).version = after.number
    session.add(after.row)
    write_rows(session, after.panel_id, after.number, changes.tables)
    for name in changes.tables:
        join_small_chunks(session, after.panel_id, after.number, name, after.schema)
    write_marks(session, after.panel_id, after.number, changes.marks_before, changes.marks)
    session.flush()
    answer = after.describe()
    return replace(answer, warnings=[*answer.warnings, *on_new_version(context, session, before, after)])


class _OvertakenError(Exception):
    """Another version was stored while this one was being worked out."""


def commit_version(
    context: Context, name: str, make: Callable[[Session, PanelVersion], Changes | Panel], on_new_version: OnNewVersion
) -> Panel:
    """Store the version that `make` gives of the latest, unless it gives the answer itself.

    It is worked out before the lock is taken, since on SQLite that lock stops every other write. Only if it has been
    overtaken twice is it worked out under the lock.
    """

    def store(basis: PanelVersion | None, made: Changes | Panel | Exception | None, session: Session) -> Panel:
        stored = PanelVersion.of(session, named(session, PanelRow, name, lock=True))
        if basis and (basis.panel_id, basis.number) != (stored.panel_id, stored.number):
            raise _OvertakenError
        if isinstance(made := made or make(session, stored), Exception):
            raise made
        return _store(context, session, stored, made, on_new_version) if isinstance(made, Changes) else made

    for _ in range(2):
        basis: PanelVersion | None = None
        made: Changes | Panel | Exception
        try:
            with context.database.read() as session:
                made = make(session, basis := PanelVersion.named(session, name))
        except (ValueError, LookupError) as refusal:
            # It may be a retry, which must get its first answer. Or the panel was deleted while it was being read.
            made = refusal
        stop_if_abandoned()
        with suppress(_OvertakenError):
            return context.commit(partial(store, basis, made), Panel)
    return context.commit(partial(store, None, None), Panel)


def revert_panel(context: Context, name: str, request: Revert, on_new_version: OnNewVersion) -> Panel:
    def make(session: Session, latest: PanelVersion) -> Changes | Panel:
        if (target := latest.at(session, request.version)).number in (latest.number, latest.row.reverts_to):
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
        return Changes(after)

    return commit_version(context, name, make, on_new_version)
