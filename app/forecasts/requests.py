"""The requests for forecasts, weights, portfolios, risk, scenarios and stress tests."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from app.fields import examples
from app.forecasts.state import ForecastPoint
from app.forecasts.view import ForecastView
from app.models import Estimation
from app.panels import Tables
from models_core.options import Confidence, Count, Seed, Strict
from models_core.portfolios.options import DEFAULT_PATHS, Amounts, HorizonOptions, Limits, PortfolioOptions, RiskOptions


class Horizon(HorizonOptions):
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


class PortfolioRequest(PortfolioOptions, ForecastQuery):
    model_config = examples(
        {
            "objective": "min_variance",
            "long_only": True,
            "bounds": {"SIM_BOND": {"max": 0.5}},
            "groups": [{"assets": ["SIM_BANK", "SIM_INSURER"], "min": 0.2}],
        },
        {"objective": "hedge", "positions": {"SIM_BANK": 1}, "instruments": ["SIM_INSURER"]},
    )


class RiskRequest(RiskOptions, ForecastQuery):
    model_config = examples({"positions": {"SIM_BANK": 1e6, "SIM_BOND": 2e6}, "confidence": 0.99})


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
