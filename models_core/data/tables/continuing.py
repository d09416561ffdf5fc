"""Rows that the library is given for an update are checked as the service checks an append."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from narwhals.stable.v2.dependencies import is_pandas_series

from models_core.data.attributes import Attributes
from models_core.data.calendars import day_number
from models_core.data.columns.of_frames import FrameOptions, read_frame
from models_core.data.frames import is_frame
from models_core.data.kinds import kind_of
from models_core.data.matching import as_numbers
from models_core.data.panel import Label, Panel
from models_core.data.tables import checks
from models_core.data.tables.recent import RecentRows, marks_by_row, values_as_sent
from models_core.data.tables.repeats import about_overlap, about_repeats, place_among, repeated_rows
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.sessions import closed_cells
from models_core.data.tables.table import UNIT_SIZE, Table, Units
from models_core.data.tables.units import check_continuity, infer_units
from models_core.numerics.arrays import Array, Dates, Index, Mask, Matrix, Vector
from models_core.numerics.compounding import ReturnType
from models_core.utils.errors import InputError, Notice, listing, suggestion

_MEAN_SIZE = 0.75
"""A return's mean size is about this share of its volatility."""
_LONG_WEEKEND = 3
_WILDEST_DAY = 50.0
"""A realized volatility of up to this many times the usual may be a stress test, and only warns. Percent is 100."""


@dataclass(frozen=True)
class Arrival:
    """The rows of an update."""

    rows: Panel
    sent: dict[str, Matrix]
    """What `values_as_sent` gives of them."""
    as_they_are: bool
    """Whether they came as a plain `Panel`, whose values are not judged."""

    @classmethod
    def of(cls, rows: Panel, as_they_are: bool) -> "Arrival":
        """Return the arrival of these rows."""
        return cls(rows, values_as_sent(rows), as_they_are)

    def only(self, kept: Mask) -> "Arrival":
        """Return some of the rows."""
        rows = self.rows._take(kept)
        rows._dated = self.rows.dated
        return Arrival(rows, {name: part[kept] for name, part in self.sent.items()}, self.as_they_are)


def new_rows(data: Any, assets: Sequence[str], day_early: bool = False) -> Panel:
    """Return the rows of an update as a panel. An array has the fit's `assets` for columns, and may be one row."""
    if isinstance(data, Panel):
        return data
    if not is_frame(data):
        return Panel(assets=assets, returns=np.atleast_2d(as_numbers("returns", data)))
    if is_pandas_series(data) and set(map(str, data.index)) & set(assets):  # It is one row, and not one asset.
        data = data.to_frame().T
    if day_early:
        frame = read_frame(data, "returns", FrameOptions(day_early=True))
        return Panel(assets=frame.columns, dates=frame.dates, returns=frame.values)
    return Panel(returns=data)


def about_missed_rows(as_of: Label | None, rows: Panel, scale: ReturnScale) -> list[Notice]:
    """Warn where the rows start later after `as_of` than a long weekend and a period explain."""
    if not isinstance(as_of, str) or any(notice.code == "periods_assumed" for notice in scale.assumed):
        return []
    if (
        scale.timetable
        and (following := scale.timetable.day_after(day_number(as_of), 1))
        and day_number(rows.dates[0]) <= following
    ):
        return []
    days = (rows.dates[0] - np.datetime64(as_of)) / np.timedelta64(1, "D")
    detail = f"The model was as of {as_of}, and the rows start at {rows.dates[0]}. It has no news of any rows between."
    return [Notice("periods_missed", detail)] if days > _LONG_WEEKEND + 366 / scale.periods_per_year else []


def inferred_scale(assets: Sequence[str], volatility: Vector) -> ReturnScale:
    """Return what some numbers seem to stand for, where only their volatilities over one period are known."""
    found = infer_units({"returns": Table(np.arange(1), tuple(assets), _MEAN_SIZE * volatility[None])}, 252.0)
    detail = "The rows' spacing is unknown, so a year was taken to have 252 periods."
    assumed = found.notice, Notice("periods_assumed", detail)
    return ReturnScale(found.units, assumed=assumed, ambiguous_units=found.ambiguous)


def stated_by(
    rows: Panel, scale: ReturnScale, units: Units | None, kind: ReturnType | None
) -> tuple[Units | None, ReturnType]:
    """Return the rows' units and type of return. What the user does not say, the way that they were read may."""
    if (reading := rows._reading) is not None:
        theirs, rates = reading.schema.attributes.rates, scale.attributes.rates
        if not reading.schema.has_own_returns and (other := [a for a in rows.assets if theirs.get(a) != rates.get(a)]):
            detail = f"The fit and the rows differ on whether, or how, these are quoted as rates: {listing(other, 20)}."
            raise InputError("invalid_value", f"{detail} Make the rows with the same 'attributes' as the fitted panel.")
        units = units or (reading.scale.units if reading.scale.units_are_known and scale.units_are_known else None)
        kind = kind or (None if reading.schema.may_be_simple else reading.schema.return_type)
    for name, given, valid in (("units", units, UNIT_SIZE), ("return_type", kind, ("log", "simple"))):
        if given is not None and given not in valid:
            raise InputError("invalid_value", f"'{name}' cannot be '{given}'. {suggestion(str(given), valid)}")
    return units, kind or scale.return_type


