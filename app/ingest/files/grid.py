"""A file's cells as text, whatever its format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.ingest.files.cells import BATCH, CellFile, Joined, batch_size
from models_core.numerics import Index, Mask
from models_core.utils import in_order

BLANKS = " \t\u00a0\u202f\u200b\ufeff\x1a"
_MOST_IN_MEMORY = 4 * BATCH
_SHARES = 8
_Made = TypeVar("_Made")


def _by_rows(columns: Sequence[pl.Series], batch: int) -> Iterator[pl.Series]:
    """The columns of one type are joined, so that a batch costs no more for having many of them."""
    height, by_type = len(columns[0]), dict[pl.DataType, list[int]]()
    for index, column in enumerate(columns):
        by_type.setdefault(column.dtype, []).append(index)
    joined = [(pl.concat([columns[i] for i in group], rechunk=True), len(group)) for group in by_type.values()]
    place, step = np.argsort(np.concatenate(list(by_type.values()))), max(batch // len(columns), 1)
    for first in range(0, height, step):
        rows = np.arange(first, min(first + step, height))
        parts = [values.gather((height * np.arange(count)[:, None] + rows).ravel()) for values, count in joined]
        cells = pl.concat([part.cast(pl.String) for part in parts], rechunk=True)
        yield cells.gather((place * len(rows) + np.arange(len(rows))[:, None]).ravel())


def by_rows(columns: Sequence[pl.Series]) -> Iterator[pl.Series]:
    """Yield the columns' values as text, in batches of whole rows. A large table is copied a share at a time."""
    batch = batch_size(len(columns[0]) * len(columns))
    step = max(len(columns[0]) // _SHARES, _SHARES * BATCH // len(columns), 1)
    for first in range(0, len(columns[0]), step):
        yield from _by_rows([column.slice(first, step) for column in columns], batch)


@dataclass(frozen=True)
class Grid:
    """Rows of any length, one after another in `cells`, which ends with an empty one. Empty rows are left out."""

    cells: pl.Series | Joined | CellFile
    starts: Index
    widths: Index
    used: Index
    """Each row's width without its empty cells at the end."""
    lines: Index
    """Where each row stands in the file, from 1."""
    gap_words: pl.Series | None = None
    """Texts that are read as `NA`."""

    @classmethod
    def of(cls, cells: pl.Series, widths: Index, lines: Index) -> "Grid":
        cells = pl.concat([cells.fill_null("").str.strip_chars(BLANKS), pl.Series([""])], rechunk=True)
        return cls._without_empty_rows(cells, (cells != "").arg_true().to_numpy(), widths, lines)

    @classmethod
    def of_plain(cls, text: bytes, separator: bytes, lines_before: int) -> "Grid":
        """The lines have nothing to strip or unquote, so their cells can go to disk without being taken apart."""
        cells = Joined.of((text := text + b"\n").translate(bytes.maketrans(separator + b"\n", b"\0\0")))
        lasts = np.flatnonzero(np.frombuffer(text, np.uint8)[cells.ends[:-1]] == ord("\n"))
        filled, widths = np.flatnonzero(np.diff(cells.ends, prepend=-1) > 1), np.diff(lasts, prepend=-1)
        return cls._without_empty_rows(cells, filled, widths, lines_before + np.arange(1, len(lasts) + 1))

    @classmethod
    def _without_empty_rows(cls, cells: pl.Series | Joined, filled: Index, widths: Index, lines: Index) -> "Grid":
        ends, filled = np.cumsum(widths), np.append(-1, filled)
        used = filled[np.searchsorted(filled, ends) - 1] + 1 - (ends - widths)
        kept = used > 0
        return cls(cells, (ends - widths)[kept], widths[kept], used[kept], lines[kept])

    @classmethod
    def stacked(cls, grids: Iterable["Grid"], grown: Callable[["Grid"], None]) -> "Grid":
        """Join small grids. Once they have many cells, those go to disk as they come. `grown` sees each stage."""
        cells: pl.Series | CellFile = pl.Series([""])
        # These grow in place, where a list of arrays would be copied at the end.
        rows = [bytearray() for _ in range(4)]

        def so_far() -> Grid:
            starts, widths, used, lines = (np.frombuffer(whole, np.int64) for whole in rows)
            return cls(cells, starts, widths, used, lines)

        for grid in grids:
            if rows[0]:
                grown(so_far())
            if isinstance(cells, pl.Series) and len(cells) + len(grid.cells) > _MOST_IN_MEMORY:
                cells = CellFile(cells)
            parts = grid.starts + len(cells), grid.widths, grid.used, grid.lines
            for place, part in enumerate(parts):
                try:
                    rows[place].extend(part.astype(np.int64).data)
                except BufferError:  # Something still looks at an earlier stage.
                    rows[place] = rows[place] + part.astype(np.int64).data
            own = cast(pl.Series | Joined, grid.cells)
            if isinstance(cells, CellFile):
                cells.extend(own)
            else:
                cells.extend(own.split() if isinstance(own, Joined) else own)
        return so_far()

    def __len__(self) -> int:
        return len(self.starts)

    def part(self, kept: slice) -> "Grid":
        return replace(self, **{name: getattr(self, name)[kept] for name in ("starts", "widths", "used", "lines")})

    def with_gaps(self, marks: Sequence[str]) -> "Grid":
        """Return the grid with `NA` for each of these words. A mark that is a number is left to the numbers' reader."""
        words = pl.Series(marks, dtype=pl.String).str.strip_chars(BLANKS)
        words = words.filter(words.cast(pl.Float64, strict=False).is_null() & (words != ""))
        return replace(self, gap_words=words) if len(words) else self

    def _gather(self, places: Index) -> pl.Series:
        cells = cast(pl.Series | CellFile, self.cells).gather(places)
        if self.gap_words is None:
            return cells
        return cells.scatter(cells.is_in(self.gap_words.implode()).arg_true(), "NA")

    def row(self, index: int) -> list[str]:
        return self._gather(self.starts[index] + np.arange(self.used[index])).to_list()

    def block(self, rows: Index, columns: Sequence[int]) -> pl.Series:
        """Row by row."""
        return pl.concat([pl.Series(dtype=pl.String), *self.batches(rows, columns, lambda cells: cells)], rechunk=True)

    def batches(self, rows: Index, columns: Sequence[int], each: Callable[[pl.Series], _Made]) -> Iterator[_Made]:
        """Yield what `each` makes of a block's cells, a few whole rows at a time. It runs on all cores."""
        wanted, step = np.array(columns, dtype=np.int64), max(batch_size(len(self.cells)) // max(len(columns), 1), 1)

        def made(first: int) -> _Made:
            some = rows[first : first + step, None]
            places = np.where(wanted < self.widths[some], self.starts[some] + wanted, len(self.cells) - 1)
            return each(self._gather(places.ravel()))

        return in_order(made, range(0, len(rows), step))

    def convert(self, rows: Index, columns: Sequence[int], each: Callable[[pl.Series], NDArray[Any]]) -> NDArray[Any]:
        """Return what `each` makes of a block's cells, in the block's shape, without holding all of their text."""
        parts = list(self.batches(rows, columns, each)) or [each(pl.Series(dtype=pl.String))]
        return np.concatenate(parts).reshape(len(rows), len(columns))

    def matches(self, rows: Index, columns: Sequence[int], *patterns: str) -> list[Mask]:
        """Return, for each pattern, which cells of a block have it."""
        found = self.batches(rows, columns, lambda cells: [cells.str.contains(one).to_numpy() for one in patterns])
        return [np.concatenate(parts).reshape(len(rows), len(columns)) for parts in zip(*found, strict=True)]


def grids_of(columns: Sequence[pl.Series], headings: Sequence[str] = ()) -> Iterator[Grid]:
    """Yield a table's rows, a batch at a time, after a row of any headings."""
    before, width = 0, len(columns)
    for cells in chain([pl.Series(headings)] if headings else [], by_rows(columns) if width else []):
        count = len(cells) // width
        yield Grid.of(cells, np.full(count, width), before + np.arange(1, count + 1))
        before += count
