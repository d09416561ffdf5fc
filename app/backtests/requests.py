"""The request that starts a backtest."""

from typing import Annotated

from pydantic import Field

from app.backtests.proxies import Proxy
from app.fields import Confidence, Count, Seed, Strict, examples
from app.models import Spec

Rate = Annotated[float, Field(ge=-1, le=10, description="Decimal, for a year.")]


class LabelledSpec(Spec):
    label: str | None = Field(None, max_length=100, description="By default the model's name.")


class NewBacktest(Strict):
    model_config = examples(
        {"panel": "demo", "specs": [{"model": "dcc"}, {"model": "dcc-heavy"}], "window": 750, "horizons": [1, 5]}
    )

    panel: str
    panel_version: Count | None = None
    specs: list[LabelledSpec] = Field(min_length=1, max_length=32, description="The others are compared to the first.")
    window: Count = Field(description="The rows of each fit or, if `expanding`, of the first.")
    expanding: bool = False
    refit_every: Count = 21
    origin_every: Count = Field(1, description="Forecast, and rebalance the portfolios, every this many rows.")
    horizons: list[Count] = Field([1], min_length=1, max_length=12)
    cumulative: bool = False
    proxy: Proxy | None = Field(None, description="By default the realized covariance, where the panel has it.")
    proxy_spec: Spec | None = Field(None, description="The daily model of the proxy `implied`.")
    confidences: list[Confidence] = Field(
        [0.95, 0.99], max_length=8, description="Of the tested value at risk and expected shortfall."
    )
    target_return: Rate = 0.10
    risk_free_rate: Rate = 0.03
    cost: float = Field(0.0, ge=0, le=0.5, description="Of each unit traded, in decimals: 0.001 is 10 basis points.")
    block_length: Count | None = Field(None, description="Of the bootstraps. By default set by the sample and horizon.")
    seed: Seed = 0