def converted(new: Arrival, scale: ReturnScale, units: Units, kind: ReturnType, notices: list[Notice]) -> Arrival:
    """Return rows that are in these units, and of this type of return, as a fit has them."""
    factor, theirs = UNIT_SIZE[scale.units] / UNIT_SIZE[units], replace(scale.convention, kind=kind)
    if "returns" in new.sent:
        returns = {"returns": Table(new.rows.dates, new.rows.assets, new.sent["returns"] * factor)}
        checks.check_values(returns, notices, appending=True)
        checks.check_simple_returns(returns, theirs)
    if factor != 1:
        notices.append(Notice("units_converted", f"The rows were converted from {units} to {scale.units}."))
    if other_type := kind != scale.return_type and "returns" in new.sent:
        detail = f"The rows were converted from {kind} to {scale.return_type} returns."
        notices.append(Notice("return_type_converted", detail))
    elif factor == 1:
        return new

    def convert(name: str, values: Array) -> Array:
        values = values * factor ** kind_of(name).power
        return scale.convention.from_log(theirs.to_log(values)) if other_type and name == "returns" else values

    rows = new.rows._with(**{name: convert(name, values) for name, values in new.rows._tables.items()})
    return Arrival(rows, {name: convert(name, values) for name, values in new.sent.items()}, new.as_they_are)


def check_sizes(
    new: Arrival, recent: RecentRows, read: Collection[str], volatility: Vector, scale: ReturnScale, vouched: bool
) -> list[Notice]:
    """Refuse rows that seem to be in other units, in the tables that a model reads, unless their units were given."""
    assets, notices, gaps = new.rows.assets, list[Notice](), recent.gaps()
    tables = {name: Table(new.rows.dates, assets, part) for name, part in new.sent.items() if name in read}
    if "returns" in tables:
        tables["returns"] = replace(tables["returns"], spans=new.rows._spans)
    usual = PanelSchema(
        assets=assets,
        tables=tuple(tables),
        calendar=str(new.rows.dates.dtype),
        units=scale.units,
        periods_per_year=scale.periods_per_year,
        typical={name: (volatility * (_MEAN_SIZE if name == "returns" else 1)).tolist() for name in tables},
    )
    earlier = {name: Table(recent.dates, assets, part).blanked(gaps) for name, part in recent.values.items()}
    check_continuity(tables, earlier, usual, vouched, notices, _WILDEST_DAY)
    return notices


def without_holidays(new: Arrival, markets: Attributes) -> Arrival:
    """Leave out the returns of zero that stand for a closed market."""
    if new.as_they_are or not new.rows.dated or not markets.calendar or "returns" not in new.sent:
        return new
    off = closed_cells(markets, new.rows.dates, new.rows.assets) & (new.sent["returns"] == 0)
    return Arrival(
        new.rows._with_gaps(off), {name: np.where(off, np.nan, part) for name, part in new.sent.items()}, False
    )


def without_repeats(new: Arrival, recent: RecentRows, notices: list[Notice]) -> Arrival:
    """Leave out the rows that have come before, and any date without a value.

    Raises:
        InputError: Nothing has come but copies under new dates.
    """
    if new.as_they_are or (sent := new.sent.get(next(iter(recent.values)))) is None:
        return new
    if not new.rows.dated and (known := len(recent.main) - place_among(sent, recent.main)):
        notices.append(about_overlap(min(known, len(sent))))
        new, sent = new.only(np.arange(len(sent)) >= known), sent[known:]
    kept = ~repeated_rows(np.vstack([recent.main, sent]))[len(recent.main) :]
    if not kept.all():
        notices.append(about_repeats(new.rows.dates[~kept], nothing_else=not kept.any()))
    if new.rows.dated and new.rows._reading is None:
        kept &= ~np.isnan(sent).all(axis=1)
    return new if kept.all() else new.only(kept)


def judged(
    new: Arrival, dates: Dates, recent: RecentRows, scale: ReturnScale, idle: Index | None
) -> tuple[Panel, RecentRows, Mask]:
    """Judge the new rows, which have these dates, by the recent ones.

    Returns:
        The rows with their gaps and spans; the recent rows that end with them; and which cells of the earlier ones
        are now gaps.
    """
    rows, count, reading = new.rows, len(dates), new.rows._reading
    after = recent.followed_by(dates, new.sent, rows._spans, marks_by_row(rows, recent.first + len(recent.dates)))
    if not new.as_they_are and not (reading and reading.schema.frequency):
        # A hole lessens a move before it is judged, and a run that is then found lengthens the return after it.
        waits = idle if "returns" in new.sent and (not reading or reading.schema.has_own_returns) else None
        spanned = after if waits is None else after.with_spans(count, waits, rows.assets, scale.markets)
        after = replace(after, findings=spanned.judged(count, rows.assets, scale).findings)
        if waits is not None:
            after = (
                spanned
                if after.findings == spanned.findings
                else after.with_spans(count, waits, rows.assets, scale.markets)
            )
    rows = rows._with_gaps((gaps := after.gaps())[-count:])
    if after.spans is not None and (after.spans[-count:] != 1).any():
        rows._spans = after.spans[-count:]
    return rows, after.trimmed(), gaps[:-count]
