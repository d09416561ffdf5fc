"""Bars that cannot be right."""

from dataclasses import replace

import numpy as np

from models_core.data.kinds import BAR_FIELDS
from models_core.data.tables.table import Table
from models_core.numerics.arrays import Array, Mask
from models_core.utils.errors import InputError, Notice, listing

_ROUNDING = 1e-6


def faulty_bars(bars: Array) -> Mask:
    """Return where a bar's open or close lies outside its range, or one of its prices is not positive."""
    high, low = bars[..., 1:2], bars[..., 2:3]
    outside = (bars > high * (1 + _ROUNDING)) | (bars < low * (1 - _ROUNDING)) | (bars <= 0)
    return np.asarray(outside.any(axis=2) | (high < low)[..., 0])


def refuse_bad_bars(table: Table) -> None:
    """Raise `InputError` for the first bar that cannot be right."""
    if (bad := faulty_bars(table.values)).any():
        row, asset = np.argwhere(bad)[0]
        bar = ", ".join(f"{field} {value:g}" for field, value in zip(BAR_FIELDS, table.values[row, asset], strict=True))
        raise InputError(
            "invalid_bar",
            f"{table.columns[asset]} on {table.dates[row]}: {bar}. Open and close must lie between low and high "
            f"({bad.sum()} bars fail). Is an adjusted close beside unadjusted bars? Correct them, leave them blank, or "
            "give bad_bars=gap.",
        )


def without_bad_bars(table: Table, notices: list[Notice]) -> Table:
    """A whole bar becomes a gap, since nothing shows which of its prices is the wrong one."""
    if not (bad := faulty_bars(table.values)).any():
        return table
    places = listing(f"{table.columns[asset]} on {table.dates[row]}" for row, asset in np.argwhere(bad))
    assets = tuple(np.array(table.columns)[bad.any(axis=0)].tolist())
    notices.append(Notice("bad_bars", f"These bars cannot be right, and were made gaps: {places}.", assets))
    return replace(table, values=np.where(bad[..., None], np.nan, table.values))
