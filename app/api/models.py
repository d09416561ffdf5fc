"""Routes for the catalogue, models and fits."""

from typing import Annotated

from fastapi import Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import responses
from app.api.requests import ComparisonQuery, ModelChange, NewModel
from app.api.routing import (
    ACCEPTED,
    MAX_INT,
    Ctx,
    Pages,
    Retriable,
    Wait,
    answer,
    answer_job,
    answer_page,
    make_router,
    waited,
)
from app.models import managing as models

router = make_router("models")
Number = Annotated[int, Path(ge=1, le=MAX_INT)]


@router.get("/catalog", response_model=responses.Page[responses.CatalogEntry])
def read_catalog() -> Response:
    """Every model that a spec can name."""
    return answer({"items": models.catalog(), "next": None})


@router.post("/models", response_model=responses.Job, responses=ACCEPTED)
async def create_model(body: NewModel, request: Request, context: Retriable, wait: Wait) -> Response:
    """Name a model of a panel, and start its first fit."""
    job = await run_in_threadpool(models.create, context, **body.model_dump())
    return answer_job(await waited(request, context, job, wait))


@router.get("/models", response_model=responses.Page[responses.Model])
def list_models(request: Request, context: Ctx, paging: Pages) -> Response:
    return answer_page(request, models.page(context, paging=paging))


@router.get("/models/{name}", response_model=responses.Model)
def read_model(name: str, context: Ctx) -> Response:
    return answer(models.describe(context, name=name))


@router.patch("/models/{name}", response_model=responses.Model)
def change_model(name: str, body: ModelChange, context: Ctx) -> Response:
    changes = body.model_dump(include=body.model_fields_set)
    return answer(models.change(context, name=name, changes=changes))


@router.delete("/models/{name}", status_code=204)
def delete_model(name: str, context: Ctx) -> None:
    """Delete a model and its fits, and cancel its jobs."""
    models.delete(context, name=name)


@router.post("/models/{name}/fits", response_model=responses.Job, responses=ACCEPTED)
async def refit_model(name: str, request: Request, context: Retriable, wait: Wait) -> Response:
    """Fit again on the panel's latest version. The served fit changes only if the new one converges."""
    job = await run_in_threadpool(models.refit, context, name=name)
    return answer_job(await waited(request, context, job, wait))


@router.get("/models/{name}/fits", response_model=responses.Page[responses.Fit])
def list_fits(name: str, request: Request, context: Ctx, paging: Pages) -> Response:
    return answer_page(request, models.page_of_fits(context, name=name, paging=paging))


@router.get("/models/{name}/fits/{number}", response_model=responses.Fit)
def read_fit(name: str, number: Number, context: Ctx) -> Response:
    return answer(models.describe_fit(context, name=name, number=number))


@router.get("/models/{name}/comparison", response_model=responses.Comparison)
def compare_fits(name: str, query: Annotated[ComparisonQuery, Query()], context: Ctx) -> Response:
    """Likelihood-ratio and Wald tests against another fit of the same rows."""
    return answer(models.compare_fits(context, name=name, **query.model_dump()))
