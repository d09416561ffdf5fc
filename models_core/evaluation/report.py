"""The tables of a backtest's report. They are stored as JSON, so each row is a typed dictionary."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict


class Loss(TypedDict):
    """One model's mean loss at one horizon. A lower loss is better."""

    model: str
    """The model's label."""
    horizon: int
    """How many rows ahead the forecasts looked."""
    loss: str
    """The loss's name, such as `qlike` or `return_loss`."""
    forecasts: int
    """How many forecasts the mean is of."""
    mean: float
    """The mean loss, of returns and covariances in the panel's units."""
    ratio: float | None
    """The ratio of the mean to the first model's. It is null unless both are positive."""
    difference: float
    """The mean less the first model's, in the same units."""
    mcs_p_value: float | None
    """The p-value of the model confidence set. Above 0.1, the model is in the 90% set."""
    mcs_semi_quadratic_p_value: NotRequired[float | None]
    """That p-value with the semi-quadratic statistic, for the two likelihood losses."""
    mcs_sign_p_value: NotRequired[float | None]
    """That p-value from the signs of the losses' differences, for the two likelihood losses."""
    mcs_sign_semi_quadratic_p_value: NotRequired[float | None]
    """That p-value from the signs and with the semi-quadratic statistic."""
    mcs_weighted_p_value: NotRequired[float | None]
    """That p-value for equal weighted mean losses, in which a crisis counts no more than a calm spell."""


class Significance(TypedDict):
    """A test statistic and its p-value. Both are null where the data are too few or do not vary."""

    statistic: float | None
    """The test's statistic, which has no unit. A positive one means that `model` lost more than `against`."""
    p_value: float | None
    """Its p-value. Both are null where the data are too few or do not vary."""
    dof: NotRequired[int]
    """The degrees of freedom of Student's t, with which the statistic is compared."""


class PairedTest(Significance):
    """A test of equal loss. A positive statistic means that `model` lost more than `against`."""

    model: str
    """The label of the model that is tested."""
    against: str
    """The label of the model that it is compared to."""


class AccuracyTest(PairedTest):
    """Diebold and Mariano's test for one loss at one horizon."""

    loss: str
    """The loss's name."""
    horizon: int
    """How many rows ahead the forecasts looked."""


class HedgingTest(TypedDict):
    """Engle and Colacito's comparison, in which each asset is hedged with all the others."""

    relative_volatility: dict[str, dict[str, float]]
    """The hedges' volatilities by model and then by asset, in percent of the best model's for that asset."""
    joint: list[PairedTest]
    """A test for each pair of models, over all the assets."""


class Dominance(TypedDict):
    """The p-values of the tests of second-order stochastic dominance."""

    lmw_subsampling_p_value: float
    """Linton, Maasoumi and Whang's p-value by subsampling. Its null is that `model` dominates."""
    lmw_bootstrap_p_value: float
    """The same p-value by the bootstrap."""
    krs_p_value: float
    """Kaur, Rao and Singh's p-value. Its null is that `model` does not dominate."""
    krs_bootstrap_p_value: NotRequired[float]
    """The same p-value by the bootstrap."""


class DominanceTest(Dominance):
    """A test of whether the portfolio of `model` dominates the same portfolio of `against` at the second order."""

    portfolio: str
    """The kind of portfolio."""
    model: str
    """The label of the model that is tested."""
    against: str
    """The label of the model that it is compared to."""


class Coverage(TypedDict):
    """How often a value at risk was breached, with the p-values of the tests of its rate and independence."""

    breaches: int
    """How many losses exceeded the value at risk."""
    expected: float
    """How many should have."""
    kupiec_p_value: float
    """The p-value of the rate of breaches."""
    independence_p_value: float
    """The p-value of the breaches' independence."""
    christoffersen_p_value: float
    """The p-value of their rate and their independence together."""


class CoverageTest(Coverage):
    """The coverage of one model's one-step value at risk for the equally weighted portfolio."""

    model: str
    """The model's label."""
    confidence: float
    """The probability that a loss stays below the value at risk."""


TrafficLight = Literal["green", "yellow", "red"]


class TailVerdict(Coverage):
    """How a value at risk and its expected shortfall held."""

    periods: int
    """How many holding periods were tested. They do not overlap."""
    traffic_light: TrafficLight
    """Basel's zone for the number of breaches."""
    shortfall_ratio: float | None
    """The mean ratio of a breach's loss to its expected shortfall. It should be near 1."""
    shortfall_p_value: float | None
    """The p-value of the null that this ratio is no higher than 1."""


