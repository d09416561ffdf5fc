"""From stored tables to what models see: resampled, differenced, and with their gaps and spans."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from models_core.data.kinds import KINDS, LEVELS
from models_core.data.panel import Panel
from models_core.data.tables.periods import group_by_period, period_ends, periods_since_last
from models_core.data.tables.returns import SPLITS, last_in_period, returns_of
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import UNIT_SIZE, Frequency, Table, of_assets
from models_core.numerics.arrays import Dates
from models_core.numerics.realized import blank_gaps
from models_core.utils.errors import Notice, listing


def resample(name: str, table: Table, frequency: Frequency | None) -> Table:
    """Resample any table but the returns. Levels and regressors keep their last value, and realized measures add up.

    A period with a gap on any of its rows has no high, low or realized measure, since a part would understate them.
    """
    if frequency is None or not len(table):
        return table
    if (how := KINDS[name].resampled) == "last":
        return last_in_period(table, frequency)
    closing = last_in_period(replace(table, values=table.values[..., 3]), frequency) if how == "bar" else None
    table = replace(table, values=blank_gaps(table.values)) if table.square else table
    trading = table.rows(table.has_values)  # A holiday is no gap in its week.
    ends, first, counts = group_by_period(trading.dates, frequency)
    values = trading.values
    if closing is not None:
        high, low = np.maximum.reduceat(values[..., 1], first), np.minimum.reduceat(values[..., 2], first)
        values = np.stack([values[first, :, 0], high, low, high], axis=-1)
    else:
        values = np.add.reduceat(values, first)
        if how == "sum_times_rows":
            values *= counts[:, None]
    result = replace(table, dates=ends, values=values).on_dates(np.unique(period_ends(table.dates, frequency)))
    if closing is not None:
        result.values[..., 3] = closing.values
    return result


def _on_closing_basis(bars: Table, splits: Table, frequency: Frequency) -> Table:
    """Restate the bars that come before a split in its week or month, so that the period's high and low compare."""
    values, ends = bars.values.copy(), period_ends(bars.dates, frequency)
    for row, column in np.argwhere(splits.values).tolist():
        date = splits.dates[row : row + 1]
        values[(ends == period_ends(date, frequency)) & (bars.dates < date), column] /= np.exp(
            splits.values[row, column]
        )
    return replace(bars, values=values)


def resampled(name: str, stored: Mapping[str, Table], frequency: Frequency | None) -> Table:
    """Return one of the stored tables at a frequency, with its splits allowed for."""
    if name == "ohlc" and frequency and SPLITS in stored:
        return resample(name, _on_closing_basis(stored[name], stored[SPLITS], frequency), frequency)
    return resample(name, stored[name], frequency)


def derived_names(stored: tuple[str, ...]) -> list[str]:
    """The tables that can be read from a panel that stores these."""
    return list(stored) if "returns" in stored or not set(LEVELS) & set(stored) else ["returns", *stored]


def derive_tables(stored: Mapping[str, Table], schema: PanelSchema) -> dict[str, Table]:
    """Return the tables at the panel's frequency and on its dates, with returns made from any prices."""
    tables = {name: resampled(name, stored, schema.frequency) for name in schema.tables if name != "returns"}
    if (returns := returns_of(stored, schema)) is not None:
        tables["returns"] = returns
    shared = reduce(np.intersect1d, (table.dates for table in tables.values()))
    return {
        name: table if name in LEVELS or len(table) == len(shared) else table.rows(np.isin(table.dates, shared))
        for name, table in tables.items()
    }


def panel_dates(tables: Mapping[str, Table]) -> Dates:
    """Return the dates of the panel's rows, from its derived tables. Levels have at least one date more."""
    return next(table.dates for name, table in tables.items() if name not in LEVELS)


def derive(stored: Mapping[str, Table], schema: PanelSchema) -> Panel:
    """Return the panel that models see of the stored tables."""
    return as_panel(derive_tables(stored, schema), schema)


def as_panel(tables: Mapping[str, Table], schema: PanelSchema) -> Panel:
    """Return the panel of some derived tables."""
    dates = panel_dates(tables)
    arrays = {name: table.values for name, table in of_assets(tables).items() if name not in LEVELS}
    if "realized_covariance" in arrays:
        arrays["realized_covariance"] = blank_gaps(arrays["realized_covariance"])
    if "ohlc" in tables:
        bars = tables["ohlc"].rows(np.isin(tables["ohlc"].dates, dates))
        arrays["ranges"] = bars.ranges * UNIT_SIZE[schema.units]
    exogenous = dict(zip(schema.exogenous, tables["exogenous"].values.T, strict=True)) if schema.exogenous else {}
    spans = tables["returns"].spans if "returns" in tables else None
    return Panel.unchecked(schema.assets, dates, arrays, exogenous, None if spans is None else spans[:])


def partial_period(stored: Mapping[str, Table], schema: PanelSchema) -> list[Notice]:
    """A warning if the last week or month has weekdays still to come."""
    last = min(stored[name].dates[-1:] for name in schema.tables)
    if schema.frequency is None:
        return []
    day, end = last.astype("datetime64[D]")[0], period_ends(last, schema.frequency).astype("datetime64[D]")[0]
    if not np.busday_count(day + 1, end + 1):
        return []
    detail = f"The data stop on {day}, so the period to {end} may be incomplete. It counts as a whole one for now."
    return [Notice("partial_period", detail)]


def missed_periods(stored: Mapping[str, Table], schema: PanelSchema, among: Dates) -> list[Notice]:
    """A warning if some of these dates follow periods for which the panel has no values."""
    main = stored[schema.tables[0]]
    periods = periods_since_last(main.dates, main.has_values, schema)
    if not (late := (periods > 1) & np.isin(main.dates, among)).any():
        return []
    rows = listing((f"{date} ({count:g})" for date, count in zip(main.dates[late], periods[late], strict=True)), 5)
    detail = (
        f"These rows lie more than one period after the row before: {rows}. A return that runs across the missed "
        "periods counts as that many, and the models have no news of them. Append the missed rows to mend that."
    )
    return [Notice("periods_missed", detail)]
