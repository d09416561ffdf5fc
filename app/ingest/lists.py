"""Small files that list things, such as events. They open in any format that a table does."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

import polars as pl

from app.ingest.dates import read_stamps
from app.ingest.files.containers import open_grid, unpack
from app.ingest.files.grid import Grid
from app.ingest.files.source import File, Source
from app.ingest.isolation import isolated
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import InputError
from models_core.data import Event, kind_of_list, label, row_labels
from models_core.utils import suggestion

_MOST_BYTES, _MOST_CELLS = 2**24, 10**6
_FIELDS = tuple(Event.model_fields)


def open_list(file: File, options: ReadOptions, settings: Settings, what: str) -> tuple[Source, Grid, int]:
    """Return the file, its cells, and the first row after any title. A title has one cell."""
    smaller = {"max_bytes": min(settings.max_bytes, _MOST_BYTES), "max_cells": min(settings.max_cells, _MOST_CELLS)}
    settings = settings.model_copy(update=smaller)
    source, *more = islice(unpack(Source(file, options, settings, [])), 2)
    if more:
        raise InputError("unreadable_file", f"{file.name} holds several files. Send one file of {what}.")
    grid = open_grid(source)
    return source, grid, int((grid.used > 1).argmax()) if len(grid) else 0


def _write_dates_as_iso(source: Source, events: list[dict[str, str]], lines: list[int], calendar: str) -> None:
    """All the dates are read together, since any one of them may show whether the day or the month comes first."""
    places = [(row, name) for row, event in enumerate(events) for name in ("date", "end") if name in event]

    def refuse(code: str, place: int, detail: str) -> InputError:
        return source.refusal(code, f"'{text[place]}' {detail}", lines[places[place][0]])

    text = pl.Series([events[row][name] for row, name in places], dtype=pl.String)
    stamps = read_stamps(text, source.options.date_format, refuse, calendar == "int64")
    for (row, name), date in zip(places, row_labels(stamps, calendar, None, source.warn)[0], strict=True):
        events[row][name] = str(label(date))


def _events(date_format: str | None, calendar: str, settings: Settings, files: Sequence[File]) -> list[dict[str, str]]:
    """The headings are the events' fields. A file without `kind` lists splits, dividends or announcements."""
    source, grid, top = open_list(files[0], ReadOptions(date_format=date_format), settings, "events")
    headings, lines = [cell.lower() for cell in grid.row(top)], grid.lines[top + 1 :].tolist()
    for heading in headings:
        if heading not in _FIELDS or headings.count(heading) > 1:
            fault = f"'{heading}' twice." if heading in _FIELDS else f"'{heading}'. {suggestion(heading, _FIELDS)}"
            raise source.refusal("unknown_field", f"an event has no field {fault}", int(grid.lines[top]))
    events = []
    for row, line in enumerate(lines, start=top + 1):
        if len(cells := grid.row(row)) > len(headings):
            raise source.refusal("ragged_rows", f"there are {len(cells)} cells under {len(headings)} headings.", line)
        event = {heading: cell for heading, cell in zip(headings, cells, strict=False) if cell}
        if source.facts.get("separator") != ",":
            event |= {name: event[name].replace(",", ".") for name in ("ratio", "amount", "move") if name in event}
        if "kind" not in headings and (kind := kind_of_list(headings)):
            event["kind"] = kind
        event |= {name: event[name].lower() for name in ("kind", "code") if name in event}
        events.append(event)
    _write_dates_as_iso(source, events, lines, calendar)
    return events


def read_events(file: File, date_format: str | None, calendar: str, settings: Settings) -> list[dict[str, str]]:
    return isolated(partial(_events, date_format, calendar, settings), [file])
