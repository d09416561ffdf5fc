"""What a panel's models do when events or a revert change the rows that they were estimated on."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context
from app.models.fit_job import submit_fit
from app.models.fits import find_fit, fit_at, open_jobs, record_serving
from app.models.schedule import is_due
from app.panels import PanelVersion
from app.store.deleting import is_live
from app.store.history import first_difference
from app.store.tables import FitRow, ModelRow
from models_core import Notice


def _rests_on_changed_rows(session: Session, fit: FitRow, before: PanelVersion, after: PanelVersion) -> bool:
    """Whether the new version changes rows in the fit's window, so that they are not those that it was made of."""
    start, end = (after.schema.key(fit.report[name]) for name in ("start", "end"))
    changes = (
        first_difference(session, after.panel_id, number, after.number, after.schema.start_of(start))
        for number in (before.number, fit.panel_version)
    )
    return all(key is not None and key <= end for key in changes)


def _serve_earlier_fit(session: Session, model: ModelRow, after: PanelVersion) -> list[Notice]:
    """After a revert, the latest fit is the one that the restored version had."""
    number = fit_at(session, model, after.number)
    if number in (None, model.latest_fit):
        return []
    model.latest_fit, model.revision = number, model.revision + 1
    record_serving(session, model)
    detail = f"Model '{model.name}' serves fit {number} again, which was made of the restored rows."
    return [] if model.pinned_fit else [Notice("fit_restored", detail)]


def follow_changes(context: Context, session: Session, before: PanelVersion, after: PanelVersion) -> list[Notice]:
    """Refit the models with a schedule whose rows have changed, and say which others need a refit."""
    notices: list[Notice] = []
    changed = first_difference(session, after.panel_id, before.number, after.number) is not None
    models = select(ModelRow).where(ModelRow.panel_id == after.panel_id, is_live(ModelRow)).order_by(ModelRow.id)
    for model in session.scalars(models.with_for_update(key_share=True)).all():
        if after.row.reverts_to:
            notices += _serve_earlier_fit(session, model, after)
            model.refit_rows = min(model.refit_rows, after.row.rows)
        numbers = {model.served_fit, model.latest_fit} - {None}
        stale = {
            n for n in numbers if n and _rests_on_changed_rows(session, find_fit(session, model, n), before, after)
        }
        # A fit that is under way, or that failed, is of the rows as they were.
        unfinished = changed and bool(model.error or open_jobs(session, model))
        if model.refit and (model.latest_fit in stale or unfinished or is_due(session, model, before, after)):
            submit_fit(context, session, model, scheduled=True)
            if model.pinned_fit not in stale:
                notices.append(Notice("refit_started", f"Model '{model.name}' is being refitted on the changed rows."))
                continue
        if model.served_fit in stale or unfinished:
            unpin = " Then set its pinned_fit to null." if model.pinned_fit else ""
            detail = (
                f"Model '{model.name}' was estimated on rows that have now changed. Refit it with POST "
                f"/v1/models/{model.name}/fits.{unpin}"
            )
            notices.append(Notice("refit_needed", detail))
    return notices
