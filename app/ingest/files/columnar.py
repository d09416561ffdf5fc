"""Parquet and Arrow, of which Feather is the file form."""

import io
import json
import os
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from app.ingest.files.grid import Grid, grids_of
from app.ingest.files.source import Source
from models_core.utils import listing

# pandas may write a zone as `+05:30`, on which polars would panic while it reads the schema.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def _last_days(source: Source, column: pl.Series, frequency: str) -> pl.Series:
    """pandas numbers its periods from 1970. Each is labelled by its last day."""
    (unit, _, end), numbers = frequency.partition("-"), column.fill_null(0).to_numpy()
    if months := {"M": 1, "Q": 3, "Y": 12, "A": 12}.get(unit):
        days = (months * (numbers + 1) + _MONTHS.index(end or "DEC") - 11).astype("datetime64[M]") - np.timedelta64(
            1, "D"
        )
    elif unit == "W":
        days = (7 * numbers + _WEEKDAYS.index(end or "SUN") - 4).astype("datetime64[D]")
    elif unit in ("B", "D"):
        days = np.busday_offset(np.datetime64("1970-01-01"), numbers, weekmask="1111100" if unit == "B" else "1111111")
    else:
        raise source.refusal(
            "invalid_date", f"its periods of '{frequency}' have no dates. Save to_timestamp() of them."
        )
    return pl.Series(days.astype(str)).scatter(column.is_null().arg_true(), None)


def _plain(source: Source, column: pl.Series) -> pl.Series:
    """Return numbers or text."""
    if isinstance(kind := column.dtype, pl.Extension) and kind.ext_name() == "pandas.period":
        return _last_days(source, column.to_physical(), str(dict(json.loads(kind.ext_metadata() or "{}")).get("freq")))
    if isinstance(kind, pl.Datetime) and (fixed := re.fullmatch(r"([+-])(\d\d):(\d\d)", kind.time_zone or "")):
        minutes = int(fixed[1] + "1") * (60 * int(fixed[2]) + int(fixed[3]))
        local = column.to_physical().cast(pl.Datetime(kind.time_unit)).dt.offset_by(f"{minutes}m")
        return local.cast(pl.String) + fixed[0]
    return column if kind.is_numeric() else column.cast(pl.String)


def _grids(source: Source, table: pl.DataFrame) -> Iterator[Grid]:
    source.limit(cells=table.height * table.width)
    if nested := [name for name, kind in table.schema.items() if kind.is_nested()]:
        raise source.refusal("unknown_layout", f"the columns {listing(nested)} hold lists or records, not values.")
    return grids_of([_plain(source, column) for column in table], table.columns)


def read_parquet(source: Source, data: bytes) -> Iterator[Grid]:
    source.facts["format"], scan = "parquet", pl.scan_parquet(io.BytesIO(data))
    source.limit(cells=len(scan.collect_schema()) * scan.select(pl.len()).collect().item())
    return _grids(source, scan.collect())


def read_arrow(source: Source, data: bytes) -> Iterator[Grid]:
    source.facts["format"] = "arrow"
    return _grids(source, (pl.read_ipc if data.startswith(b"ARROW1") else pl.read_ipc_stream)(io.BytesIO(data)))
