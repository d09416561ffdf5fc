"""Models: a panel, a spec, and the fits made of them."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import ConflictError, NotFoundError
from app.jobs import lifecycle as jobs
from app.models import schedule as refresh
from app.panels.reading import Stored
from app.store.lookup import Page, Paging, add_named, named
from app.store.rows import first_difference
from app.store.tables import FitRow, ModelRow, PanelRow
from models_core import FittedModel, InputError, Panel, compare
from models_core.catalog import CATALOG
from models_core.catalog.planning import plan, split_spec


def catalog() -> list[Json]:
    return [
        {
            "name": entry.name,
            "summary": entry.summary,
            "tables": ["ohlc" if table == "ranges" else table for table in entry.needs],
            "options": entry.options.model_json_schema(),
        }
        for entry in CATALOG.values()
    ]


def latest_rows(panel: Panel, window: int | None) -> Panel:
    if window is not None and window > len(panel):
        raise InputError("window_too_long", f"window is {window}, but the panel has {len(panel)} rows.")
    return panel[-(window or len(panel)) :]


def _screen(context: Context, panel: PanelRow, spec: Json, window: int | None) -> Json:
    """The spec with all its defaults, if a fit can start."""
    with context.database.read() as session:
        rows = Stored.of(session, panel).rows(session)
    return plan(latest_rows(rows, window), *split_spec(spec)).spec


def create(
    context: Context, *, name: str, panel: str, spec: Json, window: int | None = None, refit: Json | None = None
) -> Json:
    with context.database.read() as session:
        source = named(session, PanelRow, panel)
    full_spec = _screen(context, source, spec, window)

    def work(session: Session) -> Json:
        current = named(session, PanelRow, panel, lock=True)
        model = ModelRow(name=name, panel_id=current.id, spec=full_spec, window=window)
        add_named(session, model)
        refresh.set_schedule(session, model, refit)
        return jobs.document(refresh.submit_fit(context, session, model))

    return context.commit(work)


def refit(context: Context, *, name: str) -> Json:
    with context.database.read() as session:
        model = named(session, ModelRow, name)
        panel = session.get_one(PanelRow, model.panel_id)
    _screen(context, panel, model.spec, model.window)

    def work(session: Session) -> Json:
        return jobs.document(refresh.submit_fit(context, session, named(session, ModelRow, name, lock=True)))

    return context.commit(work)


def find_fit(session: Session, model: ModelRow, number: int) -> FitRow:
    fit = session.scalar(select(FitRow).where(FitRow.model_id == model.id, FitRow.number == number))
    if fit is None:
        raise NotFoundError("unknown_fit", f"Model '{model.name}' has no fit {number}. Its /fits route lists them.")
    return fit


def _fit_document(fit: FitRow) -> Json:
    made = fit.created_at.isoformat()
    return {"number": fit.number, "panel_version": fit.panel_version, "created_at": made, **fit.report}


def status(session: Session, model: ModelRow) -> str:
    return "ready" if model.served_fit else "fitting" if jobs.open_for(session, model) else "failed"


def served_number(session: Session, model: ModelRow) -> int:
    if not model.served_fit:
        waiting = status(session, model) == "fitting"
        cause = "Wait for its job." if waiting else model.error["detail"] if model.error else "Its job was cancelled."
        raise ConflictError("model_not_ready", f"Model '{model.name}' has no fit to serve. {cause}")
    return model.served_fit


def _document(session: Session, model: ModelRow) -> Json:
    return {
        "name": model.name,
        "panel": session.get_one(PanelRow, model.panel_id).name,
        "spec": model.spec,
        "window": model.window,
        "refit": model.refit,
        "next_refit_at": model.next_refit_at and model.next_refit_at.isoformat(),
        "status": status(session, model),
        "error": model.error,
        "pinned_fit": model.pinned_fit,
        "fit": _fit_document(find_fit(session, model, model.served_fit)) if model.served_fit else None,
    }


def describe(context: Context, *, name: str) -> Json:
    with context.database.read() as session:
        return _document(session, named(session, ModelRow, name))


def page(context: Context, *, paging: Paging) -> Page:
    with context.database.read() as session:
        return paging.of(session, select(ModelRow), ModelRow.id, lambda row: _document(session, row))


def change(context: Context, *, name: str, changes: Json) -> Json:
    with context.database.write() as session:
        model = named(session, ModelRow, name, lock=True)
        if (number := changes.get("pinned_fit")) and not find_fit(session, model, number).passed:
            raise InputError("fit_not_converged", f"Fit {number} did not converge, so it cannot be served.")
        model.pinned_fit = changes.get("pinned_fit", model.pinned_fit)
        model.window = changes.get("window", model.window)
        model.revision += 1
        if "refit" in changes:
            refresh.set_schedule(session, model, changes["refit"])
        if changes.get("window"):
            stored = Stored.of(session, session.get_one(PanelRow, model.panel_id))
            plan(latest_rows(stored.rows(session), model.window), *split_spec(model.spec))
        return _document(session, model)


def delete(context: Context, *, name: str) -> None:
    with context.database.write() as session:
        # Jobs are locked before their model here as in a worker, so that the two cannot deadlock.
        for job in jobs.open_for(session, named(session, ModelRow, name)):
            session.refresh(job, with_for_update=True)
            if job.state in jobs.OPEN:
                jobs.end(context, session, job, "cancelled")
        session.delete(named(session, ModelRow, name, lock=True))


def describe_fit(context: Context, *, name: str, number: int) -> Json:
    with context.database.read() as session:
        return _fit_document(find_fit(session, named(session, ModelRow, name), number))


def page_of_fits(context: Context, *, name: str, paging: Paging) -> Page:
    with context.database.read() as session:
        query = select(FitRow).where(FitRow.model_id == named(session, ModelRow, name).id)
        return paging.of(session, query, FitRow.number, _fit_document)


def compare_fits(context: Context, *, name: str, fit: int | None, other: str, other_fit: int | None) -> Json:
    fits, panels = [], set()
    with context.database.read() as session:
        for wanted, number in ((name, fit), (other, other_fit)):
            model = named(session, ModelRow, wanted)
            fits.append(find_fit(session, model, number or served_number(session, model)))
            panels.add(model.panel_id)
        loaded = [FittedModel.from_bytes(row.data) for row in fits]
        changed = first_difference(session, model.panel_id, *(row.panel_version for row in fits))
        layout = Stored.of(session, session.get_one(PanelRow, model.panel_id)).layout
    if len(panels) > 1 or (changed is not None and changed <= layout.key(loaded[0].end)):
        raise InputError("not_comparable", "The two fits were not made of the same rows of one panel.")
    return {"model": name, "fit": fits[0].number, "other": other, "other_fit": fits[1].number, **compare(*loaded)}
