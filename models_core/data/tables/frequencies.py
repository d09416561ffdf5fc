"""A table's rows are its sessions, at one frequency. Vendors add rows that are none, and users mix frequencies."""

import numpy as np

from models_core.data.kinds import LEVELS
from models_core.data.tables.spacing import periods_per_year, weekdays_of
from models_core.data.tables.table import RESAMPLED, Frequency, Table, overlay
from models_core.numerics.arrays import Mask, Matrix
from models_core.numerics.gaps import previous_values
from models_core.utils.errors import InputError, Notice, listing

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_FEWEST_MOVES = 6
_FEWEST_VALUES = 5
_ROWS_BEFORE = 60
_NAMES = {52.0: "weekly", 12.0: "monthly", 4.0: "quarterly", 1.0: "yearly"}


def _filled_weekends(table: Table, is_level: bool, new: Mask) -> Mask:
    """Return the cells that stand still on a weekend on which their asset does not trade."""
    values, weekday = table.closes, weekdays_of(table.dates)
    before, seen = previous_values(values) if is_level else np.zeros(1), ~np.isnan(values)
    still = values == before

    def by_weekday(cells: Mask) -> Matrix:
        return np.array([cells[weekday == day].sum(axis=0) for day in range(7)])

    moves, rows = by_weekday(seen & ~still & ~np.isnan(before)), by_weekday(seen)
    lively = moves[:_FRIDAY].sum(axis=0) >= np.maximum(rows[:_FRIDAY].sum(axis=0) / 2, _FEWEST_MOVES)
    quiet = (moves <= 0.05 * rows.max(axis=0)) & (by_weekday(seen & ~new[:, None]) <= 0.4 * rows.max(axis=0))
    # Cash stands still on any day, so it follows the others.
    closed = quiet & (lively | (quiet[:, lively].all(axis=1, keepdims=True) & lively.any()))
    closed[:_FRIDAY] = False
    closed[_FRIDAY] &= closed[_SATURDAY] & ~closed[_SUNDAY]
    return np.asarray(closed[weekday] & still & new[:, None])


def _repeats_its_period(table: Table) -> bool:
    """Whether the last row of weekly or monthly prices comes early, and only repeats the row before."""
    if len(table) < _FEWEST_VALUES or (per_year := periods_per_year(table.dates[:-1])) not in _NAMES:
        return False
    early = table.keys[-1] - table.keys[-2] < 0.8 * 365 / (per_year or 1)
    last, before = table.closes[-1], table.closes[-2]
    return bool(early and (last == before).any() and ((last == before) | np.isnan(last)).all())


def only_sessions(name: str, table: Table, notices: list[Notice], earlier: Table | None = None) -> Table:
    """Leave out weekends that repeat Friday, and a last row that repeats its week or month.

    The table is in date order. In an append, `earlier` has the stored rows.
    """
    if name not in ("returns", *LEVELS) or table.dates.dtype != "datetime64[D]" or not len(table):
        return table
    if earlier is not None:
        if np.is_busday(table.dates, "1111000").all() and (np.diff(earlier.keys[-_FEWEST_VALUES:]) == 1).any():
            return table
        earlier = earlier.rows(slice(max(int(earlier.dates.searchsorted(table.dates[0])) - _ROWS_BEFORE, 0), None))
    whole = table if earlier is None else overlay([earlier, table])
    new = np.ones(len(whole), bool) if earlier is None else ~np.isin(whole.dates, earlier.dates[earlier.has_values])
    if name in LEVELS and new[-1] and _repeats_its_period(whole):
        detail = f"The row of {whole.dates[-1]} in '{name}' only repeats the period before it, and was left out."
        notices.append(Notice("repeated_rows", detail))
        return table.rows(slice(-1))
    if np.is_busday(table.dates, "1111100" if earlier is None else "1111000").all():
        return table
    if not (filled := _filled_weekends(whole, name in LEVELS, new)[np.isin(whole.dates, table.dates)]).any():
        return table
    assets = tuple(np.array(table.columns)[filled.any(axis=0)].tolist())
    detail = f"In '{name}', these stand still at weekends, which were left out as no sessions: {listing(assets)}."
    notices.append(Notice("weekends_dropped", detail, assets))
    table = table.blanked(filled)
    return table.rows(table.has_values | ~filled.any(axis=1))


def check_one_frequency(table: Table, frequency: Frequency | None) -> None:
    """Refuse assets that have a value only every week or month, among rows that come more often."""
    if table.dates.dtype.kind == "i" or not (gaps := table.gaps).any():
        return
    dates, seen = table.dates[table.has_values], ~gaps[table.has_values]
    counts, spanned = seen.sum(axis=0), len(seen) - seen.argmax(axis=0) - seen[::-1].argmax(axis=0)
    slower: dict[float, list[str]] = {}
    for column in np.flatnonzero((counts >= _FEWEST_VALUES) & (spanned > 1.5 * counts)):
        own = dates[seen[:, column]].astype("datetime64[D]")
        if (per_year := periods_per_year(own)) in _NAMES and per_year < RESAMPLED.get(frequency or "", np.inf):
            regular = np.abs(np.diff(own).astype(np.float64) * per_year / 365 - 1) < 0.3
            if regular.mean() >= 0.8:
                slower.setdefault(per_year, []).append(table.columns[column])
    if slower:
        word = _NAMES[min(slower)]
        resample = f"If each value is the last of its period, make the panel with frequency={word}. Or leave"
        raise InputError(
            "mixed_frequencies",
            f"The values of {listing(slower[min(slower)])} are {word}, and other assets have dates between them, so "
            f"their returns are not over the same periods. {resample if word in RESAMPLED else 'Leave'} them out.",
        )
