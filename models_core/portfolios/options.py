"""The routes and the library's functions take the same options for forecasts, portfolios and risk."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from models_core.data.currencies import BaseCurrency, Currency
from models_core.utils.options import Confidence, Count, Seed, Strict

Objective = Literal["min_variance", "target_return", "hedge", "risk_parity", "min_tracking_error"]
Method = Literal["parametric", "simulation", "historical"]
Weight = Annotated[float, Field(ge=-1e6, le=1e6)]
Amount = Annotated[float, Field(ge=-1e18, le=1e18)]
Amounts = Annotated[dict[str, Amount], Field(min_length=1)]
Weights = Annotated[dict[str, Weight], Field(min_length=1)]
Date = Annotated[str, BeforeValidator(str)]
Period = Annotated[list[Date], Field(min_length=2, max_length=2)]
DEFAULT_PATHS = 10_000
MOST_HOLDINGS = 50_000


class HorizonOptions(Strict):
    """Which forecast is wanted."""

    horizon: Count | None = None
    """How many rows of the panel to look ahead. By default it is 1."""
    cumulative: bool = False
    """Forecast the return over periods 1 to `horizon`, and not that of the last period alone."""
    annualize: bool = False
    """Scale the forecast to a year, by the panel's `periods_per_year`."""
    strict: bool = False
    """Refuse an answer if one of its assets has an open finding in its last 5 rows, or if the data are stale."""
    until: Annotated[str | None, BeforeValidator(lambda given: given and str(given))] = None
    """In place of `horizon`: the date to look ahead to, by the assets' calendars."""
    currency: BaseCurrency | None = None
    """The investor's currency, such as `USD`. The panel's `fx` assets convert each return, and all money, into it."""

    @model_validator(mode="after")
    def _has_one_horizon(self) -> Self:
        if self.horizon and self.until:
            raise ValueError("give 'horizon' or 'until', not both")
        return self


def describes_holding(horizon: int | None, annualize: bool, of_book: bool) -> bool:
    """Return whether figures are about holding assets, and not about one close, as they are with a horizon of 1.

    Annual figures are. So are those `of_book`, which are weights, hedges and stress tests, if they give no horizon.
    """
    return horizon != 1 and (annualize or (of_book and horizon is None))


class Limits(Strict):
    """Limits that hold for every weight."""

    long_only: bool = False
    """Forbid negative weights."""
    min_weight: Weight | None = None
    """The least that any weight may be, as a fraction of the portfolio."""
    max_weight: Weight | None = None
    """The most that any weight may be, as a fraction of the portfolio: 0.1 is 10%."""


class Span(Strict):
    """The limits of one weight, or of a sum of weights."""

    min: Amount | None = None
    """The least that it may be, as a fraction of the portfolio."""
    max: Amount | None = None
    """The most that it may be, as a fraction of the portfolio."""


class Group(Span):
    """A limit on the sum of some assets' weights. Give `assets` or `tag`."""

    name: str | None = None
    """What an error calls the group."""
    assets: list[str] | None = Field(None, min_length=1)
    """The assets whose weights are summed."""
    tag: str | None = None
    """In place of `assets`: a tag, or `currency`."""
    value: str | None = Field(None, coerce_numbers_to_str=True)
    """One of the tag's groups. Without it, the limit holds for each of them."""

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if (self.assets is None) == (self.tag is None) or (self.assets and self.value is not None):
            raise ValueError("give either 'assets', or a 'tag' and perhaps its 'value'")
        return self


class ExposureSpan(Strict):
    """The limits of a portfolio's exposure, which is the sum of each weight times its asset's exposure."""

    min: Amount | None = None
    """The least that it may be, in the exposure's own units."""
    max: Amount | None = None
    """The most that it may be, in the exposure's own units."""


def _span(given: Any) -> Any:
    return {"min": given[0], "max": given[1]} if isinstance(given, list) and len(given) == 2 else given


class Holding(Strict):
    """One line of a book. It has an `amount`, or a `quantity` and a `price`, or for a rate a `dv01`."""

    asset: str | None = Field(None, min_length=1)
    """The asset's name, or an alias. One asset may have several lines."""
    cash: Currency | None = None
    """In place of `asset`: the currency of a cash balance."""
    amount: Amount | None = None
    """Its worth, or a future's notional, in `currency`. It is negative if short."""
    quantity: Amount | None = None
    """How many shares or contracts are held. It is negative if short."""
    price: Amount | None = Field(None, ge=0)
    """The price of one, in `currency`."""
    multiplier: Amount | None = Field(None, gt=0)
    """How many times its price a contract is for."""
    currency: Currency | None = None
    """By default an `amount` is in the answer's currency, and a `price` or a `dv01` in the asset's."""
    dv01: Amount | None = None
    """For a rate: the money, in `currency`, that a rise of one basis point loses."""
    proxy: str | None = Field(None, min_length=1)
    """Another asset to measure it as."""
    beta: Weight | None = None
    """How many times the `proxy` it counts as. By default that is 1."""


Holdings = Annotated[list[Holding], Field(min_length=1, max_length=MOST_HOLDINGS)]


def _never_null(schema: dict[str, Any]) -> None:
    """Generated clients name the class of an object that may be null with a suffix."""
    del schema["default"]
    schema.update(schema.pop("anyOf")[0])


