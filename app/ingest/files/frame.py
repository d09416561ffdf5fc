"""The table in a grid: its rows of data, its column of dates and its headings, and what the sender says of them."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl

from app.dialects import Dialect, signature
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import Cells, read_numbers, rough_numbers, shown_mark
from app.ingest.files.source import ANY_TABLE, Source
from models_core import InputError
from models_core.data import MEASURES, vocabulary
from models_core.numerics import Index, Matrix
from models_core.utils import suggestion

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
    _latest_numbers: dict[tuple[int, ...], tuple[Matrix, bool]] = field(default_factory=dict, init=False)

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
        return distinct_names(names)

    def reference(self, index: int) -> str | int:
        """Return how the option `columns` can refer to a column."""
        return index + 1 if self.names[index] == f"column {index + 1}" else self.names[index]

    def headings_of(self, columns: Sequence[int]) -> dict[int, str]:
        return {index: self.headings[index] if self.headings else "" for index in columns}

    def owned(self, index: int) -> tuple[str, str] | None:
        """Return the asset and the field of a column whose headings name both."""
        return (self.owners[index], self.name(index)) if self.owners else vocabulary.split_field(self.name(index))

    def advice(self, parts: Mapping[str, object]) -> str:
        """Return the option that gives this file these parts, and leaves any other file as it is."""
        given = self.source.options.columns
        if self.source.one_of_several or self.source.among_others or isinstance(given, dict):
            others = given.items() if isinstance(given, dict) else ()
            kept = {name: one.as_sent() for name, one in others}
            parts = kept | {self.source.file.name: parts}
        return f"columns={json.dumps(parts, ensure_ascii=False)}"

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

    def rough_numbers(self, rows: Index, columns: Sequence[int]) -> Matrix:
        """Return values that serve to judge columns, with NaN for whatever is no number."""
        return self.grid.convert(rows, columns, lambda cells: rough_numbers(cells, self.decimal_mark or "."))

    def numbers(self, columns: Sequence[int], letters_are_gaps: bool = False) -> tuple[Matrix, bool]:
        """The latest are kept, since those that show what a table is are usually the ones that it is made of."""
        if (key := (*columns, letters_are_gaps)) not in self._latest_numbers:
            self._latest_numbers.clear()
            self._latest_numbers[key] = self._numbers(columns, letters_are_gaps)
        return self._latest_numbers[key]

    def _numbers(self, columns: Sequence[int], letters_are_gaps: bool) -> tuple[Matrix, bool]:
        if letters_are_gaps and (count := self.grid.matches(self.body, columns, _LETTER)[0].sum()):
            self.source.warn("missing_code", f"letters in place of a return were taken as gaps, in {count} cells.")

        def batches(each: Callable[[pl.Series], Any]) -> Iterator[Any]:
            return self.grid.batches(
                self.body, columns, lambda cells: each(cells.str.replace(_LETTER, "") if letters_are_gaps else cells)
            )

        def refuse(position: int, fault: str) -> InputError:
            row, column = divmod(position, len(columns))
            cell = self.grid.block(self.body[[row]], [columns[column]])[0]
            detail = f"'{cell[:60]}' under {self.name(columns[column])} {fault}"
            return self.source.refusal("invalid_number", detail, self.line(row))

        cells = Cells(len(self.body) * len(columns), batches, refuse, len(columns))
        values, percent = read_numbers(self.source, cells, self.preamble, lambda: self.decimal_mark)
        return values.reshape(len(self.body), len(columns)), percent


def _with_form(frame: Frame) -> Frame:
    """Apply the option `header`, and look for the way in which the panel's files of this kind were read."""
    source = frame.source
    found = [*frame.headings, *(frame.owners or ())]
    if source.options.header is False:
        frame = replace(frame, headings=(), owners=None)
    elif source.options.header and not frame.headings and len(frame.body) > 1:
        headings = frame.grid.block(frame.body[:1], range(len(frame.kinds))).to_list()
        frame = replace(frame, headings=(found := headings), body=frame.body[1:])
    table, has_assets = source.file.table, not source.panel_assets.isdisjoint(frame.headings)
    form = source.dialects.form_of(
        signature(found, len(frame.kinds)),
        frame.names,
        source.file.stem,
        None if table == ANY_TABLE else table,
        has_assets,
    )
    return replace(frame, found_headings=found, form=form)


def distinct_names(names: Sequence[str]) -> list[str]:
    """A column whose name is blank, or is another's too, goes by its number."""
    counts = Counter(names)
    return [name if name and counts[name] == 1 else f"column {index + 1}" for index, name in enumerate(names)]


def place_of(names: Sequence[str], reference: str | int) -> int | None:
    """Return the column that has a name, in any letter case, or a number from 1."""
    if isinstance(reference, str):
        for spelled in (str, str.lower):
            if spelled(reference) in (found := [spelled(name) for name in names]):
                return found.index(spelled(reference))
        reference = int(digits) if (digits := reference.removeprefix("column ")).isdecimal() and len(digits) < 9 else 0
    return reference - 1 if 0 < reference <= len(names) else None


def no_such_column(source: Source, names: Sequence[str], reference: str | int, part: str) -> InputError:
    hint = f"It has {len(names)}." if isinstance(reference, int) else suggestion(reference, names)
    return source.refusal("unknown_column", f"there is no column '{reference}' to be the {part}. {hint}")


def _places(frame: Frame, part: str, reference: str | int) -> list[int]:
    """Where the headings name assets and fields, a field stands for all its columns, and an asset for its own one."""
    if (place := place_of(frame.names, reference)) is not None:
        return [place]
    owned = {index: pair for index in range(len(frame.kinds)) if index != frame.key and (pair := frame.owned(index))}
    wanted = str(reference).lower()
    own = {vocabulary.field_of(word): index for index, (owner, word) in owned.items() if owner.lower() == wanted}
    fields = ("adjusted", "close") if part == "price" else (part.removesuffix("_close"),)
    of_field = [index for index, (_, word) in owned.items() if word.lower() == wanted]
    return of_field or [own[name] for name in fields if name in own][:1]


def with_choices(frame: Frame) -> Frame:
    """Apply the option `columns`. A table that goes beside the prices or returns takes only its dates from it."""
    frame, source, chosen = _with_form(frame), frame.source, dict[str, list[int]]()
    beside = source.file.table in ("realized_covariance", *MEASURES, "exogenous")
    for part, references in source.columns.given().items() if source.columns else ():
        places = [_places(frame, part, reference) for reference in references]
        if beside and ([] in places or part not in ("date", "time") or isinstance(references[0], int)):
            continue
        if [] in places:
            raise no_such_column(source, frame.names, references[places.index([])], part)
        chosen[part] = [place for some in places for place in some]
    if twice := [i for i, count in Counter(i for places in chosen.values() for i in places).items() if count > 1]:
        raise source.refusal("invalid_value", f"'columns' gives two parts to {frame.names[twice[0]]}.")
    frame = replace(frame, chosen=chosen)
    taken = any(frame.key in places for places in chosen.values())
    return replace(frame, key=next(iter(frame.given("date")), None if taken else frame.key))
