"""Amounts of money as they are written, with a currency's sign or code beside them."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from app.ingest.files.numbers import NUMBER, Cells, read_numbers, shown_mark
from app.ingest.files.source import Source
from models_core.data import CURRENCY_CODES, SHARED_SIGNS, SIGNS
from models_core.numerics import Vector
from models_core.utils import listing

_SYMBOLS = sorted((sign for sign in SIGNS if not sign.isalpha() or len(sign) == 1), key=len, reverse=True)
_PENCE = r"(?<=[0-9(])(?-i:p|pence)(?=\)?$)"
_UNIT = re.compile(
    rf"(?i)(?<![^\W\d])({CURRENCY_CODES}|zł|kr)\.?(?![^\W\d])|({'|'.join(map(re.escape, _SYMBOLS))}|[$¥￥])|{_PENCE}"
)
_NUMBER = re.compile(NUMBER)


def split_money(text: str) -> tuple[str, str | None]:
    """Return a cell without its currency, and that currency or a sign that several share. `$-` is zero."""
    if not (found := _UNIT.search(text)):
        return text, None
    unit, rest = found[0].rstrip("."), (text[: found.start()] + text[found.end() :]).strip()
    unit = "GBX" if unit in ("GBp", "p", "pence") else unit.upper().replace("￥", "¥")
    return "0" if rest == "-" else re.sub(r"(?<=^[(+\-])\s+|\s+(?=[)\-]$)", "", rest), SIGNS.get(unit, unit)


def unit_in(text: str) -> str | None:
    """Return the currency that is all of a cell."""
    rest, unit = split_money(text)
    return None if rest.strip("()") else unit


def is_number(text: str) -> bool:
    return len(text) < 60 and any(map(str.isdigit, text := split_money(text)[0])) and bool(_NUMBER.search(text))


def settle_signs(source: Source, units: Sequence[str | None], given: Collection[str]) -> list[str | None]:
    """Return the currencies that signs stand for. One that is the file's only currency need not be known."""
    found, meanings = set(filter(None, units)), dict[str | None, str | None]()
    for sign in sorted(found & set(SHARED_SIGNS)):
        codes = [code for code in SHARED_SIGNS[sign] if code in given]
        if len(codes) != 1 and len(found) > 1:
            likely = ",".join(SHARED_SIGNS[one][0] for one in sorted(found & set(SHARED_SIGNS)))
            detail = f"it has several currencies, and '{sign.lower()}' may be {listing(SHARED_SIGNS[sign], 4)}."
            raise source.refusal("ambiguous_currency", f"{detail} Say which, as in currency={likely}.")
        meanings[sign] = codes[0] if len(codes) == 1 else "USD" if sign == "$" else None
        if len(codes) != 1 and sign == "$":
            source.warn("currency_assumed", "'$' was taken for USD. Give 'currency' if it is another dollar.")
    return [meanings.get(unit, unit) for unit in units]


def decimal_mark(numbers: Sequence[str], amounts: Sequence[str]) -> str | None:
    """Return the mark that any of the `numbers` proves. Else the `amounts` may, as money has no three decimals."""
    if mark := shown_mark(pl.Series([split_money(cell)[0] for cell in numbers], dtype=pl.String)):
        return mark
    split = [split_money(cell) for cell in amounts]
    groups = {found[1] for rest, _ in split if (found := re.search(r"([.,])[0-9]{3}[)\-]?$", rest))}
    units = {unit for _, unit in split}
    if len(groups) != 1 or units & {None, "KWD", "BHD", "OMR"}:
        return None
    return "." if groups == {","} else None if units & {"$", "USD", "GBP"} else ","


def read_column(
    source: Source, texts: Sequence[str], lines: Sequence[int], mark: str | None
) -> tuple[Vector, list[str | None], bool]:
    """Return the numbers, with NaN for gaps; the currency beside each; and whether they have percent signs."""
    split = [split_money(text) for text in texts]
    bare = pl.Series([rest for rest, _ in split], dtype=pl.String)
    cells = Cells(
        len(texts),
        lambda each: map(each, [bare.clone()]),
        lambda at, fault: source.refusal("invalid_number", f"'{texts[at][:60]}' {fault}", lines[at]),
        are_money=True,
    )
    values, percent = read_numbers(source, cells, "", lambda: mark)
    cells.refuse_first(np.abs(values) > 1e30, "is too large to be real.")
    return values, [unit for _, unit in split], percent
