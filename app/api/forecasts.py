"""Routes for forecasts and weights."""

from typing import Annotated, Any

import numpy as np
from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import responses
from app.api.problems import respond
from app.api.requests import HistoryQuery, PathQuery, Point, WeightsQuery
from app.api.routing import ACCEPTED, TABULAR, Ctx, Retriable, Wait, answer_job, answer_table, make_router, waited
from app.api.uploads import OneCall, documented, read_upload
from app.context import Json
from app.encoding import labelled
from app.errors import problem
from app.forecasts import one_call, paths
from app.forecasts import serving as forecasts
from app.jobs import lifecycle as jobs

router = make_router("forecasts")
_ONE_CALL_WAIT = 120.0


@router.get("/models/{name}/forecast", response_model=responses.Forecast, responses=TABULAR)
def read_forecast(name: str, query: Annotated[Point, Query()], request: Request, context: Ctx) -> Response:
    """The covariance matrix `horizon` periods after `as_of`."""
    found = forecasts.covariance(context, **query.where(name))
    return answer_table(
        request, found, lambda: labelled("asset", found["assets"], found["assets"], found["covariance"])
    )


@router.get("/models/{name}/weights", response_model=responses.Weights, responses=TABULAR)
def read_weights(name: str, query: Annotated[WeightsQuery, Query()], request: Request, context: Ctx) -> Response:
    """Minimum-variance weights under the forecast."""
    found = forecasts.weights(context, **query.where(name), limits=query.limits())
    return answer_table(request, found, lambda: {"asset": found["assets"], "weight": list(found["weights"].values())})


def _answer_path(request: Request, found: Json, corner: str) -> Response:
    def table() -> Any:
        columns = [*found["assets"], *(":".join(pair["assets"]) for pair in found["correlations"])]
        values = np.column_stack([found["volatility"], *(pair["values"] for pair in found["correlations"])])
        return labelled(corner, found[f"{corner}s"], columns, values)

    return answer_table(request, found, table)


@router.get("/models/{name}/term-structure", response_model=responses.TermStructure, responses=TABULAR)
def read_term_structure(name: str, query: Annotated[PathQuery, Query()], request: Request, context: Ctx) -> Response:
    """Volatilities and correlations for steps 1 to `horizon`."""
    return _answer_path(request, paths.term_structure(context, **query.where(name), pairs=query.pairs), "step")


@router.get("/models/{name}/history", response_model=responses.History, responses=TABULAR)
def read_history(name: str, query: Annotated[HistoryQuery, Query()], request: Request, context: Ctx) -> Response:
    """Volatilities and correlations as they were forecast on past dates, under one fit."""
    found = paths.history(context, **query.where(name), pairs=query.pairs, start=query.start, last=query.last)
    return _answer_path(request, found, "date")


@router.post(
    "/forecast", response_model=responses.OneCallForecast, responses=ACCEPTED, openapi_extra=documented(OneCall)
)
async def forecast_once(request: Request, context: Retriable, wait: Wait) -> Response:
    """Tables in, a forecast and weights out. Without `Prefer`, it waits two minutes before it answers with the job."""
    body, upload = await read_upload(request, OneCall)
    order = await run_in_threadpool(
        one_call.prepare,
        context.settings,
        upload=upload,
        spec=body.spec.model_dump(),
        window=body.window,
        view=body.view(),
        limits=body.limits(),
    )
    job = await run_in_threadpool(one_call.submit, context, order)
    job = await waited(request, context, job, _ONE_CALL_WAIT if wait is None else wait)
    if job["state"] in jobs.OPEN:
        return answer_job(job)
    if job["state"] != "succeeded":
        return respond(job["error"] or problem(409, "job_cancelled", "The forecast's job was cancelled."))
    return Response(await run_in_threadpool(jobs.output, context, job_id=job["id"]), media_type="application/json")
