"""A panel's returns, each with the number of periods that it spans."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models_core.data.findings import Cellwise, by_strips
from models_core.data.kinds import DROPPED_RETURNS
from models_core.data.tables.periods import clock, group_by_period, periods_since_last
from models_core.data.tables.rates import as_prices
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.sessions import by_calendar, sessions_since
from models_core.data.tables.table import UNIT_SIZE, Frequency, Table
from models_core.numerics.arrays import Array, Index, Mask, Vector
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.gaps import at_rows, latest_marked, previous_values

SPLITS = "splits"
"""Among the tables that marks were applied to, this has each split's log ratio, on the row whose return it corrects."""
STATES = "states"
"""Among the same tables, this has the `states_of` the returns, where marks have made gaps of some."""
_SEEN, _STALE, _WRONG = np.array([1, 2, 3], dtype=np.int8)
_NO_COUNT = 2**16 - 1
LONGEST_BLANK = 5
"""A table of returns does not say whether the return after a gap covers it. After a longer gap than this it is taken
to, as it does after a halt. After a shorter one, which is more often a holiday or a lost value, it is one period's.
Where the gap was made of zeros the price was stale, so it does. Where it was made of other values, it does not."""


def closes(tables: Mapping[str, Table]) -> Table | None:
    """Return the prices, or else the closes of the bars, if there are any."""
    if "prices" in tables:
        return tables["prices"]
    return replace(tables["ohlc"], values=tables["ohlc"].closes) if "ohlc" in tables else None


def last_in_period(table: Table, frequency: Frequency) -> Table:
    """Return each column's last value in each week or month."""
    ends, first, counts = group_by_period(table.dates, frequency)

    def last_values(part: Array) -> Array:
        rows = latest_marked(~np.isnan(part))[first + counts - 1]
        return at_rows(part, np.where(rows < first[:, None], -1, rows))

    return replace(table, dates=ends, values=by_strips(last_values, table.values))


def _small_counts(spans: Array) -> NDArray[np.uint16]:
    """Return the spans as small whole numbers, with `_NO_COUNT` for any that is none."""
    counts = spans.clip(0, _NO_COUNT).astype(np.uint16)
    counts[counts != spans] = _NO_COUNT
    return counts


def _with_spans(returns: Table, spans_of: Callable[[Any], Array], seen: NDArray[Any]) -> Table:
    """`spans_of` gets a few columns at a time of `seen`, which says which stored cells have a value."""

    def spans_in(values: Array, cells: NDArray[Any]) -> Array:
        return np.where(np.isnan(values), 1.0, spans_of(cells).round(9))

    # Nearly always they are small whole numbers, which take a quarter of the room.
    counts = by_strips(lambda *parts: _small_counts(spans_in(*parts)), returns.values, seen)
    if (counts == _NO_COUNT).any():
        return replace(returns, spans=by_strips(spans_in, returns.values, seen))
    return replace(
        returns, spans=None if (counts == 1).all() else Cellwise(lambda part: part.astype(np.float64), counts)
    )


