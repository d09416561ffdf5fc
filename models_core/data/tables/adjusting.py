"""Apply a version's marks to its stored tables. Values that count as gaps are blanked, and splits are placed."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from models_core.data.findings import covered
from models_core.data.kinds import LEVELS, kind_of
from models_core.data.tables.derive import VOID
from models_core.data.tables.marks import RATIOS, Adjustment, Marks, by_column
from models_core.data.tables.rates import as_prices
from models_core.data.tables.returns import SPLITS, STATES, states_of
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.sessions import in_sessions
from models_core.data.tables.table import UNIT_SIZE, Table, main_table, of_assets
from models_core.data.tables.units import value_sizes
from models_core.numerics.arrays import Mask, Matrix

_PLAINLY = 0.03


def _landings(table: Table, events: Iterable[Adjustment], are_levels: bool) -> Iterator[tuple[Adjustment, int]]:
    """Yield each event with the row of its asset's first value on or after its date. A first price has no return."""
    seen, keys = ~table.gaps, table.keys
    for column, own in by_column(events).items():
        rows = np.flatnonzero(seen[:, column])
        for one, place in zip(own, keys[rows].searchsorted([one.first for one in own]).tolist(), strict=True):
            if (place or (not are_levels and keys[0] <= one.first)) and place < len(rows):
                yield one, int(rows[place])


def _log_ratios(table: Table, marks: Marks, are_levels: bool) -> Matrix:
    """Return what splits and dividends add to each decimal log return."""
    ratios = np.zeros(table.values.shape)
    for one, row in _landings(table, marks.of_kind(*RATIOS), are_levels):
        ratios[row, one.column] += np.log(one.ratio) + (
            one.amount and np.log1p(one.amount / table.values[row, one.column])
        )
    return ratios


def _void(table: Table, marks: Marks, are_levels: bool) -> Table:
    cells = covered(marks.doubted, table.keys, len(table.columns))
    for one, row in _landings(table, marks.of_kind("break"), are_levels):
        cells[row, one.column] = True
    return replace(table, values=cast(Matrix, cells))


def _without_splits(returns: Matrix, ratios: Matrix, schema: PanelSchema) -> Matrix:
    """Where the returns' type was only assumed, each split is taken out under the type that it plainly fits."""
    found = schema.convention.followed_by(returns, ratios)
    if not schema.may_be_simple:
        return found
    simple = replace(schema.convention, kind="simple").followed_by(returns, ratios)
    return np.where(np.abs(simple) < np.abs(found) - _PLAINLY * schema.convention.unit, simple, found)


def _holds_split(name: str, table: Table, splits: Table, schema: PanelSchema) -> Mask:
    """Return the bars and realized measures that are so large that they must have been taken across a split."""
    sizes = (
        as_prices(table, schema.attributes).ranges
        if name == "ohlc"
        else value_sizes(name, table)[:] / UNIT_SIZE[schema.units]
    )
    ratios = np.abs(splits.on_dates(table.dates).values)
    return np.asarray((ratios > np.log(1.2)) & (sizes > 0.8 * ratios))


def _without_split_in_measures(tables: dict[str, Table], splits: Table, schema: PanelSchema) -> dict[str, Table]:
    """Such a measure becomes a gap. A bar keeps its close, from which the return is taken."""
    if "ohlc" in tables and (cells := _holds_split("ohlc", tables["ohlc"], splits, schema)).any():
        values = tables["ohlc"].values.copy()
        values[cells, :3] = np.nan
        tables["ohlc"] = replace(tables["ohlc"], values=values)
    if (matrices := tables.get("realized_covariance")) is not None:
        cells = _holds_split("realized_covariance", matrices, splits, schema)
        across = replace(splits, dates=matrices.dates, values=1.0 * cells)
        for name in (name for name in list(tables) if name == "realized_covariance" or kind_of(name).over_realized):
            tables[name] = tables[name].blanked(across.on_dates(tables[name].dates).values > 0)
    return tables


def apply_marks(stored: Mapping[str, Table], marks: Marks, schema: PanelSchema) -> dict[str, Table]:
    """Return the tables from which a version's returns and measures are derived. The stored ones stay as they are.

    A split corrects the one return that runs across it, and rescales no price. So it leaves every other return the
    same to the last bit, and no split before the rows that were read needs to be known.
    """
    stored = in_sessions(stored, schema.markets)
    tables, k = dict(stored), len(schema.assets)
    if gaps := marks.gaps:
        tables |= {name: table.blanked(covered(gaps, table.keys, k)) for name, table in of_assets(stored).items()}
    returns, (name, main) = tables.get("returns"), main_table(tables)
    notes = {VOID: _void(main, marks, name in LEVELS)} if marks.doubted or marks.of_kind("break") else {}
    if gaps and returns is not None and schema.has_own_returns:
        notes[STATES] = states_of(stored["returns"], returns)
    if not marks.of_kind(*RATIOS):
        return tables | notes
    splits = replace(main, values=_log_ratios(main, marks, name in LEVELS))
    if returns is not None and schema.has_own_returns:
        tables["returns"] = replace(returns, values=_without_splits(returns.values, splits.values, schema))
    return _without_split_in_measures(tables, splits, schema) | {SPLITS: splits} | notes


def on_latest_basis(table: Table, splits: Table | None) -> Table:
    """Return prices or bars with those before each split divided by its ratio, as a vendor adjusts them."""
    if splits is None:
        return table
    later = np.vstack([splits.values[::-1].cumsum(axis=0)[::-1], np.zeros(len(splits.columns))])
    factors = np.exp(-later[splits.keys.searchsorted(table.keys, "right")])
    return replace(table, values=table.values * (factors[..., None] if table.values.ndim == 3 else factors))
