"""Sort a frame's columns into the rows' labels, the assets' names, values, and what is to be ignored."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from app.ingest.dates import Stamps, read_stamps
from app.ingest.files import vocabulary
from app.ingest.files.frame import Frame
from models_core import InputError


@dataclass(frozen=True)
class Columns:
    stamps: Stamps | None
    """None where the rows have no labels."""
    names: list[int]
    values: list[int]
    ignored: list[int]


def _steps(frame: Frame, index: int) -> tuple[np.ndarray, np.ndarray]:
    values = frame.column(index).cast(pl.Float64, strict=False).to_numpy()
    return values, np.diff(values)


def _is_year_fraction(frame: Frame, index: int) -> bool:
    """R's time series count in years. Such a column gives the rows' spacing, and is no asset."""
    values, steps = _steps(frame, index)
    if len(steps) < 2 or not 1800 < values[0] < 2200 or not 1e-3 < steps[0] < 0.6:
        return False
    if even := bool(np.abs(steps - steps.mean()).max() < 0.3 * steps[0]):
        frame.source.facts["periods_per_year"] = float(round(1 / steps.mean()))
    return even


def _is_counter(frame: Frame, index: int) -> bool:
    titled = bool(frame.headings) and vocabulary.is_counter(frame.headings[index])
    if not titled and (len(frame.body) < 20 or frame.grid.block(frame.body[:1], [index])[0] not in ("0", "1")):
        return False
    values, steps = _steps(frame, index)
    plain = titled and len(frame.headings[index]) != 1
    return bool((values == np.round(values)).all() and (plain or (len(steps) and (np.abs(steps) == 1).all())))


def _stamps(frame: Frame, key: int) -> Stamps:
    source, text = frame.source, frame.column(key)
    for other, kind in enumerate(frame.kinds):
        if kind == "clock":
            text = (
                text.str.replace(r"[ T]00:00:00(\.0*)?$", "") + " " + frame.column(other).str.replace(r"^1899\S+ ", "")
            )
        elif kind == "date" and other != key and (differs := frame.column(other) != frame.column(key)).any():
            detail = f"{frame.name(key)} and {frame.name(other)} hold different dates. Keep one column of dates."
            raise source.refusal("unknown_layout", detail, frame.line(differs.arg_true()[0]))

    def refuse(code: str, row: int, fault: str) -> InputError:
        return source.refusal(code, f"'{text[row][:60]}' {fault}", frame.line(row))

    stamps = read_stamps(text, source.options.date_format, refuse, numbered=source.calendar == "int64")
    source.facts |= {"date_column": frame.name(key), "date_format": stamps.spelling}
    return stamps


def sort_columns(frame: Frame) -> Columns:
    key, headings = frame.key, frame.headings or [""] * len(frame.kinds)
    others = [i for i, kind in enumerate(frame.kinds) if i != key and kind not in ("date", "clock")]
    others = [i for i in others if headings[i] or frame.kinds[i] != "empty"]
    ignored = [i for i in others if frame.kinds[i] == "number" and _is_counter(frame, i)]
    if key is None or frame.kinds[key] == "number":
        times = [i for i in (key, *others[:2]) if i is not None and frame.kinds[i] == "number"]
        ignored += [i for i in times if _is_year_fraction(frame, i)]
    stamps = None if key is None or key in ignored else _stamps(frame, key)
    words = [i for i in others if frame.kinds[i] == "text"]
    names = [i for i in others if vocabulary.is_asset(headings[i]) and not frame.owners and len(others) > 1]
    if len(names) > len(words) and len(others) - len(names) > 8:  # A wide table that has such a ticker.
        names = [i for i in names if i in words]
    if not names and stamps is not None and len(others) - len(words) <= 8:
        repeated = len(np.unique(stamps.wall)) < len(stamps.wall)
        generic = any(vocabulary.field_of(headings[i]) in ("value", "return") for i in others)
        names = [i for i in words if vocabulary.field_of(headings[i]) != "other"][:2] if repeated or generic else []
    ignored += [i for i in words if i not in names]
    values = [i for i in others if i not in ignored and i not in names]
    if not values:
        raise frame.source.refusal("no_values", "no column holds numbers beside the dates.", frame.line(0))
    return Columns(stamps, names, values, [i for i in ignored if i not in names])
