"""Routes for backtests."""

from typing import Annotated

from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool

from app import backtests
from app.api.dependencies import Ctx, Pages, Retriable, Wait
from app.api.replies import ACCEPTED, TABULAR, Reply, job_reply, json_or_table, wait_for_job
from app.api.routing import make_router
from app.jobs import Job
from app.paging import Page
from models_core.options import MAX_INT

router = make_router("backtests")


@router.post("/backtests", responses=ACCEPTED)
async def create_backtest(body: backtests.NewBacktest, request: Request, context: Retriable, wait: Wait) -> Reply[Job]:
    """Walk models forward through a panel, and compare their forecasts."""
    job = await run_in_threadpool(backtests.start_backtest, context, body)
    return job_reply(await wait_for_job(request, context, job, wait))


@router.get("/backtests")
def list_backtests(context: Ctx, paging: Pages) -> Reply[Page[backtests.BacktestHeading]]:
    return Reply(backtests.list_backtests(context, paging))


@router.get("/backtests/{id}")
def read_backtest(id: str, context: Ctx) -> Reply[backtests.Backtest]:
    return Reply(backtests.read_backtest(context, id))


@router.delete("/backtests/{id}", status_code=204)
def delete_backtest(id: str, context: Ctx) -> None:
    backtests.delete_backtest(context, id)


@router.get("/backtests/{id}/losses", responses=TABULAR)
def read_losses(
    id: str,
    request: Request,
    context: Ctx,
    loss: str | None = None,
    horizon: Annotated[int | None, Query(ge=1, le=MAX_INT)] = None,
) -> Reply[backtests.LossColumns]:
    """Each date's losses, as columns: `as_of`, `date`, `horizon`, `model`, and one for each loss."""
    found = backtests.read_losses(context, id, loss, horizon)
    return json_or_table(request, found, lambda: found)
