"""Refits on a schedule, and whenever a correction, a finding, an event or a revert changes a fit's rows.

What is due is decided under the model's lock, in the transaction that queues the job, so each refit happens once
however many replicas run.
"""

from contextlib import suppress

import numpy as np
import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import jobs
from app.context import Context
from app.models.fit_job import submit_fit
from app.models.fits import find_fit, fit_at, fitted_model, open_jobs, record_serving
from app.models.requests import NO_NEXT_TIME, Refit, next_time
from app.panels import PanelVersion
from app.store.database import OUTAGES, clock
from app.store.deleting import is_live
from app.store.history import first_difference
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow
from models_core import Notice

_log = structlog.get_logger(__name__)


def _set_next_time(session: Session, model: ModelRow) -> None:
    """An expression that names a year falls due for a last time. The model then has no next one."""
    refit, model.next_refit_at = model.refit or {}, None
    if "cron" in refit:
        with suppress(*NO_NEXT_TIME):
            model.next_refit_at = next_time(refit["cron"], refit["timezone"], clock(session))


def about_schedule(model: ModelRow) -> list[Notice]:
    if "cron" not in (refit := model.refit or {}) or model.next_refit_at:
        return []
    detail = (
        f"The schedule '{refit['cron']}' has ended, since it never falls due again. Set 'refit' to another, or null."
    )
    return [Notice("schedule_ended", detail)]


def set_schedule(session: Session, model: ModelRow, refit: Refit | None) -> None:
    model.refit = refit.model_dump(exclude_none=True) if refit else None
    _set_next_time(session, model)


def _newly_usable(before: PanelVersion, after: PanelVersion) -> set[str]:
    """Return the assets that have just become eligible, or have woken."""
    had, has = (np.array(one.schema.assets)[one.coverage.usable].tolist() for one in (before, after))
    return set(has) - set(after.schema.names_of(had, before.schema))


def _lacks_any(session: Session, model: ModelRow, assets: set[str], panel: PanelVersion) -> bool:
    if not assets or not model.latest_fit:
        return bool(assets)
    fit = find_fit(session, model, model.latest_fit)
    then = panel.at(session, fit.panel_version).schema
    covered = panel.schema.names_of(fitted_model(fit).assets, then)
    # A fit that is still under way may have been started while the asset was inactive.
    return not assets <= set(covered) or bool(open_jobs(session, model))


def is_due(session: Session, model: ModelRow, before: PanelVersion, after: PanelVersion) -> bool:
    """Whether the new version completes the model's `every_rows`, or has an asset that its fit lacks."""
    every = (model.refit or {}).get("every_rows")
    if every and after.row.rows - model.refit_rows >= every:
        return True
    try:
        return _lacks_any(session, model, _newly_usable(before, after), after)
    except OUTAGES:
        raise
    except Exception:  # One model's damaged fit must not refuse the panel's rows, and a refit replaces it.
        _log.exception("a model's latest fit cannot be read", model=model.name)
        return True


def _start_if_due(context: Context, model_id: int) -> None:
    with context.database.write() as session:
        model = session.get(ModelRow, model_id, with_for_update={"key_share": True})
        if model and model.next_refit_at and model.next_refit_at <= clock(session) and not open_jobs(session, model):
            _set_next_time(session, model)
            submit_fit(context, session, model, scheduled=True)


def start_timed_refits(context: Context) -> None:
    """However many times were missed, one refit makes up for them. It waits while the model has another under way.

    A fault in one schedule is raised only after all the others have had their turn.
    """
    with context.database.read() as session:
        due = list(session.scalars(select(ModelRow.id).where(ModelRow.next_refit_at <= clock(session))))
    faults = []
    for model_id in due:
        try:
            _start_if_due(context, model_id)
        except Exception as fault:
            faults.append(fault)
    if faults:
        raise faults[0]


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


def _is_outdated(session: Session, fit: FitRow, before: PanelVersion, after: PanelVersion) -> bool:
    """A revert may also remove an asset that the fit has."""
    if after.row.reverts_to and len(after.at(session, fit.panel_version).schema.assets) > len(after.schema.assets):
        return True
    return _rests_on_changed_rows(session, fit, before, after)


def _follow(
    context: Context, session: Session, model: ModelRow, before: PanelVersion, after: PanelVersion
) -> list[Notice]:
    """Refit a model whose rows have changed. A pinned fit stays as it is, so its user is told."""
    numbers = {number for number in (model.served_fit, model.latest_fit) if number}
    outdated = {number for number in numbers if _is_outdated(session, find_fit(session, model, number), before, after)}
    # A fit that is under way, or that failed, is of the rows as they were.
    changed = first_difference(session, after.panel_id, before.number, after.number) is not None
    notices, unfinished = [], changed and bool(model.error or open_jobs(session, model))
    if (model.latest_fit in outdated or unfinished) and (model.refit or not model.pinned_fit):
        submit_fit(context, session, model, scheduled=True)
        notices.append(Notice("refit_started", f"Model '{model.name}' is being refitted on the changed rows."))
    elif model.refit and is_due(session, model, before, after):
        submit_fit(context, session, model, scheduled=True)
    if model.pinned_fit in outdated:
        detail = (
            f"Model '{model.name}' is pinned to a fit of rows that have now changed. Refit it with POST "
            f"/v1/models/{model.name}/fits. Then set its pinned_fit to null."
        )
        return [Notice("refit_needed", detail)]
    return notices


def follow_changes(context: Context, session: Session, before: PanelVersion, after: PanelVersion) -> list[Notice]:
    """Start the refits that a new version calls for. New rows alone concern only the models that have a schedule."""
    notices: list[Notice] = []
    only_new = after.row.changed_to is None and not after.row.reverts_to and after.row.changed_from > before.row.end
    models = select(ModelRow).where(
        ModelRow.panel_id == after.panel_id, ModelRow.refit.is_not(None) if only_new else is_live(ModelRow)
    )
    for model in session.scalars(models.order_by(ModelRow.id).with_for_update(key_share=True)).all():
        if after.row.reverts_to:
            notices += _serve_earlier_fit(session, model, after)
            model.refit_rows = min(model.refit_rows, after.row.rows)
        if not only_new:
            notices += _follow(context, session, model, before, after)
        elif is_due(session, model, before, after):
            submit_fit(context, session, model, scheduled=True)
    return notices


def refits_started_by(context: Context, panel: str, version: int) -> list[jobs.Job]:
    """Return the open jobs that fit this version of a panel, or a later one that has taken its place."""
    fitting = (
        select(JobRow.id, JobRow.arguments)
        .join(ModelRow)
        .join(PanelRow)
        .where(PanelRow.name == panel, JobRow.state.in_(jobs.OPEN))
    )
    with context.database.read() as session:
        ids = [job for job, given in session.execute(fitting) if given["panel_version"] >= version]
    return [jobs.read_job(context, job) for job in ids]
