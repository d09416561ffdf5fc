"""Count the lines and cells of delimited text, a block at a time."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import polars as pl

from app.ingest.files.encodings import as_utf8
from app.ingest.files.grid import Grid
from app.ingest.files.source import ANY_TABLE, Source
from app.ingest.files.text import read_text
from app.ingest.sizes.outline import DistinctLabels, Outline, outline_of

_FIRST_LINES = 8
_FIELDS_OF_AN_ASSET = 20
"""No vendor gives more, so a line that is wider than this times the limit on assets needs no closer look."""
_LONGEST_LINE = 2**25
_DIAGONAL = rb'(?:^|[,;\t|])"?([^,;\t|"\n]{1,200})[:_-]\1\b'


class _Tally:
    def __init__(self, source: Source) -> None:
        self._source, self._separator = source, b""
        self.lines = self._blank = self._separators = 0

    def _guess_separator(self, block: bytes) -> bytes:
        counts = {sign: block.count(sign) for sign in (b"\t", b";", b"|", b",", b" ")}
        enough = max(0.3 * max(counts.values()), 1)
        return next((sign for sign, count in counts.items() if count >= enough), b"")

    def add(self, block: bytes) -> None:
        self._separator = self._separator or self._guess_separator(block)
        codes = np.frombuffer(block, np.uint8)
        if self._separator:
            marks = codes == self._separator[0]
            self._separators += int(np.count_nonzero(marks[1:] > marks[:-1] if self._separator == b" " else marks))
        ends = np.flatnonzero(codes == ord("\n"))
        blank = int(np.count_nonzero(np.diff(ends) == 1))
        self.lines, self._blank = self.lines + len(ends) - blank, self._blank + blank
        self._source.limit(rows=self._blank // 2)
        self._source.limit(cells=self.lines + self._separators)

    @property
    def width(self) -> int:
        return self._separators // (self.lines + 1)


def _with_newlines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    return (block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block for block in blocks)


def _names_assets(head: bytes) -> bool:
    """Whether the text starts with many different single words, which leaves no room for fields."""
    cells = re.split(rb"[,;\t|]", head[:20_000].partition(b"\n")[0])[1:500]
    return len(set(cells)) == 499 and all(re.fullmatch(rb'"?[A-Za-z0-9]+"?', cell) for cell in cells)


def _count_labels(labels: DistinctLabels, lines: bytes, separator: str) -> None:
    """Text that this quick reader cannot split goes uncounted."""
    with suppress(pl.exceptions.PolarsError):
        wanted = sorted(labels.columns.values())
        table = pl.read_csv(
            lines,
            has_header=False,
            columns=wanted,
            separator=separator,
            infer_schema=False,
            encoding="utf8-lossy",
            truncate_ragged_lines=True,
        )
        labels.add(table[:, wanted.index(column)] for column in labels.columns.values())


def _grid_of(source: Source, lines: bytes) -> Grid:
    with as_utf8(source, io.BytesIO(lines)) as text:
        return read_text(source, text)


def check_text(source: Source, blocks: Iterator[bytes]) -> None:
    """The text is in an encoding that writes separators and digits as ASCII does."""
    tally, blocks, head = _Tally(source), _with_newlines(blocks), b""
    table, outline = source.file.table, None
    for block in blocks:
        tally.add(block)
        head += block if tally.lines or block.strip() else b""
        if tally.width > 2 * source.settings.max_assets:
            if table == "realized_covariance" or (table == ANY_TABLE and re.search(_DIAGONAL, head[:2000])):
                head, outline = b"", Outline()
            else:
                source.limit(assets=tally.width // (1 if _names_assets(head) else _FIELDS_OF_AN_ASSET))
        if len(head) > _LONGEST_LINE:
            head, outline = b"", Outline()
        if outline or tally.lines >= _FIRST_LINES:
            break
    whole, _, rest = head.rpartition(b"\n")
    first = b"\n".join(whole.split(b"\n", 20_000)[:20_000])
    outline = outline or outline_of(source, lambda source: _grid_of(source, first))
    labels, separator = DistinctLabels(source, outline), source.facts.get("separator", " ")
    for block in chain([b""], blocks):
        tally.add(block)
        outline.check_lines(source, tally.lines)
        if labels.columns and separator != " " and len(rest) < _LONGEST_LINE:
            lines, _, rest = (rest + block).rpartition(b"\n")
            _count_labels(labels, lines or whole, separator)
