"""One uploaded file, to the tables that it holds: its own, those of an archive's files, or some side by side."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from app.ingest.dates import DATE_LIKE
from app.ingest.files.containers import open_grid, unpack
from app.ingest.files.frame import Frame
from app.ingest.files.framing import find_frame
from app.ingest.files.grid import Grid
from app.ingest.files.layouts import Reading, read_frame
from app.ingest.files.numbers import NUMBER
from app.ingest.files.source import Source
from models_core import InputError
from models_core.data import vocabulary

_TOP_ROWS = 30
_HEAD_CELLS = 2**17


@dataclass(frozen=True)
class Block:
    grid: Grid
    title: str | None
    """What stands above this table and above no other."""


def _starts(grid: Grid) -> tuple[list[int], int]:
    """Return the columns in which dates stand beside numbers, and the first row that has numbers in all of them."""
    rows = np.arange(min(len(grid), _TOP_ROWS))
    width = int(grid.used[rows].max())
    dated, valued = grid.matches(rows, range(width), DATE_LIKE, NUMBER)
    starts = np.flatnonzero((dated[:, :-1] & valued[:, 1:]).any(axis=0)).tolist()
    if not starts and (first := int(valued.all(axis=1).argmax()) or int(valued.any(axis=1).argmax())):
        above = grid.row(first - 1)  # Excel's serial dates are numbers, so only their headings show them.
        starts = [i for i, cell in enumerate(above[:-1]) if vocabulary.is_date(cell) and cell == above[0]]
    beside = (dated | valued)[:, starts] & valued[:, [start + 1 for start in starts]]
    return starts, int(beside.sum(axis=1).argmax())


def _alike(row: Sequence[str], columns: Sequence[int]) -> bool:
    return len({vocabulary.plain(row[i]).rstrip("0123456789") for i in columns}) == 1


def side_by_side(grid: Grid) -> list[Block]:
    """Return the tables, or nothing if there is one. A second column of dates alone, such as an expiry, starts none."""
    starts, first = _starts(grid)
    if len(starts) < 2 or not first:
        return []
    width = int(grid.used.max())
    above = [grid.block(np.array([row]), range(width)).to_list() for row in range(first)]
    if not (_alike(above[-1], starts) or _alike(above[-1], [start + 1 for start in starts])):
        return []
    spans = [range(start, end) for start, end in zip(starts, [*starts[1:], width], strict=True)]
    titles: Sequence[str | None] = [None] * len(spans)
    for row in above:
        found = [next((row[i] for i in span if row[i] and not vocabulary.is_known(row[i])), None) for span in spans]
        if all(found) and len(set(found)) == len(found) and not any(titles):
            titles = found
    rows = np.arange(len(grid))
    return [
        Block(Grid.of(grid.block(rows, span), np.full(len(rows), len(span)), grid.lines), title)
        for span, title in zip(spans, titles, strict=True)
    ]


def _trimmed(source: Source, grid: Grid) -> Grid:
    """Apply `skip_rows` and `na_values`."""
    if skip := source.options.skip_rows:
        skipped = [grid.block(np.array([row]), range(12)) for row in np.flatnonzero(grid.lines <= skip)[-20:]]
        if any(row.str.contains(DATE_LIKE).any() and row.str.contains(NUMBER).any() for row in skipped):
            source.warn("rows_skipped", f"skip_rows={skip} left out lines that have a date and a number.")
        if not len(grid := grid.part(slice(grid.lines.searchsorted(skip, "right"), None))):
            raise source.refusal("no_rows", f"nothing is left after skip_rows={skip}.")
    return grid.with_gaps(source.options.na_values or ())


def frames_in(source: Source, grid: Grid) -> list[Frame]:
    grid, columns = _trimmed(source, grid), source.columns
    if not (blocks := [] if columns and columns.has_numbers else side_by_side(grid)):
        return [find_frame(source, grid)]
    source.limit(assets=len(blocks))
    frames = []
    for number, block in enumerate(blocks, start=1):
        file = replace(source.file, name=f"{source.file.name}/{block.title or number}")
        own = replace(source, file=file, facts=source.facts.copy(), named_asset=block.title)
        frames.append(find_frame(own, block.grid))
    return frames


class _EarlyLimits:
    """A large file's first rows are read as a table by themselves. Once they pass a limit, the rest is never parsed."""

    def __init__(self, source: Source) -> None:
        self._source, self._was_read, self._counted_lines = source, False, source.settings.max_rows
        self._daily: Frame | None = None

    def _read(self, head: Grid) -> None:
        try:
            for frame in frames_in(replace(self._source, notices=[], facts=self._source.facts.copy()), head):
                self._daily = frame if read_frame(frame).name != "intraday" else None
        except InputError as error:
            self._daily = None
            if error.code == "too_large":
                raise

    def _may_pass(self, head: Grid) -> bool:
        settings = self._source.settings
        return bool(max(len(head), head.used.max()) > min(settings.max_assets, settings.max_rows))

    def check(self, head: Grid) -> None:
        if not self._was_read and len(head.cells) > 8 * _HEAD_CELLS and len(head) > 5 and self._may_pass(head):
            self._was_read = True
            self._read(head.part(slice(max(int(head.starts.searchsorted(_HEAD_CELLS)), 6))))
        if (frame := self._daily) and len(head) - frame.body[0] - _TOP_ROWS > self._counted_lines:
            rows = np.arange(frame.body[0], len(head) - _TOP_ROWS)
            self._counted_lines = 2 * len(rows)
            long = frame.source.facts["layout"] == "long" and frame.key is not None
            self._source.limit(rows=head.block(rows, [frame.key or 0]).n_unique() if long else len(rows))


def _frames_as_before(source: Source) -> list[Frame]:
    """Options such as `skip_rows` are used again only if they lead to the headings that they led to before."""
    for remembered in source.dialects.openings():
        options = source.options.model_copy(
            update={name: value for name, value in remembered.items() if getattr(source.options, name) is None}
        )
        trial = replace(source, options=options, notices=[], facts=source.facts.copy())
        with suppress(InputError):
            frames = frames_in(trial, open_grid(trial, _EarlyLimits(trial).check))
            if all(frame.form and frame.form.opening == remembered for frame in frames):
                source.notices += trial.notices
                for frame in frames:
                    frame.source.notices = source.notices
                return frames
    return frames_in(source, open_grid(source, _EarlyLimits(source).check))


def read_file(source: Source) -> Iterator[tuple[Source, Reading]]:
    """Yield each table with its source, whose `facts` say how it was read."""
    for member in unpack(source):
        for frame in _frames_as_before(member):
            yield frame.source, read_frame(frame)
