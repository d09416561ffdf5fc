"""The answers that rest on a forecast."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from app.fields import ModelSpec, Numbers, Rows
from app.panels import FileReports
from models_core import Exclusion, Notice
from models_core.evaluation import scorecard
from models_core.models.contract import Target
from models_core.panel import Label
from models_core.portfolios.figures import ByAsset, PortfolioFigures, RiskFigures, WeightFigures
from models_core.tables.table import Units


@dataclass(frozen=True)
class Heading:
    """What every answer says about the forecast behind it."""

    model: str
    as_of: Label
    horizon: int
    cumulative: bool
    units: Annotated[Units, Field(description="Of a return or a volatility; a covariance is in their square.")]
    annualized: bool
    target: Target
    assets: tuple[str, ...]
    warnings: list[Notice]
    excluded: Annotated[
        tuple[Exclusion, ...], Field(description="The panel's assets that the forecast does not cover.")
    ] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Served(Heading):
    """The heading of a stored model's answer. Its `fit`, `panel_version` and `as_of` ask for the same numbers again."""

    fit: int
    panel_version: int


@dataclass(frozen=True)
class Matrices:
    covariance: Rows
    volatility: Numbers
    correlation: Rows


@dataclass(frozen=True)
class Forecast(Matrices, Served):
    pass


@dataclass(frozen=True)
class FactorForecast(Served):
    """The covariance is `loadings @ factor_covariance @ loadings.T + diag(specific_variance)`."""

    loadings: Annotated[Rows, Field(description="A row for each asset and a column for each factor, in `units`.")]
    factor_covariance: Annotated[Rows, Field(description="The identity: the loadings carry the factors' sizes.")]
    specific_variance: Annotated[Numbers, Field(description="What the factors leave of each variance.")]
    volatility: Numbers


@dataclass(frozen=True)
class Weights(WeightFigures, Served):
    """The fully invested weights of least variance."""


@dataclass(frozen=True)
class OneCallForecast(Matrices, Heading):
    spec: ModelSpec
    weights: ByAsset
    portfolio_volatility: float
    files: FileReports
    expected_volatility: Annotated[
        float | None, Field(description="`portfolio_volatility`, corrected for the optimiser's optimism.")
    ] = None


@dataclass(frozen=True)
class PairPath:
    assets: tuple[str, str]
    values: Numbers


@dataclass(frozen=True)
class Path(Served):
    volatility: Annotated[Rows, Field(description="A row for each step or date.")]
    average_correlation: list[float]
    correlations: list[PairPath]


@dataclass(frozen=True)
class TermStructure(Path):
    steps: list[int]


@dataclass(frozen=True)
class History(Path):
    dates: Annotated[list[Label], Field(description="Each forecast's `as_of`.")]


@dataclass(frozen=True)
class Portfolio(PortfolioFigures, Served):
    """A portfolio. Each optional figure comes with the objective or the option that it belongs to."""


@dataclass(frozen=True)
class Risk(RiskFigures, Served):
    """Amounts times returns in `units`. Those of a simulation are decimal, which gives money. Losses are positive."""


@dataclass(frozen=True)
class Scenarios(Served):
    paths: int
    seed: int
    returns: Annotated[Rows, Field(description="A row for each path: simple decimal returns over the horizon.")]


@dataclass(frozen=True)
class Stress(Served):
    returns: Annotated[ByAsset, Field(description="Simple decimal returns, given the shocks.")]
    profit: Annotated[float | None, Field(description="In the currency of the positions. A loss is negative.")] = None
    contributions: Annotated[ByAsset | None, Field(description="They sum to `profit`.")] = None


@dataclass(frozen=True)
class Scorecard(scorecard.Scorecard):
    """How the one-step forecasts that a model served have done since. `start` and `end` are their `as_of` dates."""

    model: str
    panel_version: Annotated[int, Field(description="The version whose returns they are scored on.")]
    units: Units
    warnings: list[Notice]
