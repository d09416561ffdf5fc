"""Find the table in a grid: its rows of data, its column of dates, and its headings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from app.ingest.dates import CLOCK, DATE_LIKE
from app.ingest.files import vocabulary
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import GAP, NUMBER, read_numbers
from app.ingest.files.source import Source
from models_core import InputError
from models_core.arrays import Index, Matrix
from models_core.errors import listing

_SAMPLE_CELLS = 200_000
_PREAMBLE_ROWS = 200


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

    def column(self, index: int) -> pl.Series:
        return self.grid.block(self.body, [index])

    def line(self, row: int) -> int:
        return int(self.grid.lines[self.body[row]])

    def name(self, index: int) -> str:
        return self.headings[index] if self.headings and self.headings[index] else f"column {index + 1}"

    @cached_property
    def preamble(self) -> str:
        return " ".join(cell for row in self.above for cell in row)

    def numbers(self, columns: Sequence[int]) -> tuple[Matrix, bool]:
        cells = self.grid.block(self.body, columns)

        def refuse(position: int, fault: str) -> InputError:
            row, column = divmod(position, len(columns))
            detail = f"'{cells[position][:60]}' under {self.name(columns[column])} {fault}"
            return self.source.refusal("invalid_number", detail, self.line(row))

        values, percent = read_numbers(self.source, cells, refuse, self.preamble)
        return values.reshape(len(self.body), len(columns)), percent


def _kinds(grid: Grid, rows: Index, width: int) -> list[str]:
    rows = rows[:: len(rows) * width // _SAMPLE_CELLS + 1]
    cells = grid.block(rows, range(width))
    gap, date, clock, number = (
        cells.str.contains(pattern).to_numpy().reshape(len(rows), width).sum(axis=0)
        for pattern in (GAP, DATE_LIKE, f"^{CLOCK}$", NUMBER)
    )
    filled = len(rows) - gap
    tests = [filled == 0, date > filled / 2, clock > filled / 2, number > filled / 5]
    return np.select(tests, ["empty", "date", "clock", "number"], "text").tolist()


def _usual_rows(source: Source, grid: Grid) -> Index:
    """A sample of the rows that have a number, of which most are data."""
    step = len(grid) // 300 + 1
    rows = np.arange(len(grid) - 1, -1, -step)[::-1]
    width = min(int(grid.used[rows].max()), 12)
    cells = grid.block(rows, range(width))
    valued = cells.str.contains(NUMBER).to_numpy().reshape(len(rows), width).any(axis=1)
    dated = cells.str.contains(DATE_LIKE).to_numpy().reshape(len(rows), width)
    if dated.sum(axis=1).max() > max(0.7 * width, 2):
        raise source.refusal("unknown_layout", "its dates run across. Give a row for each date.")
    if not (valued | dated.any(axis=1)).any():
        raise source.refusal("no_rows", "no line has a number. Send CSV, TSV, xlsx or Parquet, with rows of data.")
    both = valued & dated.any(axis=1)
    return rows[both if 2 * both.sum() >= valued.sum() > 0 else valued if valued.any() else dated.any(axis=1)]


def _find_body(source: Source, grid: Grid, anchor: int, pattern: str) -> tuple[Index, int]:
    """The rows of the first table, and how many rows precede it. Nothing with values is passed over in silence."""
    everything = np.arange(len(grid))
    keys = grid.block(everything, [anchor])
    data = keys.str.contains(pattern).to_numpy().copy()
    if pattern == NUMBER:  # Without dates, a gap in the first column is still a row; and 0, 1, 2 is a heading.
        data |= (keys.str.contains(GAP) & (keys != "")).to_numpy()
        if 2 * keys.str.contains(r"[.,][0-9]").sum() > len(keys):
            data[1:] |= (keys == "").to_numpy()[1:]
        data[0] &= grid.row(0) != [str(number) for number in range(grid.used[0])] or grid.used[0] < 2
    for row in np.flatnonzero(data)[:_PREAMBLE_ROWS]:  # A title may be, or end with, a date.
        cells = pl.Series(grid.row(row))
        others = cells.scatter(anchor, "") if pattern != NUMBER else cells
        if others.str.contains(NUMBER).any() or (grid.used[row] > anchor + 1 and others.str.contains(GAP).all()):
            break
        data[row] = False
    if not data.any() or data.argmax() > _PREAMBLE_ROWS:
        raise source.refusal("no_rows", f"there is no row of data in the first {_PREAMBLE_ROWS} lines.")
    first, last = int(data.argmax()), int(everything[data][-1])
    odd = np.flatnonzero(~data)
    for row in odd[:10_000]:
        cells, line = pl.Series(grid.row(row)), int(grid.lines[row])
        valued, inside = cells.str.contains(NUMBER).any() and not cells[0].startswith("#"), first < row < last
        leading = 0 < row == first - 1 and cells.str.contains(r"^\W*[0-9]*[.,][0-9]+\W*$").any()
        if valued and len(cells) > 1 and (inside or leading or keys[int(row)][:1].isdigit()):
            raise source.refusal("invalid_date", f"'{keys[int(row)][:60]}' is not like the other rows' labels.", line)
        repeated = inside and data[row - 1] and grid.row(row) in (grid.row(earlier) for earlier in range(first))
        if inside and len(cells) > 1 and not cells[0].startswith("#") and not repeated:
            data[row:] = False
            source.warn("other_tables", f"only the first table was read. Another starts on line {line}.")
            odd = odd[odd < row - 1]
            break
    if (skipped := odd[odd > first]).size:
        shown = listing((f"{grid.lines[row]} ('{next(filter(None, grid.row(row)))[:30]}')" for row in skipped[:99]), 5)
        source.warn("lines_ignored", f"these lines hold no data: {shown}.")
    return np.flatnonzero(data), first


def _filled_in(row: list[str]) -> list[str]:
    """Merged cells name only their first column."""
    for index in range(2, len(row)):
        row[index] = row[index] or row[index - 1]
    return row


def _with_headings(frame: Frame) -> Frame:
    """Of the rows above the data, the one that names the columns; or two, for assets and their fields."""
    width, key = len(frame.kinds), frame.key or 0
    valued = [i for i, kind in enumerate(frame.kinds) if kind in ("number", "text") and i != frame.key]
    rows = []
    for number, row in enumerate(frame.above):
        # R's write.table gives its row names no heading.
        short = frame.grid.widths[number] == width - 1 and frame.key == 0 and not vocabulary.is_date(row[0])
        full = [""] * bool(short and width > 2 and frame.kinds[-1] != "empty") + row
        rows.append((full + [""] * width)[: max(width, len(full))])
    rows = [row for row in rows if any(row[i] for i in valued) and not row[0].startswith("# ")]
    named = [row for row in rows if sum(bool(row[i]) for i in valued) >= 0.6 * len(valued)]
    fields = [row for row in named if sum(bool(vocabulary.field_of(row[i])) for i in valued) >= 0.7 * len(valued) > 0]
    if fields and (others := [row for row in rows if row not in fields]):
        tagged = [row for row in others if vocabulary.is_asset(row[key]) and row in named]
        if tagged or len({fields[-1][i] for i in valued}) < len(valued):
            return replace(frame, headings=fields[-1], owners=_filled_in((tagged or others)[-1]))
    if not named:
        return frame

    def merit(row: Sequence[str]) -> tuple[bool, ...]:
        return vocabulary.is_date(row[key]), len({row[i] for i in valued}) == len(valued), bool(row[key])

    return replace(frame, headings=max(reversed(named), key=merit))


def _numeric_key(frame: Frame) -> int | None:
    """Without dates in words, the column of numbers that labels the rows."""
    numeric = [index for index, kind in enumerate(frame.kinds[:12]) if kind == "number"]
    for index in numeric if frame.headings else ():
        if vocabulary.is_date(frame.headings[index]) and len(frame.headings[index]) > 2:
            return index
    values = frame.column(numeric[0]).cast(pl.Float64, strict=False).to_numpy() if numeric else np.full(1, np.nan)
    if len(frame.kinds) < 2 or not np.isfinite(values).all() or (values != np.round(values)).any():
        return None
    steps, heading = np.diff(values), frame.headings[numeric[0]] if frame.headings else None
    if heading is not None and (vocabulary.is_counter(heading) or vocabulary.is_date(heading)):
        return numeric[0]
    dates = ((values > 1e5) & (values % 100 < 32) & (values % 100 > 0)).all() and (steps.all() or "text" in frame.kinds)
    counts = len(values) > 9 and (steps > 0).all() and np.median(steps) in (1, 7)
    return numeric[0] if dates or counts else None


def _check_widths(frame: Frame) -> None:
    grid, width = frame.grid, len(frame.kinds)
    named = max((i + 1 for i, heading in enumerate(frame.headings) if heading), default=0)
    needed = named or max((i + 1 for i, kind in enumerate(frame.kinds) if kind != "empty"), default=0)
    if (bad := (grid.widths[frame.body] < needed) | (grid.used[frame.body] > max(needed, width))).any():
        row = int(bad.argmax())
        detail = f"it has {grid.widths[frame.body[row]]} cells, where the table has {needed} columns."
        raise frame.source.refusal("ragged_row", detail, frame.line(row))


def find_frame(source: Source, grid: Grid) -> Frame:
    usual = _usual_rows(source, grid)
    kinds = _kinds(grid, usual, int(np.median(grid.widths[usual])))
    key = kinds.index("date") if "date" in kinds else None
    anchor = key if key is not None else kinds.index("number") if "number" in kinds else 0
    body, first = _find_body(source, grid, anchor, NUMBER if key is None else DATE_LIKE)
    width = int(np.sort(grid.widths[body])[len(body) // 2])
    source.limit(cells=len(body) * width)
    frame = Frame(source, grid, body, [grid.row(row) for row in range(first)], _kinds(grid, body, width), key)
    if key is None:  # The headings help to find a key among numbers, so they are first read as if it came first.
        likely = anchor if anchor < width - 1 and grid.block(body[:1], [anchor])[0].isdigit() else None
        frame = replace(frame, key=_numeric_key(_with_headings(replace(frame, key=likely))))
    frame = _with_headings(frame)
    _check_widths(frame)
    source.facts |= {"first_line": frame.line(0), "last_line": frame.line(-1)}
    return frame
