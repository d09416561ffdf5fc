"""Undo: make a new version that equals an earlier one. Nothing is erased, so a revert can be reverted too."""

from sqlalchemy.orm import Session

from app.context import Context
from app.panels.committing import Changes, OnNewVersion, store_version
from app.panels.requests import Revert
from app.panels.responses import Panel
from app.panels.versions import PanelVersion, stored_report
from app.store.history import restore
from app.store.lookup import named
from app.store.tables import PanelRow
from models_core.faults import FOREVER


def revert_panel(context: Context, name: str, request: Revert, on_new_version: OnNewVersion) -> Panel:
    def store(session: Session) -> Panel:
        panel = named(session, PanelRow, name, lock=True)
        latest, target = PanelVersion.of(session, panel), PanelVersion.of(session, panel, request.version)
        if target.number in (latest.number, latest.row.reverts_to):
            return latest.unchanged(f"The panel already equals version {target.number}.")
        after = target.followed_by(
            target.layout,
            target.coverage,
            version=latest.number + 1,
            changed_from=FOREVER,
            reverts_to=target.number,
            change=f"Reverted to version {target.number}.",
            packed_report=stored_report(target.report.about_last_row, []),
        )
        restore(session, panel.id, target.number, after.number)
        return store_version(context, session, latest, Changes(after), on_new_version)

    return context.commit(store, Panel)
