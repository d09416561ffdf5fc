"""Rows that the library is given for an update are checked as the service checks an append."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from narwhals.stable.v2.dependencies import is_pandas_series

from models_core.data.frames import is_frame
from models_core.data.kinds import kind_of
from models_core.data.matching import as_numbers
from models_core.data.panel import Label, Panel
from models_core.data.tables import checks
from models_core.data.tables.from_frames import about_findings, tables_of
from models_core.data.tables.returns import LONGEST_BLANK
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.table import UNIT_SIZE, Table, Units
from models_core.numerics.arrays import Index, Vector
from models_core.numerics.gaps import previous_values
from models_core.utils.errors import InputError, Notice, suggestion

_MEAN_SIZE = 0.75
"""A return's mean size is about this share of its volatility."""
_LONG_WEEKEND = 3
_WILDEST_DAY = 50.0
"""A realized volatility of up to this many times the usual may be a stress test, and only warns. Percent is 100."""


def _with_halts(rows: Panel, idle: Index) -> Panel:
    """Let the first return after a long gap cover it, as the service does in a table of returns."""
    times = np.vstack([-1 - idle, np.where(rows.seen("returns"), np.arange(len(rows))[:, None], np.nan)])
    elapsed = (times - previous_values(times))[1:]
    if (covers := elapsed > LONGEST_BLANK + 1).any():
        rows._spans = np.where(covers, elapsed, 1.0)
    return rows


def new_rows(data: Any, assets: Sequence[str], idle: Index | None) -> Panel:
    """Return the rows of an update as a panel. An array has the fit's `assets` for columns, and may be one row.

    `idle` counts the rows that each of the assets has gone without a return.
    """
    if isinstance(data, Panel):
        return data
    if not is_frame(data):
        return Panel(assets=assets, returns=np.atleast_2d(as_numbers("returns", data)))
    if is_pandas_series(data) and set(map(str, data.index)) & set(assets):  # It is one row, and not one asset.
        data = data.to_frame().T
    rows, waits = Panel(returns=data), dict(zip(assets, () if idle is None else idle.tolist(), strict=False))
    return _with_halts(rows, np.array([waits.get(asset, 0) for asset in rows.assets]))


def about_missed_rows(as_of: Label | None, rows: Panel, scale: ReturnScale) -> list[Notice]:
    """Warn where the rows start later after `as_of` than a long weekend and a period explain."""
    if not isinstance(as_of, str) or any(notice.code == "periods_assumed" for notice in scale.assumed):
        return []
    days = (rows.dates[0] - np.datetime64(as_of)) / np.timedelta64(1, "D")
    detail = f"The model was as of {as_of}, and the rows start at {rows.dates[0]}. It has no news of any rows between."
    return [Notice("periods_missed", detail)] if days > _LONG_WEEKEND + 366 / scale.periods_per_year else []


def inferred_scale(assets: Sequence[str], volatility: Vector) -> ReturnScale:
    """Return what some numbers seem to stand for, where only their volatilities over one period are known."""
    units, notice = checks.infer_units({"returns": Table(np.arange(1), tuple(assets), volatility[None])}, 252.0)
    detail = "The rows' spacing is unknown, so a year was taken to have 252 periods."
    return ReturnScale(units, assumed=(notice, Notice("periods_assumed", detail)))


def conformed(
    rows: Panel, read: Collection[str], volatility: Vector, scale: ReturnScale, units: Units | None
) -> tuple[Panel, list[Notice]]:
    """Return the rows in a fit's units, and the warnings about them.

    Args:
        rows: The new rows of the fit's assets.
        read: The tables that the model reads. The others do not matter.
        volatility: Each asset's usual volatility under the fit.
        scale: What the fit's numbers stand for.
        units: The units that the user says that the rows are in. Rows that were read with `units` say it themselves.

    Raises:
        InputError: The rows cannot be right, or are far from the usual size and their units were not given.
    """
    own, notices = rows._reading.scale if rows._reading else None, about_findings(rows)
    if units is None and own and own.units_are_known and scale.units_are_known:
        units = own.units
    if units is not None and units not in UNIT_SIZE:
        raise InputError("invalid_value", f"There are no units '{units}'. {suggestion(str(units), UNIT_SIZE)}")
    if (factor := UNIT_SIZE[scale.units] / UNIT_SIZE[units or scale.units]) != 1:
        powers = {name: power for name in rows.tables if (power := kind_of(name).power)}
        rows = rows._with(**{name: rows.table(name) * factor**power for name, power in powers.items()})
        notices.append(Notice("units_converted", f"The rows were converted from {units} to {scale.units}."))
    tables = {name: table for name, table in tables_of(rows).items() if name in read}
    if "returns" in tables:
        checks.check_values({"returns": tables["returns"]}, notices, appending=True)
        checks.check_simple_returns(tables, scale.convention)
    usual = PanelSchema(
        assets=rows.assets,
        tables=tuple(tables),
        calendar=str(rows.dates.dtype),
        units=scale.units,
        periods_per_year=scale.periods_per_year,
        typical={name: (volatility * (_MEAN_SIZE if name == "returns" else 1)).tolist() for name in tables},
    )
    checks.check_continuity(tables, usual, units is not None, notices, _WILDEST_DAY)
    return rows, notices
