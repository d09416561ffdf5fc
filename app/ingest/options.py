"""How the sender wants an upload to be read."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from app.table import Frequency, Missing, Units
from models_core.compounding import ReturnType
from models_core.measures.daily import Estimator

_CLOCK = r"([01]?[0-9]|2[0-3]):[0-5][0-9]"
INTRADAY_OPTIONS = ("estimator", "interval_seconds", "timezone", "hours", "overnight")
"""They are set when a panel is created, and hold for its appends."""


def known_zone(name: str | None) -> str | None:
    try:
        return name and ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError("give a time zone such as America/New_York") from None


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    units: Units | None = Field(None, description="Of the returns. Inferred, and reported, if left out.")
    return_type: ReturnType | None = Field(
        None, description="Of a table of returns. By default `log`, unless the file shows that they are `simple`."
    )
    frequency: Frequency | None = Field(None, description="Resample to weeks that end on Friday, or to months.")
    periods_per_year: float | None = Field(None, ge=1e-3, le=1e9, description="Read from the dates if left out.")
    missing: Missing | None = Field(
        None,
        description="What to do about gaps. If it is left out, a new panel drops dates where no gap is longer than "
        "5 rows and at most a fifth of the rows go, and otherwise keeps its gaps. An append keeps them, unless the "
        "panel was created with another choice.",
    )
    date_format: str | None = Field(None, max_length=64, description="A strftime pattern, such as `%d/%m/%Y`.")

    encoding: str | None = Field(None, max_length=32, description="Of text files, such as `cp1250`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where a file leaves it in doubt.")
    sheet: str | None = Field(None, description="Of a workbook. By default the first with data.")
    element_order: Literal["lower_rows", "lower_columns"] | None = Field(
        None, description="Of an unlabelled triangle: 11, 21, 22, 31, ... or 11, 21, 31, ..., 22."
    )

    estimator: Estimator | None = Field(None, description="Of the realized covariance. By default `realized`.")
    interval_seconds: int | None = Field(
        None, ge=1, le=14_400, description="Of the sampling grid. By default 300, or the bars' own if longer."
    )
    timezone: str | None = Field(None, min_length=1, description="The exchange's. Stamps without an offset are in it.")
    hours: str | None = Field(None, pattern=f"^{_CLOCK}-{_CLOCK}$", description="The exchange's, as `09:30-16:00`.")
    overnight: bool | None = Field(
        None, description="Whether returns are close to close: by default, unless there is one day."
    )

    _zone = field_validator("timezone")(known_zone)
