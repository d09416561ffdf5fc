"""What a large table's first rows show about the rest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import polars as pl

from app.errors import TooLargeError
from app.ingest.files import vocabulary
from app.ingest.files.columns import sort_columns
from app.ingest.files.covariances import holds_covariances
from app.ingest.files.frame import Frame
from app.ingest.files.grid import Grid
from app.ingest.files.layouts import guess_table
from app.ingest.files.parts import find_parts
from app.ingest.files.reading import frames_in
from app.ingest.files.source import ANY_TABLE, Source
from models_core import InputError

BESIDE_ASSETS = 10
"""A row of a file may have this many fields that are no assets."""


@dataclass(frozen=True)
class Outline:
    """Where the first rows cannot be read, each line is taken to be a row of the table."""

    row_for_each_line: bool = True
    lines_above: int = 1
    date_column: int | None = None
    asset_column: int | None = None
    """Both are set for a long table, whose rows and assets are their distinct values."""

    def check_lines(self, source: Source, lines: int) -> None:
        if self.row_for_each_line:
            source.limit(rows=lines - self.lines_above)


def _of_frame(frame: Frame) -> Outline:
    source, columns = frame.source, sort_columns(frame)
    table, above = source.file.table, len(frame.above)
    if table == "realized_covariance" or (table == ANY_TABLE and holds_covariances(frame, columns)):
        return Outline(not columns.names, above, *([frame.key, columns.names[0]] if columns.names else []))
    parts = find_parts(frame, columns) if not columns.names else None
    if parts is not None:
        source.limit(assets=max([len(parts.assets), *map(len, parts.fields.values())]))
    timed = columns.stamps is not None and columns.stamps.within_days
    ticks = table == "intraday" or (
        table == ANY_TABLE and timed and (parts is None or guess_table(frame, columns, parts) == "intraday")
    )
    if not columns.names:
        return Outline(not ticks, above)
    keys = [index for index, heading in enumerate(frame.headings) if vocabulary.is_identifier(heading)]
    return Outline(False, above, None if ticks else frame.key, (keys or columns.names)[0])


def outline_of(source: Source, first_rows: Callable[[Source], Grid]) -> Outline:
    """Raise only if a limit is passed. Any other fault is left to the reader of the whole file."""
    try:
        frames = frames_in(source, first_rows(source))
        return _of_frame(frames[0]) if len(frames) == 1 else Outline(lines_above=len(frames[0].above))
    except TooLargeError:
        raise
    except InputError as error:
        # Later rows may settle these. Either choice gives the same outline.
        guesses = {"ambiguous_dates": ("date_format", "dmy"), "invalid_number": ("decimal", ".")}
        option, value = guesses.get(error.code, ("", ""))
        if not option or getattr(source.options, option):
            return Outline()
        return outline_of(replace(source, options=source.options.model_copy(update={option: value})), first_rows)


class DistinctLabels:
    """Counts a long table's dates and assets, a batch of rows at a time."""

    def __init__(self, source: Source, outline: Outline) -> None:
        self._source, self._above = source, outline.lines_above
        columns = {"rows": outline.date_column, "assets": outline.asset_column}
        self.columns = {limit: column for limit, column in columns.items() if column is not None}
        self._seen: dict[str, set[int]] = {limit: set() for limit in self.columns}

    def add(self, cells: Iterable[pl.Series]) -> None:
        """`cells` has a series for each of `columns`."""
        for seen, values in zip(self._seen.values(), cells, strict=True):
            seen.update(values.drop_nulls().hash().unique().to_list())
        counts = {limit: max(len(seen) - self._above, 0) for limit, seen in self._seen.items()}
        self._source.limit(**counts, cells=counts.get("rows", 0) * counts.get("assets", 0))
