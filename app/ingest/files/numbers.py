"""Cells to numbers."""

from collections.abc import Callable

import numpy as np
import polars as pl

from app.ingest.files.source import Source
from models_core import InputError
from models_core.arrays import Vector

GAP = r"(?i)^(|na|n/a|n\.a\.?|#n/a.*|#(value!|div/0!|num!|ref!|nv)|<na>|-?nan|null|none|nil|nd|\.+|-+|\u2013|\u2014)$"
_ORNAMENTS = "(?:(?:R|US|HK|[AC])?[$]|[\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd\u20ba\uffe5\u5186%]|z\u0142|kr\\.?)"
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
NUMBER = (
    rf"^[(+\-\u2212 ]*{_ORNAMENTS}?[+\-\u2212\u00a0 ]*[.,]?[0-9]([0-9.,]|{_GROUPING})*"
    rf"([eE][+\-]?[0-9]+)?\s?{_ORNAMENTS}?[)\-]?$"
)
_CODES = (-99.99, -999.0, -999.99, -9999.0)
Refuse = Callable[[int, str], InputError]
"""Words a fault in the cell at a position."""
FindMark = Callable[[], str | None]
"""Gives the decimal mark that the rest of the file, or the panel's earlier files, have."""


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
    values = _parsed(_bare(cells), mark).to_numpy()
    return np.where((np.abs(values) < 1e30) & ~np.isin(values, _CODES), values, np.nan)


def _decimal_mark(source: Source, text: pl.Series, refuse: Refuse, elsewhere: FindMark) -> str:
    fits = {mark: text.str.contains(_pattern(mark)).fill_null(True) for mark in ".,"}
    if (bad := ~(fits[source.options.decimal] if source.options.decimal else fits["."] | fits[","])).any():
        raise refuse(bad.arg_true()[0], "is not a number.")
    possible = [mark for mark in source.options.decimal or ".," if fits[mark].all()]
    if not possible:
        rare = min(fits.values(), key=lambda fit: -int(fit.sum()))
        raise refuse((~rare).arg_true()[0], "has another decimal mark than other cells. Use one throughout.")
    marked = text.str.contains("," if source.facts.get("separator") != ";" else "[.,]").fill_null(False)
    if len(possible) == 2 and (mark := elsewhere()):
        return mark
    if len(possible) == 2 and marked.any():
        raise refuse(marked.arg_true()[0], "may have a decimal mark or a thousands separator. Give 'decimal'.")
    return possible[0]


def _spelled(source: Source, cells: pl.Series, refuse: Refuse, elsewhere: FindMark) -> tuple[Vector, bool]:
    text = cells.scatter(cells.str.contains(GAP).arg_true(), None)
    signs, text = text.str.contains("%", literal=True), _bare(text)
    source.facts["decimal"] = mark = _decimal_mark(source, text, refuse, elsewhere)
    values = _parsed(text, mark)
    if signs.any() and (bare := (~signs & (values != 0)).fill_null(False)).any():
        raise refuse(bare.arg_true()[0], "has no percent sign, where other cells have.")
    return values.to_numpy(writable=True), bool(signs.any())


def _may_be_grouped(cells: pl.Series) -> bool:
    """Whether every point could be a thousands separator, as in `141.264`."""
    pattern = rf"^-?([0-9]*|[1-9][0-9]{{0,2}}\.[0-9]{{3}})$|{GAP}"
    return all(part.str.contains(pattern).all() for part in (cells.head(100), cells))


def read_numbers(
    source: Source, cells: pl.Series, refuse: Refuse, preamble: str, elsewhere: FindMark
) -> tuple[Vector, bool]:
    """The values, with NaN for gaps; and whether they carry percent signs."""
    cells, plain = cells.clone(), cells.cast(pl.Float64, strict=False)
    doubtful = source.options.decimal == "," or (
        _may_be_grouped(cells) and (source.facts.get("separator") == ";" or elsewhere() == ",")
    )
    if doubtful or not cells.filter(plain.is_null()).str.contains(GAP).all():
        values, percent = _spelled(source, cells, refuse, elsewhere)
    else:
        values, percent = plain.to_numpy(writable=True), False
        source.facts.setdefault("decimal", ".")
    if (infinite := np.isinf(values)).any():
        raise refuse(int(infinite.argmax()), "is not a finite number.")
    if marks := source.options.na_values:
        values[np.isin(values, pl.Series(marks).cast(pl.Float64, strict=False).to_numpy())] = np.nan
    for code in _CODES:
        if (coded := values == code).any():
            others = values[~coded & ~np.isnan(values)]
            if f"{code:g}" in preamble or (others > 0).all() or abs(code) > 20 * np.median(np.abs(others)):
                values[coded] = np.nan
                source.warn("missing_code", f"{code:g} was taken to mean a missing value, in {coded.sum()} cells.")
    return values, percent
