"""How the sender wants an upload to be read."""

from pydantic import BaseModel, ConfigDict, Field

from app.table import Frequency, Missing, Units


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    units: Units | None = Field(None, description="Of the returns. Inferred, and reported, if left out.")
    frequency: Frequency | None = Field(None, description="Resample to weeks that end on Friday, or to months.")
    periods_per_year: float | None = Field(None, ge=1e-3, le=1e9, description="Read from the dates if left out.")
    missing: Missing | None = Field(
        None, description="What to do about gaps. If left out, dates are dropped unless that loses over a fifth."
    )
    date_format: str | None = Field(None, max_length=64, description="A strftime pattern, such as `%d/%m/%Y`.")
