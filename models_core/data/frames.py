"""Frames of pandas and polars are read through narwhals, so that neither library is needed or imported."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2 import dependencies

from models_core.data.stamps import Stamps
from models_core.numerics.arrays import Dates, Matrix
from models_core.utils.errors import InputError, listing

Frame = Any
"""A pandas or polars `DataFrame` with a column for each asset, or a `Series` of one."""
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
_OFFSET = re.compile(r".+:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)")
BLANKS = ("", "None", "nan", "NaT", "<NA>")
_DATE_HEADINGS = ("date", "dates", "day", "time", "datetime", "timestamp")


def is_frame(data: object) -> bool:
    """Return whether this is a frame or a series of pandas, polars or another library that narwhals knows."""
    eager = dependencies.is_into_dataframe(data) or dependencies.is_into_series(data)
    return eager or dependencies.is_polars_lazyframe(data)


def unused_heading(heading: str, taken: Collection[str]) -> str:
    """Return a heading for a column of labels. It gains underscores until no other column has it."""
    while heading in taken:
        heading += "_"
    return heading


def as_narwhals(frame: Frame, name: str, index_heading: str = "date") -> nw.DataFrame[Any]:
    """Return a frame with text for headings. The dates in a pandas index become its first column."""
    if dependencies.is_polars_lazyframe(frame):
        frame = frame.collect()
    if dependencies.is_into_series(frame):
        frame = frame.to_frame()
    if not dependencies.is_pandas_dataframe(frame):
        return nw.from_native(frame, eager_only=True)
    if frame.index.nlevels > 1:  # The levels are a long table's dates and assets.
        frame = frame.set_axis(frame.columns.map(str), axis=1).reset_index(allow_duplicates=True)
    frame, index = frame.set_axis(frame.columns.map(str), axis=1), frame.index
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise InputError("duplicate_asset", f"Named more than once: {repeated}. Give each asset one name.")
    if hasattr(index, "to_timestamp"):  # A period is labelled by its last day.
        index = index.to_timestamp(how="end").normalize()
    if index.dtype.kind in "iu" and not _are_compact_dates(index.to_numpy()):  # These only count the rows.
        return nw.from_native(frame, eager_only=True)
    labels = index.to_frame(index=False, name=unused_heading(index_heading, frame.columns))
    return nw.concat([nw.from_native(part) for part in (labels, frame.reset_index(drop=True))], how="horizontal")


def records_of(given: Any, name: str, index: str = "date") -> list[Mapping[str, Any]]:
    """Return a list of dictionaries, or a frame as one without its blanks. A pandas index is called `index`."""
    if is_frame(given):
        table = as_narwhals(given, name, index)
        return [{key: cell for key, cell in row.items() if str(cell) not in BLANKS} for row in table.rows(named=True)]
    records = [given] if isinstance(given, Mapping) else [] if given is None else given
    if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
        raise InputError("invalid_value", f"'{name}' takes a frame, or a list of dictionaries.")
    return list(records)


def _are_compact_dates(numbers: Any) -> bool:
    return bool(len(numbers)) and bool(((numbers > 18_000_000) & (numbers < 22_000_000)).all())


def local_times(column: nw.Series[Any], name: str, timezone: str | None = None) -> Dates:
    """Return a column's dates as times on the clock of `timezone` or of their own zone, or its row numbers."""
    if column.null_count():
        raise InputError("invalid_date", f"Row {column.is_null().arg_true()[0] + 1} of '{name}' has no date.")
    if isinstance(kind := column.dtype, nw.Datetime):
        column = column.dt.convert_time_zone(timezone) if kind.time_zone and timezone else column
        return np.asarray(
            (column.dt.replace_time_zone(None) if kind.time_zone else column).to_numpy(), "datetime64[us]"
        )
    if kind.is_integer() and not _are_compact_dates(column.to_numpy()):
        return np.asarray(column.to_numpy(), np.int64)
    texts = [_iso_text(value) for value in column.to_list()]
    try:
        if (odd := next((text for text in texts if not _ISO.fullmatch(text)), None)) is not None:
            raise ValueError(f"'{odd}' is not an ISO date")
        return np.array(texts, "datetime64[us]")
    except ValueError as error:
        detail = f"The rows of '{name}' are labelled by something other than dates: {error}."
        raise InputError("invalid_date", f"{detail} Convert the labels to dates, as pandas.to_datetime does.") from None


