"""Delimited text: its encoding, its separator and its quoting."""

import codecs
import re

import charset_normalizer
import numpy as np
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_QUOTED = r'"(?:[^"]|"")*"'
_SEPARATORS = ("\t", ";", "|", ",")
"""A comma comes last, since it may be the decimal mark beside any of the others."""


def _code_page(source: Source, data: bytes) -> str:
    """A guess, which can spoil only names: digits are the same in all of them."""
    sample = b"\n".join(re.findall(rb"[^\n]{0,60}[\x80-\xff][^\n]{0,200}", data[:200_000])[:200])
    # The Western page is the likeliest, unless it gives symbols inside words, or whole words without an ASCII letter.
    western = not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xa1-\xbf][a-z]|[\x80-\xff]{4}", sample)
    best = None if western else charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "cp1252"
    source.warn(
        "encoding_guessed", f"it is not UTF-8, and was read as {encoding}. If names look wrong, give 'encoding'."
    )
    return encoding


def _as_utf8(source: Source, data: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), source.options.encoding)
    head = data[:4000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    source.facts["encoding"] = encoding or "utf-8"
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise source.refusal("invalid_value", f"there is no text encoding '{encoding}'.") from None
    except ValueError as error:
        if encoding is not None:
            raise source.refusal("unreadable_file", f"it is not valid {encoding}: {error}.") from None
    source.facts["encoding"] = encoding = _code_page(source, data)
    return data.decode(encoding, errors="replace").encode()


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


def read_text(source: Source, data: bytes) -> Grid:
    data = _as_utf8(source, data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x00" in (data := data.rstrip(b"\x00")):
        raise source.refusal("unreadable_file", "it is not CSV, TSV, xlsx or Parquet, plain or gzipped.")
    source.limit(cells=data.count(b"\n") + max(data.count(sign.encode()) for sign in _SEPARATORS[:3]))
    # A quoted heading may have a line break in it.
    head = re.sub(rb'(?<![^,;\t\n])"[^"]{0,200}"', lambda found: found[0].replace(b"\n", b" "), data[: 2**16])
    lines = pl.Series([data if data.startswith(head) else head + data[2**16 :]]).cast(pl.String).str.split("\n")[0]
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0][:9])
    separator = declared[1] if declared else _separator(lines)
    cells = lines.str.count_matches(r"\S+").sum() if separator == " " else data.count(separator.encode())
    source.limit(cells=int(cells) + len(lines))
    source.facts |= {"format": "text", "separator": separator}
    rows = _split(lines, separator)
    widths = rows.list.len().to_numpy().astype(np.int64)
    flat = rows.filter(widths > 0).explode()
    if b'"' in data:
        flat = flat.str.replace(r'^\s*"(.*)"\s*$', "${1}").str.replace_all('""', '"', literal=True)
    return Grid.of(flat, widths, np.arange(1, len(lines) + 1))
