"""The answers about backtests."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.fields import InPlace, ModelSpec, published_as
from models_core import Notice
from models_core.arrays import Array
from models_core.backtesting.options import Proxy
from models_core.compounding import ReturnType
from models_core.evaluation.report import BacktestTests, FailedWindow, Loss, PortfolioResult
from models_core.panel import Label
from models_core.tables.table import Units

LossColumns = Annotated[dict[str, list[Label] | Array], published_as(dict[str, list[float | str]])]
"""A row for each origin, horizon and model. Which losses there are depends on the panel's tables."""


@dataclass(frozen=True)
class BacktestHeading:
    """It also repeats the request, with its defaults."""

    id: str
    created_at: datetime
    panel: str
    panel_version: int
    specs: list[ModelSpec]
    units: Units
    proxy: Proxy
    proxy_spec: ModelSpec | None
    window: int
    expanding: bool
    refit_every: int
    horizons: list[int]
    cumulative: bool
    origin_every: int
    confidences: list[float]
    target_return: float
    risk_free_rate: float
    block_length: int | None
    seed: int
    start: Annotated[Label, Field(description="The `as_of` of the first forecast.")]
    end: Label
    cost: float | None = field(default=None, kw_only=True)
    return_type: Annotated[
        ReturnType | None, Field(description="A backtest without it added log returns up as if they were simple.")
    ] = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Backtest(BacktestHeading):
    forecasts: Annotated[int, Field(description="How many origins.")]
    losses: list[Loss]
    tests: Annotated[BacktestTests, InPlace()]
    portfolios: list[Annotated[PortfolioResult, InPlace()]]
    failed_windows: list[Annotated[FailedWindow, InPlace()]]
    warnings: list[Notice]
