"""Rows that the library is given for an update are checked as the service checks an append."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models_core.arrays import Index, Vector
from models_core.errors import InputError, Notice, suggestion
from models_core.frames import is_frame
from models_core.matching import as_numbers
from models_core.panel import Panel
from models_core.tables import checks
from models_core.tables.conventions import Conventions, ReturnScale
from models_core.tables.from_frames import doubts_about, tables_of
from models_core.tables.returns import LONGEST_BLANK
from models_core.tables.table import POWER, UNIT_SIZE, Table, Units

_MEAN_SIZE = 0.75
"""A return's mean size is about this share of its volatility."""


def _with_halts(rows: Panel, idle: Index) -> Panel:
    """Let the first return after a long gap cover it, as the service does in a table of returns."""
    seen, row = rows.seen("returns"), np.arange(len(rows))[:, None]
    latest = np.maximum.accumulate(np.vstack([-1 - idle, np.where(seen, row, -1 - idle)]), axis=0)[:-1]
    if not (covers := seen & (row - latest > LONGEST_BLANK + 1)).any():
        return rows
    rows._spans = np.where(covers, row - latest, 1.0)
    return rows


def new_rows(data: Any, assets: Sequence[str], idle: Index | None) -> Panel:
    """Return the rows of an update as a panel. An array has the fit's `assets` for columns, and may be one row.

    `idle` counts the rows that each of the assets has gone without a return.
    """
    if isinstance(data, Panel):
        return data
    if not is_frame(data):
        return Panel(assets=assets, returns=np.atleast_2d(as_numbers("returns", data)))
    if data.ndim == 1 if hasattr(data, "index") and hasattr(data, "ndim") else False:  # This is a pandas series.
        data = data.to_frame().T if set(map(str, data.index)) & set(assets) else data
    rows, waits = Panel(returns=data), dict(zip(assets, () if idle is None else idle.tolist(), strict=False))
    return _with_halts(rows, np.array([waits.get(asset, 0) for asset in rows.assets]))


def inferred_scale(assets: Sequence[str], volatility: Vector) -> ReturnScale:
    """Return what some numbers seem to stand for, where only their volatilities over one period are known."""
    units, notice = checks.infer_units({"returns": Table(np.arange(1), tuple(assets), volatility[None])}, 252.0)
    detail = "The rows' spacing is unknown, so a year was taken to have 252 periods."
    return ReturnScale(units, assumed=(notice, Notice("periods_assumed", detail)))


def conformed(rows: Panel, volatility: Vector, scale: ReturnScale, units: Units | None) -> tuple[Panel, list[Notice]]:
    """Return the rows in a fit's units, and the warnings about them.

    Args:
        rows: The new rows of the fit's assets.
        volatility: Each asset's usual volatility under the fit.
        scale: What the fit's numbers stand for.
        units: The units that the user says that the rows are in. Rows that were read with `units` say it themselves.

    Raises:
        InputError: The rows cannot be right, or are far from the usual size and their units were not given.
    """
    own, notices = rows._reading.scale if rows._reading else None, doubts_about(rows)
    if units is None and own and own.units_are_known and scale.units_are_known:
        units = own.units
    if units is not None and units not in UNIT_SIZE:
        raise InputError("invalid_value", f"There are no units '{units}'. {suggestion(str(units), UNIT_SIZE)}")
    if (factor := UNIT_SIZE[scale.units] / UNIT_SIZE[units or scale.units]) != 1:
        powers = {name: power for name, power in (POWER | {"ranges": 1}).items() if name in rows.tables}
        rows = rows._with(**{name: getattr(rows, name) * factor**power for name, power in powers.items()})
        notices.append(Notice("units_converted", f"The rows were converted from {units} to {scale.units}."))
    tables = tables_of(rows)
    if "returns" in tables:
        checks.check_values({"returns": tables["returns"]}, notices, appending=True)
        checks.check_simple_returns(tables, scale.convention)
    usual = Conventions(
        assets=rows.assets,
        tables=tuple(tables),
        calendar=str(rows.dates.dtype),
        units=scale.units,
        periods_per_year=scale.periods_per_year,
        typical={name: (_MEAN_SIZE * volatility).tolist() for name in tables},
    )
    checks.check_continuity(tables, usual, units is not None, notices)
    return rows, notices
