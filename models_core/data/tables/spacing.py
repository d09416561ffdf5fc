"""A panel's own calendar: how far apart its rows usually are, and so how many periods lie between two of them."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from models_core.numerics.arrays import Dates, Vector

Unit = Literal["weekdays", "days", "numbers", "rows"]
_LONGEST_CLOSURE: dict[Unit, float] = {"weekdays": 10, "days": 14, "numbers": 10, "rows": 10}
"""No market closes for longer than this as a holiday. The Chinese New Year takes up to seven weekdays."""
_USUAL_CLOSURE = 3
"""Any market may close for two weekdays, whether or not its history shows that."""


def periods_per_year(dates: Dates) -> float | None:
    """From the usual gap between rows; None if that is not a familiar one."""
    if dates.dtype.kind == "i" or len(dates) < 2:
        return None
    days, per_day = np.unique(dates.astype("datetime64[D]"), return_counts=True)
    gap = float(np.median(np.diff(days).astype(np.int64))) if len(days) > 1 else 1.0
    if gap <= (1 if len(days) > 10 else 4):
        return (365.0 if np.is_busday(days).mean() < 0.8 else 252.0) * float(np.median(per_day))
    for least, most, count in ((6, 8, 52.0), (27, 33, 12.0), (88, 94, 4.0), (360, 370, 1.0)):
        if least <= gap <= most:
            return count
    return None


def _steps(dates: Dates, unit: Unit) -> Vector:
    if unit in ("rows", "numbers"):
        return np.diff(np.arange(len(dates)) if unit == "rows" else dates).astype(np.float64)
    days = dates.astype("datetime64[D]")
    return (np.busday_count(days[:-1], days[1:]) if unit == "weekdays" else np.diff(days)).astype(np.float64)


class Spacing(BaseModel):
    """Steps between rows are measured in `unit`. One that is no longer than a holiday is one period."""

    model_config = ConfigDict(frozen=True)

    unit: Unit
    usual: float
    holiday: float
    """The longest step that is one period, in rows after `learned_until`."""
    learned_until: int
    """The key of the last row that the calendar was learned from."""
    earlier_holiday: float | None
    """The same limit for rows up to that one. With None, each of those rows is one period after the one before."""

    @classmethod
    def learn(cls, dates: Dates, until: int, count_earlier: bool) -> "Spacing":
        """Learn from the dates that have values. A closure counts as a holiday once it has been seen twice."""
        per_year = periods_per_year(dates)
        unit: Unit = "rows" if per_year is None else "weekdays" if per_year % 252 == 0 else "days"
        unit = "numbers" if dates.dtype.kind == "i" and len(dates) > 1 else unit
        steps = _steps(dates, unit)
        if per_year is None:
            usual = float(np.median(steps)) if len(steps) else 1.0
        else:
            usual = 252 / per_year if unit == "weekdays" else 365 / per_year
        most = max(_LONGEST_CLOSURE[unit], (3 if usual < 10 else 1.5) * usual)
        recurring = np.sort(steps[steps <= most])[-2:-1].sum()
        holiday = max(recurring, 1.5 * usual, 1, _USUAL_CLOSURE * (unit == "weekdays"))
        return cls(
            unit=unit,
            usual=usual,
            holiday=holiday,
            learned_until=until,
            earlier_holiday=most if count_earlier else None,
        )

    def periods(self, dates: Dates) -> Vector:
        """Return how many periods each row lies after the one before it. The first gets one."""
        steps, later = _steps(dates, self.unit), dates[1:].astype(np.int64) > self.learned_until
        missed = steps > np.where(later, self.holiday, self.earlier_holiday or np.inf)
        return np.append(1.0, np.where(missed, np.round(steps / self.usual), 1.0))[: len(dates)]
