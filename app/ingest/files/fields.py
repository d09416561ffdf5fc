"""The values of a file whose columns are fields."""

from dataclasses import dataclass

import numpy as np

from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from models_core import InputError
from models_core.data import Fields, checked_adjustment, columns_for, values_of, vocabulary, without_codes, witnesses
from models_core.numerics import Array, Index, Vector


@dataclass(frozen=True)
class Values:
    assets: list[str | None]
    values: Array
    """(rows, assets, fields)."""
    percent: bool
    used: dict[int, str]
    """The field of each column that was used."""


def _mended(frame: Frame, columns: Columns, seen: dict[str, int], owner: Index) -> Vector | None:
    if not seen or not columns.stamps:
        return None
    values = dict(zip(seen, frame.rough_numbers(frame.body, list(seen.values())).T, strict=True))
    try:
        return checked_adjustment(values, owner, columns.stamps, frame.source.warn)
    except InputError as error:
        close, adjusted = (frame.name(seen[name]) for name in ("close", "adjusted"))
        advice = f"Choose the one to trust, as in {frame.advice({'price': close})}, or {adjusted} in its place."
        raise frame.source.refusal(error.code, f"{error.detail} {advice}") from None


def read_fields(frame: Frame, columns: Columns, fields: Fields, table: str) -> Values:
    try:
        chosen = columns_for(table, fields)
    except InputError as error:
        convert = error.code == "prices_as_returns" and frame.source.calendar
        advice = " If the panel stores returns, make returns of it first." if convert else ""
        raise frame.source.refusal(error.code, error.detail + advice) from None
    used = {column: name for own in chosen.values() for name, column in own.items()}
    has_letters = table == "returns" and vocabulary.from_crsp(frame.headings)
    values, percent = frame.numbers(list(used), letters_are_gaps=has_letters)
    by_column = dict(zip(used, values.T, strict=True))
    owner, parts = np.zeros(len(values), np.int64) if columns.owners is None else columns.owners, []
    for asset, own in chosen.items():
        seen = witnesses(table, fields, asset, columns.stamps)
        if (mended := _mended(frame, columns, seen, owner)) is not None:
            used |= {column: name for name, column in seen.items()}
        read = {name: without_codes(by_column[i], name, frame.headings, frame.source.warn) for name, i in own.items()}
        parts.append(values_of(read, table == "ohlc", owner, mended))
    return Values(list(chosen), np.stack(parts, axis=1), percent, used)
