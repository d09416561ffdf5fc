"""Routes for backtests."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from app.api import responses
from app.api.requests import Confidence, Count, Spec, Strict, examples
from app.api.routing import (
    ACCEPTED,
    MAX_INT,
    TABULAR,
    Ctx,
    Pages,
    Retriable,
    Wait,
    answer_job,
    answer_page,
    answer_table,
    make_router,
    waited,
)
from app.backtests import starting as backtests
from app.backtests.proxies import Proxy
from app.table import Units
from models_core import Notice
from models_core.panel import Label

router = make_router("backtests")
Rate = Annotated[float, Field(ge=-1, le=10, description="Decimal, for a year.")]


class LabelledSpec(Spec):
    label: str | None = Field(None, max_length=100, description="By default the model's name.")


class NewBacktest(Strict):
    model_config = examples(
        {"panel": "demo", "specs": [{"model": "dcc"}, {"model": "dcc-heavy"}], "window": 750, "horizons": [1, 5]}
    )

    panel: str
    panel_version: Count | None = None
    specs: list[LabelledSpec] = Field(min_length=1, max_length=32, description="The others are compared to the first.")
    window: Count = Field(description="The rows of each fit or, if `expanding`, of the first.")
    expanding: bool = False
    refit_every: Count = 21
    origin_every: Count = Field(1, description="Forecast, and rebalance the portfolios, every this many rows.")
    horizons: list[Count] = Field([1], min_length=1, max_length=12)
    cumulative: bool = False
    proxy: Proxy | None = Field(None, description="By default the realized covariance, where the panel has it.")
    proxy_spec: Spec | None = Field(None, description="The daily model of the proxy `implied`.")
    confidences: list[Confidence] = Field([0.95, 0.99], max_length=8, description="Of the tested value at risk.")
    target_return: Rate = 0.10
    risk_free_rate: Rate = 0.03
    block_length: Count | None = Field(None, description="Of the bootstraps. By default set by the sample and horizon.")
    seed: int = Field(0, ge=0, le=2**63 - 1)


class BacktestHeading(BaseModel):
    """It also repeats the request, with its defaults."""

    id: str
    created_at: datetime
    panel: str
    panel_version: int
    specs: list[dict[str, Any]]
    units: Units
    proxy: Proxy
    start: Label = Field(description="The `as_of` of the first forecast.")
    end: Label


class Loss(BaseModel):
    model: str
    horizon: int
    loss: str
    forecasts: int
    mean: float
    ratio: float | None = Field(description="To the first model's mean; null unless both are positive.")
    difference: float
    mcs_p_value: float | None = Field(description="Above 0.1, the model is in the 90% confidence set.")


class Backtest(BacktestHeading):
    forecasts: int = Field(description="How many origins.")
    losses: list[Loss]
    tests: dict[str, Any]
    portfolios: list[dict[str, Any]]
    failed_windows: list[dict[str, Any]]
    warnings: list[Notice]


@router.post("/backtests", response_model=responses.Job, responses=ACCEPTED)
async def create_backtest(body: NewBacktest, request: Request, context: Retriable, wait: Wait) -> Response:
    """Walk models forward through a panel, and compare their forecasts."""
    job = await run_in_threadpool(backtests.submit, context, request=body.model_dump())
    return answer_job(await waited(request, context, job, wait))


@router.get("/backtests", response_model=responses.Page[BacktestHeading])
def list_backtests(request: Request, context: Ctx, paging: Pages) -> Response:
    return answer_page(request, backtests.page(context, paging=paging))


@router.get("/backtests/{id}", response_model=Backtest)
def read_backtest(id: str, context: Ctx) -> Response:
    return Response(backtests.result(context, backtest_id=id), media_type="application/json")


@router.delete("/backtests/{id}", status_code=204)
def delete_backtest(id: str, context: Ctx) -> None:
    backtests.delete(context, backtest_id=id)


@router.get("/backtests/{id}/losses", response_model=dict[str, list[float | str]], responses=TABULAR)
def read_losses(
    id: str,
    request: Request,
    context: Ctx,
    loss: str | None = None,
    horizon: Annotated[int | None, Query(ge=1, le=MAX_INT)] = None,
) -> Response:
    """Each date's losses, as columns: `as_of`, `date`, `horizon`, `model`, and one for each loss."""
    found = backtests.losses(context, backtest_id=id, loss=loss, horizon=horizon)
    return answer_table(request, found, lambda: found)
