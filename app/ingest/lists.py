"""Small files that list events or positions. They open in any format that a table does."""

import json
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import polars as pl

from app.ingest.daily import row_labels
from app.ingest.dates import read_stamps
from app.ingest.files.containers import open_grid, unpack
from app.ingest.files.grid import Grid
from app.ingest.files.numbers import GAP, Cells, read_numbers
from app.ingest.files.source import File, Source
from app.ingest.options import ReadOptions
from app.ingest.sizes.survey import survey
from app.settings import Settings
from models_core import InputError, Notice
from models_core.data import Event, kind_of_list, label
from models_core.utils import listing, suggestion

_MOST_BYTES, _MOST_CELLS = 2**24, 10**6
_FIELDS = tuple(Event.model_fields)
_FORM = "Give two columns, of the assets' names and the amounts held, or head two of the columns 'asset' and 'amount'."
_HEADINGS = "asset|ticker|symbol", "amount|(market[ _]?)?value|notional|exposure"
_WORD = re.compile(r"^(?![A-Za-z]{1,3}\W*\d[\d.,]*$)\W*[^\W\d]")
"""A heading starts with a letter, and is no amount such as `USD 100`."""
_NOT_MONEY = re.compile(r"(?i)\b(shares|quantity|qty|lots|contracts|weights?)\b")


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


def _write_dates_as_iso(source: Source, events: list[dict[str, str]], lines: list[int], calendar: str) -> None:
    """All the dates are read together, since any one of them may show whether the day or the month comes first."""
    places = [(row, name) for row, event in enumerate(events) for name in ("date", "end") if name in event]

    def refuse(code: str, place: int, detail: str) -> InputError:
        return source.refusal(code, f"'{text[place]}' {detail}", lines[places[place][0]])

    text = pl.Series([events[row][name] for row, name in places], dtype=pl.String)
    stamps = read_stamps(text, source.options.date_format, refuse, calendar == "int64")
    for (row, name), date in zip(places, row_labels(stamps, calendar, None, source.warn)[0], strict=True):
        events[row][name] = str(label(date))


def read_events(file: File, date_format: str | None, calendar: str, settings: Settings) -> list[dict[str, str]]:
    """The headings are the events' fields. A file without `kind` is a list of splits, or of dividends."""
    source, grid, top = open_list(file, ReadOptions(date_format=date_format), settings, "events")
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
            event |= {name: event[name].replace(",", ".") for name in ("ratio", "amount") if name in event}
        if "kind" not in headings and (kind := kind_of_list(headings)):
            event["kind"] = kind
        event |= {name: event[name].lower() for name in ("kind", "code") if name in event}
        events.append(event)
    _write_dates_as_iso(source, events, lines, calendar)
    return events


def _as_object(data: bytes) -> list[tuple[str, float]] | None:
    """Return the pairs of a JSON object of numbers, which may stand under `positions` as it does in a request."""
    with suppress(ValueError, RecursionError):
        pairs = json.loads(data, object_pairs_hook=tuple)
        if isinstance(pairs, tuple) and len(pairs) == 1 and pairs[0][0] == "positions":
            pairs = pairs[0][1]
        if (
            isinstance(pairs, tuple)
            and pairs
            and all(type(amount) in (int, float) and abs(amount) < 1e300 for _, amount in pairs)
        ):
            return list(pairs)
    return None


def _named_columns(headings: list[str]) -> list[int] | None:
    """Return the places of the assets and the amounts, if exactly one heading names each."""
    places = [[at for at, text in enumerate(headings) if re.fullmatch(names, text, re.I)] for names in _HEADINGS]
    return [found[0] for found in places] if all(len(found) == 1 for found in places) else None


def _as_table(file: File, options: ReadOptions, settings: Settings, notices: list[Notice]) -> list[tuple[str, float]]:
    source, grid, top = open_list(file, options, settings, "positions")
    rows, lines = [grid.row(row) for row in range(top, len(grid))], grid.lines[top:].tolist()
    if rows and (named := _named_columns(rows[0])):
        wide = [len(cells) > len(rows[0]) for cells in rows]  # An amount may have been cut at its commas.
        rows = [
            cells if cut else [[*cells, *[""] * len(rows[0])][at] for at in named]
            for cells, cut in zip(rows, wide, strict=True)
        ]
    for cells, line in zip(rows, lines, strict=True):
        if len(cells) != 2 or not cells[0]:
            raise source.refusal("wrong_shape", f"this is no name and amount. {_FORM}", line)
    if rows and _WORD.search(heading := rows[0][1]) and not re.match(GAP, heading):
        if _NOT_MONEY.search(heading):
            detail = (
                f"Its column '{heading}' was taken for amounts of money. If it holds anything else, so do the results."
            )
            source.warn("amounts_assumed", detail)
        rows, lines = rows[1:], lines[1:]
    if not rows:
        raise source.refusal("no_rows", f"there are no positions. {_FORM}")
    texts = pl.Series([cells[1] for cells in rows], dtype=pl.String)
    cells_read = Cells(
        len(texts),
        lambda: iter([texts.clone()]),
        lambda at, fault: source.refusal("invalid_number", f"'{texts[at]}' {fault}", lines[at]),
    )
    amounts, in_percent = read_numbers(source, cells_read, "", lambda: None)
    cells_read.refuse_first(np.isnan(amounts) | in_percent, "is no amount of money.")
    notices += source.notices
    return [(cells[0], amount) for cells, amount in zip(rows, amounts.tolist(), strict=True)]


def read_positions(file: File, options: ReadOptions, settings: Settings, notices: list[Notice]) -> dict[str, float]:
    """Return the amount held of each asset. Several lots of one asset are added up, with a warning."""
    pairs, totals = _as_object(file.data) or _as_table(file, options, settings, notices), dict[str, float]()
    for asset, amount in pairs:
        totals[asset] = totals.get(asset, 0.0) + amount
    if repeated := [asset for asset, count in Counter(asset for asset, _ in pairs).items() if count > 1]:
        detail = f"{file.name} lists these more than once, and their amounts were added up: {listing(repeated)}."
        notices.append(Notice("positions_summed", detail, tuple(repeated)))
    return totals
