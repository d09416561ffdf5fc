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
    assets: list[str] | None = None
    """Cover only these assets, in this order. Repeat the parameter, or join the names by commas."""
    as_of: str | None = Field(None, coerce_numbers_to_str=True)
    """The date, or the number, of the last row to use. By default it is the panel's last."""
    fit: Count | None = None
    """The fit to use, numbered from 1. By default it is the one being served."""
    panel_version: Count | None = None
    """The panel's version to use, numbered from 1. By default it is the latest."""

    def view(self) -> ForecastView:
        return ForecastView(self.horizon, self.cumulative, self.annualize, self.assets, self.strict)

    def point(self) -> ForecastPoint:
        return ForecastPoint(self.fit, self.panel_version, self.as_of)


class CovarianceQuery(ForecastQuery):
    form: Literal["matrix", "factor"] = "matrix"
    """`factor` gives loadings and specific variances, for `factor` and a wide `auto`."""


class WeightsQuery(Limits, ForecastQuery):
    pass


class PathQuery(ForecastQuery):
    pairs: list[str] | None = None
    """The pairs whose correlations are wanted, each as `FIRST:SECOND`. By default they are all, up to 10 assets."""


class HistoryQuery(PathQuery):
    start: str | None = None
    """The date, or the number, of the first row to give a forecast from."""
    last: Count | None = None
    """How many of the latest dates to give. By default it is 250, unless `start` is given."""


class ScorecardQuery(Strict):
    last: Count | None = None
    """How many of the latest dates to score. By default it is all, up to 2500, and fewer above 200 assets."""
    confidence: Confidence = 0.99
    """The probability that a loss stays below the tested value at risk."""
    detail: bool = False
    """Also list each scored forecast, in `days`."""


class PortfolioRequest(PortfolioOptions, ForecastQuery):
    """An objective and its limits, under a stored model's forecast."""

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
    """Some positions, whose risk is measured under a stored model's forecast."""

    model_config = examples({"positions": {"SIM_BANK": 1e6, "SIM_BOND": 2e6}, "confidence": 0.99})


class ScenarioRequest(ForecastQuery):
    """The returns are always over periods 1 to `horizon`."""

    model_config = examples({"horizon": 10, "paths": 1000, "assets": ["SIM_BANK", "SIM_BOND"]})

    paths: Count = DEFAULT_PATHS
    """How many paths to draw."""
    seed: Seed = 0
    """The seed of the random numbers."""
    include_mean: bool = False
    """Add the fit's mean return to every period."""


class StressRequest(ForecastQuery):
    """Shocks to some assets, and perhaps positions to revalue under them."""

    model_config = examples({"shocks": {"SIM_BANK": -0.2}, "positions": {"SIM_INSURER": 1e6, "SIM_BOND": 2e6}})

    shocks: dict[str, Annotated[float, Field(gt=-1, le=1000)]] = Field(min_length=1)
    """The shocks by asset, as simple decimal returns whatever the panel's units: -0.2 is a fall of 20%."""
    positions: Amounts | None = None
    """The amount held of each asset, in one currency."""


class OneCall(Tables, Estimation, Horizon, Limits):
    """Tables and a model to fit to them. The panel's fields may also stand together under `panel`."""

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
