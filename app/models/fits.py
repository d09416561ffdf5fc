"""Find, read and compare a model's fits."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import jobs
from app.context import Context
from app.encoding import from_stored
from app.errors import ConflictError, NotFoundError
from app.models.requests import ComparisonQuery
from app.models.responses import Comparison, Fit, ModelStatus
from app.paging import Page, Paging
from app.panels import PanelVersion
from app.store.history import first_difference, is_undone
from app.store.lookup import named
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow, ServingRow
from models_core import FittedModel, InputError, Panel
from models_core.fitting import compare_fitted


def latest_rows(panel: Panel, window: int | None) -> Panel:
    if window is not None and window > len(panel):
        raise InputError("window_too_long", f"window is {window}, but the panel has {len(panel)} rows.")
    return panel[-(window or len(panel)) :]


def open_jobs(session: Session, model: ModelRow) -> list[JobRow]:
    mine = select(JobRow).where(JobRow.model_id == model.id, JobRow.state.in_(jobs.OPEN))
    return list(session.scalars(mine.order_by(JobRow.number)))


def find_fit(session: Session, model: ModelRow, number: int) -> FitRow:
    fit = session.scalar(select(FitRow).where(FitRow.model_id == model.id, FitRow.number == number))
    if fit is None:
        raise NotFoundError("unknown_fit", f"Model '{model.name}' has no fit {number}. Its /fits route lists them.")
    return fit


def fit_at(session: Session, model: ModelRow, version: int) -> FitRow | None:
    """Return the latest good fit of this version of the panel, or of one that it descends from."""
    earlier = select(FitRow).where(FitRow.model_id == model.id, FitRow.passed, FitRow.panel_version <= version)
    fits = session.scalars(earlier.order_by(FitRow.panel_version.desc(), FitRow.number.desc()))
    return next((fit for fit in fits if not is_undone(session, model.panel_id, fit.panel_version, version)), None)


def record_serving(session: Session, model: ModelRow) -> None:
    """Call it after any change to what a model serves, so that its scorecard knows which fit gave each forecast."""
    if model.served_fit:
        version = session.scalar(select(PanelRow.version).where(PanelRow.id == model.panel_id))
        session.add(ServingRow(model_id=model.id, fit=model.served_fit, panel_version=version))


def describe_fit(fit: FitRow) -> Fit:
    made = {"number": fit.number, "panel_version": fit.panel_version, "created_at": fit.created_at}
    return from_stored(Fit, fit.report | made)


def status(session: Session, model: ModelRow) -> ModelStatus:
    return "ready" if model.served_fit else "fitting" if open_jobs(session, model) else "failed"


def served_number(session: Session, model: ModelRow) -> int:
    if not model.served_fit:
        waiting = status(session, model) == "fitting"
        cause = "Wait for its job." if waiting else model.error["detail"] if model.error else "Its job was cancelled."
        raise ConflictError("model_not_ready", f"Model '{model.name}' has no fit to serve. {cause}")
    return model.served_fit


def read_fit(context: Context, name: str, number: int) -> Fit:
    with context.database.read() as session:
        return describe_fit(find_fit(session, named(session, ModelRow, name), number))


def list_fits(context: Context, name: str, paging: Paging) -> Page[Fit]:
    with context.database.read() as session:
        query = select(FitRow).where(FitRow.model_id == named(session, ModelRow, name).id)
        return paging.of(session, query, FitRow.number, describe_fit)


def compare_fits(context: Context, name: str, query: ComparisonQuery) -> Comparison:
    fits, panels = [], set()
    with context.database.read() as session:
        for wanted, number in ((name, query.fit), (query.other, query.other_fit)):
            model = named(session, ModelRow, wanted)
            fits.append(find_fit(session, model, number or served_number(session, model)))
            panels.add(model.panel_id)
        loaded = [FittedModel.from_bytes(row.data) for row in fits]
        changed = first_difference(session, model.panel_id, *(row.panel_version for row in fits))
        layout = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id)).layout
    if len(panels) > 1 or (changed is not None and changed <= layout.key(loaded[0].end)):
        raise InputError("not_comparable", "The two fits were not made of the same rows of one panel.")
    found = compare_fitted(*loaded)
    return Comparison(**vars(found), model=name, fit=fits[0].number, other=query.other, other_fit=fits[1].number)
