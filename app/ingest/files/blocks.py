"""Tables that stand side by side, each with its own dates, as Bloomberg's add-in writes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.ingest.dates import DATE_LIKE
from app.ingest.files import vocabulary
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import NUMBER

_TOP_ROWS = 30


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
