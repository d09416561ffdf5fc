"""The requests for forecasts, their paths, weights and the scorecard."""

from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, model_validator

from app.fields import examples
from app.forecasts.state import ForecastPoint
from app.forecasts.view import ForecastView
from app.models import Estimation
from app.panels import Tables
from models_core.portfolios import HorizonOptions, Limits
from models_core.utils import Confidence, Count, Strict


class Horizon(HorizonOptions):
    def view(self) -> ForecastView:
        return ForecastView(self.horizon, self.cumulative, self.annualize, None, self.strict, self.currency, self.until)


class ForecastQuery(Horizon):
    assets: list[str] | None = None
    """Cover only these assets, in this order. Repeat the parameter, or join the names by commas."""
    as_of: str | None = Field(None, coerce_numbers_to_str=True)
    """The date, or the number, of the last row to use. By default it is the panel's last."""
    fit: Count | None = None
    """The fit to use, numbered from 1. By default it is the one being served, unless that saw rows after `as_of`."""
    panel_version: Count | None = None
    """The panel's version to use, numbered from 1. By default it is the latest."""

    def view(self) -> ForecastView:
        return replace(super().view(), assets=self.assets)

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
    """How many of the latest dates to score. By default it is all, unless the warning `latest_dates_only` comes."""
    confidence: Confidence = 0.99
    """The probability that a loss stays below the tested value at risk."""
    detail: bool = False
    """Also list each scored forecast, in `days`."""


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
