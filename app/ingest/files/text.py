"""Delimited text: its separator and its quoting."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import FORMATS, Source
from app.ingest.files.streams import BLOCK, size_of

_HEAD = BLOCK // 2
"""A quoted heading may have a line break in it, within this many bytes of the start."""
_QUOTED = r'"(?:[^"]|"")*"'
_SEPARATORS = ("\t", ";", "|", ",")
"""A comma comes last, since it may be the decimal mark beside any of the others."""


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the text with a line feed for each line break, and without the zero bytes that may pad its end."""
    end, kept = size_of(stream), b""
    while end and not kept:
        start = stream.seek(max(end - BLOCK, 0))
        end = start + len(kept := stream.read(end - start).rstrip(b"\x00"))
    stream.seek(0)
    size = min(max(end // 128, BLOCK), 8 * BLOCK)  # Each block has a fixed cost.
    while block := stream.read(min(size, end - stream.tell())):
        if block.endswith(b"\r") and stream.tell() < end and stream.read(1) != b"\n":
            stream.seek(-1, io.SEEK_CUR)
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _count(block: bytes, sign: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(sign)))


def _with_whole_headings(head: bytes) -> bytes:
    return re.sub(rb'(?<![^,;\t\n])"[^"]{0,200}"', lambda found: found[0].replace(b"\n", b" "), head)


def _whole_lines(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the text in pieces that lack their last line break, each after the number of lines before it."""
    before, begun = 0, list[bytes]()
    for number, block in enumerate(_blocks(stream)):
        block = block if number else _with_whole_headings(block[:_HEAD]) + block[_HEAD:]
        ended, line_break, rest = block.rpartition(b"\n")
        if line_break:
            yield before, b"".join([*begun, ended])
            before, begun = before + _count(block, "\n"), []
        begun.append(rest)
    yield before, b"".join(begun)


def _lines(text: bytes) -> pl.Series:
    return pl.Series([text]).cast(pl.String).str.split("\n")[0]


def _sample(stream: IO[bytes], lines: int) -> pl.Series:
    """Return the starts of about 300 lines, of which the first is the file's."""
    step = lines // 300 + 1
    chosen = (line for before, text in _whole_lines(stream) for line in text.split(b"\n")[-before % step :: step])
    return pl.Series([line[:20_000].decode(errors="ignore")[:5000] for line in chosen], dtype=pl.String)


def _separator(sample: pl.Series) -> str:
    """The first that most lines with digits have outside quotes; else a space."""
    sample = sample.str.replace_all(_QUOTED, "0")
    sample = sample.filter(sample.str.contains(r"[0-9]") & ~sample.str.starts_with("#")).str.strip_chars(" ")
    counts = [int(sample.str.contains(sign, literal=True).sum()) for sign in (*_SEPARATORS, " ")]
    enough = max(0.6 * max(counts), 1)
    return next((sign for sign, count in zip((*_SEPARATORS, " "), counts, strict=True) if count >= enough), ",")


def _split(lines: pl.Series, separator: str, has_quotes: bool) -> pl.Series:
    """A list of cells for each line. Quotes are still on."""
    if separator == " ":
        return lines.str.extract_all(rf"{_QUOTED}|\S+")
    if not has_quotes:
        return lines.str.split(separator)
    quoted, sign = lines.str.contains('"', literal=True), re.escape(separator).replace("\\\t", "\t")
    cell = rf"[ ]*{_QUOTED}[ ]*{sign}|[^{sign}]*{sign}"
    marked = (lines.filter(quoted) + separator).str.replace_all(cell, "${0}\x00")
    plain = lines.str.replace_all(separator, separator + "\x00", literal=True) + f"{separator}\x00"
    return plain.scatter(quoted.arg_true(), marked).str.strip_suffix(f"{separator}\x00").str.split(f"{separator}\x00")


def _cells(text: bytes, separator: str, lines_before: int) -> Grid:
    lines, quoted = _lines(text), b'"' in text
    rows = _split(lines, separator, quoted)
    widths = rows.list.len().to_numpy().astype(np.int64)
    flat = rows.filter(widths > 0).explode() if widths.any() else lines.clear()
    if quoted:
        flat = flat.str.replace(r'^\s*"(.*)"\s*$', "${1}").str.replace_all('""', '"', literal=True)
    return Grid.of(flat, widths, lines_before + np.arange(1, len(lines) + 1))


def read_text(source: Source, stream: IO[bytes]) -> Grid:
    """The stream is in UTF-8. It is read several times, and the limits are checked before any line is split."""
    counts = Counter[str]()
    for block in _blocks(stream):
        if b"\x00" in block:
            raise source.refusal("unreadable_file", f"it is not {FORMATS}.")
        counts.update({sign: _count(block, sign) for sign in ("\n", *_SEPARATORS)})
    source.limit(cells=counts["\n"] + max(counts[sign] for sign in _SEPARATORS[:3]))
    head = next(_blocks(stream), b"")[:_HEAD]
    lines = counts["\n"] + 1 - head.count(b"\n") + _with_whole_headings(head).count(b"\n")
    sample = _sample(stream, lines)
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', sample[0][:9])
    separator = declared[1] if declared else _separator(sample)
    if separator == " ":
        counts[" "] = sum(int(_lines(text).str.count_matches(r"\S+").sum()) for _, text in _whole_lines(stream))
    source.limit(cells=counts[separator] + lines)
    source.facts |= {"format": "text", "separator": separator}
    return Grid.stacked(_cells(text, separator, before) for before, text in _whole_lines(stream))
