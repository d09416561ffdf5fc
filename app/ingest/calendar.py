"""The spacing of a panel's rows."""

import numpy as np

from models_core.arrays import Dates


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
