"""Delimited text: its separator and its quoting."""

import re

import numpy as np
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import FORMATS, Source

_BATCH = 50_000
"""How many cells are split at a time, since each step makes a copy of them."""
_QUOTED = r'"(?:[^"]|"")*"'
_SEPARATORS = ("\t", ";", "|", ",")
"""A comma comes last, since it may be the decimal mark beside any of the others."""


def _separator(lines: pl.Series) -> str:
    """The first that most lines with digits have outside quotes; else a space."""
    sample = lines.gather_every(len(lines) // 300 + 1).str.slice(0, 5000).str.replace_all(_QUOTED, "0")
    sample = sample.filter(sample.str.contains(r"[0-9]") & ~sample.str.starts_with("#")).str.strip_chars(" ")
    counts = [int(sample.str.contains(sign, literal=True).sum()) for sign in (*_SEPARATORS, " ")]
    enough = max(0.6 * max(counts), 1)
    return next((sign for sign, count in zip((*_SEPARATORS, " "), counts, strict=True) if count >= enough), ",")


def _split(lines: pl.Series, separator: str) -> pl.Series:
    """A list of cells for each line. Quotes are still on."""
    if separator == " ":
        return lines.str.extract_all(rf"{_QUOTED}|\S+")
    quoted, sign = lines.str.contains('"', literal=True), re.escape(separator).replace("\\\t", "\t")
    if not quoted.any():
        return lines.str.split(separator)
    cell = rf"[ ]*{_QUOTED}[ ]*{sign}|[^{sign}]*{sign}"
    marked = (lines.filter(quoted) + separator).str.replace_all(cell, "${0}\x00")
    plain = lines.str.replace_all(separator, separator + "\x00", literal=True) + f"{separator}\x00"
    return plain.scatter(quoted.arg_true(), marked).str.strip_suffix(f"{separator}\x00").str.split(f"{separator}\x00")


def _cells(lines: pl.Series, separator: str, quoted: bool, lines_before: int) -> Grid:
    rows = _split(lines, separator)
    widths = rows.list.len().to_numpy().astype(np.int64)
    flat = rows.filter(widths > 0).explode() if widths.any() else lines.clear()
    if quoted:
        flat = flat.str.replace(r'^\s*"(.*)"\s*$', "${1}").str.replace_all('""', '"', literal=True)
    return Grid.of(flat, widths, lines_before + np.arange(1, len(lines) + 1))


def read_text(source: Source, data: bytes) -> Grid:
    """`data` is in UTF-8."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x00" in (data := data.rstrip(b"\x00")):
        raise source.refusal("unreadable_file", f"it is not {FORMATS}.")
    source.limit(cells=data.count(b"\n") + max(data.count(sign.encode()) for sign in _SEPARATORS[:3]))
    # A quoted heading may have a line break in it.
    head = re.sub(rb'(?<![^,;\t\n])"[^"]{0,200}"', lambda found: found[0].replace(b"\n", b" "), data[: 2**16])
    lines = pl.Series([data if data.startswith(head) else head + data[2**16 :]]).cast(pl.String).str.split("\n")[0]
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0][:9])
    separator = declared[1] if declared else _separator(lines)
    cells = lines.str.count_matches(r"\S+").sum() if separator == " " else data.count(separator.encode())
    source.limit(cells=int(cells) + len(lines))
    source.facts |= {"format": "text", "separator": separator}
    step, quoted = max(_BATCH * len(lines) // (int(cells) + len(lines)), 1), b'"' in data
    batches = (_cells(lines[first : first + step], separator, quoted, first) for first in range(0, len(lines), step))
    return Grid.stacked(list(batches))
