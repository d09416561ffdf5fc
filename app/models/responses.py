"""The answers about the catalogue, models and fits."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field
from typing_extensions import TypedDict

from app.errors import Problem
from app.fields import InPlace, ModelSpec
from models_core import Notice, Parameter
from models_core.inference.comparison import FitComparison
from models_core.models.contract import Target
from models_core.panel import Label

ModelStatus = Literal["fitting", "ready", "failed"]


@dataclass(frozen=True)
class CatalogEntry:
    name: str
    summary: str
    tables: list[str]
    options: Annotated[dict[str, Any], Field(description="JSON Schema.")]


@dataclass(frozen=True)
class FitReport:
    """What is stored about a fit, beside the fitted model itself."""

    spec: ModelSpec
    start: Label
    end: Label
    rows: int
    target: Target
    converged: bool
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    parameters: list[Parameter]
    diagnostics: Annotated[dict[str, Any], Field(description="They differ from model to model.")]
    warnings: list[Notice]


@dataclass(frozen=True)
class Fit(FitReport):
    number: int
    panel_version: int
    created_at: datetime
    code_version: Annotated[str | None, Field(description="Of covcast, with a digest of its mathematics.")] = None
    data_digest: Annotated[str | None, Field(description="Of the rows that the fit was estimated on.")] = None
    pruned: Annotated[bool, Field(description="Whether `keep_fits` has left only this summary.")] = False


@dataclass(frozen=True)
class Serving:
    """The model began to serve a fit."""

    fit: int
    panel_version: Annotated[int, Field(description="The panel's latest version at that moment.")]
    since: Annotated[datetime | None, Field(description="It is null if an earlier release did not record it.")]


class Schedule(TypedDict, total=False):
    """Either `cron` with its `timezone`, or `every_rows`."""

    cron: str
    timezone: str
    every_rows: int


@dataclass(frozen=True)
class Model:
    name: str
    panel: str
    spec: ModelSpec
    window: int | None
    refit: Annotated[Schedule, InPlace()] | None
    next_refit_at: datetime | None
    status: Annotated[ModelStatus, Field(description="`ready` whenever there is a fit to serve.")]
    error: Annotated[Problem | None, Field(description="Why the last attempt to fit failed.")]
    pinned_fit: int | None
    fit: Annotated[Fit | None, Field(description="The one being served.")]
    keep_fits: int | None
    warnings: list[Notice]


@dataclass(frozen=True)
class Comparison(FitComparison):
    model: str
    fit: int
    other: str
    other_fit: int
