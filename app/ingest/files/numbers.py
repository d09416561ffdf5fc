"""Cells to numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from app.ingest.files.source import Source
from models_core import InputError
from models_core.numerics import Mask, Vector

GAP = r"(?i)^(|na|n/a|n\.a\.?|#n/a.*|#[a-z/0]+[!?]|#nv|#getting_data|<na>|-?nan|null|none|nil|nd|\.+|-+|\u2013|\u2014)$"
_ORNAMENTS = "(?:(?:R|US|HK|[AC])?[$]|[\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd\u20ba\uffe5\u5186%]|z\u0142|kr\\.?)"
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
NUMBER = (
    rf"^[(+\-\u2212 ]*{_ORNAMENTS}?[+\-\u2212\u00a0 ]*[.,]?[0-9]([0-9.,]|{_GROUPING})*"
    rf"([eE][+\-]?[0-9]+)?\s?{_ORNAMENTS}?[)\-]?$|^[0-9]{{2,3}}-[0-3][0-9][0-9+]?$"
)
_IN_32NDS = r"^[0-9]{2,3}['\u2019-]([0-2][0-9]|3[01])[0-9+]?$"
_CODES = (-99.99, -999.0, -999.99, -9999.0)
FindMark = Callable[[], str | None]
"""Gives the decimal mark that the rest of the file, or the panel's earlier files, have."""


@dataclass(frozen=True)
class Cells:
    """The text of some numbers. It comes in batches, as often as it is asked for."""

    count: int
    batches: Callable[[Callable[[pl.Series], Any]], Iterator[Any]]
    """Gives what a function makes of each batch."""
    refuse: Callable[[int, str], InputError]
    """Words a fault in the cell at a position."""
    width: int = 1
    """Each batch has whole rows of so many cells."""
    are_money: bool = False

    def __iter__(self) -> Iterator[tuple[slice, pl.Series]]:
        first = 0
        for batch in self.batches(lambda cells: cells):
            yield slice(first, first := first + len(batch)), batch

    def refuse_first(self, faulty: Mask, fault: str) -> None:
        if faulty.any():
            raise self.refuse(int(faulty.argmax()), fault)


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(({group}|{_GROUPING})[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    )
    return rf"^[+\-]?(({whole})({point}[0-9]*)?|{point}[0-9]+)([eE][+\-]?[0-9]+)?$"


def _bare(cells: pl.Series) -> pl.Series:
    """Return the cells without signs of currency or percent, and with a plain minus sign."""
    return (
        cells.str.replace_all(rf"\s*{_ORNAMENTS}\s*", "")
        .str.replace("^[\u2212\u2013]", "-")
        .str.replace(r"^\((.*)\)$|^([^\-]+)-$", "-${1}${2}")
    )


def _parsed(text: pl.Series, mark: str) -> pl.Series:
    text = text.str.replace_all(f"{_GROUPING}|{',' if mark == '.' else '[.]'}", "").str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)


def shown_mark(cells: pl.Series) -> str | None:
    """Return the decimal mark that some cells prove, such as `0,24%` or `3,31B`, unless others prove the other."""
    text = _bare(cells).str.replace("[KMBkm]$", "")
    point, comma = (text.str.contains(_pattern(mark)) for mark in ".,")
    proofs = [mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()]
    return proofs[0] if len(proofs) == 1 else None


def rough_numbers(cells: pl.Series, mark: str) -> Vector:
    """Return the values, with NaN for whatever is none. They serve to judge a column, and are never stored."""
    plain = cells.cast(pl.Float64, strict=False)
    spelled = (plain.is_null() | (mark != ".")).arg_true()
    values = plain.scatter(spelled, _parsed(_bare(cells.gather(spelled)), mark)).to_numpy()
    return np.where((np.abs(values) < 1e30) & ~np.isin(values, _CODES), values, np.nan)


def _decimal_mark(source: Source, cells: Cells, fits: dict[str, Mask], marked: Mask, elsewhere: FindMark) -> str:
    """`fits` has the cells that can be read with each mark, and `marked` those in which the choice could matter."""
    given = source.options.decimal
    cells.refuse_first(~(fits[given] if given else fits["."] | fits[","]), "is not a number.")
    possible = [mark for mark in given or ".," if fits[mark].all()]
    if not possible:
        usual = max(fits.values(), key=np.count_nonzero)
        cells.refuse_first(~usual, "has another decimal mark than other cells. Use one throughout.")
    if len(possible) == 2 and (mark := elsewhere()):
        return mark
    if len(possible) == 2:
        cells.refuse_first(marked, "may have a decimal mark or a thousands separator. Give 'decimal'.")
    return possible[0]


def _without_gaps(cells: pl.Series) -> pl.Series:
    return cells.scatter(cells.str.contains(GAP).arg_true(), None)


