"""The tables of a backtest's report. They are stored as JSON, so each row is a typed dictionary."""

from typing import NotRequired

from typing_extensions import TypedDict


class Loss(TypedDict):
    """One model's mean loss at one horizon.

    `ratio` and `difference` compare it with the first model's; the ratio is null unless both means are positive. A
    model whose `mcs_p_value` is above 0.1 is in the 90% model confidence set. The other p-values are variants of
    that test, given for the two likelihood losses.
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
    """A test statistic and its p-value. Both are null where the data are too few or do not vary."""

    statistic: float | None
    p_value: float | None


class PairedTest(Significance):
    """A test of equal loss. A positive statistic means that `model` lost more than `against`."""

    model: str
    against: str


class AccuracyTest(PairedTest):
    """Diebold and Mariano's test for one loss at one horizon."""

    loss: str
    horizon: int


class HedgingTest(TypedDict):
    """Engle and Colacito's comparison. A relative volatility is 100 for the model that hedged an asset best."""

    relative_volatility: dict[str, dict[str, float]]
    joint: list[PairedTest]


class Dominance(TypedDict):
    """The p-values of the tests of second-order stochastic dominance."""

    lmw_subsampling_p_value: float
    lmw_bootstrap_p_value: float
    krs_p_value: float


class DominanceTest(Dominance):
    """Whether one model's portfolio dominates the same portfolio of another model."""

    portfolio: str
    model: str
    against: str


class Coverage(TypedDict):
    """How often a value at risk was breached, and the p-values of the tests of its rate and independence."""

    breaches: int
    expected: float
    kupiec_p_value: float
    independence_p_value: float
    christoffersen_p_value: float


class CoverageTest(Coverage):
    """The coverage of one model's value at risk for the equally weighted portfolio."""

    model: str
    confidence: float


class BacktestTests(TypedDict):
    """Every test of a backtest. All but the first need the panel to have returns."""

    diebold_mariano: list[AccuracyTest]
    engle_colacito: HedgingTest | None
    stochastic_dominance: list[DominanceTest]
    value_at_risk: list[CoverageTest]


class PortfolioResult(TypedDict):
    """How one kind of portfolio did under one model's forecasts."""

    model: str
    portfolio: str
    annual_return: float
    annual_volatility: float
    sharpe_ratio: float | None
    turnover: float
    origins_in_cash: int


class Failure(TypedDict):
    """The dates of the origins that one fit should have served, and why it did not."""

    start: str | int
    end: str | int
    code: str
    detail: str


class FailedWindow(Failure):
    """A failure, with the model that had it."""

    model: str


class Report(TypedDict):
    """The whole comparison. `forecasts` counts the origins that every model forecast."""

    forecasts: int
    losses: list[Loss]
    tests: BacktestTests
    portfolios: list[PortfolioResult]
    failed_windows: list[FailedWindow]
