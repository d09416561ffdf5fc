"""Refuse a row whose date has slipped far into the future."""

import numpy as np

from app.store.tables import now
from models_core import InputError
from models_core.arrays import Dates
from models_core.tables.spacing import periods_per_year

_MOST_PERIODS = 30


def check_not_in_future(dates: Dates, new: Dates, usual_per_year: float) -> None:
    """Refuse any of the `new` among the rising `dates` that is after today, and over 30 periods after the one before.

    So a simulated history may run past today. It is already tomorrow in the east, which is allowed for.
    """
    if dates.dtype.kind == "i" or len(dates) < 2:
        return
    days, tomorrow = dates.astype("datetime64[D]"), np.datetime64(now().date()) + 1
    if days[-1] <= tomorrow:
        return
    period = max(365 / (periods_per_year(dates[:-1]) or usual_per_year), 1)
    slipped = (
        (days[1:] > tomorrow) & (np.diff(days).astype(np.int64) > _MOST_PERIODS * period) & np.isin(dates[1:], new)
    )
    if slipped.any():
        row = int(slipped.argmax())
        raise InputError(
            "future_date",
            f"The row of {dates[row + 1]} is after today, and over {_MOST_PERIODS} periods after the row before it, "
            f"of {dates[row]}. Correct its date, or leave it out.",
        )