class BookOptions(Strict):
    """What is held."""

    positions: Amounts | None = None
    """The short form of `holdings`: each asset's amount, in the answer's currency. A short position is negative."""
    holdings: Holdings | None = None
    """Each line of the book."""
    uncovered: Literal["refuse", "skip"] = "refuse"
    """What to do about lines that the forecast does not cover. `skip` answers for the rest, and lists them."""


class StressOptions(BookOptions):
    """Shocks to some assets or a past period, and perhaps holdings to revalue under them."""

    shocks: dict[str, Annotated[float, Field(gt=-1, le=1000)]] | None = Field(
        None, min_length=1, json_schema_extra=_never_null
    )
    """The shocks by asset, as simple decimal returns whatever the panel's units: -0.2 is a fall of 20%.

    That of a rate is the decimal change of its level: 0.01 is a rise of 100 basis points. A key such as
    `sector:Energy` shocks the equally weighted book of that group.
    """
    period: Period | None = None
    """In place of `shocks`: two dates. What happened from the close of the first to that of the second is replayed."""


class PortfolioOptions(BookOptions, Limits):
    """What a portfolio is for, and what limits it."""

    objective: Objective = "min_variance"
    """What the weights are chosen for."""
    bounds: dict[str, Annotated[Span, BeforeValidator(_span)]] = Field({})
    """Limits on single weights, by asset. Each may also be written `[min, max]`."""
    groups: list[Group] = Field([], max_length=200)
    """Limits on sums of weights."""
    net: Annotated[Span, BeforeValidator(_span)] | None = None
    """Limits on the sum of all the weights, in place of 1. With both at 0, the portfolio is dollar-neutral."""
    exposure_limits: dict[str, Annotated[ExposureSpan, BeforeValidator(_span)]] = Field({}, max_length=100)
    """Limits on the portfolio's exposures, by the names that the assets' attributes give them."""
    max_gross: Amount | None = None
    """The most that the absolute weights may add up to, as a fraction of the portfolio."""
    target_return: Weight | None = None
    """The expected return to reach, in the panel's units and over the forecast's horizon."""
    expected_returns: dict[str, Weight] | None = None
    """Each asset's expected return, in the panel's units and over the horizon. By default they are the fit's means."""
    risk_free_rate: Weight | None = None
    """The return of cash, in the panel's units and over the horizon. Without it, the weights sum to 1."""
    instruments: list[str] | None = None
    """The assets to hedge with. By default they are all the other investments."""
    budgets: dict[str, Annotated[float, Field(ge=0, le=1e6)]] | None = None
    """For `risk_parity`, each asset's share of the risk, or 0 for no weight. Only ratios count. By default, 1."""
    current: dict[str, Amount] | None = None
    """The weights now held, as fractions of the portfolio. The answer then has `trades`."""
    max_turnover: float | None = Field(None, ge=0, le=1e18)
    """The most that the absolute changes from `current` may add up to, as a fraction of the portfolio."""
    benchmark: Weights | None = None
    """The weights that `tracking_error` is measured against, as fractions."""


class Factors(Strict):
    """What to attribute a volatility to: the market with some `tags` and `exposures`, or some `assets`."""

    tags: list[str] = Field([], max_length=10)
    """Each group of these tags is a factor."""
    exposures: list[str] = Field([], max_length=100)
    """Each of these exposures is a factor, once it is centred and scaled across the assets."""
    assets: list[str] = Field([], max_length=100)
    """In place of those: assets of the panel, on which the book is regressed."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.assets and (self.tags or self.exposures):
            raise ValueError("give either 'assets', or 'tags' and 'exposures'")
        return self


class CompareTo(Strict):
    """An earlier date, and perhaps what was held then."""

    as_of: Date
    """The date, or the number, of the last row to use for the earlier risk."""
    holdings: Holdings | None = None
    """What was held then. By default it is what is held now."""
    positions: Amounts | None = None
    """The short form of `holdings`: each asset's amount, in the answer's currency."""


class RiskOptions(BookOptions):
    """Whose risk is wanted, and how it is measured."""

    positions: Amounts | None = Field(None, json_schema_extra=_never_null)
    """The short form of `holdings`: each asset's amount, in the answer's currency. Give one of the two."""
    cumulative: bool = True
    """Take `horizon` for the holding period. Give false for the risk of its last period alone."""
    confidence: Confidence = 0.99
    """The probability that the loss stays below the value at risk."""
    include_mean: bool = False
    """Take the fit's mean return off the losses."""
    method: Method | None = None
    """By default it is `simulation` where the window and the size allow, and otherwise `parametric`, a formula.

    `historical` takes the returns of a `period` as they were.
    """
    period: Period | None = None
    """For `historical`: two dates. The returns run from the close of the first to that of the second."""
    paths: Count | None = None
    """How many paths a simulation draws. By default it draws 10,000."""
    seed: Seed | None = None
    """The seed of a simulation's random numbers. By default it is 0."""
    benchmark: Weights | None = None
    """The weights that `tracking_error` is measured against, as fractions of the positions' net worth."""
    bins: int | None = Field(None, ge=2, le=1000)
    """How many bins of equal width to sort the simulated or historical profits into, for `profit_histogram`."""
    by: list[str] | None = Field(None, max_length=10)
    """The tags, or `currency`, by which to sum the risk in `groups`."""
    factors: Factors | None = None
    """The factors among which `attribution` splits the volatility."""
    compare_to: CompareTo | None = None
    """An earlier date, since which `change` explains the volatility."""
