"""The table in a grid: its rows of data, its column of dates, and its headings."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from app.dialects import Dialect
from app.ingest.files import vocabulary
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import Cells, read_numbers, shown_mark
from app.ingest.files.source import Source
from models_core import InputError
from models_core.numerics import Index, Matrix

_LETTER = "^[A-Z]$"


@dataclass(frozen=True)
class Frame:
    source: Source
    grid: Grid
    body: Index
    """The grid's rows that hold data."""
    above: list[list[str]]
    """The rows before them."""
    kinds: list[str]
    """Of each column: date, clock, number, text or empty."""
    key: int | None
    """The column that labels the rows."""
    headings: Sequence[str] = ()
    owners: Sequence[str] | None = None
    """Under two rows of headings, the asset that each column's field belongs to."""

    found_headings: Sequence[str] = ()
    """The headings and owners that the file seems to have, whatever `header` says."""
    chosen: Mapping[str, list[int]] = field(default_factory=dict)
    """The columns of each part in the option `columns`."""
    form: Dialect | None = None
    """How the panel's earlier files with these headings were read."""

    def column(self, index: int) -> pl.Series:
        return self.grid.block(self.body, [index])

    def line(self, row: int) -> int:
        return int(self.grid.lines[self.body[row]])

    def name(self, index: int) -> str:
        return self.headings[index] if self.headings and self.headings[index] else f"column {index + 1}"

    @cached_property
    def names(self) -> list[str]:
        """A name for each column that no other has."""
        names = [self.name(index) for index in range(len(self.kinds))]
        if self.owners:
            names = [name if i == self.key else f"{self.owners[i]} {name}" for i, name in enumerate(names)]
        counts = Counter(names)
        return [name if counts[name] == 1 else f"column {index + 1}" for index, name in enumerate(names)]

    def reference(self, index: int) -> str | int:
        """Return how the option `columns` can refer to a column."""
        return index + 1 if self.names[index] == f"column {index + 1}" else self.names[index]

    def given(self, part: str) -> list[int]:
        """Return the columns that the sender, or else the panel's earlier files, gave a part."""
        before = self.form.parts if self.form else {}
        return self.chosen.get(part) or [index for index, name in enumerate(self.names) if before.get(name) == part]

    def has_known_heading(self, index: int) -> bool:
        heading = self.name(index)
        return bool(vocabulary.field_of(heading) or vocabulary.split_field(heading) or "(" in heading)

    def filled_in(self, row: Sequence[str]) -> list[str]:
        """Merged cells name only their first column."""
        cells = [*row, *[""] * (len(self.kinds) - len(row))]
        for index in range(2, len(cells)):
            cells[index] = cells[index] or cells[index - 1]
        return cells

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the sender gives, that any column proves, or that earlier files had."""
        columns = [i for i, kind in enumerate(self.kinds) if kind in ("number", "text") and i != self.key][:100]
        rows = self.body[:: len(self.body) // 200 + 1]
        shown = self.source.options.decimal or shown_mark(self.grid.block(rows, columns))
        return shown or (self.form.decimal if self.form else None)

    @cached_property
    def preamble(self) -> str:
        return " ".join(cell for row in self.above for cell in row)

    def numbers(self, columns: Sequence[int], letters_are_gaps: bool = False) -> tuple[Matrix, bool]:
        if letters_are_gaps and (count := self.grid.matches(self.body, columns, _LETTER)[0].sum()):
            self.source.warn("missing_code", f"letters in place of a return were taken as gaps, in {count} cells.")

        def batches() -> Iterator[pl.Series]:
            for cells in self.grid.batches(self.body, columns):
                yield cells.str.replace(_LETTER, "") if letters_are_gaps else cells

        def refuse(position: int, fault: str) -> InputError:
            row, column = divmod(position, len(columns))
            cell = self.grid.block(self.body[[row]], [columns[column]])[0]
            detail = f"'{cell[:60]}' under {self.name(columns[column])} {fault}"
            return self.source.refusal("invalid_number", detail, self.line(row))

        cells = Cells(len(self.body) * len(columns), batches, refuse)
        values, percent = read_numbers(self.source, cells, self.preamble, lambda: self.decimal_mark)
        return values.reshape(len(self.body), len(columns)), percent
