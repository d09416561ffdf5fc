"""CSV files, plain or gzipped, to tables."""

import gzip
import io
import zlib
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.errors import TooLargeError
from app.ingest.dates import parse_dates
from app.ingest.options import ReadOptions
from app.table import BAR_FIELDS, Table
from models_core import InputError
from models_core.arrays import Dates, Matrix
from models_core.errors import listing
from models_core.panel import check_assets


@dataclass(frozen=True)
class File:
    table: str
    name: str
    data: bytes


def _cells(file: File, max_bytes: int) -> pl.DataFrame:
    data = file.data
    try:
        if data[:2] == b"\x1f\x8b":
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(max_bytes + 1)
        if len(data) > max_bytes:
            raise TooLargeError("too_large", f"{file.name} unpacks to more than {max_bytes} bytes.")
        cells = pl.read_csv(data, has_header=False, infer_schema=False)
    except (OSError, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        raise InputError("unreadable_file", f"{file.name} is not a readable CSV file: {error}") from None
    if cells.height < 2 or cells.width < 2:
        raise InputError("unreadable_file", f"{file.name} needs a header, a date column and a row of values.")
    return cells


def _numbers(file: File, header: list[str], cells: pl.DataFrame) -> Matrix:
    text = cells.select(pl.all().str.strip_chars().replace("", None))
    values = text.cast(pl.Float64, strict=False).to_numpy()
    if (bad := np.argwhere(~np.isfinite(values) & text.select(pl.all().is_not_null()).to_numpy())).size:
        row, column = map(int, bad[0])
        raise InputError("invalid_number", f"{file.name}, line {row + 2}, {header[column]}: '{text[row, column]}'.")
    return values


def _matrices(file: File, dates: Dates, header: list[str], values: Matrix) -> Table:
    pairs = [tuple(name.split(":")) for name in header]
    if odd := [name for name, pair in zip(header, pairs, strict=True) if len(pair) != 2]:
        raise InputError("unknown_layout", f"{file.name}: name each column ROW:COL, unlike {listing(odd)}.")
    assets = list(dict.fromkeys(name for pair in pairs for name in pair))
    rows, columns = np.array([[assets.index(name) for name in pair] for pair in pairs]).T
    if len({frozenset(pair) for pair in pairs}) < len(assets) * (len(assets) + 1) // 2:
        raise InputError("unknown_layout", f"{file.name} lacks a column for some pair of its {len(assets)} assets.")
    matrices = np.empty((len(dates), len(assets), len(assets)))
    matrices[:, columns, rows] = values
    matrices[:, rows, columns] = values
    return Table(dates, tuple(assets), matrices, square=True)


def read_file(file: File, options: ReadOptions, max_bytes: int) -> Table:
    cells = _cells(file, max_bytes)
    header, body = [(name or "").strip() for name in cells.row(0)][1:], cells[1:]
    check_assets(header)
    dates = parse_dates(body[:, 0], options.date_format, lambda row: f"{file.name}, line {row + 2}")
    if file.table != "ohlc":
        values = _numbers(file, header, body[:, 1:])
        if file.table == "realized_covariance":
            return _matrices(file, dates, header, values)
        return Table(dates, tuple(header), values)
    if [name.lower() for name in header] != ["asset", *BAR_FIELDS] or body[:, 1].has_nulls():
        raise InputError("unknown_layout", f"{file.name}: give the columns date, asset, open, high, low, close.")
    if (repeated := body[:, :2].is_duplicated().arg_true()).len():
        raise InputError("duplicate_date", f"{file.name} has {listing(body.row(repeated[0])[:2])} more than once.")
    assets = body[:, 1].unique(maintain_order=True).to_list()
    days, rows = np.unique(dates, return_inverse=True)
    bars = np.full((len(days), len(assets), 4), np.nan)
    bars[rows, body[:, 1].cast(pl.Enum(assets)).to_physical().to_numpy()] = _numbers(file, header[1:], body[:, 2:])
    return Table(days, tuple(assets), bars)
