"""Routes for the catalogue, models and fits."""

from typing import Annotated

from fastapi import Path, Query, Request

from app import forecasts, models
from app.api import tables
from app.api.dependencies import Ctx, ModelName, Pages, Retriable, Wait
from app.api.document.responses import JOB, PAGE_TABLE
from app.api.lanes import priced
from app.api.replies import Reply, job_reply, json_or_table, wait_for_job
from app.api.routing import make_router
from app.jobs import Job
from app.paging import Page
from models_core.utils import MAX_INT

router = make_router("models")
Number = Annotated[int, Path(ge=1, le=MAX_INT, description="Which of the model's fits, numbered from 1.")]


@router.get("/catalog")
def read_catalog() -> Reply[Page[models.CatalogEntry]]:
    """Every model that a spec can name."""
    return Reply(models.read_catalog())


@router.post("/models", responses=JOB)
async def create_model(body: models.NewModel, request: Request, context: Retriable, wait: Wait) -> Reply[Job]:
    """Name a model of a panel, and start its first fit."""
    job = await priced(request, models.create_model, context, body)
    return job_reply(await wait_for_job(request, context, job, wait))


@router.get("/models")
def list_models(context: Ctx, paging: Pages) -> Reply[Page[models.Model]]:
    """The models, each with the fit that it serves, from the newest to the oldest."""
    return Reply(models.list_models(context, paging))


@router.get("/models/{name}")
def read_model(name: ModelName, context: Ctx) -> Reply[models.Model]:
    """A model's settings and status, and the fit that it serves."""
    return Reply(models.read_model(context, name))


@router.patch("/models/{name}")
def change_model(name: ModelName, body: models.ModelChange, context: Ctx) -> Reply[models.Model]:
    """Pin a fit, or change the window, the schedule of refits or how many fits are kept."""
    changed = models.change_model(context, name, body)
    forecasts.prune_if_quick(context, name)
    return Reply(changed)


@router.delete("/models/{name}", status_code=204)
def delete_model(name: ModelName, context: Ctx) -> None:
    """Delete a model and its fits, and cancel its jobs."""
    models.delete_model(context, name)


@router.post("/models/{name}/fits", responses=JOB)
async def refit_model(name: ModelName, request: Request, context: Retriable, wait: Wait) -> Reply[Job]:
    """Fit again on the panel's latest version. The served fit changes only if the new one converges."""
    job = await priced(request, models.refit_model, context, name)
    return job_reply(await wait_for_job(request, context, job, wait))


@router.get("/models/{name}/fits")
def list_fits(name: ModelName, context: Ctx, paging: Pages) -> Reply[Page[models.Fit]]:
    """A model's fits, from the newest to the oldest."""
    return Reply(models.list_fits(context, name, paging))


@router.get("/models/{name}/fits/{number}")
def read_fit(name: ModelName, number: Number, context: Ctx) -> Reply[models.Fit]:
    """One fit, with its parameters and diagnostics."""
    return Reply(models.read_fit(context, name, number))


@router.get("/models/{name}/servings", responses=PAGE_TABLE)
def list_servings(name: ModelName, request: Request, context: Ctx, paging: Pages) -> Reply[Page[models.Serving]]:
    """Which fit the model served from when."""
    found = models.list_servings(context, name, paging)
    return json_or_table(request, found, lambda page: tables.of_page(page, models.Serving))


@router.get("/models/{name}/comparison")
def compare_fits(
    name: ModelName, query: Annotated[models.ComparisonQuery, Query()], context: Ctx
) -> Reply[models.Comparison]:
    """Likelihood-ratio and Wald tests against another fit of the same rows."""
    return Reply(models.compare_fits(context, name, query))
