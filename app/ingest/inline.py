"""Tables that are written out in a JSON body."""

from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict, Field, Strict, StrictInt

from app.ingest.daily import row_labels
from app.ingest.dates import read_stamps
from app.ingest.options import ReadOptions
from models_core import InputError, Notice
from models_core.data import BAR_FIELDS, TABLES, Table, check_assets
from models_core.numerics import Array

_FIRST_FAULT = Field(fail_fast=True)
Series = Annotated[list[Annotated[float, Strict()] | None], _FIRST_FAULT]
Rows = Annotated[list[Series], _FIRST_FAULT]


class Bars(BaseModel):
    """Each period's bar. Every field has a row for each date and a column for each asset."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    open: Rows
    """The opening prices, in each asset's currency."""
    high: Rows
    """The highest prices, in each asset's currency."""
    low: Rows
    """The lowest prices, in each asset's currency."""
    close: Rows
    """The closing prices, in each asset's currency."""


class InlineTables(BaseModel):
    """T rows of k assets. `null` marks a gap."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    assets: Annotated[list[str], _FIRST_FAULT] | None = None
    """The columns' names. With files, they name unlabelled columns, or choose the ones to keep."""
    dates: Annotated[list[str | StrictInt], _FIRST_FAULT] | None = None
    """The rows' ISO dates. If they are left out, the rows are numbered from 1."""
    returns: Rows | None = None
    """A row of returns for each date, in `units`, with null for a gap."""
    prices: Rows | None = None
    """A row of prices for each date, in each asset's currency. Give these or `returns`."""
    ohlc: Bars | None = None
    """The open, high, low and close of each period."""
    realized_covariance: Annotated[list[Rows], _FIRST_FAULT] | None = None
    """A matrix for each date, in the square of `units`."""
    realized_quarticity: Rows | None = None
    """A row for each date, in the fourth power of `units`."""
    realized_error_variance: Rows | None = None
    """The variance of the error in each realized variance: a row for each date, in the fourth power of `units`."""
    exogenous: dict[str, Series] | None = None
    """Series for `varfima` to regress on, by name. Each has a value for each date, in any units."""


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


def read_inline(
    body: InlineTables, options: ReadOptions, calendar: str | None, notices: list[Notice]
) -> dict[str, Table]:
    """Rows without dates are numbered from 1. `calendar` is that of the panel that the rows are for."""
    given = {name: getattr(body, name) for name in TABLES if getattr(body, name) not in (None, {})}
    if not given:
        return {}
    if body.assets is None:
        raise InputError("invalid_assets", "Give 'assets': the name of each column.")
    check_assets(body.assets)
    assets, first = tuple(body.assets), next(iter(given.values()))
    if body.dates is None:
        count = len(first.close if isinstance(first, Bars) else [] if isinstance(first, dict) else first)
        dates = np.arange(1, count + 1)
    else:
        text = pl.Series([str(date)[:99].encode(errors="replace").decode() for date in body.dates], dtype=pl.String)

        def refuse(code: str, row: int, fault: str) -> InputError:
            return InputError(code, f"dates[{row}]: '{text[row]}' {fault}")

        def warn(code: str, detail: str) -> None:
            notices.append(Notice(code, f"dates: {detail}"))

        stamps = read_stamps(text, options.date_format, refuse, numbered=calendar == "int64")
        dates, _ = row_labels(stamps, calendar, options.timezone, warn)
    shape, tables = (len(dates), len(assets)), {}
    for name, rows in given.items():
        if name == "ohlc":
            fields = [_array(f"ohlc.{field}", getattr(rows, field), shape) for field in BAR_FIELDS]
            tables[name] = Table(dates, assets, np.stack(fields, axis=-1))
        elif name == "exogenous":
            series = [_array(f"exogenous.{key}", values, shape[:1]) for key, values in rows.items()]
            tables[name] = Table(dates, tuple(rows), np.column_stack(series))
        elif name == "realized_covariance":
            tables[name] = Table(dates, assets, _array(name, rows, (*shape, len(assets))), square=True)
        else:
            tables[name] = Table(dates, assets, _array(name, rows, shape))
    return tables
