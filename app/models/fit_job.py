"""The job that fits a model."""

from dataclasses import dataclass, fields

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app import jobs
from app.context import Context
from app.encoding import from_stored, to_stored
from app.errors import NotFoundError, problem
from app.models.fits import fit_at, latest_rows, record_serving
from app.models.responses import FitReport
from app.panels import PanelVersion
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow, VersionRow
from models_core import FittedModel, fit
from models_core.catalog.planning import split_spec


@dataclass(frozen=True)
class _Arguments:
    panel_version: int


def submit_fit(context: Context, session: Session, model: ModelRow, scheduled: bool = False) -> jobs.Job:
    """Fit the panel's latest version. A full queue refuses only a user's request, since that can be sent again."""
    panel = session.get_one(PanelRow, model.panel_id, populate_existing=True)
    model.refit_rows = session.get_one(VersionRow, (panel.id, panel.version)).rows
    if not scheduled:
        jobs.check_room(context, session)
    return jobs.submit(context, session, "fit", _Arguments(panel.version), model_id=model.id)


def _report(fitted: FittedModel) -> FitReport:
    reported = {field.name: getattr(fitted, field.name) for field in fields(FitReport)}
    reported["warnings"] = list(dict.fromkeys(fitted.warnings))
    return FitReport(**reported)


def _model_of(session: Session, job: JobRow, lock: bool) -> ModelRow:
    model = job.model_id and session.get(ModelRow, job.model_id, with_for_update={"key_share": True} if lock else None)
    if not model:
        raise NotFoundError("unknown_model", "The model was deleted.")
    return model


def record_outcome(session: Session, job: JobRow) -> None:
    """Note on its model how a fit's job ended: the model keeps the error until a later fit succeeds."""
    if job.model_id and (model := session.get(ModelRow, job.model_id)):
        model.error, model.revision = job.error, ModelRow.revision + 1


def run_fit(context: Context, job: JobRow) -> jobs.Finish:
    version = from_stored(_Arguments, job.arguments).panel_version
    with context.database.read() as session:
        model = _model_of(session, job, lock=False)
        rows = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id), version).rows(session)
    name, options = split_spec(model.spec)
    fitted = fit(latest_rows(rows, model.window), name, **options)
    fitted.forecast()  # A fit that cannot forecast is never served.
    data, summary = fitted.to_bytes(), to_stored(_report(fitted))

    def finish(session: Session, job: JobRow) -> None:
        model = _model_of(session, job, lock=True)
        number = 1 + (session.scalar(select(func.max(FitRow.number)).where(FitRow.model_id == model.id)) or 0)
        passed = fitted.converged
        session.add(
            FitRow(model_id=model.id, number=number, panel_version=version, passed=passed, report=summary, data=data)
        )
        job.result = f"/v1/models/{model.name}/fits/{number}"
        if not passed:
            detail = f"Fit {number} did not converge, and is not served. Its warnings say where; see {job.result}."
            jobs.end(context, session, job, "failed", problem(422, "not_converged", detail))
            return
        # Two refits may finish out of order, and a revert may have undone this one's rows.
        latest = fit_at(session, model, session.get_one(PanelRow, model.panel_id, populate_existing=True).version)
        model.latest_fit = latest.number if latest else number
        record_serving(session, model)
        jobs.end(context, session, job, "succeeded")

    return finish
