"""The cells of a large file, kept on disk. In memory, their text would take several times the room of their numbers."""

import os
import weakref
from dataclasses import dataclass
from tempfile import TemporaryFile

import numpy as np
import polars as pl

from models_core.numerics import Index

BATCH = 2**14
"""How many cells of a small file are handled at a time, since each step makes a copy of them."""
_PAGE = 16
"""Cells are found and read in pages of this many."""
_END = "\x00"
_SPECIAL, _ESCAPED = [_END, "\x01"], ["\x01\x02", "\x01\x01"]


def batch_size(cells: int) -> int:
    """A larger file has larger batches, since each batch has a fixed cost."""
    return min(max(cells // 128, BATCH), 8 * BATCH)


def _split(text: bytes) -> pl.Series:
    return pl.Series([text]).cast(pl.String).str.split(_END)[0]


@dataclass(frozen=True)
class Joined:
    """Cells as one text, with a zero byte between them. `ends` says where each ends."""

    text: bytes
    ends: Index

    @classmethod
    def of(cls, text: bytes) -> "Joined":
        return cls(text, np.append(np.flatnonzero(np.frombuffer(text, np.uint8) == 0), len(text)))

    def __len__(self) -> int:
        return len(self.ends)

    def split(self) -> pl.Series:
        return _split(self.text)


class CellFile:
    """A growing list of texts in a temporary file, each followed by a zero byte."""

    def __init__(self, cells: pl.Series) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count, self._has_escapes = 0, False
        self._page_starts = list[Index]()
        self.extend(cells)

    def __len__(self) -> int:
        return self._count

    def _joined(self, cells: pl.Series) -> Joined:
        joined = Joined.of(cells.str.join(_END).cast(pl.Binary)[0])
        if len(joined) == len(cells) and b"\x01" not in joined.text:
            return joined
        self._has_escapes = True
        return Joined.of(cells.str.replace_many(_SPECIAL, _ESCAPED).str.join(_END).cast(pl.Binary)[0])

    def extend(self, cells: pl.Series | Joined) -> None:
        """Add one or more cells."""
        cells = cells if isinstance(cells, Joined) else self._joined(cells)
        self._page_starts.append(self._file.tell() + np.append(0, cells.ends[:-1] + 1)[-self._count % _PAGE :: _PAGE])
        self._file.writelines([cells.text, _END.encode()])
        self._file.flush()
        self._count += len(cells)

    def _read(self, pages: Index) -> pl.Series:
        """Return the cells of these rising pages. Those that follow each other are read together."""
        if len(self._page_starts) > 1:
            self._page_starts = [np.concatenate(self._page_starts)]
        starts, apart = self._page_starts[0], np.diff(pages) > 1
        first, after = pages[np.append(True, apart)], pages[np.append(apart, True)] + 1
        ends = np.where(after < len(starts), starts.take(after, mode="clip"), self._file.tell())
        runs, descriptor = zip(starts[first].tolist(), ends.tolist(), strict=True), self._file.fileno()
        text = b"".join([os.pread(descriptor, end - start, start) for start, end in runs])
        return _split(text)

    def _gather_rising(self, places: Index) -> pl.Series:
        page = places // _PAGE
        heads, parts = np.flatnonzero(np.append(True, page[1:] != page[:-1])), []
        bounds, step = np.append(heads, len(places)), 2 * batch_size(len(self)) // _PAGE
        for first in range(0, len(heads), step):
            pages, own = page[heads[first : first + step]], bounds[first : first + step + 1]
            cells, skipped = self._read(pages), np.repeat(_PAGE * (pages - np.arange(len(pages))), np.diff(own))
            part = cells.gather(places[own[0] : own[-1]] - skipped)
            # A few cells are copied, since they would keep the text of all the others in memory.
            parts.append(part + "" if 2 * len(part) < len(cells) else part)
        return pl.concat(parts, rechunk=True)

    def gather(self, places: Index) -> pl.Series:
        """Return the cells at these places, at a cost that grows only with their number."""
        if not len(places):
            return pl.Series(dtype=pl.String)
        if (places[1:] >= places[:-1]).all():
            cells = self._gather_rising(places)
        else:
            rising, order = np.unique(places, return_inverse=True)
            cells = self._gather_rising(rising).gather(order)
        return cells.str.replace_many(_ESCAPED, _SPECIAL) if self._has_escapes else cells
