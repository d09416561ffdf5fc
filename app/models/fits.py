"""Find, read, compare and prune a model's fits, and keep the record of which it served when."""

from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from app import costs, jobs
from app.context import Context
from app.encoding import from_stored, to_json, to_stored
from app.errors import ConflictError, GoneError, NotFoundError
from app.models.requests import ComparisonQuery
from app.models.responses import Comparison, Fit, ModelStatus, Serving
from app.paging import Page, Paging
from app.panels import PanelVersion
from app.store.deleting import batch_of
from app.store.history import first_difference, is_undone
from app.store.lookup import named
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow, ServingRow, VersionRow
from models_core import FittedModel, InputError, Panel
from models_core.library import compare_fitted

_BULKY = ("parameters", "diagnostics", "warnings")
_KEPT = [column for column in FitRow.__table__.columns if column.name != "data"]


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


def refuse_pruned(fit: FitRow) -> GoneError:
    detail = f"Fit {fit.number} was pruned by the model's keep_fits. Give 'fit' to use one that is still whole."
    return GoneError("fit_pruned", detail)


def whole_fit(session: Session, model: ModelRow, number: int) -> FitRow:
    if (fit := find_fit(session, model, number)).pruned:
        raise refuse_pruned(fit)
    return fit


def fitted_model(fit: FitRow) -> FittedModel:
    costs.admit(costs.of_stored(fit.size), costs.IN_FACTOR_FORM)
    if not fit.data:  # It may have been pruned since its row was read.
        raise refuse_pruned(fit)
    return FittedModel.from_bytes(fit.data)


def fit_at(session: Session, model: ModelRow, version: int) -> int | None:
    """Return the number of the latest good, whole fit of this version of the panel, or of one that it descends from."""
    earlier = select(FitRow.number, FitRow.panel_version).where(
        FitRow.model_id == model.id, FitRow.passed, ~FitRow.pruned, FitRow.panel_version <= version
    )
    fits = session.execute(earlier.order_by(FitRow.panel_version.desc(), FitRow.number.desc()))
    return next((number for number, own in fits if not is_undone(session, model.panel_id, own, version)), None)


def fits_by_end(session: Session, model: ModelRow, version: int) -> list[tuple[int, int]]:
    """Return the key of the last row and the number of each good fit that this version descends from, in order."""
    own = (VersionRow.panel_id == model.panel_id) & (VersionRow.version == FitRow.panel_version)
    earlier = select(VersionRow.end, FitRow.number, FitRow.panel_version).join_from(FitRow, VersionRow, own)
    earlier = earlier.where(FitRow.model_id == model.id, FitRow.passed, FitRow.panel_version <= version)
    fits = session.execute(earlier.order_by(VersionRow.end, FitRow.panel_version, FitRow.number)).all()
    reverts = select(func.max(VersionRow.version)).where(
        VersionRow.panel_id == model.panel_id, VersionRow.reverts_to > 0
    )
    reverted = session.scalar(reverts) or 0
    return [
        (end, number)
        for end, number, made_of in fits
        if made_of >= reverted or not is_undone(session, model.panel_id, made_of, version)
    ]


def describe_fit(fit: FitRow) -> Fit:
    made = {"number": fit.number, "panel_version": fit.panel_version, "created_at": fit.created_at}
    return from_stored(
        Fit, {"parameters": [], "diagnostics": {}, "warnings": []} | fit.report | made | {"pruned": fit.pruned}
    )


def json_size(fit: Fit | None) -> int:
    """Estimate a fit's bytes in an answer."""
    return len(to_json(fit.diagnostics)) + 130 * len(fit.parameters) if fit else 0


def status(session: Session, model: ModelRow) -> ModelStatus:
    return "ready" if model.served_fit else "fitting" if open_jobs(session, model) else "failed"


def is_fitting(context: Context, name: str) -> bool:
    """Return whether the model has a job that is queued or running."""
    with context.database.read() as session:
        return bool(open_jobs(session, named(session, ModelRow, name)))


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
        return paging.of(session, query, FitRow.number, describe_fit, json_size)


def record_serving(session: Session, model: ModelRow) -> None:
    """Call it after any change to what a model serves."""
    last = select(ServingRow.fit).where(ServingRow.model_id == model.id).order_by(ServingRow.id.desc()).limit(1)
    if model.served_fit and model.served_fit != session.scalar(last):
        version = session.scalar(select(PanelRow.version).where(PanelRow.id == model.panel_id))
        session.add(ServingRow(model_id=model.id, fit=model.served_fit, panel_version=version))


def served_at(session: Session, model: ModelRow, version: int) -> int | None:
    """Return the last fit that was served while this version was the latest. Before any was, return the first."""
    mine = select(ServingRow.fit).where(ServingRow.model_id == model.id).limit(1)
    until = mine.where(ServingRow.panel_version <= version)
    found = session.scalar(until.order_by(ServingRow.panel_version.desc(), ServingRow.id.desc()))
    return found or session.scalar(mine.order_by(ServingRow.id))


def list_servings(context: Context, name: str, paging: Paging) -> Page[Serving]:
    with context.database.read() as session:
        mine = select(ServingRow).where(ServingRow.model_id == named(session, ModelRow, name).id)
        return paging.of(session, mine, ServingRow.id, lambda row: Serving(row.fit, row.panel_version, row.created_at))


def compare_fits(context: Context, name: str, query: ComparisonQuery) -> Comparison:
    fits, loaded, panels = [], [], set()
    with context.database.read() as session:
        for wanted, number in ((name, query.fit), (query.other, query.other_fit)):
            model = named(session, ModelRow, wanted)
            fits.append(whole_fit(session, model, number or served_number(session, model)))
            panels.add(model.panel_id)
            loaded.append(fitted_model(fits[-1]))
        changed = first_difference(session, model.panel_id, *(row.panel_version for row in fits))
        schema = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id)).schema
    if len(panels) > 1 or (changed is not None and changed <= schema.key(loaded[0].end)):
        raise InputError("not_comparable", "The two fits were not made of the same rows of one panel.")
    found = compare_fitted(*loaded)
    return Comparison(**vars(found), model=name, fit=fits[0].number, other=query.other, other_fit=fits[1].number)


def surplus_fits(session: Session, model: ModelRow, after_refit: bool = False) -> list[int]:
    """Return the ids of a batch of the whole fits that the model no longer keeps, or will not `after_refit`."""
    if not model.keep_fits:
        return []
    mine, kept = FitRow.model_id == model.id, model.keep_fits - after_refit
    newest = select(FitRow.number).where(mine).order_by(FitRow.number.desc()).offset(kept).limit(1)
    needed = [number for number in (None if after_refit else model.latest_fit, model.pinned_fit) if number]
    older = FitRow.number <= newest.scalar_subquery()
    return batch_of(session, FitRow, mine, older, ~FitRow.pruned, FitRow.number.not_in(needed))


def prune_fit(session: Session, model: ModelRow, fit_id: int, scores: object) -> None:
    """Leave only a fit's summary, and the scores of the days that it served. The caller holds the model's lock."""
    row = session.execute(select(*_KEPT).where(FitRow.id == fit_id)).mappings().one()
    summary = {name: value for name, value in row["report"].items() if name not in _BULKY}
    # SQLite joins pages that have emptied after a delete, but would leave an updated row a page to itself.
    session.execute(delete(FitRow).where(FitRow.id == fit_id), execution_options={"synchronize_session": False})
    session.execute(insert(FitRow).values({**row, "report": summary | {"scores": to_stored(scores)}, "data": b""}))
    model.revision += 1  # Answers of this fit must leave the cache.
