"""Routes for forecasts and weights."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request

from app import forecasts, jobs
from app.api import tables
from app.api.dependencies import Ctx, ModelName, Retriable, Wait
from app.api.document.bodies import upload_body
from app.api.document.responses import ACCEPTED, ONE_CALL_TABLE, SERVED_TABLE
from app.api.lanes import priced
from app.api.replies import Reply, job_reply, json_or_table, one_call_reply, wait_for_job
from app.api.routing import make_router
from app.api.uploads import with_tables
from app.forecasts import CovarianceQuery, HistoryQuery, PathQuery, WeightsQuery

router = make_router("forecasts")
_ONE_CALL_WAIT = 120.0


@router.get("/models/{name}/forecast", responses=SERVED_TABLE)
def read_forecast(
    name: ModelName, query: Annotated[CovarianceQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.Forecast | forecasts.FactorForecast]:
    """The covariance `horizon` periods after `as_of`, as a whole matrix or in factor form."""
    read = forecasts.read_factor_forecast if query.form == "factor" else forecasts.read_forecast
    return json_or_table(request, read(context, name, query), tables.of_forecast)


@router.get("/models/{name}/weights", responses=SERVED_TABLE)
def read_weights(
    name: ModelName, query: Annotated[WeightsQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.Weights]:
    """Minimum-variance weights under the forecast."""
    return json_or_table(request, forecasts.read_weights(context, name, query), tables.of_weights)


@router.get("/models/{name}/term-structure", responses=SERVED_TABLE)
def read_term_structure(
    name: ModelName, query: Annotated[PathQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.TermStructure]:
    """Volatilities and correlations for steps 1 to `horizon`."""
    found = forecasts.read_term_structure(context, name, query)
    return json_or_table(request, found, lambda path: tables.of_path(path, "step", path.steps))


@router.get("/models/{name}/history", responses=SERVED_TABLE)
def read_history(
    name: ModelName, query: Annotated[HistoryQuery, Query()], request: Request, context: Ctx
) -> Reply[forecasts.History]:
    """Volatilities and correlations as they were forecast on past dates."""
    found = forecasts.read_history(context, name, query)
    return json_or_table(request, found, lambda path: tables.of_path(path, "date", path.dates))


@router.get("/models/{name}/scorecard")
def read_scorecard(
    name: ModelName, query: Annotated[forecasts.ScorecardQuery, Query()], context: Ctx
) -> Reply[forecasts.Scorecard]:
    """How the forecasts that the model served have done since, beside a plain baseline."""
    return Reply(forecasts.read_scorecard(context, name, query))


@router.post("/forecast", responses=ONE_CALL_TABLE | ACCEPTED, openapi_extra=upload_body(forecasts.OneCall))
async def forecast_once(
    request: Request, context: Retriable, wait: Wait
) -> Reply[forecasts.OneCallForecast] | Reply[jobs.Job]:
    """Tables in, a forecast and weights out. Without `Prefer`, it waits two minutes before it answers with the job."""
    job = await with_tables(request, forecasts.OneCall, partial(forecasts.submit_one_call, context))
    job = await wait_for_job(request, context, job, _ONE_CALL_WAIT if wait is None else wait)
    if job.state in jobs.OPEN:
        return job_reply(job)
    return await priced(request, lambda: one_call_reply(request, forecasts.result_of(context, job)))
