"""The shapes of requests."""

from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.api.routing import MAX_INT
from app.context import Json
from app.forecasts.serving import View
from app.forecasts.state import Moment
from app.ingest.options import known_zone
from app.models.schedule import next_time
from app.store.lookup import NAME
from models_core.catalog import DEFAULT_MODEL

Name = Annotated[str, Field(pattern=NAME, description="Up to 64 letters, digits, dots, hyphens and underscores.")]
Count = Annotated[int, Field(ge=1, le=MAX_INT)]
Confidence = Annotated[float, Field(ge=0.5, le=0.999999)]
Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


def examples(*bodies: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Spec(BaseModel):
    """A model of the catalogue, with any of the options that the catalogue lists for it."""

    model_config = ConfigDict(extra="allow")

    model: str = DEFAULT_MODEL


class Estimation(Strict):
    spec: Spec = Spec()
    window: Count | None = Field(None, description="How many of the latest rows to fit on. By default all.")


class Refit(Strict):
    """Either `cron`, in a time zone, or `every_rows`."""

    cron: str | None = Field(None, max_length=200, description="Five fields, or six with the seconds first.")
    timezone: str | None = Field(None, min_length=1, description="By default UTC.")
    every_rows: Count | None = Field(None, description="Refit once this many rows have been appended.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cron is None) == (self.every_rows is None) or (self.timezone and self.cron is None):
            raise ValueError("give either cron, with its timezone, or every_rows")
        if self.cron is not None:
            self.timezone = known_zone(self.timezone) or "UTC"
            try:
                next_time(self.cron, self.timezone, datetime.now(UTC))
            except (ValueError, LookupError, OverflowError):
                raise ValueError(f"'{self.cron}' is not a cron expression that ever falls due") from None
        return self


class NewModel(Estimation):
    model_config = examples({"name": "demo-dcc", "panel": "demo", "spec": {"model": "dcc", "variance": "gjr"}})

    name: Name
    panel: str
    refit: Refit | None = None


class ModelChange(Strict):
    """Only the fields that are given change; `null` clears one."""

    model_config = examples({"pinned_fit": 1})

    pinned_fit: Count | None = Field(None, description="Serve this fit, whatever later refits give.")
    window: Count | None = Field(None, description="For later fits.")
    refit: Refit | None = None


class ComparisonQuery(Strict):
    other: str = Field(description="The name of a model; it may be the same one.")
    fit: Count | None = Field(None, description="By default the one being served.")
    other_fit: Count | None = None


class Horizon(Strict):
    horizon: Count = 1
    cumulative: bool = Field(False, description="Of the return over periods 1 to `horizon`, not of the last alone.")
    annualize: bool = False

    def view(self, assets: list[str] | None = None) -> View:
        return View(self.horizon, self.cumulative, self.annualize, assets)


class Point(Horizon):
    assets: list[str] | None = Field(None, description="These assets, in this order; repeated, or joined by commas.")
    as_of: str | None = Field(
        None, description="The last row to use. By default the panel's last.", coerce_numbers_to_str=True
    )
    fit: Count | None = Field(None, description="By default the one being served.")
    panel_version: Count | None = None

    def where(self, name: str) -> Json:
        """The arguments that every forecast service takes."""
        moment = Moment(self.fit, self.panel_version, self.as_of)
        return {"name": name, "moment": moment, "view": self.view(self.assets)}


class Limits(Strict):
    long_only: bool = False
    min_weight: Weight | None = None
    max_weight: Weight | None = None

    def limits(self) -> Json:
        return self.model_dump(include=set(Limits.model_fields))


class WeightsQuery(Limits, Point):
    pass


class PathQuery(Point):
    pairs: list[str] | None = Field(None, description="`FIRST:SECOND`, repeated. By default all, for up to 10 assets.")


class HistoryQuery(PathQuery):
    start: str | None = None
    last: Count | None = Field(None, description="How many of the latest dates. 250, unless `start` is given.")
