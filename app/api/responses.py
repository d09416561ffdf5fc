"""The shapes of answers, as the OpenAPI document publishes them."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from app.table import Frequency, Units
from models_core import Notice, Parameter
from models_core.models.contract import Target
from models_core.panel import Label

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobKind = Literal["fit", "forecast", "backtest", "backtest_part"]
Rows = list[list[float]]
_Item = TypeVar("_Item")


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str = Field(description="Stable; branch on this.")
    detail: str


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="The path of the next page.")


class Health(BaseModel):
    status: str
    workers: int | None = None


class Panel(BaseModel):
    name: str
    version: int
    assets: list[str]
    start: Label
    end: Label
    rows: int
    tables: list[str]
    units: Units
    periods_per_year: float
    frequency: Frequency | None
    models: list[str] = Field(description="The models of the catalogue that its tables allow.")
    warnings: list[Notice] = Field(description="About the upload that made this version.")
    files: list[dict[str, Any]] = Field(description="How each file of that upload was read.")
    preview: dict[str, Any] | None = Field(None, description="In a dry run: the last closes, returns or variances.")


class Table(BaseModel):
    dates: list[Label]
    assets: list[str]
    values: Rows | list[Rows] | dict[str, Rows]
    version: int
    units: Units


class CatalogEntry(BaseModel):
    name: str
    summary: str
    tables: list[str]
    options: dict[str, Any] = Field(description="JSON Schema.")


class Job(BaseModel):
    id: str
    kind: JobKind
    state: JobState
    progress: float
    result: str | None = Field(description="A path to GET.")
    error: Problem | None
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Fit(BaseModel):
    number: int
    panel_version: int
    created_at: datetime
    spec: dict[str, Any]
    start: Label
    end: Label
    rows: int
    target: Target
    converged: bool
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    parameters: list[Parameter]
    diagnostics: dict[str, Any]
    warnings: list[Notice]


class Model(BaseModel):
    name: str
    panel: str
    spec: dict[str, Any]
    window: int | None
    refit: dict[str, Any] | None
    next_refit_at: datetime | None
    status: Literal["fitting", "ready", "failed"] = Field(description="`ready` whenever there is a fit to serve.")
    error: Problem | None = Field(description="Why the last attempt to fit failed.")
    pinned_fit: int | None
    fit: Fit | None = Field(description="The one being served.")


class ChiSquare(BaseModel):
    statistic: float
    dof: int
    p_value: float


class ParameterDifference(ChiSquare):
    block: str
    asset: str | None
    name: str
    difference: float


class Comparison(BaseModel):
    model: str
    fit: int
    other: str
    other_fit: int
    log_likelihood: float = Field(description="This fit's less the other's, as are `aic` and `bic`.")
    aic: float
    bic: float
    nested: bool
    likelihood_ratio: ChiSquare | None
    wald: ChiSquare | None = Field(description="Of the restrictions that give the smaller model, with robust errors.")
    parameters: list[ParameterDifference]
    note: str


class Heading(BaseModel):
    model: str
    as_of: Label
    horizon: int
    cumulative: bool
    units: Units = Field(description="Of a return or a volatility; a covariance is in their square.")
    annualized: bool
    target: Target
    assets: list[str]
    warnings: list[Notice]


class Served(Heading):
    fit: int
    panel_version: int


class Matrices(BaseModel):
    covariance: Rows
    volatility: list[float]
    correlation: Rows


class Forecast(Matrices, Served):
    pass


class Weights(Served):
    weights: dict[str, float]
    volatility: float


class OneCallForecast(Matrices, Heading):
    spec: dict[str, Any]
    weights: dict[str, float]
    portfolio_volatility: float
    files: list[dict[str, Any]]


class PairPath(BaseModel):
    assets: tuple[str, str]
    values: list[float]


class Path(Served):
    volatility: Rows = Field(description="A row for each step or date.")
    average_correlation: list[float]
    correlations: list[PairPath]


class TermStructure(Path):
    steps: list[int]


class History(Path):
    dates: list[Label] = Field(description="Each forecast's `as_of`.")
