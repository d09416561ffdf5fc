"""Tables that are written out in a JSON body."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import polars as pl
from pydantic import Field, StrictFloat, StrictInt, create_model

from app.ingest.dates import read_stamps
from app.ingest.options import ReadOptions
from models_core import InputError, Notice
from models_core.data import BAR_FIELDS, KINDS, Table, TableKind, check_assets, row_labels, unswapped
from models_core.numerics import Array
from models_core.utils import Strict

_FIRST_FAULT = Field(fail_fast=True)
Series = Annotated[list[StrictFloat | None], _FIRST_FAULT]
Rows = Annotated[list[Series], _FIRST_FAULT]


class Bars(Strict):
    """Each period's bar. Every field has a row for each date and a column for each asset."""

    open: Rows
    """The opening prices, in each asset's currency."""
    high: Rows
    """The highest prices, in each asset's currency."""
    low: Rows
    """The lowest prices, in each asset's currency."""
    close: Rows
    """The closing prices, in each asset's currency."""


class _Labels(Strict):
    assets: Annotated[list[str], _FIRST_FAULT] | None = None
    """The columns' names. With files, they name unlabelled columns, or choose the ones to keep."""
    dates: Annotated[list[str | StrictInt], _FIRST_FAULT] | None = None
    """The rows' ISO dates. If they are left out, the rows are numbered from 1."""
    _tables: dict[str, Table] | None = None

    def pack(self) -> dict[str, Table]:
        """Replace the lists by tables with numbered rows, which take a fifth of the room, and return those."""
        if self._tables is None:
            self._tables = _as_tables(self)
            for name in self._tables:
                setattr(self, name, None)
        return self._tables


def _field(kind: TableKind) -> Any:
    by_cell: dict[str, Any] = {"value": Rows, "bar": Bars, "matrix": Annotated[list[Rows], _FIRST_FAULT]}
    written = by_cell[kind.cell] if kind.of_assets else dict[str, Series]
    return written | None, Field(None, description=f"{kind.description} Each date has an entry, and null marks a gap.")


if TYPE_CHECKING:
    InlineTables = _Labels
else:
    _fields = {name: _field(kind) for name, kind in KINDS.items()}
    _sourceless = {"use_attribute_docstrings": False}  # pydantic would search every frame for the class's source.
    InlineTables = create_model("InlineTables", __base__=_Labels, __cls_kwargs__=_sourceless, **_fields)


def _array(name: str, rows: list[Any], shape: tuple[int, ...]) -> Array:
    def check(place: str, items: list[Any], depth: int) -> None:
        if len(items) != shape[depth]:
            per = "asset" if depth else "date"
            raise InputError("wrong_shape", f"{place} has {len(items)} items, not {shape[depth]}: one for each {per}.")
        if depth + 1 < len(shape):
            for index, item in enumerate(items):
                check(f"{place}[{index}]", item, depth + 1)

    check(name, rows, 0)
    return np.array(rows, dtype=np.float64).reshape(shape)


def _as_tables(body: _Labels) -> dict[str, Table]:
    given = {name: getattr(body, name) for name in KINDS if getattr(body, name) not in (None, {})}
    if not given:
        return {}
    if body.assets is None:
        raise InputError("invalid_assets", "Give 'assets': the name of each column.")
    check_assets(body.assets)
    assets, first = tuple(body.assets), next(iter(given.values()))
    rows = first.close if isinstance(first, Bars) else [] if isinstance(first, dict) else first
    dates = np.arange(1, len(rows if body.dates is None else body.dates) + 1)
    shape, tables = (len(dates), len(assets)), {}
    for name, rows in given.items():
        if (kind := KINDS[name]).cell == "bar":
            fields = [_array(f"{name}.{field}", getattr(rows, field), shape) for field in BAR_FIELDS]
            tables[name] = Table(dates, assets, np.stack(fields, axis=-1))
        elif not kind.of_assets:
            series = [_array(f"{name}.{key}", values, shape[:1]) for key, values in rows.items()]
            tables[name] = Table(dates, tuple(rows), np.column_stack(series))
        else:
            values = _array(name, rows, (len(dates), *kind.row_shape(len(assets))))
            tables[name] = Table(dates, assets, values, kind.cell == "matrix")
    return tables


@dataclass(frozen=True)
class Written:
    """What a body holds, with its tables packed."""

    assets: list[str] | None
    dates: list[str | int] | None
    tables: dict[str, Table]


def read_inline(body: Written, options: ReadOptions, calendar: str | None, notices: list[Notice]) -> dict[str, Table]:
    """Rows without dates are numbered from 1. `calendar` is that of the panel that the rows are for."""
    if not (tables := body.tables) or body.dates is None:
        return dict(tables)
    text = pl.Series([str(date)[:99].encode(errors="replace").decode() for date in body.dates], dtype=pl.String)

    def refuse(code: str, row: int, fault: str) -> InputError:
        return InputError(code, f"dates[{row}]: '{text[row]}' {fault}")

    def warn(code: str, detail: str) -> None:
        notices.append(Notice(code, f"dates: {detail}"))

    stamps = read_stamps(text, options.date_format, refuse, numbered=calendar == "int64")
    dates, _ = row_labels(unswapped(stamps, warn), calendar, options.timezone, warn)
    return {name: replace(table, dates=dates) for name, table in tables.items()}
