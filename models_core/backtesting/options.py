"""The route and the library's function take the same options for a backtest."""

from typing import Annotated, Literal

from pydantic import Field

from models_core.catalog.spec import Spec
from models_core.options import Confidence, Count, Seed, Strict

Proxy = Literal["realized_covariance", "returns", "daily_returns", "implied"]
Rate = Annotated[float, Field(ge=-1, le=10)]


class LabelledSpec(Spec):
    """This is one model of a backtest, with its options."""

    label: str | None = Field(None, max_length=100)
    """What the results call this model. By default that is its name."""


class BacktestOptions(Strict):
    """These say which models are compared, when they are fitted, and what they are judged by."""

    specs: list[LabelledSpec] = Field(min_length=1, max_length=32)
    """The models. The others are compared to the first."""
    window: Count
    """How many rows each fit sees or, if `expanding`, how many the first one sees."""
    expanding: bool = False
    """Start every fit at the panel's first row."""
    in_sample: bool = False
    """Fit once to all the rows, and score those after the first `window`. It gives the losses alone."""
    refit_every: Count = 21
    """How many rows lie between fits. In between, the model is only updated."""
    origin_every: Count = 1
    """How many rows lie between forecasts, which is also how long a portfolio is held."""
    horizons: list[Count] = Field([1], min_length=1, max_length=12)
    """How many rows ahead the forecasts are scored."""
    cumulative: bool = False
    """Score the return over all the periods up to each horizon, and not that of the last period alone."""
    proxy: Proxy | None = None
    """What the forecasts are scored against. By default that is the realized covariance, where the panel has it."""
    proxy_spec: Spec | None = None
    """The daily model of the proxy `implied`."""
    confidences: list[Confidence] = Field([0.95, 0.99], max_length=8)
    """The probabilities at which the value at risk and the expected shortfall are tested."""
    target_return: Rate = 0.10
    """The return that the target-return portfolios aim for, as a decimal rate for a year."""
    risk_free_rate: Rate = 0.03
    """The return of cash, as a decimal rate for a year."""
    cost: float = Field(0.0, ge=0, le=0.5)
    """The cost of trading, as a fraction of the amount traded: 0.001 is 10 basis points."""
    block_length: Count | None = None
    """For how many forecasts a difference between models lasts. Leave it out, and the tests keep their size."""
    seed: Seed = 0
    """The seed of the bootstraps and of the simulated risk."""
