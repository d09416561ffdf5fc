"""A panel's returns, each with the number of periods that it spans."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from app.panels.periods import clock, group_by_period, periods_since_last
from app.table import DROPPED_RETURNS, UNIT_SIZE, Frequency, Layout, Table
from models_core.arrays import Array
from models_core.compounding import ReturnConvention
from models_core.gaps import at_rows, latest_marked, previous_values

SPLITS = "splits"
"""Among the tables that marks were applied to, this has each split's log ratio, on the row whose return it corrects."""
_LONGEST_BLANK = 5
"""A table of returns does not say whether the return after a gap covers it. After a longer gap than this it is taken
to, as it does after a halt. After a shorter one, which is more often a holiday or a lost value, it is one period's."""


def closes(tables: Mapping[str, Table]) -> Table | None:
    if "prices" in tables:
        return tables["prices"]
    return replace(tables["ohlc"], values=tables["ohlc"].values[..., 3]) if "ohlc" in tables else None


def last_in_period(table: Table, frequency: Frequency) -> Table:
    """Return each column's last value in each week or month."""
    ends, first, counts = group_by_period(table.dates, frequency)
    rows = latest_marked(~np.isnan(table.values))[first + counts - 1]
    return replace(table, dates=ends, values=at_rows(table.values, np.where(rows < first[:, None], -1, rows)))


def _with_spans(table: Table, spans: Array) -> Table:
    spans = np.where(np.isnan(table.values), 1.0, spans.round(9))
    return replace(table, spans=None if (spans == 1).all() else spans)


def _from_levels(levels: Table, layout: Layout) -> Table:
    """Take each log return from the asset's last price, however long ago that was."""
    seen, frequency, unit = ~np.isnan(levels.values), layout.frequency, UNIT_SIZE[layout.units]
    periods = periods_since_last(levels.dates, levels.has_values, layout)
    prices = last_in_period(levels, frequency) if frequency else levels
    if seen.all() and (periods == 1).all():
        return Table(prices.dates[1:], prices.columns, np.log(prices.values[1:] / prices.values[:-1]) * unit)
    times = replace(levels, values=np.where(seen, clock(levels.dates, periods, frequency)[:, None], np.nan))
    at = (last_in_period(times, frequency) if frequency else times).values
    returns = replace(prices, values=np.log(prices.values / previous_values(prices.values)) * unit)
    return _with_spans(returns, at - previous_values(at)).rows(slice(1, None))


def _with_splits(returns: Table, splits: Table | None, layout: Layout) -> Table:
    if splits is None:
        return returns
    ratios = splits.values
    if layout.frequency:
        ratios = np.add.reduceat(ratios, group_by_period(splits.dates, layout.frequency)[1])
    return replace(returns, values=returns.values + ratios[1:] * UNIT_SIZE[layout.units])


def _with_dropped(returns: Table, dropped: Table | None, convention: ReturnConvention) -> Table:
    """Compound the returns of each dropped date into the next row's. Those before the first row belong to none."""
    if dropped is None:
        return returns
    dropped = dropped.rows(~np.isin(dropped.dates, returns.dates))
    following, values = np.searchsorted(returns.dates, dropped.dates), returns.values.copy()
    inside = (following > 0) & (following < len(returns))
    joined = np.unique(following[inside])
    values[joined] = convention.additive(values[joined])
    np.add.at(values, following[inside], convention.additive(np.nan_to_num(dropped.values[inside])))
    values[joined] = convention.from_additive(values[joined])
    return replace(returns, values=values)


def _as_sent(returns: Table, layout: Layout) -> Table:
    """Find the spans of returns that were sent as such, and compound them to the panel's frequency."""
    seen, frequency = ~np.isnan(returns.values), layout.frequency
    periods = periods_since_last(returns.dates, returns.has_values, layout)
    if not layout.has_own_returns:  # Each runs from an open to its close.
        periods = np.minimum(periods, 1)
    spans = None
    if not (seen.all() and (periods == 1).all()):
        elapsed, times = (
            np.where(seen, clock(returns.dates, periods, unit)[:, None], np.nan) for unit in (None, frequency)
        )
        covers_gap = (elapsed - previous_values(elapsed) > _LONGEST_BLANK + 1) & layout.has_own_returns
        own = np.diff(clock(returns.dates, np.minimum(periods, 1), frequency), prepend=0.0)[:, None]
        spans = np.where(covers_gap, times - previous_values(times), own) * seen
    if frequency:
        ends, first, _ = group_by_period(returns.dates, frequency)
        logs = layout.convention.additive(np.nan_to_num(returns.values))
        totals = layout.convention.from_additive(np.add.reduceat(logs, first))
        returns = replace(returns, dates=ends, values=np.where(np.logical_or.reduceat(seen, first), totals, np.nan))
        spans = None if spans is None else np.add.reduceat(spans, first)
    return returns if spans is None else _with_spans(returns, spans)


def returns_of(stored: Mapping[str, Table], layout: Layout) -> Table | None:
    """Return the panel's returns at its frequency, or None if it has neither returns nor prices."""
    if "returns" in stored:
        return _as_sent(_with_dropped(stored["returns"], stored.get(DROPPED_RETURNS), layout.convention), layout)
    levels = closes(stored)
    return None if levels is None else _with_splits(_from_levels(levels, layout), stored.get(SPLITS), layout)
