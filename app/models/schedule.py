"""Refits on a schedule.

What is due is decided under the model's lock, in the transaction that queues the job, so each refit happens once
however many replicas run.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context
from app.models.cron import next_time
from app.models.fit_job import submit_fit
from app.models.fits import open_jobs
from app.models.requests import Refit
from app.panels import PanelVersion
from app.store.database import clock
from app.store.tables import ModelRow


def _set_next_time(session: Session, model: ModelRow) -> None:
    refit = model.refit or {}
    model.next_refit_at = next_time(refit["cron"], refit["timezone"], clock(session)) if "cron" in refit else None


def set_schedule(session: Session, model: ModelRow, refit: Refit | None) -> None:
    model.refit = refit.model_dump(exclude_none=True) if refit else None
    _set_next_time(session, model)


def refit_if_due(context: Context, session: Session, panel: PanelVersion) -> None:
    """Queue a refit for each of the panel's models whose `every_rows` this new version completes."""
    session.flush()
    rows = panel.row.rows
    watching = select(ModelRow).where(ModelRow.panel_id == panel.panel_id, ModelRow.refit.is_not(None))
    for model in session.scalars(watching.order_by(ModelRow.id).with_for_update(key_share=True)).all():
        if model.refit and rows - model.refit_rows >= model.refit.get("every_rows", rows + 1):
            submit_fit(context, session, model, scheduled=True)


def start_timed_refits(context: Context) -> None:
    """However many times were missed, one refit makes up for them. It waits while the model has another under way."""
    with context.database.read() as session:
        due = list(session.scalars(select(ModelRow.id).where(ModelRow.next_refit_at <= clock(session))))
    for model_id in due:
        with context.database.write() as session:
            model = session.get(ModelRow, model_id, with_for_update={"key_share": True})
            if (
                model
                and model.next_refit_at
                and model.next_refit_at <= clock(session)
                and not open_jobs(session, model)
            ):
                _set_next_time(session, model)
                submit_fit(context, session, model, scheduled=True)
