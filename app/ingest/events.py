"""A file of events, with one in each row, to the fields that a JSON request would have."""

import polars as pl

from app.ingest.daily import row_labels
from app.ingest.dates import read_stamps
from app.ingest.files.source import File, Source
from app.ingest.lists import open_list
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import InputError
from models_core.data import label
from models_core.utils import suggestion

_FIELDS = ("kind", "asset", "date", "end", "ratio", "to")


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
    """The headings are the events' fields. A file with `ratio` and no `kind` is a list of splits."""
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
        if "ratio" in event:
            event["ratio"] = (
                event["ratio"].replace(",", ".") if source.facts.get("separator") != "," else event["ratio"]
            )
        if "kind" in event or ("ratio" in headings and "kind" not in headings):
            event["kind"] = event.get("kind", "split").lower()
        events.append(event)
    _write_dates_as_iso(source, events, lines, calendar)
    return events
