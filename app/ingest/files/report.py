"""Record how a file was read: for the answer, and for reading the next file like it."""

from collections.abc import Mapping

from app.dialects import Dialect, signature
from app.ingest.dates import ORDERS
from app.ingest.files.columns import Columns
from app.ingest.files.frame import Frame
from app.ingest.files.parts import LABELS, Parts, part_name
from models_core.data import vocabulary
from models_core.utils import listing

_MOST_REMEMBERED = 200
"""The fields of a wider file are not stored. Its headings give them again."""
_ADJUSTED = {
    "adjusted": "the adjusted close was used",
    "split_factor": "prices were divided by the file's factor for splits",
    "return_factor": "prices were multiplied by its factor for dividends",
}


def _is_expected(heading: str) -> bool:
    return bool(vocabulary.field_of(heading)) or vocabulary.is_identifier(heading)


def describe_columns(frame: Frame, columns: Columns, used: Mapping[int, str]) -> None:
    """`used` has the field of each column whose values were taken."""
    source = frame.source
    parts = {frame.key if columns.stamps else None: "date", columns.clock: "time", columns.series: "series"}
    parts |= dict.fromkeys(columns.names, "asset")
    parts |= {column: part_name(name) for column, name in used.items()}
    shown = [
        i
        for i, kind in enumerate(frame.kinds)
        if i in parts or kind != "empty" or (frame.headings and frame.headings[i])
    ]
    source.facts["columns"] = {frame.names[column]: parts.get(column, "ignored") for column in shown}
    unused = sorted({*columns.ignored, *columns.values} - set(used))
    source.facts["ignored_columns"] = ignored = list(dict.fromkeys(map(frame.name, unused)))
    if done := [words for name, words in _ADJUSTED.items() if name in used.values()]:
        bars = source.facts["table"] == "ohlc" and "adjusted" in used.values()
        source.warn_of_upload("adjusted_prices", ", and ".join(done + ["its factor applied to the bars"] * bars) + ".")
    if "bid" in used.values():
        source.warn_of_upload("quote_midpoints", "the price is the midpoint of the bid and the ask.")
    if frame.chosen or frame.form or frame.owners:
        return
    fields = source.facts.get("layout") != "wide"
    if unknown := [name for name in ignored if name.lower() != "volume" and not (fields and _is_expected(name))]:
        source.warn_of_upload("columns_ignored", f"these columns were not taken as assets: {listing(unknown)}.")
    if guessed := [i for i, name in used.items() if fields and not frame.has_known_heading(i) and name != "value"]:
        found = listing(
            f"{frame.names[column]} is the {used[column].replace('adjusted', 'adjusted close')}" for column in guessed
        )
        source.warn_of_upload("columns_inferred", f"the values show that {found}. Give 'columns' if that is wrong.")


def form_of(frame: Frame, parts: Parts, table: str) -> Dialect | None:
    """Return None if the panel already knows how to read this file."""
    source, options, facts = frame.source, frame.source.options, frame.source.facts
    if frame.form is not None and not source.overrules_dialect and frame.form.day_early == source.day_early:
        return None
    listed = facts["columns"]
    owners = {frame.names[column]: owner for own in parts.fields.values() for owner, column in own.items() if owner}
    if parts.fields and len(listed) <= _MOST_REMEMBERED:
        listed = listed | {frame.names[i]: part_name(name) for name, own in parts.fields.items() for i in own.values()}
    else:
        kept = (*LABELS, *(() if parts.fields else ("ignored",)))
        listed = {name: part for name, part in listed.items() if part in kept}
    spelling = facts.get("date_format")
    return Dialect(
        table=table,
        signature=signature(frame.found_headings, len(frame.kinds)),
        file=source.file.stem,
        wide=not parts.fields,
        parts=listed,
        owners=owners if parts.fields and len(facts["columns"]) <= _MOST_REMEMBERED else None,
        skip_rows=options.skip_rows,
        header=options.header,
        sheet=options.sheet,
        encoding=options.encoding,
        decimal=facts.get("decimal"),
        date_format=options.date_format
        or next((order for order, words in ORDERS.items() if words == spelling), frame.form and frame.form.date_format),
        day_early=source.day_early,
    )
