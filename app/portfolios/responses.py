"""The answers about portfolios, risk, scenarios and stress tests."""

from dataclasses import dataclass

from app.fields import Rows
from app.forecasts import Served
from models_core.portfolios import ByAsset, PortfolioFigures, RiskFigures


@dataclass(frozen=True)
class Portfolio(PortfolioFigures, Served):
    """A portfolio. Each optional figure comes with the objective or the option that it belongs to."""


@dataclass(frozen=True)
class Risk(RiskFigures, Served):
    """The risk of some positions over a holding period. Every amount is in their currency, and losses are positive."""


@dataclass(frozen=True)
class Scenarios(Served):
    """Simulated returns over a holding period."""

    paths: int
    """How many paths were drawn."""
    seed: int
    """The seed of the random numbers."""
    returns: Rows
    """A row for each path: simple decimal returns over the horizon."""


@dataclass(frozen=True)
class Stress(Served):
    """What some shocks would mean for every asset."""

    returns: ByAsset
    """Each asset's expected return given the shocks, as a simple decimal return."""
    profit: float | None = None
    """The profit of the positions, in their currency. A loss is negative."""
    contributions: ByAsset | None = None
    """Each position's part of `profit`, in the same currency."""
