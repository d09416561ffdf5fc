"""The service's answers and the library's results hold the same figures about a portfolio or some positions."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from models_core.data.panel import Label
from models_core.data.tables.table import Units
from models_core.portfolios.holdings import BookFigures, Uncovered
from models_core.portfolios.options import Method, Objective
from models_core.portfolios.view import RiskModelView
from models_core.utils.errors import Notice

Distribution = Literal["normal", "t", "empirical"]
ByAsset = dict[str, float]
_Figures = TypeVar("_Figures")


@dataclass(frozen=True)
class WeightFigures:
    """Some weights, and the risk that a forecast gives them."""

    weights: ByAsset
    """Each asset's weight, as a fraction of the portfolio. A negative weight is a short position."""
    volatility: float
    """The standard deviation of the portfolio's return over the forecast's horizon, in `units`."""
    expected_volatility: float
    """The volatility to expect once the optimisation bias is allowed for, in `units`."""


@dataclass(frozen=True, kw_only=True)
class AnyBookFigures:
    """The figures of `BookFigures`, in an answer that may be about no holdings."""

    currency: str | None = None
    """The currency of every amount and return, where the request or the assets have one."""
    gross: float | None = None
    """The sum of the sizes of the covered holdings, in that currency. A `dv01` is no part of it."""
    net: float | None = None
    """The sum of those holdings, with cash and the notional of futures, in the same currency."""
    uncovered: list[Uncovered] | None = None
    """The holdings that were left out, with `uncovered=skip`."""


@dataclass(frozen=True)
class PortfolioFigures(AnyBookFigures, WeightFigures):
    """The figures of a portfolio. Each optional figure comes with the objective or the option that it belongs to."""

    objective: Objective
    """What the weights were chosen for."""
    gross_exposure: float
    """The sum of the absolute weights, as a fraction of the portfolio."""
    contributions: ByAsset
    """Each asset's part of the volatility, in `units`. The parts sum to `volatility`."""
    expected_return: float | None = None
    """The target return, in `units`."""
    risk_free_weight: float | None = None
    """The fraction of the portfolio that is lent at the risk-free rate. It is negative where money is borrowed."""
    hedge_ratios: ByAsset | None = None
    """The amount of each instrument to sell, in the currency of the positions."""
    betas: ByAsset | None = None
    """The amount of each instrument that would hedge the positions by itself, in their currency."""
    unhedged_volatility: float | None = None
    """The volatility of the positions without the hedge, in their currency, as are all the volatilities of a hedge."""
    trades: ByAsset | None = None
    """The changes from `current`, as fractions of the portfolio. A purchase is positive."""
    turnover: float | None = None
    """The sum of the absolute trades, as a fraction of the portfolio."""
    tracking_error: float | None = None
    """The volatility of `weights` less `benchmark`, in `units`."""


@dataclass(frozen=True)
class Histogram:
    """The distribution of the simulated profits. The outer bins also hold the thousandth beyond each end."""

    edges: list[float]
    """The bins' edges, in the currency of the positions. There is one more of them than there are bins."""
    shares: list[float]
    """The fraction of the paths in each bin."""


@dataclass(frozen=True)
class GroupRisk:
    """One group's part of a book's risk."""

    exposure: float
    """The money in it, in the answer's currency. The groups' sum to `net`."""
    volatility: float
    """Its part of the volatility, in the same currency."""
    value_at_risk: float
    """Its part of the value at risk, in the same currency."""
    expected_shortfall: float
    """Its part of the expected shortfall, in the same currency."""
    standalone_value_at_risk: float
    """The value at risk of its holdings alone, in the same currency."""
    tracking_error: float | None = None
    """Its part of the tracking error, in the same currency."""


@dataclass(frozen=True)
class FactorRisk:
    """One factor's part in a volatility."""

    exposure: float
    """The amount of the factor's portfolio that the book holds, in the answer's currency."""
    volatility: float
    """The volatility of that portfolio's return over the horizon, as a decimal."""
    contribution: float
    """Its part of the book's volatility, in the answer's currency."""


