"""The answers about the catalogue, models and fits."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from typing_extensions import TypedDict

from app.errors import Problem
from app.fields import Described, ModelSpec
from app.models.diagnostics import Diagnostics
from models_core import Notice, Parameter
from models_core.data import Label
from models_core.models import Target
from models_core.results import FitComparison

ModelStatus = Literal["fitting", "ready", "failed"]


@dataclass(frozen=True)
class CatalogEntry:
    """A model that a spec can name."""

    name: str
    """Its name in a spec."""
    summary: str
    """What it is, in a sentence."""
    tables: list[str]
    """The tables that a panel needs for it."""
    options: dict[str, Any]
    """Its options and their defaults, as a JSON Schema."""


@dataclass(frozen=True)
class FitReport:
    """What is stored about a fit, beside the fitted model itself."""

    spec: ModelSpec
    """The model, with all its options."""
    start: Label
    """The date, or the number, of the first row that it was estimated on."""
    end: Label
    """The date, or the number, of the last such row."""
    rows: int
    """How many rows it was estimated on."""
    target: Target
    """Whether it forecasts the covariance of the `returns`, or the `realized` one."""
    converged: bool
    """Whether every search reached an optimum."""
    log_likelihood: float | None
    """The log-likelihood of the rows, in nats. It is null above 150 assets, or if it does not exist."""
    aic: float | None
    """Akaike's information criterion, in nats. Lower is better."""
    bic: float | None
    """The Bayesian information criterion, in nats. Lower is better."""
    parameters: list[Parameter]
    """The estimates, with their standard errors."""
    diagnostics: Annotated[dict[str, Any], Described(Diagnostics)]
    """How well the model fits its own rows, and details that are particular to it."""
    warnings: list[Notice]
    """The doubts about the data and the estimates."""


@dataclass(frozen=True)
class Fit(FitReport):
    """One estimation of a stored model."""

    number: int
    """Which of the model's fits it is, numbered from 1."""
    panel_version: int
    """The panel's version that it was estimated on, numbered from 1."""
    created_at: datetime
    """When it was stored."""
    code_version: str | None = None
    """The version of covcast that made it, with a digest of its mathematics."""
    data_digest: str | None = None
    """A digest of the rows that it was estimated on."""
    pruned: bool = False
    """Whether `keep_fits` has left only this summary."""


@dataclass(frozen=True)
class Serving:
    """The model began to serve a fit."""

    fit: int
    """The fit, numbered from 1."""
    panel_version: int
    """The panel's latest version at that moment, numbered from 1."""
    since: datetime | None
    """When that was. It is null if an earlier release did not record it."""


class Schedule(TypedDict, total=False):
    """A schedule of refits has either `cron` with its `timezone`, or `every_rows`."""

    cron: str
    """A cron expression."""
    timezone: str
    """The time zone of `cron`."""
    every_rows: int
    """How many appended rows make a refit due."""


@dataclass(frozen=True)
class Model:
    """A stored model, with the fit that it serves."""

    name: str
    """The model's name."""
    panel: str
    """Its panel's name."""
    spec: ModelSpec
    """The model of the catalogue, with its options."""
    window: int | None
    """How many of the latest rows it is fitted on. Null means all."""
    refit: Schedule | None
    """When it is refitted. Null means only on request."""
    next_refit_at: datetime | None
    """When its cron expression next falls due."""
    status: ModelStatus
    """It is `ready` whenever there is a fit to serve."""
    error: Problem | None
    """Why the last attempt to fit failed."""
    pinned_fit: int | None
    """The fit that is served whatever later refits give, numbered from 1."""
    fit: Fit | None
    """The fit that is being served."""
    keep_fits: int | None
    """How many of the latest fits are kept whole. Null means all."""
    warnings: list[Notice]
    """The doubts about the model's settings."""


@dataclass(frozen=True)
class Comparison(FitComparison):
    """Two fits of the same rows, compared. The joint tests are null unless one model is a case of the other."""

    model: str
    """The named model's name."""
    fit: int
    """Its fit, numbered from 1."""
    other: str
    """The other model's name."""
    other_fit: int
    """The other model's fit, numbered from 1."""
