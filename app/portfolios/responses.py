"""The answers about portfolios, risk, scenarios and stress tests."""

from dataclasses import dataclass

from app.fields import Rows
from app.forecasts import Served
from models_core.portfolios import PortfolioFigures, RiskFigures, StressFigures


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
    """A row for each path: simple decimal returns over the horizon, and the decimal changes of rates."""


@dataclass(frozen=True)
class Stress(StressFigures, Served):
    """What some shocks, or a past period, would mean for every asset, and for any holdings."""
