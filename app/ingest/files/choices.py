"""What the sender's options, and the panel's earlier files, say about a frame's headings and columns."""

from collections import Counter
from dataclasses import replace

from app.dialects import signature
from app.ingest.files.frame import Frame
from app.ingest.files.source import ANY_TABLE
from models_core.data import MEASURES
from models_core.utils import suggestion


def _with_form(frame: Frame) -> Frame:
    """Apply the option `header`, and look for the way in which the panel's files of this kind were read."""
    source = frame.source
    found = [*frame.headings, *(frame.owners or ())]
    if source.options.header is False:
        frame = replace(frame, headings=(), owners=None)
    elif source.options.header and not frame.headings and len(frame.body) > 1:
        headings = frame.grid.block(frame.body[:1], range(len(frame.kinds))).to_list()
        frame = replace(frame, headings=(found := headings), body=frame.body[1:])
    table, has_assets = source.file.table, not source.panel_assets.isdisjoint(frame.headings)
    form = source.dialects.form_of(
        signature(found, len(frame.kinds)),
        frame.names,
        source.file.stem,
        None if table == ANY_TABLE else table,
        has_assets,
    )
    return replace(frame, found_headings=found, form=form)


def _place(frame: Frame, reference: str | int) -> int | None:
    if isinstance(reference, str):
        for spelled in (str, str.lower):
            if spelled(reference) in (names := [spelled(name) for name in frame.names]):
                return names.index(spelled(reference))
        reference = int(digits) if (digits := reference.removeprefix("column ")).isdecimal() and len(digits) < 9 else 0
    return reference - 1 if 0 < reference <= len(frame.kinds) else None


def with_choices(frame: Frame) -> Frame:
    """Apply the option `columns`. A table that goes beside the prices or returns takes only its dates from it."""
    frame, source, chosen = _with_form(frame), frame.source, dict[str, list[int]]()
    beside = source.file.table in ("realized_covariance", *MEASURES, "exogenous")
    for part, references in source.options.columns.given().items() if source.options.columns else ():
        places = [_place(frame, reference) for reference in references]
        if beside and (None in places or part not in ("date", "time") or isinstance(references[0], int)):
            continue
        if None in places:
            absent = references[places.index(None)]
            hint = f"It has {len(frame.kinds)}." if isinstance(absent, int) else suggestion(absent, frame.names)
            raise source.refusal("unknown_column", f"there is no column '{absent}' to be the {part}. {hint}")
        chosen[part] = [place for place in places if place is not None]
    if twice := [i for i, count in Counter(i for places in chosen.values() for i in places).items() if count > 1]:
        raise source.refusal("invalid_value", f"'columns' gives two parts to {frame.names[twice[0]]}.")
    frame = replace(frame, chosen=chosen)
    taken = any(frame.key in places for places in chosen.values())
    return replace(frame, key=next(iter(frame.given("date")), None if taken else frame.key))
