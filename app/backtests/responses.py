"""The answers about backtests."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any

from app.fields import Described, ModelSpec, published_as
from models_core import Notice
from models_core.data import Label, Units
from models_core.evaluation import BacktestTests, BookTest, FailedWindow, Loss, PortfolioResult, Recommendation
from models_core.library import LabelledSpec, Proxy
from models_core.numerics import Array, ReturnType
from models_core.portfolios import Uncovered

LossColumns = Annotated[dict[str, list[Label] | Array], published_as(dict[str, list[float | str]])]
"""A row for each origin, horizon and model. Which losses there are depends on the panel's tables."""
BookColumns = Annotated[dict[str, list[Any]], published_as(dict[str, list[bool | float | str | None]])]
"""A row for each model and day. With `profits`, it also has `actual_profit` and `actual_breach`."""


@dataclass(frozen=True)
class BacktestHeading:
    """A finished backtest without its results. It repeats the request, with the defaults filled in."""

    id: str
    """The backtest's name in `/v1/backtests/{id}`."""
    created_at: datetime
    """When it finished."""
    panel: str
    """The panel's name."""
    panel_version: int
    """The panel's version that was used, numbered from 1."""
    specs: list[Annotated[dict[str, Any], Described(LabelledSpec)]]
    """The models, each with its `label` and all its options."""
    units: Units
    """The units of the panel's returns."""
    proxy: Proxy
    """What the forecasts were scored against."""
    proxy_spec: ModelSpec | None
    """The daily model of the proxy `implied`."""
    window: int
    """How many rows each fit saw or, if `expanding`, how many the first one saw."""
    expanding: bool
    """Whether every fit started at the panel's first row."""
    refit_every: int
    """How many rows lay between fits."""
    horizons: list[int]
    """How many rows ahead the forecasts were scored."""
    cumulative: bool
    """Whether each forecast covered all the periods up to its horizon."""
    origin_every: int
    """How many rows lay between forecasts."""
    confidences: list[float]
    """The probabilities at which the value at risk was tested."""
    target_return: float
    """The return that the target-return portfolios aimed for, as a decimal rate for a year."""
    risk_free_rate: float
    """The return of cash, as a decimal rate for a year."""
    seed: int
    """The seed of the bootstraps and of the simulated risk."""
    currency: str | None = field(default=None, kw_only=True)
    """The currency of the holdings and of the portfolios' returns, if one was given or the holdings have one."""
    start: Label
    """The `as_of` of the first forecast."""
    end: Label
    """The `as_of` of the last forecast."""
    cost: float | None = field(default=None, kw_only=True)
    """The cost of trading, as a fraction of the amount traded."""
    in_sample: bool = field(default=False, kw_only=True)
    """Whether one fit of all the rows served every forecast."""
    return_type: ReturnType | None = field(default=None, kw_only=True)
    """What the panel's returns are. A backtest without it added log returns up as if they were simple."""


@dataclass(frozen=True)
class Backtest(BacktestHeading):
    """A finished backtest. It repeats the request, with the defaults filled in."""

    forecasts: int
    """How many origins every model forecast."""
    losses: list[Loss]
    """The mean of each loss, for each model and horizon."""
    tests: BacktestTests
    """The tests of the models' differences, and of their risk figures."""
    portfolios: list[PortfolioResult]
    """How each model's portfolios did."""
    failed_windows: list[FailedWindow]
    """The windows that a model could not be fitted on."""
    warnings: list[Notice]
    """The doubts about the data and the results."""
    recommendation: Recommendation | None = None
    """Which model to use. A backtest in sample has none."""
    books: list[BookTest] | None = None
    """Each model's value at risk of the holdings, set against their profits."""
    gross: float | None = None
    """The sum of the sizes of the last day's covered holdings, in the answer's currency."""
    net: float | None = None
    """The sum of those holdings, in the same currency."""
    uncovered: list[Uncovered] | None = None
    """The holdings that any day left out, with `uncovered=skip`."""
