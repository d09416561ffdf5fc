"""Routes for forecasts and weights."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import polars as pl
from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool

from app import forecasts, jobs
from app.api.dependencies import Ctx, Retriable, Wait
from app.api.replies import ACCEPTED, TABULAR, Reply, job_reply, json_or_table, wait_for_job
from app.api.routing import make_router
from app.api.uploads import documented, tables_request
from app.encoding import labelled
from app.forecasts import CovarianceQuery, HistoryQuery, PathQuery, WeightsQuery

router = make_router("forecasts")
_ONE_CALL_WAIT = 120.0


def _factor_table(found: forecasts.FactorForecast) -> pl.DataFrame:
    """The factors' covariance is the identity, so this table is all of the forecast."""
    columns = ["specific_variance", *(f"factor_{number + 1}" for number in range(found.loadings.shape[1]))]
    return labelled("asset", found.assets, columns, np.column_stack([found.specific_variance, found.loadings]))


@router.get("/models/{name}/forecast", responses=TABULAR)
def read_forecast(
    name: str, query: Annotated[CovarianceQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.Forecast | forecasts.FactorForecast]:
    """The covariance `horizon` periods after `as_of`, as a whole matrix or in factor form."""
    if query.form == "factor":
        factors = forecasts.read_factor_forecast(context, name, query)
        return json_or_table(request, factors, lambda: _factor_table(factors))
    found = forecasts.read_forecast(context, name, query)
    return json_or_table(request, found, lambda: labelled("asset", found.assets, found.assets, found.covariance))


@router.get("/models/{name}/weights", responses=TABULAR)
def read_weights(
    name: str, query: Annotated[WeightsQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.Weights]:
    """Minimum-variance weights under the forecast."""
    found = forecasts.read_weights(context, name, query)
    return json_or_table(request, found, lambda: {"asset": found.assets, "weight": list(found.weights.values())})


def _path_table(path: forecasts.Path, corner: str, labels: Sequence[str | int]) -> pl.DataFrame:
    columns = [*path.assets, *(":".join(pair.assets) for pair in path.correlations)]
    values = np.column_stack([path.volatility, *(pair.values for pair in path.correlations)])
    return labelled(corner, labels, columns, values)


@router.get("/models/{name}/term-structure", responses=TABULAR)
def read_term_structure(
    name: str, query: Annotated[PathQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.TermStructure]:
    """Volatilities and correlations for steps 1 to `horizon`."""
    found = forecasts.read_term_structure(context, name, query)
    return json_or_table(request, found, lambda: _path_table(found, "step", found.steps))


@router.get("/models/{name}/history", responses=TABULAR)
def read_history(
    name: str, query: Annotated[HistoryQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.History]:
    """Volatilities and correlations as they were forecast on past dates, under one fit."""
    found = forecasts.read_history(context, name, query)
    return json_or_table(request, found, lambda: _path_table(found, "date", found.dates))


@router.get("/models/{name}/scorecard")
def read_scorecard(
    name: str, query: Annotated[forecasts.ScorecardQuery, Query()], context: Ctx
) -> Reply[forecasts.Scorecard]:
    """How the forecasts that the model served have done since, beside a plain baseline."""
    return Reply(forecasts.read_scorecard(context, name, query))


@router.post("/forecast", responses=ACCEPTED, openapi_extra=documented(forecasts.OneCall))
async def forecast_once(
    request: Request, context: Retriable, wait: Wait
) -> Reply[forecasts.OneCallForecast] | Reply[jobs.Job]:
    """Tables in, a forecast and weights out. Without `Prefer`, it waits two minutes before it answers with the job."""
    async with tables_request(request, forecasts.OneCall) as (body, files):
        job = await run_in_threadpool(forecasts.submit_one_call, context, body, files)
    del body, files  # The job has its own copy, and the wait may be long.
    job = await wait_for_job(request, context, job, _ONE_CALL_WAIT if wait is None else wait)
    if job.state in jobs.OPEN:
        return job_reply(job)
    return Reply[forecasts.OneCallForecast](await run_in_threadpool(forecasts.result_of, context, job))
