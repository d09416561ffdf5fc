"""Answers and tables to bytes, and typed values to and from the JSON that the database keeps."""

import dataclasses
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np
import orjson
import polars as pl
from pydantic import BaseModel, TypeAdapter

from models_core.data import unused_heading

_FORMULA = r"^'*[=+\-@\t\r]"
_NUMBERS_AT_ONCE, _CELLS_AT_ONCE, _FEW = 20_000, 500_000, 30
_Value = TypeVar("_Value")


@dataclasses.dataclass(frozen=True)
class Encoded(Generic[_Value]):
    """An answer that is already bytes, such as the JSON that a job stored, and that is sent on as it is."""

    data: bytes


def to_json(answer: object) -> bytes:
    """Write an answer without validating it. orjson writes an array without a Python loop.

    A dataclass's field whose default is None is optional, and is left out while it is None.
    """
    return orjson.dumps(answer, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS)


@cache
def _fields(kind: type) -> list[tuple[str, bool]]:
    return [(field.name, field.default is None) for field in dataclasses.fields(kind)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    kind: type = type(value)
    fields = ((name, getattr(value, name), optional) for name, optional in _fields(kind))
    return {name: item for name, item, optional in fields if not (optional and item is None)}


def _numbers_in(value: Any) -> int:
    """The items of a list are taken to be alike, and so are those of a long dictionary."""
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, list | dict) and len(value) > _FEW * isinstance(value, dict):
        return len(value) * _numbers_in(next(iter(value.values() if isinstance(value, dict) else value)))
    if isinstance(value, dict) or dataclasses.is_dataclass(value):
        return sum(map(_numbers_in, (value if isinstance(value, dict) else vars(value)).values()))
    return 1


def json_parts(value: Any) -> Iterator[bytes]:
    """Yield `to_json(value)` in parts that take milliseconds each, since no other thread runs while orjson does."""
    if (count := _numbers_in(value)) <= _NUMBERS_AT_ONCE:
        yield to_json(value)
    elif isinstance(value, list | np.ndarray):
        step = len(value) * _NUMBERS_AT_ONCE // count
        for first in range(0, len(value), step or 1):
            yield b"," if first else b"["
            yield from [to_json(value[first : first + step])[1:-1]] if step else json_parts(value[first])
        yield b"]"
    else:
        for place, (name, item) in enumerate((value if isinstance(value, dict) else _plain(value)).items()):
            yield (b"," if place else b"{") + to_json(name) + b":"
            yield from json_parts(item)
        yield b"}"


def to_stored(value: object) -> Any:
    """Return the plain form of a typed value, for a JSON column."""
    return orjson.loads(to_json(value))


_adapter = cache(TypeAdapter)


def from_stored(kind: type[_Value], stored: object) -> _Value:
    """Return the typed value that a JSON column holds."""
    key: type = kind
    return _adapter(key).validate_python(stored)


def by_column(columns: Sequence[str], values: np.ndarray) -> pl.DataFrame:
    return pl.DataFrame(values, schema=list(columns), orient="row")


def labelled(corner: str, rows: Sequence[Any], columns: Sequence[str], values: np.ndarray) -> pl.DataFrame:
    """A matrix with its row labels in a first column, whose name gives way to any of the others."""
    return by_column(columns, values).insert_column(0, pl.Series(unused_heading(corner, columns), rows))


def csv_parts(table: pl.DataFrame | Mapping[str, Any]) -> Iterator[bytes]:
    """Yield the header, and then some lines at a time. Text that a spreadsheet would run gets a leading apostrophe."""
    frame = pl.DataFrame(table)
    header = pl.DataFrame([[re.sub(_FORMULA, r"'\g<0>", name) for name in frame.columns]], orient="row")
    frame = frame.rename({name: f"column {index}" for index, name in enumerate(frame.columns)})
    frame = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$0"))
    for part in chain([header], frame.iter_slices(max(_CELLS_AT_ONCE // frame.width, 50))):
        part.write_csv(buffer := io.BytesIO(), include_header=False)
        yield buffer.getvalue()


def to_csv(table: pl.DataFrame | Mapping[str, Any]) -> bytes:
    return b"".join(csv_parts(table))


def to_arrow(table: pl.DataFrame | Mapping[str, Any], stream: bool) -> bytes:
    frame, buffer = pl.DataFrame(table), io.BytesIO()
    (frame.write_ipc_stream if stream else frame.write_ipc)(buffer, compat_level=pl.CompatLevel.oldest())
    return buffer.getvalue()
