"""The job that fits a model."""

from dataclasses import asdict

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import NotFoundError, problem
from app.jobs import lifecycle as jobs
from app.models.managing import find_fit, latest_rows
from app.panels.reading import Stored, as_documents
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow
from models_core import FittedModel, fit
from models_core.catalog.planning import split_spec

_PLAIN = ("spec", "start", "end", "rows", "target", "converged", "log_likelihood", "aic", "bic", "diagnostics")


def report(fitted: FittedModel) -> Json:
    return {
        **{name: getattr(fitted, name) for name in _PLAIN},
        "parameters": [asdict(parameter) for parameter in fitted.parameters],
        "warnings": as_documents(fitted.warnings),
    }


def _model_of(session: Session, job: JobRow, lock: bool) -> ModelRow:
    model = job.model_id and session.get(ModelRow, job.model_id, with_for_update={"key_share": True} if lock else None)
    if not model:
        raise NotFoundError("unknown_model", "The model was deleted.")
    return model


def run(context: Context, job: JobRow) -> jobs.Finish:
    version = job.arguments["panel_version"]
    with context.database.read() as session:
        model = _model_of(session, job, lock=False)
        rows = Stored.of(session, session.get_one(PanelRow, model.panel_id), version).rows(session)
    name, options = split_spec(model.spec)
    fitted = fit(latest_rows(rows, model.window), name, **options)
    fitted.forecast()  # A fit that cannot forecast is never served.
    data, summary = fitted.to_bytes(), report(fitted)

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
        # Two refits may finish out of order.
        if not model.latest_fit or find_fit(session, model, model.latest_fit).panel_version <= version:
            model.latest_fit = number
        jobs.end(context, session, job, "succeeded")

    return finish
