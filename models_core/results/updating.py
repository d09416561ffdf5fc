"""An update in the library: its rows are converted, checked and judged, and the fit then advances through them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from models_core.data.announcements import Announcements
from models_core.data.attributes import Attributes
from models_core.data.panel import Panel
from models_core.data.tables.continuing import (
    Arrival,
    about_missed_rows,
    check_sizes,
    converted,
    judged,
    new_rows,
    stated_by,
    without_holidays,
    without_repeats,
)
from models_core.data.tables.from_frames import spot_rates_of
from models_core.data.tables.recent import RecentRows
from models_core.data.tables.schema import ReturnScale
from models_core.data.tables.table import Units
from models_core.data.universe import idle_rows
from models_core.numerics.arrays import Mask
from models_core.numerics.compounding import ReturnType
from models_core.results.checkpoint import Checkpoint
from models_core.utils.errors import InputError, Notice, listing

if TYPE_CHECKING:
    from models_core.results.fitted import FittedModel


def _with_gaps_in_window(fitted: "FittedModel", gaps: Mask) -> "FittedModel":
    """Keep values that later rows have put in doubt out of the tail. `gaps` are those of the window's last rows."""
    if (residuals := fitted._residuals) is not None:
        residuals = residuals.copy()
        residuals[-len(gaps) :][gaps] = np.nan
    return replace(fitted, _later_gaps=gaps, _residuals=residuals, _derived={})


def _after(fitted: "FittedModel", new: Arrival, recent: RecentRows, scale: ReturnScale) -> "FittedModel":
    """Advance through some rows. If they change what earlier values mean, go through those again first."""
    model, checkpoint, dates = fitted, fitted._checkpoint or Checkpoint(fitted._current), new.rows.dates
    if not new.rows.dated:
        dates = int(fitted._label_after(new.rows)) - np.arange(len(dates))[::-1]
    if recent.dates.dtype.kind != dates.dtype.kind:
        recent = replace(recent, dates=dates[0] - 1 - np.arange(len(recent.dates))[::-1])
    rows, after, gaps = judged(new, dates, recent, scale, fitted._idle.get("returns"))
    if (gaps != recent.gaps()).any():
        checkpoint, waits = (
            checkpoint.read_again(recent.values.get("returns"), gaps),
            idle_rows(~np.isnan(recent.main) & ~gaps),
        )
        idle = {table: np.maximum(before, waits) for table, before in fitted._idle.items()}
        model = replace(fitted, _current=checkpoint.moved_up(0).dynamics, _idle=idle)
        if (gaps != recent.gaps())[inside := recent.dates <= np.array(fitted.end).astype(recent.dates.dtype)].any():
            model = _with_gaps_in_window(model, gaps[inside])
    model = replace(
        model.advance(rows),
        _recent=after,
        _checkpoint=checkpoint.followed_by(rows if rows.dated else rows._numbered_to(int(dates[-1]))),
    )
    delisted = [fitted.assets[column] for column in after.marks.delisted_at(int(after.keys[-1]))]
    return model.with_suspects(after.suspects(fitted.assets, scale)).with_inactive(delisted)


def _under_own_names(rows: Panel, attributes: Attributes) -> Panel:
    known = {alias: asset for alias, asset in attributes.by_alias.items() if asset not in rows.assets}
    if not known.keys() & set(rows.assets):
        return rows
    if rows._reading is not None:
        detail = f"These are aliases: {listing(known.keys() & set(rows.assets))}. Rename them before Panel.from_frame."
        raise InputError("asset_mismatch", detail)
    renamed = rows._part([known.get(name, name) for name in rows.assets], *rows.parts()[1:])
    renamed._dated = rows.dated
    return renamed


def _with_later_word(fitted: "FittedModel", later: Announcements | None, scale: ReturnScale) -> "FittedModel":
    """Add the announcements that some rows bring to those that the fit has. A few rows cannot show their calendar."""
    if not later:
        return fitted
    later, news = later.of_assets(fitted.assets), fitted._current.news_filter
    if (known := news.announcements if news else None) is None:
        calendar = replace(later.calendar, periods_per_year=scale.periods_per_year, timetable=scale.timetable)
        known = replace(later, calendar=calendar, unit=scale.convention.unit)
    elif known.due is later.due:  # The rows are of the fitted panel.
        return fitted
    return fitted.with_announcements(known.updated(later))


def _spot_rates(fitted: "FittedModel", new: Arrival, scale: ReturnScale) -> dict[str, float]:
    """Move each exchange rate on by its returns, unless the rows bring its price."""
    if not scale.attributes.pair or "returns" not in new.sent:
        return {}
    growth = np.exp(np.nansum(scale.convention.to_log(new.sent["returns"]), axis=0))
    moved = {
        name: rate * float(growth[new.rows.assets.index(name)])
        for name, rate in fitted._spot_rates.items()
        if name in new.rows.assets
    }
    return moved | spot_rates_of(new.rows)


def updated(fitted: "FittedModel", rows: Any, units: Units | None, return_type: ReturnType | None) -> "FittedModel":
    """Do the work of `FittedModel.update`."""
    as_they_are = isinstance(rows, Panel) and rows._reading is None
    scale = fitted._scale_of_returns()
    if not len(rows := new_rows(rows, fitted.assets, scale.day_early)):
        return fitted
    rows = _under_own_names(rows, scale.attributes)
    model, excluded, rows = fitted, fitted._with_newcomers(rows), rows.select(fitted.assets)
    if rows._dates_implied and isinstance(fitted.start, int) and rows.dates.dtype.kind != "i":
        rows = rows._without_dates()
    elif fitted._rows_seen is not None and not rows.dated:
        model = replace(fitted, start=1, end=fitted.rows, as_of=fitted._rows_seen or None, _rows_seen=None)
    model._label_after(rows)
    model = _with_later_word(model, rows.announcements, scale)
    recent, remarks = fitted._recent or RecentRows.of(rows[:0]), list[Notice]()
    units, return_type = stated_by(rows, scale, units, return_type)
    new = converted(Arrival.of(rows, as_they_are), scale, units or scale.units, return_type, remarks)
    if not len((new := without_repeats(without_holidays(new, scale.markets), recent, remarks)).rows):
        return fitted.remarking(remarks)
    remarks += check_sizes(new, recent, fitted._idle, fitted._usual_volatility(), scale, units is not None)
    remarks += about_missed_rows(model.as_of, new.rows, scale)
    seen = None if model._rows_seen is None else model._rows_seen + len(new.rows)
    after = _after(model, new, recent, scale).with_spot_rates(_spot_rates(fitted, new, scale))
    return replace(after, excluded=excluded, _remarks=tuple(remarks), _rows_seen=seen)
