"""From stored tables to what models see: resampled, differenced, and on the dates that all tables share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from app.table import LEVELS, UNIT_SIZE, Frequency, Layout, Table
from models_core import Notice, Panel
from models_core.arrays import Dates


def period_ends(dates: Dates, frequency: Frequency) -> Dates:
    """The Friday, or the last day of the month, on or after each date."""
    days = dates.astype("datetime64[D]")
    if frequency == "weekly":
        return np.busday_offset(days, 0, roll="forward", weekmask="Fri").astype(dates.dtype)
    return ((days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1).astype(dates.dtype)


def resample(name: str, table: Table, frequency: Frequency | None) -> Table:
    """Returns are taken to be log returns, and add up. Levels and regressors keep their last value."""
    if frequency is None or not len(table):
        return table
    ends, first, counts = np.unique(period_ends(table.dates, frequency), return_index=True, return_counts=True)
    values, last = table.values, first + counts - 1
    if name == "ohlc":
        high, low = np.maximum.reduceat(values[..., 1], first), np.minimum.reduceat(values[..., 2], first)
        values = np.stack([values[first, :, 0], high, low, values[last, :, 3]], axis=-1)
    elif name in ("prices", "exogenous"):
        values = values[last]
    else:
        values = np.add.reduceat(values, first)
        if name == "realized_quarticity":  # It is the number of intraday returns, over 3, times their fourth powers.
            values *= counts[:, None]
    return replace(table, dates=ends, values=values)


def closes(tables: Mapping[str, Table]) -> Table | None:
    if "prices" in tables:
        return tables["prices"]
    return replace(tables["ohlc"], values=tables["ohlc"].values[..., 3]) if "ohlc" in tables else None


def derived_names(stored: tuple[str, ...]) -> list[str]:
    """The tables that can be read from a panel that stores these."""
    return list(stored) if "returns" in stored or not set(LEVELS) & set(stored) else ["returns", *stored]


def derive_tables(stored: Mapping[str, Table], layout: Layout) -> dict[str, Table]:
    tables = {name: resample(name, table, layout.frequency) for name, table in stored.items()}
    if "returns" not in tables and (levels := closes(tables)) is not None:
        returns = np.log(levels.values[1:] / levels.values[:-1]) * UNIT_SIZE[layout.units]
        tables["returns"] = Table(levels.dates[1:], levels.columns, returns)
    shared = reduce(np.intersect1d, (table.dates for table in tables.values()))
    return {
        name: table if name in LEVELS or len(table) == len(shared) else table.rows(np.isin(table.dates, shared))
        for name, table in tables.items()
    }


def derive(stored: Mapping[str, Table], layout: Layout) -> Panel:
    tables = derive_tables(stored, layout)
    dates = next(table.dates for name, table in tables.items() if name not in LEVELS)
    arrays = {name: table.values for name, table in tables.items() if name not in (*LEVELS, "exogenous")}
    if "ohlc" in tables:
        bars = tables["ohlc"].values[np.isin(tables["ohlc"].dates, dates)]
        arrays["ranges"] = np.log(bars[..., 1] / bars[..., 2]) * UNIT_SIZE[layout.units]
    exogenous = dict(zip(layout.exogenous, tables["exogenous"].values.T, strict=True)) if layout.exogenous else {}
    return Panel._unchecked(layout.assets, dates, arrays, exogenous)


def partial_period(stored: Mapping[str, Table], layout: Layout) -> list[Notice]:
    """A warning if the last week or month has weekdays still to come."""
    last = min(table.dates[-1:] for table in stored.values())
    if layout.frequency is None:
        return []
    day, end = last.astype("datetime64[D]")[0], period_ends(last, layout.frequency).astype("datetime64[D]")[0]
    if not np.busday_count(day + 1, end + 1):
        return []
    detail = f"The data stop on {day}, so the period to {end} may be incomplete. It counts as a whole one for now."
    return [Notice("partial_period", detail)]
