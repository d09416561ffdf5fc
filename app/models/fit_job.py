"""The job that fits a model, and records what the fit was made by and what of."""

import hashlib
from dataclasses import dataclass, fields
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

import models_core
from app import jobs
from app.context import Context
from app.encoding import from_stored, to_stored
from app.errors import NotFoundError, problem
from app.models.fits import find_fit, fit_at, latest_rows, record_serving
from app.models.responses import FitReport
from app.panels import PanelVersion
from app.store.deleting import is_hidden
from app.store.history import first_difference
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow, VersionRow
from models_core import FittedModel, Notice, Panel
from models_core.catalog import split_spec
from models_core.data import Marks, explaining_gaps, kind_of, suspect_data
from models_core.library import fit_checked

_ROWS_AT_ONCE = 64


class Origin(NamedTuple):
    code_version: str
    data_digest: str


@cache
def code_version() -> str:
    """Return the release's number, with a digest of the source of the mathematics."""
    source = b"".join(path.read_bytes() for path in sorted(Path(models_core.__file__).parent.rglob("*.py")))
    return f"{version('covcast')}+{hashlib.sha256(source).hexdigest()[:12]}"


def origin_of(window: Panel) -> Origin:
    """The digest covers the assets, their tags, the dates, the announcements and every value, as a model sees them."""
    tables = {name: window.table(name) for name in window.tables if kind_of(name).of_assets}
    tables |= {f"exogenous {name}": values for name, values in window.exogenous.items()}
    if "returns" in tables:
        tables["spans"] = window.spans
    digest = hashlib.sha256(repr((window.assets, list(tables))).encode() + window.dates.tobytes())
    if window.announcements and (own := window.announcements.within(window.dates)):
        digest.update(b"".join(part.tobytes() for part in (own.columns, own.due, own.shares)))
    if window.attributes.tags:
        digest.update(repr([sorted(window.attributes.tags.get(asset, {}).items()) for asset in window.assets]).encode())
    for values in tables.values():
        for first in range(0, len(values), _ROWS_AT_ONCE):
            part = values[first : first + _ROWS_AT_ONCE]  # A NaN has many forms, of which one is hashed.
            digest.update(np.where(np.isnan(part), np.nan, part).astype("<f8").tobytes())
    return Origin(code_version(), digest.hexdigest())


@dataclass(frozen=True)
class _Arguments:
    panel_version: int
    scheduled: bool = False


def submit_fit(context: Context, session: Session, model: ModelRow, scheduled: bool = False) -> jobs.Job:
    """Fit the panel's latest version. If a fit of the model is waiting already, that one does it.

    A full queue refuses only a user's request, since that can be sent again.
    """
    panel = session.get_one(PanelRow, model.panel_id, populate_existing=True)
    model.refit_rows = session.get_one(VersionRow, (panel.id, panel.version)).rows
    queued = select(JobRow).where(JobRow.model_id == model.id, JobRow.state == "queued").order_by(JobRow.number.desc())
    # A job that is locked is being started or cancelled. To wait for it with the model's lock could deadlock.
    queued = queued.limit(1).with_for_update(key_share=True, skip_locked=True)
    if waiting := session.scalar(queued.execution_options(populate_existing=True)):
        unasked = scheduled and from_stored(_Arguments, waiting.arguments).scheduled
        waiting.arguments = to_stored(_Arguments(panel.version, unasked))
        return jobs.Job.of(waiting)
    if not scheduled:
        jobs.check_room(context, session)
    return jobs.submit(context, session, "fit", _Arguments(panel.version, scheduled), model_id=model.id)


def _report(fitted: FittedModel, doubts: list[Notice]) -> FitReport:
    reported = {field.name: getattr(fitted, field.name) for field in fields(FitReport)}
    reported["warnings"] = list(dict.fromkeys((*doubts, *fitted.warnings)))
    return FitReport(**reported)


