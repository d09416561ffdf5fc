"""From stored tables to what models see: resampled, differenced, and with their gaps and spans."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from models_core.data.calendars import day_number
from models_core.data.kinds import KINDS, LEVELS
from models_core.data.panel import Panel
from models_core.data.tables.periods import group_by_period, period_ends, periods_since_last
from models_core.data.tables.rates import as_prices
from models_core.data.tables.returns import SPLITS, last_in_period, returns_of
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import UNIT_SIZE, Frequency, Table, of_assets
from models_core.numerics.arrays import Dates
from models_core.numerics.realized import blank_gaps
from models_core.utils.errors import Notice, listing

VOID = "void"
"""Among the tables that marks were applied to, this marks the cells whose return and measures are gaps. Their prices
stay, since the next return starts from them."""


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
    """Return the tables on the panel's rows, which are whole periods, with returns made from any prices."""
    tables = {name: resampled(name, stored, schema.frequency) for name in schema.tables if name != "returns"}
    if (returns := returns_of(stored, schema)) is not None:
        tables["returns"] = returns
    if (end := _unfinished(stored, schema)) is not None:
        tables = {name: table.rows(table.dates < end) for name, table in tables.items()}
    shared = reduce(np.intersect1d, (table.dates for table in tables.values()))
    tables = {
        name: table if name in LEVELS or len(table) == len(shared) else table.rows(np.isin(table.dates, shared))
        for name, table in tables.items()
    }
    return voided(tables, stored.get(VOID), schema)


def voided(tables: dict[str, Table], void: Table | None, schema: PanelSchema) -> dict[str, Table]:
    """Return derived tables with gaps in the `void` cells, or in their weeks or months."""
    if void is None:
        return tables
    rows, columns = np.nonzero(void.values)
    dates = period_ends(void.dates[rows], schema.frequency) if schema.frequency else void.dates[rows]

    def with_gaps(name: str, table: Table) -> Table:
        cells, inside = np.zeros(table.values.shape[:2], dtype=bool), np.isin(dates, table.dates)
        cells[table.dates.searchsorted(dates[inside]), columns[inside]] = True
        return table.blanked(cells[..., None] & [True, True, True, False] if name == "ohlc" else cells)

    return tables | {name: with_gaps(name, table) for name, table in of_assets(tables).items() if name != "prices"}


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
        arrays["ranges"] = as_prices(bars, schema.attributes).ranges * UNIT_SIZE[schema.units]
    exogenous = dict(zip(schema.exogenous, tables["exogenous"].values.T, strict=True)) if schema.exogenous else {}
    spans = tables["returns"].spans if "returns" in tables else None
    panel = Panel.unchecked(schema.assets, dates, arrays, exogenous, None if spans is None else spans[:])
    panel._attributes = schema.attributes
    return panel


def _unfinished(stored: Mapping[str, Table], schema: PanelSchema) -> np.datetime64 | None:
    """Return the end of the last week or month, if by the panel's calendar it has rows still to come."""
    if schema.frequency is None:
        return None
    last = min(stored[name].dates[-1:] for name in schema.tables)
    end = period_ends(last, schema.frequency)[0]
    following = (
        schema.timetable
        and schema.has_daily_rows
        and replace(schema.timetable, step="daily").day_after(day_number(last[0]), 1)
    )
    return end if (np.datetime64(following, "D") if following else schema.spacing.day_after(last[0])) <= end else None


def partial_period(stored: Mapping[str, Table], schema: PanelSchema) -> list[Notice]:
    """A warning if the last week or month is left out, since it is not over."""
    if (end := _unfinished(stored, schema)) is None:
        return []
    day = end.astype("datetime64[D]")
    detail = (
        f"The period to {day} has rows still to come, so it is stored, but no part of any forecast yet. If the market "
        f"is closed until then, append a blank row for {day} with missing=keep."
    )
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
