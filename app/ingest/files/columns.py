"""Sort a frame's columns into the rows' labels, the assets' names, values, and what is to be ignored."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.ingest.dates import read_stamps
from app.ingest.files.frame import Frame
from app.ingest.files.names import Named, name_columns, read_names, series_column, telling_columns
from models_core import InputError
from models_core.data import DUPLICATES_ADVICE, Stamps, unswapped, vocabulary
from models_core.numerics import Index, Mask
from models_core.utils import listing

_DIGITS_OF_CLOCK = "^[0-9]{1,6}$"
_COUNTED_ROWS = 20


@dataclass(frozen=True)
class Columns:
    stamps: Stamps | None
    """None where the rows have no labels."""
    clock: int | None
    """The column of the times of day, if they are not beside their dates."""
    names: list[int]
    named: Named | None
    values: list[int]
    ignored: list[int]
    series: int | None
    """The column that tells apart several series under one name."""

    @property
    def owners(self) -> Index | None:
        """The asset of each row, in a long table."""
        return self.named.codes[:, 0] if self.named else None


def _steps(frame: Frame, index: int) -> tuple[np.ndarray, np.ndarray]:
    values = frame.column(index).cast(pl.Float64, strict=False).to_numpy()
    return values, np.diff(np.where(np.isinf(values), np.nan, values))


def _is_year_fraction(frame: Frame, index: int) -> bool:
    """R's time series count in years. Such a column gives the rows' spacing, and is no asset."""
    values, steps = _steps(frame, index)
    if len(steps) < 2 or not 1800 < values[0] < 2200 or not 1e-3 < steps[0] < 0.6:
        return False
    if even := bool(np.abs(steps - steps.mean()).max() < 0.3 * steps[0]):
        frame.source.facts["periods_per_year"] = float(round(1 / steps.mean()))
    return even


def _start_counting(frame: Frame) -> Mask:
    """Return the columns that start at 0 or 1 and go on in steps of one, for 20 rows."""
    rows, width = frame.body[:_COUNTED_ROWS], len(frame.kinds)
    if len(rows) < _COUNTED_ROWS:
        return np.zeros(width, dtype=bool)
    counting = frame.grid.matches(rows[:1], range(width), "^[01]$")[0][0]
    columns = np.flatnonzero(counting).tolist()
    values = frame.grid.convert(rows, columns, lambda cells: cells.cast(pl.Float64, strict=False).to_numpy())
    counting[columns] = (np.abs(np.diff(np.where(np.isinf(values), np.nan, values), axis=0)) == 1).all(axis=0)
    return counting


def _is_counter(frame: Frame, index: int, starts_counting: bool) -> bool:
    titled = bool(frame.headings) and vocabulary.is_counter(frame.headings[index])
    if not titled and not starts_counting:
        return False
    values, steps = _steps(frame, index)
    plain = titled and len(frame.headings[index]) != 1
    return bool((values == np.round(values)).all() and (plain or (len(steps) and (np.abs(steps) == 1).all())))


def _clock_column(frame: Frame, key: int) -> int | None:
    """A time of day is written with colons, or as a number under a heading that says so."""
    if given := frame.given("time"):
        return given[0]
    for index, kind in enumerate(frame.kinds[:100]):
        titled = kind == "number" and index != key and vocabulary.is_time(frame.name(index))
        if kind == "clock" or (titled and frame.column(index).str.contains(_DIGITS_OF_CLOCK).all()):
            return index
    return None


def _clock_text(cells: pl.Series) -> pl.Series:
    if not cells.str.contains(_DIGITS_OF_CLOCK).all():
        return cells.str.replace(r"^1899\S+ ", "")
    seconds = (cells.str.len_chars() > 4).any()
    return (cells.str.zfill(6) if seconds else cells.str.zfill(4) + "00").str.replace("(..)(..)(..)", "${1}:${2}:${3}")


def _check_other_dates(frame: Frame, key: int) -> None:
    """Another date for each row, such as the end of its period, leaves in doubt which one labels it."""
    others = [index for index, kind in enumerate(frame.kinds) if kind == "date" and index != key]
    captions = frame.kinds[key] == "number" and not any(vocabulary.is_date(frame.name(index)) for index in others)
    for other in () if frame.given("date") or captions else others:
        days, other_days = (frame.column(i).str.replace(r"[ T]+[0-9]{1,2}:.*", "") for i in (key, other))
        if (differs := days != other_days).any() and 2 * other_days.n_unique() > days.n_unique():
            choice = frame.advice({"date": frame.reference(key)})
            detail = f"{frame.name(key)} and {frame.name(other)} hold different dates. Choose, as in {choice}."
            raise frame.source.refusal("unknown_layout", detail, frame.line(differs.arg_true()[0]))


def _without_repeats(text: pl.Series) -> tuple[pl.Series, Index]:
    """A long table repeats each date for every asset. Return the texts to read, and each row's place among them."""
    if 2 * len(distinct := text.unique(maintain_order=True)) > len(text):
        return text, np.arange(len(text))
    return distinct, text.cast(pl.Enum(distinct)).to_physical().to_numpy()


