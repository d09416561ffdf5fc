"""Routes for backtests."""

from typing import Annotated

from fastapi import Path, Query, Request

from app import backtests
from app.api.dependencies import Ctx, Pages, Retriable, Wait
from app.api.document.responses import JOB, tabular
from app.api.lanes import priced
from app.api.replies import Reply, job_reply, json_or_table, wait_for_job
from app.api.routing import make_router
from app.jobs import Job
from app.paging import Page
from models_core.utils import MAX_INT

router = make_router("backtests")
BacktestId = Annotated[str, Path(description="The `id` of the job that ran the backtest.")]


@router.post("/backtests", responses=JOB)
async def create_backtest(body: backtests.NewBacktest, request: Request, context: Retriable, wait: Wait) -> Reply[Job]:
    """Walk models forward through a panel, and compare their forecasts."""
    job = await priced(request, backtests.start_backtest, context, body)
    return job_reply(await wait_for_job(request, context, job, wait))


@router.get("/backtests")
def list_backtests(context: Ctx, paging: Pages) -> Reply[Page[backtests.BacktestHeading]]:
    """The finished backtests without their results, from the newest to the oldest."""
    return Reply(backtests.list_backtests(context, paging))


@router.get("/backtests/{id}")
def read_backtest(id: BacktestId, context: Ctx) -> Reply[backtests.Backtest]:
    """A finished backtest, with its mean losses, its tests and its portfolios."""
    return Reply(backtests.read_backtest(context, id))


@router.delete("/backtests/{id}", status_code=204)
def delete_backtest(id: BacktestId, context: Ctx) -> None:
    """Delete a finished backtest and its losses."""
    backtests.delete_backtest(context, id)


@router.get("/backtests/{id}/losses", responses=tabular())
def read_losses(
    id: BacktestId,
    request: Request,
    context: Ctx,
    loss: Annotated[str | None, Query(description="Give only this loss, such as `qlike`.")] = None,
    horizon: Annotated[int | None, Query(ge=1, le=MAX_INT, description="Give only this horizon, in periods.")] = None,
) -> Reply[backtests.LossColumns]:
    """Each date's losses, as columns: `as_of`, `date`, `horizon`, `model`, and one for each loss."""
    found = backtests.read_losses(context, id, loss, horizon)
    return json_or_table(request, found, dict)


@router.get("/backtests/{id}/books", responses=tabular())
def read_book_days(id: BacktestId, request: Request, context: Ctx) -> Reply[backtests.BookColumns]:
    """Each model's days of the holdings, as columns: `model`, `date`, `value_at_risk`, `profit` and `breach`."""
    return json_or_table(request, backtests.read_book_days(context, id), dict)
