"""Documents and tables to bytes."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import polars as pl

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def to_json(document: Any) -> bytes:
    """orjson writes a contiguous array without a Python loop, and hands any other to `default`."""
    return orjson.dumps(document, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    raise TypeError(f"{type(value)} is not JSON.")


def labelled(corner: str, rows: Sequence[Any], columns: Sequence[str], values: np.ndarray) -> pl.DataFrame:
    """A matrix with its row labels in a first column, whose name gives way to any of the others."""
    while corner in columns:
        corner += "_"
    return pl.DataFrame(values, schema=list(columns), orient="row").insert_column(0, pl.Series(corner, rows))


def _as_text(name: str) -> str:
    return f"'{name}" if name.startswith(_FORMULA) else name


def to_csv(table: pl.DataFrame | Mapping[str, Any]) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    frame = pl.DataFrame(table)
    header = pl.DataFrame([[_as_text(name) for name in frame.columns]], orient="row")
    frame = frame.rename({name: f"column {index}" for index, name in enumerate(frame.columns)})
    frame = frame.with_columns(pl.col(pl.String).map_elements(_as_text, return_dtype=pl.String))
    return (header.write_csv(include_header=False) + frame.write_csv(include_header=False)).encode()


def to_arrow(table: pl.DataFrame | Mapping[str, Any], stream: bool) -> bytes:
    frame, buffer = pl.DataFrame(table), io.BytesIO()
    (frame.write_ipc_stream if stream else frame.write_ipc)(buffer, compat_level=pl.CompatLevel.oldest())
    return buffer.getvalue()
