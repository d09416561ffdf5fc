"""The requests for forecasts, weights, portfolios, risk, scenarios and stress tests."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from app.fields import Confidence, Count, Seed, Strict, examples
from app.forecasts.responses import Method, Objective
from app.forecasts.state import ForecastPoint
from app.forecasts.view import ForecastView
from app.models import Estimation
from app.panels import Tables

Weight = Annotated[float, Field(ge=-1e6, le=1e6)]
Amount = Annotated[float, Field(ge=-1e18, le=1e18)]
Amounts = Annotated[dict[str, Amount], Field(min_length=1)]
Weights = Annotated[dict[str, Weight], Field(min_length=1)]
DEFAULT_PATHS = 10_000


class Horizon(Strict):
    horizon: Count = 1
    cumulative: bool = Field(False, description="Of the return over periods 1 to `horizon`, not of the last alone.")
    annualize: bool = False
    strict: bool = Field(
        False, description="Answer 409, and not with the warning `suspect_data`, if data are in doubt."
    )

    def view(self) -> ForecastView:
        return ForecastView(self.horizon, self.cumulative, self.annualize, strict=self.strict)


class ForecastQuery(Horizon):
    assets: list[str] | None = Field(None, description="These assets, in this order; repeated, or joined by commas.")
    as_of: str | None = Field(
        None, description="The last row to use. By default the panel's last.", coerce_numbers_to_str=True
    )
    fit: Count | None = Field(None, description="By default the one being served.")
    panel_version: Count | None = None

    def view(self) -> ForecastView:
        return ForecastView(self.horizon, self.cumulative, self.annualize, self.assets, self.strict)

    def point(self) -> ForecastPoint:
        return ForecastPoint(self.fit, self.panel_version, self.as_of)


class CovarianceQuery(ForecastQuery):
    form: Literal["matrix", "factor"] = Field(
        "matrix", description="`factor` gives loadings and specific variances, for `factor` and a wide `auto`."
    )


class Limits(Strict):
    long_only: bool = False
    min_weight: Weight | None = None
    max_weight: Weight | None = None


class WeightsQuery(Limits, ForecastQuery):
    pass


class PathQuery(ForecastQuery):
    pairs: list[str] | None = Field(None, description="`FIRST:SECOND`, repeated. By default all, for up to 10 assets.")


class HistoryQuery(PathQuery):
    start: str | None = None
    last: Count | None = Field(None, description="How many of the latest dates. 250, unless `start` is given.")


class ScorecardQuery(Strict):
    last: Count | None = Field(
        None, description="How many of the latest dates. By default all, up to 2500; fewer above 200 assets."
    )
    confidence: Confidence = Field(0.99, description="Of the value at risk.")


class Span(Strict):
    min: Amount | None = None
    max: Amount | None = None


class Group(Span):
    name: str | None = None
    assets: list[str] = Field(min_length=1)


def _span(given: Any) -> Any:
    return {"min": given[0], "max": given[1]} if isinstance(given, list) and len(given) == 2 else given


class PortfolioRequest(Limits, ForecastQuery):
    model_config = examples(
        {
            "objective": "min_variance",
            "long_only": True,
            "bounds": {"SIM_BOND": {"max": 0.5}},
            "groups": [{"assets": ["SIM_BANK", "SIM_INSURER"], "min": 0.2}],
        },
        {"objective": "hedge", "positions": {"SIM_BANK": 1}, "instruments": ["SIM_INSURER"]},
    )

    objective: Objective = "min_variance"
    bounds: dict[str, Annotated[Span, BeforeValidator(_span)]] = Field({}, description="Also as `[min, max]`.")
    groups: list[Group] = Field([], max_length=200, description="Limits on sums of weights.")
    max_gross: Amount | None = Field(None, description="The most that the weights' sizes may add up to.")
    target_return: Weight | None = Field(None, description="In the forecast's units and over its horizon.")
    expected_returns: dict[str, Weight] | None = Field(None, description="Likewise. By default the fit's means.")
    risk_free_rate: Weight | None = Field(None, description="Likewise. Without it, the weights sum to 1.")
    positions: Amounts | None = Field(None, description="What to hedge.")
    instruments: list[str] | None = Field(None, description="What to hedge with. By default the other assets.")
    budgets: dict[str, Annotated[float, Field(ge=1e-6, le=1e6)]] | None = Field(
        None, description="Shares of risk, for `risk_parity`. By default equal."
    )
    current: dict[str, Amount] | None = Field(None, description="The weights now held. The answer then has `trades`.")
    max_turnover: float | None = Field(
        None, ge=0, le=1e18, description="The most that the sizes of the changes from `current` may add up to."
    )
    benchmark: Weights | None = Field(None, description="Weights that `tracking_error` is measured against.")


class RiskRequest(ForecastQuery):
    model_config = examples({"positions": {"SIM_BANK": 1e6, "SIM_BOND": 2e6}, "confidence": 0.99})

    positions: Amounts
    confidence: Confidence = 0.99
    include_mean: bool = Field(False, description="Take the fit's mean return off the losses.")
    method: Method = Field("parametric", description="`simulation` revalues the positions over periods 1 to `horizon`.")
    paths: Count | None = Field(None, description=f"Of a simulation. By default {DEFAULT_PATHS}.")
    seed: Seed | None = Field(None, description="Of a simulation. By default 0.")
    benchmark: Weights | None = Field(None, description="Weights, which are scaled to the positions' net worth.")


class ScenarioRequest(ForecastQuery):
    """The returns are always over periods 1 to `horizon`."""

    model_config = examples({"horizon": 10, "paths": 1000, "assets": ["SIM_BANK", "SIM_BOND"]})

    paths: Count = DEFAULT_PATHS
    seed: Seed = 0
    include_mean: bool = Field(False, description="Add the fit's mean return to every period.")


class StressRequest(ForecastQuery):
    model_config = examples({"shocks": {"SIM_BANK": -0.2}, "positions": {"SIM_INSURER": 1e6, "SIM_BOND": 2e6}})

    shocks: dict[str, Annotated[float, Field(gt=-1, le=1000)]] = Field(
        min_length=1, description="Simple decimal returns, whatever the panel's units: -0.2 is a fall of 20%."
    )
    positions: Amounts | None = None


class OneCall(Tables, Estimation, Horizon, Limits):
    """The panel's fields may also stand together under `panel`."""

    model_config = examples(
        {
            "assets": ["A", "B"],
            "returns": [[0.5, 0.1], [-1.1, -0.7], [0.3, 0.9], [0.2, -0.4]],
            "spec": {"model": "ewma"},
        }
    )

    @model_validator(mode="before")
    @classmethod
    def _unnest(cls, body: Any) -> Any:
        if not isinstance(body, dict) or not isinstance(panel := body.get("panel"), dict):
            return body
        if both := set(panel) & set(body):
            raise ValueError(f"'{both.pop()}' is given both inside 'panel' and beside it")
        return {key: value for key, value in (body | panel).items() if key not in ("panel", "name")}
