"""Cells to numbers."""

from collections.abc import Callable

import numpy as np
import polars as pl

from app.ingest.files.source import Source
from models_core import InputError
from models_core.arrays import Vector

GAP = r"(?i)^(|na|n/a|n\.a\.?|#n/a.*|#(value!|div/0!|num!|ref!|nv)|<na>|-?nan|null|none|nil|nd|\.+|-+|\u2013|\u2014)$"
_ORNAMENTS = "[$\u20ac\u00a3\u00a5\u20b9%]"
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
NUMBER = (
    rf"^[(+\-\u2212 ]*{_ORNAMENTS}?[+\-\u2212 ]*[.,]?[0-9]([0-9.,]|{_GROUPING})*"
    rf"([eE][+\-]?[0-9]+)?\s?{_ORNAMENTS}?[)\-]?$"
)
_CODES = (-99.99, -999.0, -999.99, -9999.0)
Refuse = Callable[[int, str], InputError]
"""Words a fault in the cell at a position."""


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(({group}|{_GROUPING})[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    )
    return rf"^[+\-]?(({whole})({point}[0-9]*)?|{point}[0-9]+)([eE][+\-]?[0-9]+)?$"


def _decimal_mark(source: Source, text: pl.Series, refuse: Refuse) -> str:
    fits = {mark: text.str.contains(_pattern(mark)).fill_null(True) for mark in ".,"}
    if (bad := ~(fits[source.options.decimal] if source.options.decimal else fits["."] | fits[","])).any():
        raise refuse(bad.arg_true()[0], "is not a number.")
    possible = [mark for mark in source.options.decimal or ".," if fits[mark].all()]
    if not possible:
        rare = min(fits.values(), key=lambda fit: -int(fit.sum()))
        raise refuse((~rare).arg_true()[0], "has another decimal mark than other cells. Use one throughout.")
    marked = text.str.contains("," if source.facts.get("separator") != ";" else "[.,]").fill_null(False)
    if len(possible) == 2 and marked.any():
        raise refuse(marked.arg_true()[0], "may have a decimal mark or a thousands separator. Give 'decimal'.")
    return possible[0]


def _spelled(source: Source, cells: pl.Series, refuse: Refuse) -> tuple[Vector, bool]:
    text = cells.scatter(cells.str.contains(GAP).arg_true(), None)
    signs = text.str.contains("%", literal=True)
    text = (
        text.str.replace_all(rf"\s*{_ORNAMENTS}\s*", "")
        .str.replace("^[\u2212\u2013]", "-")
        .str.replace(r"^\((.*)\)$|^([^\-]+)-$", "-${1}${2}")
    )
    source.facts["decimal"] = mark = _decimal_mark(source, text, refuse)
    text = text.str.replace_all(f"{_GROUPING}|{',' if mark == '.' else '[.]'}", "").str.replace(",", ".", literal=True)
    values = text.cast(pl.Float64, strict=False)
    if signs.any() and (bare := (~signs & (values != 0)).fill_null(False)).any():
        raise refuse(bare.arg_true()[0], "has no percent sign, where other cells have.")
    return values.to_numpy(writable=True), bool(signs.any())


def read_numbers(source: Source, cells: pl.Series, refuse: Refuse, preamble: str) -> tuple[Vector, bool]:
    """The values, with NaN for gaps; and whether they carry percent signs."""
    cells, plain = cells.clone(), cells.cast(pl.Float64, strict=False)
    doubtful = source.options.decimal == "," or (
        source.facts.get("separator") == ";" and cells.str.contains(r"^-?([0-9]*|[1-9][0-9]{0,2}\.[0-9]{3})$").all()
    )
    if doubtful or not cells.filter(plain.is_null()).str.contains(GAP).all():
        values, percent = _spelled(source, cells, refuse)
    else:
        values, percent = plain.to_numpy(writable=True), False
        source.facts.setdefault("decimal", ".")
    if (infinite := np.isinf(values)).any():
        raise refuse(int(infinite.argmax()), "is not a finite number.")
    for code in _CODES:
        if (coded := values == code).any():
            others = values[~coded & ~np.isnan(values)]
            if f"{code:g}" in preamble or (others > 0).all() or abs(code) > 20 * np.median(np.abs(others)):
                values[coded] = np.nan
                source.warn("missing_code", f"{code:g} was taken to mean a missing value, in {coded.sum()} cells.")
    return values, percent
