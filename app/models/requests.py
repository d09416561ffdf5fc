"""The requests that name, change, schedule and compare models."""

import re
from datetime import UTC, datetime
from functools import partial
from typing import Self
from zoneinfo import ZoneInfo

from croniter import croniter
from pydantic import Field, model_validator

from app.fields import Name, examples
from models_core.catalog import Spec
from models_core.data import known_zone
from models_core.utils import Count, Strict

NO_NEXT_TIME = (ValueError, LookupError, OverflowError)
"""What `next_time` raises for a bad expression or zone, and for one that never falls due again."""
_NAMED = croniter.ALPHACONV[3] | croniter.ALPHACONV[4]
"""The numbers of the months and the weekdays."""


def _without_ranges_of_one(cron: str) -> str:
    """croniter reads a range that ends where it starts, such as `5-5` or `mon-1`, as every value."""

    def shorten(found: re.Match[str], is_weekday: bool) -> str:
        first, last = (int(end) if end.isdecimal() else _NAMED.get(end, end) for end in found.group(1, 2))
        return found[1] if first == last or (is_weekday and (first, last) == (7, 0)) else found[0]

    fields = cron.lower().split()
    weekday = 4 if len(fields) == 5 else 5
    return " ".join(
        re.sub(r"(\w+)-(\w+)(/\d+)?", partial(shorten, is_weekday=place == weekday), field)
        for place, field in enumerate(fields)
    )


def next_time(cron: str, timezone: str, after: datetime) -> datetime:
    """A local time that a clock change repeats counts once."""
    zone = ZoneInfo(timezone)
    times = croniter(
        _without_ranges_of_one(cron), after.astimezone(zone).replace(tzinfo=None), second_at_beginning=True
    )
    while (found := times.get_next(datetime).replace(tzinfo=zone, fold=0).astimezone(UTC)) <= after:
        pass
    return found


class Estimation(Strict):
    spec: Spec = Spec()
    """The model and its options. By default it is `auto`."""
    window: Count | None = None
    """How many of the latest rows to fit on. By default it is all."""


class Refit(Strict):
    """A schedule of refits has either `cron`, in a time zone, or `every_rows`."""

    cron: str | None = Field(None, max_length=200)
    """A cron expression of five fields, of six with the seconds first, or of seven with a year last."""
    timezone: str | None = Field(None, min_length=1)
    """The time zone of `cron`. By default it is UTC."""
    every_rows: Count | None = None
    """How many appended rows make a refit due."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cron is None) == (self.every_rows is None) or (self.timezone and self.cron is None):
            raise ValueError("give either cron, with its timezone, or every_rows")
        if self.cron is not None:
            self.timezone = known_zone(self.timezone) or "UTC"
            if re.search(r"(?i)(?<![a-z])r(?![a-z])", self.cron):
                raise ValueError(
                    f"'{self.cron}' would fall due at another random time after each refit. Give a number for R"
                )
            try:
                next_time(self.cron, self.timezone, datetime.now(UTC))
            except NO_NEXT_TIME:
                raise ValueError(f"'{self.cron}' is not a cron expression that ever falls due") from None
        return self


class NewModel(Estimation):
    """A name for a model of a stored panel."""

    model_config = examples({"name": "demo-dcc", "panel": "demo", "spec": {"model": "dcc", "variance": "gjr"}})

    name: Name
    panel: str
    """The panel's name."""
    refit: Refit | None = Field(default_factory=lambda: Refit(every_rows=21))
    """When to refit, by default every 21 rows. With `null`, only on request and when the fit's rows change."""
    keep_fits: Count | None = None
    """How many of the latest fits to keep whole. By default it is all. The served and the pinned fit always stay."""


class ModelChange(Strict):
    """Only the fields that are given change; `null` clears one."""

    model_config = examples({"pinned_fit": 1})

    pinned_fit: Count | None = None
    """The fit to serve whatever later refits give, numbered from 1."""
    window: Count | None = None
    """How many of the latest rows later fits are estimated on."""
    refit: Refit | None = None
    """When to refit."""
    keep_fits: Count | None = None
    """How many of the latest fits to keep whole. The served and the pinned fit always stay."""


class ComparisonQuery(Strict):
    other: str
    """The name of the other fit's model. It may be the same one."""
    fit: Count | None = None
    """The named model's fit, numbered from 1. By default it is the one being served."""
    other_fit: Count | None = None
    """The other model's fit, numbered from 1. By default it is the one being served."""
