"""The values of a file whose columns are fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from models_core import InputError, data
from models_core.data import Fields, Stamps, vocabulary
from models_core.numerics import Array, Index, Vector


@dataclass(frozen=True)
class Values:
    assets: list[str | None]
    values: Array
    """(rows, assets, fields)."""
    percent: bool
    used: dict[int, str]
    """The field of each column that was used."""
    yields: Mapping[int, float] = field(default_factory=dict)


def _mended(
    frame: Frame, stamps: Stamps, seen: dict[str, int], values: dict[str, Vector], owner: Index
) -> Vector | None:
    try:
        return data.checked_adjustment(values, owner, stamps, frame.source.warn)
    except InputError as error:
        close, adjusted = (frame.name(seen[name]) for name in ("close", "adjusted"))
        advice = f"Choose the one to trust, as in {frame.advice({'price': close})}, or {adjusted} in its place."
        raise frame.source.refusal(error.code, f"{error.detail} {advice}") from None


def read_fields(frame: Frame, columns: Columns, fields: Fields, table: str) -> Values:
    try:
        chosen = data.columns_for(table, fields)
    except InputError as error:
        convert = error.code == "prices_as_returns" and frame.source.calendar
        advice = " If the panel stores returns, make returns of it first." if convert else ""
        raise frame.source.refusal(error.code, error.detail + advice) from None
    used = {column: name for own in chosen.values() for name, column in own.items()}
    has_letters = table == "returns" and vocabulary.from_crsp(frame.headings)
    values, percent = frame.numbers(list(used), letters_are_gaps=has_letters)
    by_column = dict(zip(used, values.T, strict=True))
    owner, parts, yields = columns.owners, [], dict[int, float]()
    owner = np.zeros(len(values), np.int64) if owner is None else owner
    for place, (asset, own) in enumerate(chosen.items()):
        mended, seen = None, data.witnesses(table, fields, asset, columns.stamps)
        if seen and (stamps := columns.stamps):
            rough = dict(zip(seen, frame.rough_numbers(frame.body, list(seen.values())).T, strict=True))
            yields |= {place + code: paid for code, paid in data.first_yields(rough, owner, stamps).items()}
            if (mended := _mended(frame, stamps, seen, rough, owner)) is not None:
                used |= {column: name for name, column in seen.items()}
        read = {
            name: data.without_codes(by_column[i], name, frame.headings, frame.source.warn) for name, i in own.items()
        }
        parts.append(data.values_of(read, table == "ohlc", owner, mended))
    return Values(list(chosen), np.stack(parts, axis=1), percent, used, yields)
