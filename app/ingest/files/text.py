"""Delimited text: its encoding, its separator and its quoting."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice
from typing import IO

import charset_normalizer
import numpy as np
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import FORMATS, Source
from app.ingest.files.streams import BLOCK, blocks_of, size_of, spool, start_of

_HEAD = BLOCK // 2
"""A quoted heading may have a line break in it, within this many bytes of the start."""
_QUOTED = r'"(?:[^"]|"")*"'
_SEPARATORS = ("\t", ";", "|", ",")
"""A comma comes last, since it may be the decimal mark beside any of the others."""
_NOT_PLAIN = b"\"' \t\x1a\x01"
"""ASCII text without these has no cell to unquote, strip or escape."""
_ENCODINGS = [
    *("utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("shift_jis", "euc_jp", "cp949", "gb18030", "big5"),
]
_SURE = 0.3
"""A code page is sure if the text that it gives is at least this much like some language."""


def _recoded(stream: IO[bytes], encoding: str) -> IO[bytes]:
    return spool(part.encode() for part in codecs.iterdecode(blocks_of(stream), encoding))


def _doubt(match: charset_normalizer.CharsetMatch) -> tuple[float, float, int]:
    """Of encodings that fit about as well, the one that is listed first is the likeliest."""
    return round(match.chaos, 1), -round(match.coherence, 1), min(map(_ENCODINGS.index, match.could_be_from_charset))


def as_utf8(source: Source, stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """Return the text in UTF-8. The detector is not asked about that, since it mistakes short files."""
    source.facts["encoding"] = "utf-8"
    with suppress(UnicodeError):
        if b"\0" not in start_of(stream, 4):
            return nullcontext(stream) if all(map(bytes.isascii, blocks_of(stream))) else _recoded(stream, "utf-8-sig")
    if (encoding := source.options.encoding) is None:
        matches = charset_normalizer.from_bytes(start_of(stream, 8 * BLOCK), threshold=1, cp_isolation=_ENCODINGS)
        if (found := min(matches, key=_doubt, default=None)) is None:
            detail = f"it is not {FORMATS}, or its encoding cannot be told. Give 'encoding', or save it as UTF-8."
            raise source.refusal("unreadable_file", detail)
        if not (encoding := found.encoding).startswith("utf"):
            source.warn("encoding_guessed", f"it is not Unicode, and was read as {encoding}.")
            source.unsure_encoding = encoding if found.coherence < _SURE else None
    source.facts["encoding"] = encoding.replace("_", "-")
    try:
        return _recoded(stream, encoding)
    except UnicodeError as error:
        raise source.refusal("unreadable_file", f"it is not valid {encoding}: {error}.") from None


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


def _count(text: bytes, sign: str) -> int:
    """This is several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(sign)))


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


def _sample(stream: IO[bytes]) -> pl.Series:
    """Return the starts of about 300 lines from the first few blocks, of which the first is the file's."""
    lines = [line for _, text in islice(_whole_lines(stream), 4) for line in text.split(b"\n")]
    return pl.Series([line[:5000].decode(errors="ignore") for line in lines[:: len(lines) // 300 + 1]], dtype=pl.String)


def _separator(sample: pl.Series) -> str:
    """The first that most lines with digits have outside quotes; else spaces, if most have equally many."""
    sample = sample.str.replace_all(_QUOTED, "0")
    sample = sample.filter(sample.str.contains(r"[0-9]") & ~sample.str.starts_with("#")).str.strip_chars(" ")
    counts = [int(sample.str.contains(sign, literal=True).sum()) for sign in _SEPARATORS]
    counts.append(int(np.bincount(sample.str.count_matches(" +").to_numpy(), minlength=2)[1:].max()))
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
    if text.isascii() and not any(sign in text for sign in _NOT_PLAIN.replace(separator.strip(" ").encode(), b"")):
        return Grid.of_plain(text, separator.encode(), lines_before)
    lines, quoted = _lines(text), b'"' in text
    rows = _split(lines, separator, quoted)
    widths = rows.list.len().to_numpy().astype(np.int64)
    flat = rows.filter(widths > 0).explode() if widths.any() else lines.clear()
    if quoted:
        flat = flat.str.replace(r'^\s*"(.*)"\s*$', "${1}").str.replace_all('""', '"', literal=True)
    if b"'" in text:  # An apostrophe keeps a spreadsheet from running a name such as `@ES`.
        flat = flat.str.replace(r"^'('*[=+\-@])", "${1}")
    return Grid.of(flat, widths, lines_before + np.arange(1, len(lines) + 1))


def read_text(source: Source, stream: IO[bytes]) -> Iterator[Grid]:
    """The stream is in UTF-8. Its cells are counted before any line is split."""
    sample, lines, separators = _sample(stream), 1, 0
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', sample[0][:9])
    separator = declared[1] if declared else _separator(sample)
    source.facts |= {"format": "text", "separator": separator}
    for block in _blocks(stream):
        if b"\x00" in block:
            raise source.refusal("unreadable_file", f"it is not {FORMATS}.")
        lines, separators = lines + _count(block, "\n"), separators + _count(block, separator) * (separator != " ")
    source.limit(cells=lines + max(separators, lines // 2))
    return (_cells(text, separator, before) for before, text in _whole_lines(stream) if text)
