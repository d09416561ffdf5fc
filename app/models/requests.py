"""The requests that name, change and compare models."""

from datetime import UTC, datetime
from typing import Self

from pydantic import Field, model_validator

from app.fields import Name, examples
from app.models.cron import NO_NEXT_TIME, next_time
from models_core.catalog.spec import Spec
from models_core.measures.options import known_zone
from models_core.options import Count, Strict

_KEEP_FITS = "How many of the latest fits to keep whole. By default all. The served and the pinned fit always stay."


class Estimation(Strict):
    spec: Spec = Spec()
    window: Count | None = Field(None, description="How many of the latest rows to fit on. By default all.")


class Refit(Strict):
    """Either `cron`, in a time zone, or `every_rows`."""

    cron: str | None = Field(
        None, max_length=200, description="Five fields; six with the seconds first; seven with a year last."
    )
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
            except NO_NEXT_TIME:
                raise ValueError(f"'{self.cron}' is not a cron expression that ever falls due") from None
        return self


class NewModel(Estimation):
    model_config = examples({"name": "demo-dcc", "panel": "demo", "spec": {"model": "dcc", "variance": "gjr"}})

    name: Name
    panel: str
    refit: Refit | None = None
    keep_fits: Count | None = Field(None, description=_KEEP_FITS)


class ModelChange(Strict):
    """Only the fields that are given change; `null` clears one."""

    model_config = examples({"pinned_fit": 1})

    pinned_fit: Count | None = Field(None, description="Serve this fit, whatever later refits give.")
    window: Count | None = Field(None, description="For later fits.")
    refit: Refit | None = None
    keep_fits: Count | None = Field(None, description=_KEEP_FITS)


class ComparisonQuery(Strict):
    other: str = Field(description="The name of a model; it may be the same one.")
    fit: Count | None = Field(None, description="By default the one being served.")
    other_fit: Count | None = None
