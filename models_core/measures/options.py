"""An upload and the library's function take the same options for measuring intraday prices."""

from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from models_core.measures.daily import Estimator
from models_core.options import Strict

_CLOCK = r"([01]?[0-9]|2[0-3]):[0-5][0-9]"


def known_zone(name: str | None) -> str | None:
    """Return a time zone's name, or raise `ValueError` if there is no such zone."""
    try:
        return name and ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError("give a time zone such as America/New_York") from None


class IntradayOptions(Strict):
    """These say how intraday prices are cut into days, and how each day is measured."""

    estimator: Estimator | None = None
    """The estimator of the realized covariance. By default it is `realized`."""
    interval_seconds: int | None = Field(None, ge=1, le=14_400)
    """The step of the sampling grid, in seconds. By default it is 300, or the bars' own if that is longer."""
    timezone: str | None = Field(None, min_length=1)
    """The exchange's time zone, such as `America/New_York`. Stamps without an offset are taken to be in it."""
    hours: str | None = Field(None, pattern=f"^{_CLOCK}-{_CLOCK}$")
    """The exchange's hours, as `09:30-16:00`. Prices outside them are left out."""
    overnight: bool | None = None
    """Whether the returns run from close to close, and not from open to close. They do unless there is one day."""

    _zone = field_validator("timezone")(known_zone)