def _model_of(session: Session, job: JobRow, lock: bool) -> ModelRow:
    model = job.model_id and session.get(ModelRow, job.model_id, with_for_update={"key_share": True} if lock else None)
    if not model or is_hidden(model):
        raise NotFoundError("unknown_model", "The model was deleted.")
    return model


def record_outcome(session: Session, job: JobRow) -> None:
    """Note on its model how a fit's job ended: the model keeps the error until a later fit succeeds."""
    if job.model_id and (model := session.get(ModelRow, job.model_id)):
        model.error, model.revision = job.error, ModelRow.revision + 1


def _last_number(session: Session, model: ModelRow) -> int:
    return session.scalar(select(func.max(FitRow.number)).where(FitRow.model_id == model.id)) or 0


def _same_fit(session: Session, model: ModelRow, version: int, origin: Origin) -> FitRow | None:
    """Return the model's latest good fit, or its last failed one, if fitting again would only repeat it."""
    for number in filter(None, (model.latest_fit, _last_number(session, model))):
        found = find_fit(session, model, number)
        same = all(found.report.get(name) == value for name, value in origin._asdict().items())
        unchanged = same and first_difference(session, model.panel_id, found.panel_version, version) is None
        if unchanged and (number == model.latest_fit or not found.passed):
            return found
    return None


def _end_with_fit(context: Context, model: ModelRow, found: FitRow, session: Session, job: JobRow) -> None:
    job.result = f"/v1/models/{model.name}/fits/{found.number}"
    if found.passed:
        jobs.end(context, session, job, "succeeded")
    else:
        detail = f"Fit {found.number} did not converge, and is not served. Its warnings say where; see {job.result}."
        jobs.end(context, session, job, "failed", problem(422, "not_converged", detail))


def estimate(model: ModelRow, rows: Panel, panel: PanelVersion, marks: Marks, origin: Origin) -> dict[str, Any]:
    """Return the columns of a new fit's row."""
    schema, start = panel.schema, panel.schema.start_of(int(rows.dates[:1].astype(np.int64)[0]))
    findings = [one for one in marks.open if one.last >= start]
    with explaining_gaps(lambda: findings, schema):
        fitted = fit_checked(rows, *split_spec(model.spec))
    doubts = suspect_data(findings, schema, "The window has values in doubt", "The panel's findings have the remedies.")
    if fitted.converged:
        fitted.forecast()  # A fit that cannot forecast is never served.
    report = to_stored(_report(fitted, doubts)) | origin._asdict()
    return {"panel_version": panel.number, "passed": fitted.converged, "report": report, "data": fitted.to_bytes()}


def add_fit(session: Session, model: ModelRow, columns: dict[str, Any]) -> FitRow:
    """The caller holds the model's lock."""
    session.add(made := FitRow(model_id=model.id, number=_last_number(session, model) + 1, **columns))
    if made.passed:
        # Two refits may finish out of order, and a revert may have undone this one's rows.
        latest = session.get_one(PanelRow, model.panel_id, populate_existing=True).version
        model.latest_fit = fit_at(session, model, latest) or made.number
        record_serving(session, model)
    return made


def run_fit(context: Context, job: JobRow) -> jobs.Finish:
    """A scheduled refit of the same rows by the same code stores nothing, and its result is the fit that there is."""
    version = (arguments := from_stored(_Arguments, job.arguments)).panel_version
    with context.database.read() as session:
        model = _model_of(session, job, lock=False)
        panel = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id), version)
        origin, marks = (
            origin_of(rows := latest_rows(panel.rows(session), model.window)),
            panel.marks(session, context.cache),
        )
        if arguments.scheduled and (same := _same_fit(session, model, version, origin)):
            return partial(_end_with_fit, context, model, same)
    columns = estimate(model, rows, panel, marks, origin)

    def finish(session: Session, job: JobRow) -> None:
        model = _model_of(session, job, lock=True)
        _end_with_fit(context, model, add_fit(session, model, columns), session, job)

    return finish