def _stamps(frame: Frame, key: int, clock: int | None) -> Stamps:
    source, text = frame.source, frame.column(key)
    _check_other_dates(frame, key)
    if clock is not None:
        text = text.str.replace(r"[ T]00:00:00(\.0*)?$", "") + " " + _clock_text(frame.column(clock))
    text, places = _without_repeats(text)

    def refuse(code: str, place: int, fault: str) -> InputError:
        return source.refusal(code, f"'{text[place][:60]}' {fault}", frame.line(int((places == place).argmax())))

    stamps, numbered = None, source.calendar == "int64"
    if frame.form and frame.form.date_format and not source.options.date_format:
        with suppress(InputError):
            stamps = read_stamps(text, frame.form.date_format, refuse, numbered)
    stamps = stamps or read_stamps(text, source.options.date_format, refuse, numbered)
    source.facts |= {"date_column": frame.name(key), "date_format": stamps.spelling}
    return unswapped(stamps, source.warn).rows(places)


def _is_part_of_date(frame: Frame, index: int, stamps: Stamps | None) -> bool:
    """Whether a column is the year, the month, the day or the weekday of the rows' dates."""
    if stamps is None or stamps.wall.dtype.kind == "i" or len(frame.body) < 5:
        return False
    if not frame.grid.block(frame.body[:5], [index]).str.contains("^[0-9]{1,4}$").all():
        return False
    values, dates = _steps(frame, index)[0], pl.Series(stamps.wall).dt
    parts = (dates.year(), dates.month(), dates.day(), dates.weekday(), dates.weekday() - 1)
    named = bool(frame.headings) and vocabulary.is_like_ticker(frame.name(index)) > vocabulary.is_date(
        frame.name(index)
    )
    return not named and any((values == part.to_numpy()).all() for part in parts)


def sort_columns(frame: Frame) -> Columns:
    key, headings = frame.key, frame.headings or [""] * len(frame.kinds)
    clock = None if key is None else _clock_column(frame, key)
    # A column that was given a part has values, even if its few cells are codes or blanks.
    given = {
        i for i, name in enumerate(frame.names) if frame.form and frame.form.parts.get(name, "ignored") != "ignored"
    }
    given |= {index for places in frame.chosen.values() for index in places}
    others = [i for i, kind in enumerate(frame.kinds) if i not in (key, clock) and kind not in ("date", "clock")]
    others = [i for i in others if headings[i] or frame.kinds[i] != "empty" or i in given]
    numeric = [i for i in others if frame.kinds[i] == "number" and i not in given]
    counting = _start_counting(frame)
    ignored = [i for i in numeric if _is_counter(frame, i, counting[i])]
    if key is None or frame.kinds[key] == "number":
        times = [i for i in (key, *others[:2]) if i is not None and frame.kinds[i] == "number"]
        ignored += [i for i in times if _is_year_fraction(frame, i)]
    stamps = None if key is None or key in ignored else _stamps(frame, key, clock)
    ignored += [i for i in numeric[:20] if i not in ignored and len(numeric) > 1 and _is_part_of_date(frame, i, stamps)]
    wide = any(len(places) > 1 for places in frame.chosen.values())
    names = frame.given("asset") or ([] if wide else name_columns(frame, stamps, others))
    series = series_column(frame, stamps, names, others)
    keys = [i for i in others if names and vocabulary.is_identifier(headings[i])]
    ignored += [i for i in others if (frame.kinds[i] == "text" and i not in given) or i in keys]
    left_out = {*ignored, *names, series}
    if not (values := [i for i in others if i not in left_out]):
        raise frame.source.refusal("no_values", "no column holds numbers beside the dates.", frame.line(0))
    named = read_names(frame, stamps, names, series) if names else None
    return Columns(stamps, clock, names, named, values, [i for i in ignored if i not in (*names, series)], series)


def check_clashes(frame: Frame, columns: Columns, clashes: Index) -> None:
    """`clashes` has the pairs of rows that give one cell of the table other values."""
    if not len(clashes):
        return
    (first, second), choice = clashes[0], frame.source.options.duplicates
    labels = listing(frame.grid.block(frame.body[[second]], [frame.key or 0, *columns.names]))
    if choice not in (None, "reject"):
        detail = f"the {choice} row was kept in {len(clashes)} cases of one date with two values, such as {labels}."
        return frame.source.warn("duplicates_dropped", detail)
    advice = DUPLICATES_ADVICE
    if (
        len(columns.names) == 1
        and columns.stamps
        and (found := telling_columns(frame, columns.stamps, columns.names[0]))
    ):
        given = frame.source.columns.as_sent() if frame.source.columns else {}
        option = frame.advice(given | {"series": frame.reference(found[0])})
        advice = f"They differ in {frame.name(found[0])}. If they are two securities, give {option}. Or keep one row."
    elif len(clashes) > max(0.2 * len(frame.body), 2):
        advice = "So many rows repeat that they must be of several series. Give each series its own name."
    detail = f"{labels} has other values than on line {frame.line(first)}. {advice}"
    raise frame.source.refusal("duplicate_date", detail, frame.line(second))