@dataclass(frozen=True)
class Attribution:
    """A volatility, split among factors. Their contributions and `specific` sum to it."""

    factors: dict[str, FactorRisk]
    """Each factor's part. A tag's factors have names such as `sector:Energy`."""
    specific: float
    """The part that no factor explains, in the answer's currency."""


@dataclass(frozen=True)
class Change:
    """Why the volatility differs from that of an earlier date. The three parts sum to `total`."""

    as_of: Label
    """The date, or the number, of the last row that the earlier risk used."""
    total: float
    """The volatility less the earlier one, in the answer's currency."""
    holdings: float
    """The part that is due to the holdings, in the same currency."""
    volatilities: float
    """The part that is due to the assets' volatilities, in the same currency."""
    correlations: float
    """The part that is due to their correlations, in the same currency."""
    earlier_volatility: float
    """The volatility on the earlier date, in the same currency."""
    earlier_value_at_risk: float
    """The value at risk on the earlier date, in the same currency."""
    value_at_risk: float
    """The value at risk now, in the same currency."""


@dataclass(frozen=True)
class RiskFigures(BookFigures):
    """Every amount is in the currency of the positions. Losses are positive."""

    confidence: float
    """The probability that the loss stays below the value at risk."""
    distribution: Distribution
    """The shape that was taken for the profit. That of a simulation or a period is `empirical`."""
    dof: float | None
    """The degrees of freedom that were fitted to these positions, where the distribution is `t`."""
    volatility: float
    """The standard deviation of the profit, in the currency of the positions."""
    value_at_risk: float
    """The loss that is exceeded with a probability of 1 - `confidence`, in the same currency."""
    expected_shortfall: float
    """The mean of the losses beyond the value at risk, in the same currency."""
    money: dict[str, float]
    """These totals by name, in the same currency."""
    contributions: ByAsset
    """Each asset's part of `volatility`, in the same currency. The parts sum to it."""
    value_at_risk_contributions: ByAsset
    """Each asset's part of `value_at_risk`, in the same currency. The parts sum to it."""
    expected_shortfall_contributions: ByAsset
    """Each asset's part of `expected_shortfall`, in the same currency. The parts sum to it."""
    method: Method = "parametric"
    """How the risk was measured."""
    paths: int | None = None
    """How many paths a simulation drew."""
    seed: int | None = None
    """The seed of a simulation's random numbers."""
    tracking_error: float | None = None
    """The volatility of the positions less as much money in the benchmark, in their currency."""
    tracking_error_contributions: ByAsset | None = None
    """Each asset's part of `tracking_error`, in the same currency. The parts sum to it."""
    period: list[Label] | None = None
    """The dates or numbers of the rows between whose closes the historical returns ran."""
    profit_histogram: Histogram | None = None
    """The distribution of a simulation's profit, if `bins` was given."""
    groups: dict[str, dict[str, GroupRisk]] | None = None
    """For each name in `by`, the risk of each of its groups."""
    attribution: Attribution | None = None
    """The split of `volatility` among the `factors`."""
    active_attribution: Attribution | None = None
    """The same split of `tracking_error`."""
    change: Change | None = None
    """The change since the date of `compare_to`."""


@dataclass(frozen=True)
class StressFigures(AnyBookFigures):
    """What some shocks, or a past period, would mean for every asset."""

    returns: ByAsset
    """Each asset's return in the period or given the shocks, as a simple decimal or a rate's decimal change."""
    profit: float | None = None
    """The profit of the holdings, in their currency. A loss is negative."""
    contributions: ByAsset | None = None
    """Each asset's part of `profit`, in the same currency."""
    period: list[Label] | None = None
    """The dates or numbers of the rows between whose closes a replay ran."""


@dataclass(frozen=True)
class Computed(Generic[_Figures]):
    """Some figures, with what an answer must say beside them."""

    figures: _Figures
    view: RiskModelView
    """The forecast that they rest on."""
    units: Units
    notices: list[Notice]
