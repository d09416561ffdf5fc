"""The values of a file whose columns are fields."""

from dataclasses import dataclass

import numpy as np

from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from models_core import InputError
from models_core.data import Fields, checked_adjustment, columns_for, values_of, vocabulary, witnesses
from models_core.numerics import Array, Index, Vector

_CRSP_CODES = (-44, -55, -66, -77, -88, -99)
_CRSP_PRICES = {"prc", "dlyprc", "mthprc"}
_CRSP_OTHERS = {"permno", "ret", "cfacpr", "dlycumfacpr", "mthcumfacpr"}


@dataclass(frozen=True)
class Values:
    assets: list[str | None]
    values: Array
    """(rows, assets, fields)."""
    percent: bool
    used: dict[int, str]
    """The field of each column that was used."""


def _without_codes(frame: Frame, values: Array, names: list[str]) -> Array:
    """CRSP has codes for a missing return, and gives a minus sign to a price that is the midpoint of its quotes."""
    source, headings = frame.source, set(map(vocabulary.plain, frame.headings))
    if (
        vocabulary.from_crsp(frame.headings)
        and (coded := np.isin(values, _CRSP_CODES) & np.equal(names, "return")).any()
    ):
        source.warn("missing_code", f"CRSP's codes from -44 to -99 were taken to be gaps, in {coded.sum()} cells.")
        values = np.where(coded, np.nan, values)
    crsp_prices = headings & _CRSP_PRICES and headings & _CRSP_OTHERS and "close" in names
    if crsp_prices and (negative := values < 0).any():
        source.warn("quote_midpoints", f"{negative.sum()} negative prices are midpoints of quotes, so lost their sign.")
        values = np.abs(values)
    return values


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
    by_column = dict(zip(used, _without_codes(frame, values, list(used.values())).T, strict=True))
    owner, parts = np.zeros(len(values), np.int64) if columns.owners is None else columns.owners, []
    for asset, own in chosen.items():
        seen = witnesses(table, fields, asset, columns.stamps)
        if (mended := _mended(frame, columns, seen, owner)) is not None:
            used |= {column: name for name, column in seen.items()}
        parts.append(values_of({name: by_column[i] for name, i in own.items()}, table == "ohlc", owner, mended))
    return Values(list(chosen), np.stack(parts, axis=1), percent, used)