def _spelled(source: Source, cells: Cells, elsewhere: FindMark) -> tuple[Vector, bool]:
    """The cells are parsed with the likeliest decimal mark while they are checked, and again if it was another."""
    values, likely = np.empty(cells.count), source.options.decimal or elsewhere() or "."
    point, comma, marked, signs = (np.empty(cells.count, dtype=bool) for _ in range(4))
    fits, telling = {".": point, ",": comma}, "[.,]" if _points_are_in_doubt(source, cells) else ","
    for place, batch in cells:
        text = _bare(batch := _without_gaps(batch))
        for mark, fit in fits.items():
            fit[place] = text.str.contains(_pattern(mark)).fill_null(True).to_numpy()
        marked[place] = text.str.contains(telling).fill_null(False).to_numpy()
        signs[place] = batch.str.contains("%", literal=True).fill_null(False).to_numpy()
        values[place] = _parsed(text, likely).to_numpy()
    source.facts["decimal"] = mark = _decimal_mark(source, cells, fits, marked, elsewhere)
    for place, batch in cells if mark != likely else ():
        values[place] = _parsed(_bare(_without_gaps(batch)), mark).to_numpy()
    if signs.any():
        cells.refuse_first(~signs & (values != 0) & ~np.isnan(values), "has no percent sign, where other cells have.")
    return values, bool(signs.any())


def _plain(cells: Cells) -> Vector | None:
    """Return the values, unless some cell is neither a gap nor a number as programs write it."""

    def parsed(batch: pl.Series) -> Vector | None:
        numbers = batch.cast(pl.Float64, strict=False)
        odd = numbers.has_nulls() and not batch.filter(numbers.is_null()).str.contains(GAP).all()
        return None if odd else numbers.to_numpy()

    values, first = np.empty(cells.count), 0
    for part in cells.batches(parsed):
        if part is None:
            return None
        values[first : (first := first + len(part))] = part
    return values


def _may_be_grouped(cells: Cells) -> bool:
    """Whether every point could be a thousands separator, as in `141.264`."""
    pattern = rf"^-?([0-9]*|[1-9][0-9]{{0,2}}\.[0-9]{{3}})$|{GAP}"
    return all(batch.str.contains(pattern).all() for _, batch in cells)


def _points_are_in_doubt(source: Source, cells: Cells) -> bool:
    """A point is decimal, except between semicolons, in money, or in a column that has both 999 and 1.000."""
    if "separator" not in source.facts or not cells.count:
        return False
    if cells.are_money or source.facts["separator"] == ";":
        return True
    whole, pointed = np.zeros((2, cells.width), dtype=bool)
    for _, batch in cells if _may_be_grouped(cells) else ():
        for found, form in ((whole, "^[0-9]{3}$"), (pointed, r"^[1-9]\.[0-9]{3}$")):
            found |= batch.str.contains(form).to_numpy().reshape(-1, cells.width).any(axis=0)
    return bool((whole & pointed).any())


def _check_not_32nds(cells: Cells) -> None:
    """Bonds and their futures are quoted as `113'190` or `113-19`, which no thousands separator gives on every row."""
    if not cells.count:
        return
    head = next(iter(cells))[1]
    quoted, gaps = (head.str.contains(form).to_numpy().reshape(-1, cells.width) for form in (_IN_32NDS, GAP))
    detail = (
        "seems to be a price in 32nds. Write the prices as decimals, in which 113'190 and 113-19 are 113.59375. If "
        "the apostrophe separates thousands, give decimal=. instead."
    )
    cells.refuse_first((quoted & (quoted | gaps).all(axis=0)).ravel(), detail)


def _stands_out(code: float, others: Vector) -> bool:
    """Whether a value is so unlike the others that it must be a code. `others` is overwritten."""
    return bool((others > 0).all() or abs(code) > 20 * np.median(np.abs(others, out=others), overwrite_input=True))


def read_numbers(source: Source, cells: Cells, preamble: str, elsewhere: FindMark) -> tuple[Vector, bool]:
    """The values, with NaN for gaps; and whether they carry percent signs."""
    doubtful = source.options.decimal == "," or (
        _may_be_grouped(cells) and (_points_are_in_doubt(source, cells) or elsewhere() == ",")
    )
    if doubtful or (values := _plain(cells)) is None:
        if not cells.are_money and not source.options.decimal and not source.dialects.forms:
            _check_not_32nds(cells)
        values, percent = _spelled(source, cells, elsewhere)
    else:
        percent = False
        source.facts.setdefault("decimal", ".")
    cells.refuse_first(np.isinf(values), "is not a finite number.")
    if marks := source.options.na_values:
        values[np.isin(values, pl.Series(marks).cast(pl.Float64, strict=False).to_numpy())] = np.nan
    for code in () if cells.are_money else _CODES:
        if not (coded := values == code).any():
            continue
        if f"{code:g}" in preamble or _stands_out(code, values[~coded & ~np.isnan(values)]):
            values[coded] = np.nan
            source.warn("missing_code", f"{code:g} was taken to mean a missing value, in {coded.sum()} cells.")
    return values, percent