def _without_weekends(spans: Array, seen: Mask, days: Index, counted: Mask) -> Array:
    """An asset's own weekend is no period, though other assets have rows in it. It is two days, one a Saturday."""

    def since_last(counts: Index) -> Array:
        at = np.where(seen, counts[:, None], np.nan)
        return at - previous_values(at)

    apart, saturdays, skipped = since_last(days), since_last((days - 2) // 7), since_last(counted.cumsum()) - 1
    closed = (saturdays > 0) & (apart >= 3) & (apart <= 6)
    return np.where(closed, np.minimum(spans, np.maximum(apart - 2, spans - skipped)), spans)


def _under_calendars(make: Callable[[list[str], Vector, bool], Table], sent: Table, schema: PanelSchema) -> Table:
    """Join each market's returns. `make` gets its assets, the periods of its rows, and whether it has a calendar."""
    periods = periods_since_last(sent.dates, sent.has_values, schema)
    if not schema.markets.calendar:
        return make(list(sent.columns), periods, False)
    groups = list(by_calendar(schema.markets, sent.columns))
    parts = [
        make(
            [sent.columns[i] for i in columns], sessions_since(own, sent.dates, periods) if own else periods, bool(own)
        )
        for own, columns in groups
    ]
    values, spans = np.empty(shape := (len(parts[0]), len(sent.columns))), np.ones(shape)
    for part, (_, columns) in zip(parts, groups, strict=True):
        values[:, columns], spans[:, columns] = part.values, 1.0 if part.spans is None else part.spans[:]
    spans[spans <= 0] = 1.0  # A value has moved on a holiday.
    return Table(parts[0].dates, sent.columns, values, spans=None if (spans == 1).all() else spans)


def _from_levels(levels: Table, schema: PanelSchema, periods: Vector, has_calendar: bool) -> Table:
    """Take each log return from the asset's last price, however long ago that was."""
    seen, frequency, unit = ~np.isnan(levels.values), schema.frequency, UNIT_SIZE[schema.units]
    prices = last_in_period(levels, frequency) if frequency else levels
    values = by_strips(lambda part: np.log(part[1:] / previous_values(part)[1:]) * unit, prices.values)
    returns = Table(prices.dates[1:], prices.columns, values)
    if (regular := (periods == 1).all()) and seen.all():
        return returns
    times = clock(levels.dates, periods, frequency)[:, None]
    learns_weekends = not (frequency or has_calendar) and schema.calendar == "datetime64[D]"
    open_at_weekends = learns_weekends and not np.is_busday(levels.dates).all()

    def spans_of(cells: Mask) -> Array:
        if regular and cells.all():
            return np.ones((1, 1))
        at = np.where(cells, times, np.nan)
        at = last_in_period(replace(levels, values=at), frequency).values if frequency else at
        spans = at - previous_values(at)
        return (_without_weekends(spans, cells, levels.keys, periods > 0) if open_at_weekends else spans)[1:]

    return _with_spans(returns, spans_of, seen)


def _with_splits(returns: Table, splits: Table | None, schema: PanelSchema) -> Table:
    if splits is None:
        return returns
    ratios = splits.values
    if schema.frequency:
        ratios = np.add.reduceat(ratios, group_by_period(splits.dates, schema.frequency)[1])
    return replace(returns, values=returns.values + ratios[1:] * UNIT_SIZE[schema.units])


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


def states_of(sent: Table, marked: Table) -> Table:
    """Return whether each return stands, was a stale zero, or was a wrong value. One that never came gets 0."""

    def states(before: Array, after: Array) -> NDArray[np.int8]:
        return np.where(np.isnan(after), np.where(before == 0, _STALE, _WRONG) * ~np.isnan(before), _SEEN)

    return replace(sent, values=by_strips(states, sent.values, marked.values))


def _as_sent(returns: Table, states: Table | None, schema: PanelSchema, periods: Vector) -> Table:
    """Find the spans of returns that were sent as such, and compound them to the panel's frequency."""
    seen, frequency = ~np.isnan(returns.values), schema.frequency
    if not schema.has_own_returns:  # Each runs from an open to its close.
        periods = np.minimum(periods, 1)
    dates = returns.dates
    if frequency:
        ends, first, _ = group_by_period(dates, frequency)

        def compounded(part: Array) -> Array:
            totals = np.add.reduceat(schema.convention.additive(np.nan_to_num(part)), first)
            return np.where(
                np.logical_or.reduceat(~np.isnan(part), first), schema.convention.from_additive(totals), np.nan
            )

        returns = replace(returns, dates=ends, values=by_strips(compounded, returns.values))
    if seen.all() and (periods == 1).all():
        return returns
    clocks = [clock(dates, periods, unit)[:, None] for unit in (None, frequency)]
    own = np.diff(clock(dates, np.minimum(periods, 1), frequency), prepend=0.0)[:, None]

    def spans_of(part: NDArray[Any]) -> Array:
        cells = part == _SEEN
        elapsed, times = (np.where(cells, one, np.nan) for one in clocks)
        covers_gap = (elapsed - previous_values(elapsed) > LONGEST_BLANK + 1) & schema.has_own_returns
        if states is not None:
            before = previous_values(np.where(part > 0, part, np.nan))
            covers_gap = (covers_gap & (before != _WRONG)) | ((before == _STALE) & ~np.isnan(previous_values(times)))
        spans = np.where(covers_gap, times - previous_values(times), own) * cells
        return np.add.reduceat(spans, first) if frequency else spans

    return _with_spans(returns, spans_of, seen if states is None else states.values)


def returns_of(stored: Mapping[str, Table], schema: PanelSchema) -> Table | None:
    """Return the panel's returns at its frequency, or None if it has neither returns nor prices."""
    if "returns" in stored and stored["returns"].spans is not None:
        return stored["returns"]
    if "returns" in stored:
        returns = _with_dropped(stored["returns"], stored.get(DROPPED_RETURNS), schema.convention)
        states = stored.get(STATES)
        return _under_calendars(
            lambda own, periods, _: _as_sent(returns.select(own), states and states.select(own), schema, periods),
            returns,
            schema,
        )
    if (sent := closes(stored)) is None:
        return None
    levels = as_prices(sent, schema.attributes)
    found = _under_calendars(lambda own, *clock: _from_levels(levels.select(own), schema, *clock), levels, schema)
    return _with_splits(found, stored.get(SPLITS), schema)
