"""The answers that rest on a forecast."""

from dataclasses import dataclass, field

from app.fields import ModelSpec, Numbers, Rows
from app.ingest import FileReport
from models_core import Exclusion, Notice
from models_core.data import Label, Units
from models_core.evaluation import ScorecardFigures
from models_core.models import Target
from models_core.portfolios import ByAsset, WeightFigures
from models_core.results import Announcement


@dataclass(frozen=True)
class Heading:
    """What every answer says about the forecast behind it."""

    model: str
    """The stored model's name or, in a one-call forecast, the name in the catalogue."""
    as_of: Label
    """The date, or the number, of the last row that the forecast has seen."""
    horizon: int
    """How many rows after `as_of` the forecast looks."""
    cumulative: bool
    """Whether it covers periods 1 to `horizon`, and not the last period alone."""
    units: Units
    """The units of a return or a volatility. A covariance is in their square."""
    annualized: bool
    """Whether the figures are scaled to a year."""
    target: Target
    """Whether the covariance is that of the `returns`, or the `realized` one, which usually omits the night."""
    assets: tuple[str, ...]
    """The assets that the answer covers, in the order of its vectors and matrices."""
    warnings: list[Notice]
    """The doubts about the data, the fit and this answer."""
    excluded: tuple[Exclusion, ...] = field(default=(), kw_only=True)
    """The panel's assets that the forecast does not cover."""
    currency: str | None = field(default=None, kw_only=True)
    """The currency that the returns are in. It is left out where each asset's are in its own."""
    target_date: str | None = field(default=None, kw_only=True)
    """The date of the horizon's last period, where the assets have calendars."""
    announcements: tuple[Announcement, ...] = field(default=(), kw_only=True)
    """The scheduled news that the horizon holds, and whose variance is in the figures."""


@dataclass(frozen=True)
class Served(Heading):
    """The heading of a stored model's answer. Its `fit`, `panel_version` and `as_of` ask for the same numbers again."""

    fit: int
    """The fit that was used, numbered from 1."""
    panel_version: int
    """The panel's version that was used, numbered from 1."""


@dataclass(frozen=True)
class Matrices:
    covariance: Rows
    """The covariance matrix, in the square of `units`."""
    volatility: Numbers
    """Each asset's standard deviation, in `units`."""
    correlation: Rows
    """The correlation matrix, which has no unit."""


@dataclass(frozen=True)
class Forecast(Matrices, Served):
    """A forecast of the covariance matrix."""


@dataclass(frozen=True)
class FactorForecast(Served):
    """The covariance is `loadings @ factor_covariance @ loadings.T + diag(specific_variance)`."""

    loadings: Rows
    """A row for each asset and a column for each factor, in `units`."""
    factor_covariance: Rows
    """The identity matrix, which has no unit. The loadings carry the factors' sizes."""
    specific_variance: Numbers
    """What the factors leave of each asset's variance, in the square of `units`."""
    volatility: Numbers
    """Each asset's standard deviation, in `units`."""


@dataclass(frozen=True)
class Weights(WeightFigures, Served):
    """The fully invested weights of least variance."""


@dataclass(frozen=True)
class OneCallForecast(Matrices, Heading):
    """A forecast and its minimum-variance weights, straight from an upload."""

    spec: ModelSpec
    """The model that was fitted, with all its options."""
    weights: ByAsset
    """The fully invested weights of least variance, as fractions of the portfolio."""
    portfolio_volatility: float | None
    """The standard deviation of that portfolio's return, in `units`. It is null if no asset is an investment."""
    files: list[FileReport]
    """How each file of the upload was read."""
    expected_volatility: float | None = None
    """The volatility to expect once the optimisation bias is allowed for, in `units`."""


@dataclass(frozen=True)
class PairPath:
    """The correlation of two assets along a path."""

    assets: tuple[str, str]
    """The two assets."""
    values: Numbers
    """Their correlation at each step or date. It has no unit."""


@dataclass(frozen=True)
class Path(Served):
    volatility: Rows
    """A row for each step or date, with each asset's standard deviation in `units`."""
    average_correlation: list[float]
    """The mean correlation of all the pairs at each step or date. It has no unit."""
    correlations: list[PairPath]
    """The correlations of the pairs that were asked for."""


@dataclass(frozen=True)
class TermStructure(Path):
    """The forecast volatilities and correlations of steps 1 to `horizon`."""

    steps: list[int]
    """How many rows after `as_of` each forecast looks."""


@dataclass(frozen=True)
class History(Path):
    """The volatilities and correlations that were forecast on past dates. `fit` is that of the last."""

    dates: list[Label]
    """Each forecast's `as_of`."""


@dataclass(frozen=True)
class ScoredDay:
    """One served forecast of the equally weighted portfolio, beside the row that followed."""

    as_of: Label
    """The date, or the number, of the last row that the forecast had seen."""
    volatility: float
    """The volatility that it predicted for the next row, in `units`."""
    outcome: float
    """The mean of the assets' returns on that row, in `units`."""
    breached: bool
    """Whether the loss exceeded the value at risk."""


@dataclass(frozen=True)
class Scorecard(ScorecardFigures):
    """How the one-step forecasts that a model served have done since. `start` and `end` are their `as_of` dates."""

    model: str
    """The model's name."""
    panel_version: int
    """The panel's version whose returns they are scored on, numbered from 1."""
    units: Units
    """The units of the panel's returns."""
    warnings: list[Notice]
    """The doubts about the returns and the scores."""
    days: list[ScoredDay] | None = None
    """Each scored forecast, if `detail` was given."""
