"""A sample of a file's columns, in the order of time, for judging what they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from app.ingest.files.numbers import rough_numbers
from app.ingest.files.shapes import Series
from models_core.numerics import Matrix

_CELLS = 120_000
_FEWEST_ROWS = 64
_DAY = 86_400e6


@dataclass(frozen=True)
class Sample:
    frame: Frame
    columns: Sequence[int]
    values: Matrix
    days_apart: float

    def series(self, columns: Sequence[int]) -> list[Series]:
        place, headings = {column: i for i, column in enumerate(self.columns)}, self.frame.headings
        return [Series(i, headings[i] if headings else "", self.values[:, place[i]]) for i in columns]

    def stacked(self, groups: Sequence[Sequence[int]]) -> list[Series]:
        """Return each field of several assets as one series, which is numbered by its place in a group."""
        place, padded = (
            {column: i for i, column in enumerate(self.columns)},
            np.pad(self.values, ((0, 1), (0, 0)), constant_values=np.nan),
        )
        fields = zip(*groups, strict=True)
        return [Series(n, "", padded[:, [place[i] for i in field]].T.ravel()) for n, field in enumerate(fields)]


def take_sample(frame: Frame, columns: Columns) -> Sample:
    """The sample has the latest rows, since a column is what it is now."""
    count, stamps = len(frame.body), columns.stamps
    times = np.arange(count) if stamps is None else stamps.wall.astype(np.int64)
    owner = columns.named.codes[:, 0] if columns.named else np.zeros(count, dtype=np.int64)
    order = np.lexsort((times, owner))[-max(_CELLS // len(columns.values), _FEWEST_ROWS) :]
    mark = frame.decimal_mark or "."
    values = frame.grid.convert(frame.body[order], columns.values, lambda cells: rough_numbers(cells, mark))
    values = np.insert(values, np.flatnonzero(np.diff(owner[order])) + 1, np.nan, axis=0)
    dated = stamps is not None and stamps.wall.dtype.kind == "M" and len(order) > 1
    return Sample(frame, columns.values, values, float(np.median(np.diff(times[order]))) / _DAY if dated else 1.0)
