"""A small file that lists things, such as events or positions, opens in any format that a table may have."""

from itertools import islice

from app.ingest.files.containers import open_grid, unpack
from app.ingest.files.grid import Grid
from app.ingest.files.source import File, Source
from app.ingest.options import ReadOptions
from app.ingest.sizes.survey import survey
from app.settings import Settings
from models_core import InputError

_MOST_BYTES, _MOST_CELLS = 2**24, 10**6


def open_list(file: File, options: ReadOptions, settings: Settings, what: str) -> tuple[Source, Grid, int]:
    """Return the file, its cells, and the first row after any title. A title has one cell."""
    smaller = {"max_bytes": min(settings.max_bytes, _MOST_BYTES), "max_cells": min(settings.max_cells, _MOST_CELLS)}
    settings = settings.model_copy(update=smaller)
    survey([file], options, settings)
    source, *more = islice(unpack(Source(file, options, settings, [])), 2)
    if more:
        raise InputError("unreadable_file", f"{file.name} holds several files. Send one file of {what}.")
    grid = open_grid(source)
    return source, grid, int((grid.used > 1).argmax()) if len(grid) else 0
