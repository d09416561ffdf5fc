"""One uploaded file, to the tables that it holds: its own, those of an archive's files, or some side by side."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.ingest.dates import DATE_LIKE
from app.ingest.files.blocks import side_by_side
from app.ingest.files.containers import open_grid, unpack
from app.ingest.files.frame import Frame
from app.ingest.files.framing import find_frame
from app.ingest.files.grid import Grid
from app.ingest.files.layouts import Reading, read_frame
from app.ingest.files.numbers import NUMBER
from app.ingest.files.source import Source
from models_core import InputError


def _trimmed(source: Source, grid: Grid) -> Grid:
    """Apply `skip_rows` and `na_values`."""
    if skip := source.options.skip_rows:
        skipped = [grid.block(np.array([row]), range(12)) for row in np.flatnonzero(grid.lines <= skip)[-20:]]
        if any(row.str.contains(DATE_LIKE).any() and row.str.contains(NUMBER).any() for row in skipped):
            source.warn("rows_skipped", f"skip_rows={skip} left out lines that have a date and a number.")
        if not len(grid := grid.after_line(skip)):
            raise source.refusal("no_rows", f"nothing is left after skip_rows={skip}.")
    return grid.with_gaps(source.options.na_values or ())


def frames_in(source: Source, grid: Grid) -> list[Frame]:
    grid, columns = _trimmed(source, grid), source.options.columns
    if not (blocks := [] if columns and columns.has_numbers else side_by_side(grid)):
        return [find_frame(source, grid)]
    source.limit(assets=len(blocks))
    frames = []
    for number, block in enumerate(blocks, start=1):
        file = replace(source.file, name=f"{source.file.name}/{block.title or number}")
        own = replace(source, file=file, facts=source.facts.copy(), named_asset=block.title, has_own_dates=True)
        frames.append(find_frame(own, block.grid))
    return frames


def _frames_as_before(source: Source) -> list[Frame]:
    """Options such as `skip_rows` are used again only if they lead to the headings that they led to before."""
    for remembered in source.dialects.openings():
        options = source.options.model_copy(
            update={name: value for name, value in remembered.items() if getattr(source.options, name) is None}
        )
        trial = replace(source, options=options, notices=[], facts=source.facts.copy())
        with suppress(InputError):
            frames = frames_in(trial, open_grid(trial))
            if all(frame.form and frame.form.opening == remembered for frame in frames):
                source.notices += trial.notices
                for frame in frames:
                    frame.source.notices = source.notices
                return frames
    return frames_in(source, open_grid(source))


def read_file(source: Source) -> Iterator[tuple[Source, Reading]]:
    """Yield each table with its source, whose `facts` say how it was read."""
    for member in unpack(source):
        for frame in _frames_as_before(member):
            yield frame.source, read_frame(frame)