class TailRiskTest(CoverageTest, TailVerdict):
    """A test of one model's value at risk and expected shortfall, by one method, for one book and holding period."""

    method: str
    """How the risk was measured."""
    book: str
    """Which positions were held."""
    horizon: int
    """How many rows they were held for."""


class BookDay(TypedDict):
    """One day of the user's own book."""

    date: str | int
    """The date, or the number, of the profit's row. The value at risk was measured on the row before it."""
    value_at_risk: float
    """The value at risk, in the answer's currency."""
    profit: float
    """The hypothetical profit, which the holdings would have made with no trade, in the same currency."""
    breach: bool
    """Whether that was a loss beyond the value at risk."""
    actual_profit: NotRequired[float]
    """What `profits` gave for the date, in the same currency."""
    actual_breach: NotRequired[bool]
    """Whether that was a loss beyond the value at risk."""


class BookTest(CoverageTest, TailVerdict):
    """A test of one model's one-step value at risk for the user's own book, by its hypothetical profits."""

    days: list[BookDay]
    """Each day that was judged."""
    actual: NotRequired[TailVerdict]
    """The same tests on the actual profits, for the days that have one."""


class Recommendation(TypedDict):
    """Which model to use, and how sure that is."""

    model: str
    """The label of the model with the lowest mean loss."""
    horizon: int
    """How many rows ahead it was judged, which is the backtest's shortest horizon."""
    loss: str
    """The loss's name: `return_loss`, or `qlike` where the panel has no returns."""
    beats: list[str]
    """The models that the weighted tests show to be worse."""
    ties: list[str]
    """The other models."""
    detail: str
    """The same in one sentence, for people."""


class BacktestTests(TypedDict):
    """All the tests of a backtest. All but Diebold and Mariano's need the panel to have returns."""

    diebold_mariano: list[AccuracyTest]
    """The tests of each model's losses against the first model's."""
    diebold_mariano_pairs: NotRequired[list[AccuracyTest]]
    """The same tests for every pair of models, each against those that are listed before it."""
    weighted_diebold_mariano: NotRequired[list[AccuracyTest]]
    """Each pair's test of equal weighted mean losses, for the two likelihood losses. A crisis cannot swamp it."""
    engle_colacito: HedgingTest | None
    """The comparison of the models' hedges."""
    stochastic_dominance: list[DominanceTest]
    """The tests of the portfolios' returns."""
    value_at_risk: list[CoverageTest]
    """The tests of the one-step value at risk."""
    tail_risk: NotRequired[list[TailRiskTest]]
    """The tests of the value at risk and the expected shortfall, by formula and by simulation."""


class PortfolioResult(TypedDict):
    """How one kind of portfolio did under one model's forecasts."""

    model: str
    """The model's label."""
    portfolio: str
    """The kind of portfolio."""
    annual_return: float
    """The mean of its simple returns after costs, for a year and in the panel's units."""
    annual_volatility: float
    """The volatility of those returns, for a year and in the panel's units."""
    sharpe_ratio: float | None
    """The ratio of its annual return above the risk-free rate to its annual volatility."""
    turnover: float
    """The mean, over rebalancings, of the summed changes from the drifted weights, as a fraction of the portfolio."""
    origins_in_cash: int
    """How many times it could not be formed, and cash was held instead."""
    bias: NotRequired[float]
    """The ratio of its realised to its predicted volatility, on the row after each origin."""
    expected_volatility_bias: NotRequired[float]
    """The ratio of that realised volatility to its expected one."""


class Failure(TypedDict):
    """The first and last dates of the origins that one fit should have served, and why it did not."""

    start: str | int
    """The `as_of` of the first forecast that is missing."""
    end: str | int
    """The `as_of` of the last."""
    code: str
    """Why the fit failed, for programs to branch on."""
    detail: str
    """Why it failed, for people."""


class FailedWindow(Failure):
    """The first and last dates of the origins that a model failed to forecast, and why it failed."""

    model: str
    """The model's label."""


class Report(TypedDict):
    """The whole comparison. `forecasts` counts the origins that every model forecast."""

    forecasts: int
    losses: list[Loss]
    tests: BacktestTests
    portfolios: list[PortfolioResult]
    failed_windows: list[FailedWindow]
    recommendation: Recommendation | None
    books: list[BookTest] | None
