"""These are the tables of a backtest's report. They are stored as JSON, so each row is a typed dictionary."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict


class Loss(TypedDict):
    """This is one model's mean loss at one horizon.

    `ratio` and `difference` compare it with the first model's; the ratio is null unless both means are positive. A
    model whose `mcs_p_value` is above 0.1 is in the 90% model confidence set. The other p-values are variants of that
    test, given for the two likelihood losses.
    """

    model: str
    horizon: int
    loss: str
    forecasts: int
    mean: float
    ratio: float | None
    difference: float
    mcs_p_value: float | None
    mcs_semi_quadratic_p_value: NotRequired[float | None]
    mcs_sign_p_value: NotRequired[float | None]
    mcs_sign_semi_quadratic_p_value: NotRequired[float | None]


class Significance(TypedDict):
    """This is a test statistic and its p-value. Both are null where the data are too few or do not vary."""

    statistic: float | None
    p_value: float | None


class PairedTest(Significance):
    """This is a test of equal loss. A positive statistic means that `model` lost more than `against`."""

    model: str
    against: str


class AccuracyTest(PairedTest):
    """This is Diebold and Mariano's test for one loss at one horizon.

    A positive statistic means that `model` lost more than `against`.
    """

    loss: str
    horizon: int


class HedgingTest(TypedDict):
    """This is Engle and Colacito's comparison, in which each asset is hedged with all the others.

    `relative_volatility` is by model and then by asset, and is 100 for the model that hedged the asset best. `joint`
    tests each pair of models over all the assets.
    """

    relative_volatility: dict[str, dict[str, float]]
    joint: list[PairedTest]


class Dominance(TypedDict):
    """These are the p-values of the tests of second-order stochastic dominance."""

    lmw_subsampling_p_value: float
    lmw_bootstrap_p_value: float
    krs_p_value: float


class DominanceTest(Dominance):
    """This tests whether the portfolio of `model` dominates the same portfolio of `against` at the second order.

    The null of the two `lmw` tests is that it does, and the null of the `krs` test is that it does not.
    """

    portfolio: str
    model: str
    against: str


class Coverage(TypedDict):
    """This says how often a value at risk was breached, with the p-values of the tests of its rate and independence."""

    breaches: int
    expected: float
    kupiec_p_value: float
    independence_p_value: float
    christoffersen_p_value: float


class CoverageTest(Coverage):
    """This is the coverage of one model's one-step value at risk for the equally weighted portfolio.

    Kupiec's test is of the rate of breaches, and Christoffersen's is of their rate and independence together.
    """

    model: str
    confidence: float


TrafficLight = Literal["green", "yellow", "red"]


class TailRiskTest(CoverageTest):
    """This judges one model's value at risk and expected shortfall, by one method, for one book and holding period.

    The `periods` do not overlap. `shortfall_ratio` is the mean, over the breaches, of the loss over its expected
    shortfall, and should be near 1. The null of `shortfall_p_value` is that it is no higher. `traffic_light` is
    Basel's zone.
    """

    method: str
    book: str
    horizon: int
    periods: int
    traffic_light: TrafficLight
    shortfall_ratio: float | None
    shortfall_p_value: float | None


class BacktestTests(TypedDict):
    """These are all the tests of a backtest. All but `diebold_mariano` need the panel to have returns."""

    diebold_mariano: list[AccuracyTest]
    engle_colacito: HedgingTest | None
    stochastic_dominance: list[DominanceTest]
    value_at_risk: list[CoverageTest]
    tail_risk: NotRequired[list[TailRiskTest]]


class PortfolioResult(TypedDict):
    """This says how one kind of portfolio did under one model's forecasts.

    The annual return and volatility are of its simple returns after costs, in the panel's units. `turnover` is the
    mean, over rebalancings, of the sum of the absolute changes from the drifted weights. `bias` is its realised over
    its predicted volatility, on the row after each origin, and `expected_volatility_bias` is the same over its expected
    volatility.
    """

    model: str
    portfolio: str
    annual_return: float
    annual_volatility: float
    sharpe_ratio: float | None
    turnover: float
    origins_in_cash: int
    bias: NotRequired[float]
    expected_volatility_bias: NotRequired[float]


class Failure(TypedDict):
    """This gives the first and last dates of the origins that one fit should have served, and why it did not."""

    start: str | int
    end: str | int
    code: str
    detail: str


class FailedWindow(Failure):
    """This gives the first and last dates of the origins that a model failed to forecast, and why it failed."""

    model: str


class Report(TypedDict):
    """This is the whole comparison. `forecasts` counts the origins that every model forecast."""

    forecasts: int
    losses: list[Loss]
    tests: BacktestTests
    portfolios: list[PortfolioResult]
    failed_windows: list[FailedWindow]