def stamps_of(column: nw.Series[Any], name: str) -> Stamps:
    """Return a column's dates as they are written, with their offsets from UTC if they have any."""
    if getattr(column.dtype, "time_zone", None):
        wall = local_times(column, name)
        return Stamps(wall, "ISO", (wall - local_times(column, name, "UTC")).astype(np.int64))
    if column.dtype in (nw.String, nw.Object) and all(_OFFSET.fullmatch(str(one)) for one in column.to_list()):
        with suppress(ValueError):
            times = [datetime.fromisoformat(str(one)) for one in column.to_list()]
            offsets = np.array([time.utcoffset() for time in times], "timedelta64[us]").astype(np.int64)
            return Stamps(np.array([time.replace(tzinfo=None) for time in times], "datetime64[us]"), "ISO", offsets)
    return Stamps(local_times(column, name), "ISO")


def _iso_text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()[:19]
    return f"{value // 10_000}-{value // 100 % 100:02}-{value % 100:02}" if isinstance(value, int) else str(value)


def date_column(table: nw.DataFrame[Any]) -> str | None:
    """Return the heading of the first column of dates, or of the first of all if that holds something but numbers."""
    schema = table.schema
    typed = (heading for heading, kind in schema.items() if kind in (nw.Date, nw.Datetime))
    named = (
        heading
        for heading, kind in schema.items()
        if heading.lower().rstrip("_") in _DATE_HEADINGS and not kind.is_float()
    )
    first = (heading for heading in table.columns[:1] if not holds_numbers(table[heading]))
    return next(typed, None) or next(named, None) or next(first, None)


def holds_numbers(column: nw.Series[Any]) -> bool:
    """Return whether a column has only numbers and gaps, whatever its type."""
    if column.dtype.is_numeric():
        return True
    return all(
        isinstance(value, int | float | Decimal) and not isinstance(value, bool)
        for value in column.drop_nulls().to_list()
    )


def numbers_of(table: nw.DataFrame[Any], name: str) -> Matrix:
    """Return the (T, k) values of a frame of numbers, with NaN for null."""
    schema = table.schema
    if other := [
        heading for heading, kind in schema.items() if not (kind.is_numeric() or holds_numbers(table[heading]))
    ]:
        raise InputError(
            "invalid_number",
            f"In '{name}', these columns hold something other than numbers: {listing(other)}. Give one column of dates "
            "and a column of numbers for each asset, or head the column of the assets' names 'asset'.",
        )
    if dependencies.is_pandas_dataframe(native := table.to_native()):
        return np.array(native.where(native.notna(), np.nan).to_numpy(np.float64, na_value=np.nan), order="C")
    return np.array(table.select(nw.all().cast(nw.Float64)).to_numpy(), np.float64, order="C")


def read_matrix(frame: Frame) -> tuple[tuple[str, ...], Matrix]:
    """Return the names and the values of a square frame, with its rows in the order of its columns."""
    rows: list[str] | None = None
    if dependencies.is_pandas_dataframe(frame):
        counted = frame.index.dtype.kind in "iu" and set(frame.index) != set(frame.columns)
        rows, frame = None if counted else list(frame.index.map(str)), frame.reset_index(drop=True)
    table = as_narwhals(frame, "the matrix")
    if rows is None and table.columns and not table.schema[first := table.columns[0]].is_numeric():
        rows, table = list(map(str, table[first].to_list())), table.drop(first)
    values = numbers_of(table, "the matrix")
    if rows is not None and sorted(rows) != sorted(table.columns):
        detail = "A covariance matrix has the same assets in its rows and its columns."
        raise InputError("wrong_shape", f"{detail} If these are returns, give fit(returns).forecast() instead.")
    place = {name: row for row, name in enumerate(rows or ())}
    return tuple(table.columns), values[[place[name] for name in table.columns]] if rows else values


def to_pandas(
    columns: Mapping[str, Any] | Sequence[Any] | Matrix,
    index: Sequence[Any] | Dates | None,
    headings: Sequence[str] | None = None,
) -> Any:
    """Return a pandas frame. pandas takes long to import, so that waits until it is needed."""
    import pandas

    return pandas.DataFrame(columns, index=index, columns=headings, copy=True)


def to_polars(columns: Mapping[str, Any]) -> Any:
    """Return a polars frame of these columns."""
    return nw.from_dict(dict(columns), backend="polars").to_native()
