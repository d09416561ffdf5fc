"""A file's cells as text, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models_core.arrays import Index

BLANKS = " \t\u00a0\u202f\u200b\ufeff\x1a"


@dataclass(frozen=True)
class Grid:
    """Rows of any length, one after another in `cells`, which ends with an empty one. Empty rows are left out."""

    cells: pl.Series
    starts: Index
    widths: Index
    used: Index
    """Each row's width without its empty cells at the end."""
    lines: Index
    """Where each row stands in the file, from 1."""

    @classmethod
    def of(cls, cells: pl.Series, widths: Index, lines: Index) -> "Grid":
        cells = pl.concat([cells.fill_null("").str.strip_chars(BLANKS), pl.Series([""])], rechunk=True)
        ends = np.cumsum(widths)
        filled = np.append(-1, (cells != "").arg_true().to_numpy())
        used = filled[np.searchsorted(filled, ends) - 1] + 1 - (ends - widths)
        kept = used > 0
        return cls(cells, (ends - widths)[kept], widths[kept], used[kept], lines[kept])

    @classmethod
    def of_columns(cls, columns: Sequence[pl.Series]) -> "Grid":
        height, width = len(columns[0]), len(columns)
        cells = pl.concat(columns, rechunk=True).gather(np.arange(height * width).reshape(width, height).T.ravel())
        return cls.of(cells, np.full(height, width), np.arange(1, height + 1))

    @classmethod
    def stacked(cls, grids: Sequence["Grid"]) -> "Grid":
        before = np.cumsum([0, *(len(grid.cells) for grid in grids)])
        return cls(
            pl.concat([grid.cells for grid in grids], rechunk=True),
            np.concatenate([grid.starts + count for grid, count in zip(grids, before, strict=False)]),
            *(np.concatenate([getattr(grid, name) for grid in grids]) for name in ("widths", "used", "lines")),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def after_line(self, line: int) -> "Grid":
        kept = self.lines > line
        return Grid(self.cells, self.starts[kept], self.widths[kept], self.used[kept], self.lines[kept])

    def with_gaps(self, marks: Sequence[str]) -> "Grid":
        """Return the grid with `NA` for each of these words. A mark that is a number is left to the numbers' reader."""
        words = pl.Series(marks, dtype=pl.String).str.strip_chars(BLANKS)
        if not len(words := words.filter(words.cast(pl.Float64, strict=False).is_null() & (words != ""))):
            return self
        return replace(self, cells=self.cells.clone().scatter(self.cells.is_in(words.implode()).arg_true(), "NA"))

    def row(self, index: int) -> list[str]:
        return self.cells.slice(int(self.starts[index]), int(self.used[index])).to_list()

    def block(self, rows: Index, columns: Sequence[int]) -> pl.Series:
        """Row by row."""
        wanted = np.array(columns, dtype=np.int64)
        places = np.where(wanted < self.widths[rows, None], self.starts[rows, None] + wanted, len(self.cells) - 1)
        return self.cells.gather(places.ravel())
