"""Refits on a schedule.

What is due is decided under the model's lock, in the transaction that queues the job, so each refit happens once
however many replicas run.
"""

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context
from app.models.cron import next_time
from app.models.fit_job import submit_fit
from app.models.fits import find_fit, open_jobs
from app.models.requests import Refit
from app.panels import PanelVersion
from app.store.database import clock
from app.store.tables import ModelRow
from models_core import FittedModel, Notice


def _set_next_time(session: Session, model: ModelRow) -> None:
    refit = model.refit or {}
    model.next_refit_at = next_time(refit["cron"], refit["timezone"], clock(session)) if "cron" in refit else None


def set_schedule(session: Session, model: ModelRow, refit: Refit | None) -> None:
    model.refit = refit.model_dump(exclude_none=True) if refit else None
    _set_next_time(session, model)


def _newly_usable(before: PanelVersion, after: PanelVersion) -> set[str]:
    """Return the assets that have just become eligible, or have woken."""
    had, has = (np.array(one.layout.assets)[one.coverage.usable].tolist() for one in (before, after))
    return set(has) - set(after.layout.names_of(had, before.layout))


def _lacks_any(session: Session, model: ModelRow, assets: set[str], panel: PanelVersion) -> bool:
    if not assets or not model.latest_fit:
        return bool(assets)
    fit = find_fit(session, model, model.latest_fit)
    then = panel.at(session, fit.panel_version).layout
    covered = panel.layout.names_of(FittedModel.from_bytes(fit.data).assets, then)
    # A fit that is still under way may have been started while the asset was inactive.
    return not assets <= set(covered) or bool(open_jobs(session, model))


def is_due(session: Session, model: ModelRow, before: PanelVersion, after: PanelVersion) -> bool:
    """Whether the new version completes the model's `every_rows`, or has an asset that its fit lacks."""
    every = (model.refit or {}).get("every_rows")
    if every and after.row.rows - model.refit_rows >= every:
        return True
    return _lacks_any(session, model, _newly_usable(before, after), after)


def refit_if_due(context: Context, session: Session, before: PanelVersion, after: PanelVersion) -> list[Notice]:
    """Refit each model with a schedule for which an append makes that due. It is routine, so there is no warning."""
    watching = select(ModelRow).where(ModelRow.panel_id == after.panel_id, ModelRow.refit.is_not(None))
    for model in session.scalars(watching.order_by(ModelRow.id).with_for_update(key_share=True)).all():
        if is_due(session, model, before, after):
            submit_fit(context, session, model, scheduled=True)
    return []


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
