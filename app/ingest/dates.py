"""Text to dates."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from app.table import Layout
from models_core import InputError
from models_core.arrays import Dates

_ISO = ("%Y-%m-%d", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S")


def parse_dates(cells: Sequence[str] | pl.Series, date_format: str | None, place: Callable[[int], str]) -> Dates:
    """ISO dates, row numbers, or dates in the given format. `place` words a position for an error."""
    text = pl.Series(cells, dtype=pl.String).str.strip_chars()
    if date_format is None and text.str.contains(r"^[0-9]{1,7}$").fill_null(False).all():
        return text.cast(pl.Int64).to_numpy()
    try:
        attempts = [text.str.to_datetime(form, strict=False) for form in ([date_format] if date_format else _ISO)]
    except pl.exceptions.PolarsError:
        raise InputError("invalid_date", f"date_format '{date_format}' is not a whole strftime pattern.") from None
    times = pl.select(pl.coalesce(attempts)).to_series()
    if (bad := (times.is_null() | (times.dt.year() < 1000)).arg_true()).len():
        raise InputError(
            "invalid_date",
            f"{place(bad[0])}: '{text[bad[0]] or ''}' is not a date like 2024-01-31. Give date_format for other forms.",
        )
    seconds = times.to_numpy().astype("datetime64[s]")
    days = seconds.astype("datetime64[D]")
    return days if (days == seconds).all() else seconds


def key_of(text: str, layout: Layout, parameter: str) -> int:
    """A date or row number from a query, as a key of this panel's rows."""
    numbered = layout.calendar == "int64"
    try:
        if numbered or text[4:5] == "-":
            key = int(text) if numbered else layout.key(text.replace(" ", "T").removesuffix("Z"))
            if abs(key) < 2**62:
                return key
    except (ValueError, OverflowError):
        pass
    wanted = "a row number, as this panel has no dates" if numbered else "a date like 2024-01-31"
    raise InputError("invalid_date", f"{parameter} must be {wanted}, not '{text}'.")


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
