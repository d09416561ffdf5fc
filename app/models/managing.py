"""List the catalogue, and name, refit, read, change and delete models."""

from contextlib import suppress
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import costs, jobs
from app.context import Context
from app.encoding import from_stored
from app.errors import Problem
from app.fields import ModelSpec
from app.models.fit_job import submit_fit
from app.models.fits import (
    describe_fit,
    find_fit,
    json_size,
    latest_rows,
    open_jobs,
    record_serving,
    status,
    whole_fit,
)
from app.models.requests import ModelChange, NewModel
from app.models.responses import CatalogEntry, Model, Schedule
from app.models.schedule import about_schedule, set_schedule
from app.paging import Page, Paging
from app.panels import PanelVersion
from app.store.database import OUTAGES
from app.store.deleting import SECONDS_IN_REQUEST, hide, is_live, purge
from app.store.lookup import add_named, named
from app.store.tables import ModelRow, PanelRow
from models_core import InputError
from models_core.catalog import CATALOG, plan, split_spec, workload
from models_core.data import explaining_gaps


def read_catalog() -> Page[CatalogEntry]:
    entries = [
        CatalogEntry(
            name=entry.name,
            summary=entry.summary,
            tables=["ohlc" if table == "ranges" else table for table in entry.needs],
            options=entry.options.model_json_schema(),
        )
        for entry in CATALOG.values()
    ]
    return Page(entries, None)


def _check_can_fit(context: Context, panel: str, spec: ModelSpec, window: int | None) -> ModelSpec:
    """Refuse a fit that cannot start, or would cost too much. Return the spec with all its defaults."""
    with context.database.read() as session:
        rows = latest_rows((stored := PanelVersion.named(session, panel)).rows(session), window)
        costs.admit(costs.of_planning(len(rows), len(rows.assets), 1))
        with explaining_gaps(lambda: stored.marks(session, context.cache).open, stored.schema):
            spec = plan(rows, *split_spec(spec)).spec
    costs.admit_job(costs.of_fit(workload(rows, spec)), context.settings, costs.LIGHTER_FIT)
    return spec


def _check_can_refit(context: Context, name: str, window: int | None = None) -> None:
    with context.database.read() as session:
        model = named(session, ModelRow, name)
        panel = session.get_one(PanelRow, model.panel_id).name
    _check_can_fit(context, panel, model.spec, window or model.window)


def create_model(context: Context, request: NewModel) -> jobs.Job:
    spec = _check_can_fit(context, request.panel, request.spec.model_dump(), request.window)

    def store(session: Session) -> jobs.Job:
        panel = named(session, PanelRow, request.panel, lock=True)
        model = ModelRow(
            name=request.name, panel_id=panel.id, spec=spec, window=request.window, keep_fits=request.keep_fits
        )
        add_named(session, model)
        set_schedule(session, model, request.refit)
        return submit_fit(context, session, model)

    return context.commit(store, jobs.Job)


def refit_model(context: Context, name: str) -> jobs.Job:
    _check_can_refit(context, name)

    def store(session: Session) -> jobs.Job:
        return submit_fit(context, session, named(session, ModelRow, name, lock=True))

    return context.commit(store, jobs.Job)


def _describe(session: Session, model: ModelRow) -> Model:
    return Model(
        name=model.name,
        panel=session.get_one(PanelRow, model.panel_id).name,
        spec=model.spec,
        window=model.window,
        refit=from_stored(Schedule, model.refit) if model.refit else None,
        next_refit_at=model.next_refit_at,
        status=status(session, model),
        error=from_stored(Problem, model.error) if model.error else None,
        pinned_fit=model.pinned_fit,
        fit=describe_fit(find_fit(session, model, model.served_fit)) if model.served_fit else None,
        keep_fits=model.keep_fits,
        warnings=about_schedule(model),
    )


def read_model(context: Context, name: str) -> Model:
    with context.database.read() as session:
        return _describe(session, named(session, ModelRow, name))


def list_models(context: Context, paging: Paging) -> Page[Model]:
    with context.database.read() as session:
        live = select(ModelRow).where(is_live(ModelRow))
        return paging.of(session, live, ModelRow.id, partial(_describe, session), lambda model: json_size(model.fit))


def change_model(context: Context, name: str, change: ModelChange) -> Model:
    given = change.model_fields_set
    if change.window:
        _check_can_refit(context, name, change.window)
    with context.database.write() as session:
        model = named(session, ModelRow, name, lock=True)
        if change.pinned_fit and not whole_fit(session, model, change.pinned_fit).passed:
            raise InputError("fit_not_converged", f"Fit {change.pinned_fit} did not converge, so it cannot be served.")
        if "pinned_fit" in given:
            model.pinned_fit = change.pinned_fit
            record_serving(session, model)
        if "window" in given:
            model.window = change.window
        if "keep_fits" in given:
            model.keep_fits = change.keep_fits
        if "refit" in given:
            set_schedule(session, model, change.refit)
        model.revision += 1
        return _describe(session, model)


def delete_model(context: Context, name: str) -> None:
    with context.database.write() as session:
        # Jobs are locked before their model here as in a worker, so that the two cannot deadlock.
        for job in open_jobs(session, named(session, ModelRow, name)):
            session.refresh(job, with_for_update=True)
            if job.state in jobs.OPEN:
                jobs.end(context, session, job, "cancelled")
        hide(model := named(session, ModelRow, name, lock=True))
        model.refit = model.next_refit_at = model.error = model.keep_fits = None
    with suppress(*OUTAGES):
        purge(context.database, ModelRow, SECONDS_IN_REQUEST)


def tidy(context: Context) -> None:
    """Delete what is left of deleted models."""
    purge(context.database, ModelRow)
