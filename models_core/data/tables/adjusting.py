"""Apply a version's marks to its stored tables. Values that count as gaps are blanked, and splits are placed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from models_core.data.findings import covered
from models_core.data.kinds import kind_of
from models_core.data.tables.checks import value_sizes
from models_core.data.tables.marks import RATIOS, Marks
from models_core.data.tables.returns import SPLITS, closes
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import UNIT_SIZE, Table, of_assets
from models_core.numerics.arrays import Mask, Matrix


def blanked(table: Table, cells: Mask) -> Table:
    """Return the table with a gap in each of the (T, k) cells: a value, a bar, or a matrix's row and column."""
    if not cells.any():
        return table
    values = table.values.copy()
    values[cells] = np.nan
    if table.square:
        values.swapaxes(1, 2)[cells] = np.nan
    return replace(table, values=values)


def _log_ratios(table: Table, marks: Marks, needs_earlier: bool) -> Matrix:
    """Put each split's log ratio on the asset's first value on or after its date. A first price has no return."""
    ratios, seen, keys = np.zeros(table.values.shape), ~table.gaps, table.keys
    for one in marks.of_kind(*RATIOS):
        row, column = int(keys.searchsorted(one.first)), seen[:, one.column]
        follows = column[:row].any() or (not needs_earlier and keys[0] <= one.first)
        if follows and column[row:].any():
            ratios[row + column[row:].argmax(), one.column] += np.log(one.ratio)
    return ratios


def _holds_split(name: str, table: Table, splits: Table, schema: PanelSchema) -> Mask:
    """Return the bars and realized measures that are so large that they must have been taken across a split."""
    sizes = table.ranges if name == "ohlc" else value_sizes(name, table)[:] / UNIT_SIZE[schema.units]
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
            tables[name] = blanked(tables[name], across.on_dates(tables[name].dates).values > 0)
    return tables


def apply_marks(stored: Mapping[str, Table], marks: Marks, schema: PanelSchema) -> dict[str, Table]:
    """Return the tables from which a version's returns and measures are derived. The stored ones stay as they are.

    A split corrects the one return that runs across it, and rescales no price. So it leaves every other return the
    same to the last bit, and no split before the rows that were read needs to be known.
    """
    tables, k = dict(stored), len(schema.assets)
    if gaps := marks.gaps:
        tables |= {name: blanked(table, covered(gaps, table.keys, k)) for name, table in of_assets(stored).items()}
    if not marks.of_kind(*RATIOS):
        return tables
    returns, levels = tables.get("returns"), closes(tables)
    main = returns or levels or tables["realized_covariance"].by_asset
    splits = replace(main, values=_log_ratios(main, marks, returns is None and levels is not None))
    if returns is not None and schema.has_own_returns:
        tables["returns"] = replace(returns, values=schema.convention.followed_by(returns.values, splits.values))
    return _without_split_in_measures(tables, splits, schema) | {SPLITS: splits}


def on_latest_basis(table: Table, splits: Table | None) -> Table:
    """Return prices or bars with those before each split divided by its ratio, as a vendor adjusts them."""
    if splits is None:
        return table
    later = np.vstack([splits.values[::-1].cumsum(axis=0)[::-1], np.zeros(len(splits.columns))])
    factors = np.exp(-later[splits.keys.searchsorted(table.keys, "right")])
    return replace(table, values=table.values * (factors[..., None] if table.values.ndim == 3 else factors))
