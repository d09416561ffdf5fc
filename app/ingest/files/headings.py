"""Headings that take more than one row to say what the columns are."""

import re
from collections.abc import Sequence

from app.ingest.files.frame import Frame
from models_core.data import FieldColumn, field_columns, vocabulary, words

_DATASTREAM = r"(.+)\(([A-Z]{1,6})\)(~\S+)?"


def _datastream(frame: Frame, columns: Sequence[int]) -> list[FieldColumn] | None:
    """Its codes end with a datatype, as in `900001(RI)`, except for the price. Its names end with that in words."""
    label = frame.key or 0
    rows = {vocabulary.plain(row[label]): row for row in frame.above if len(row) > max(columns[-1], label)}
    codes, names = rows.get("code") or frame.headings, rows.get("name")
    found = [re.fullmatch(_DATASTREAM, codes[index]) if codes else None for index in columns]
    types = [match[2] if match else "P" for match in found]
    if len(set(types)) < 2 or not set(types if "code" in rows else (m[2] for m in found if m)) & {"RI", "P", "PI"}:
        return None
    owners: dict[str, str] = {}
    for index, match in zip(columns, found, strict=True):
        code = match[1] if match else codes[index]
        owners.setdefault(
            code, (names[index].rpartition(" - ")[0] or names[index] if match else names[index]) if names else code
        )
    return [
        FieldColumn(index, words.DATASTREAM_TYPES.get(kind, ""), owners[match[1] if match else codes[index]])
        for index, match, kind in zip(columns, found, types, strict=True)
    ]


def labelled_fields(frame: Frame, columns: Sequence[int], long: bool) -> list[FieldColumn] | None:
    """Return the columns as fields, or None if the headings do not show them to be that."""
    if frame.owners:
        return [FieldColumn(index, frame.headings[index], frame.owners[index]) for index in columns]
    coded = frame.headings and not long and _datastream(frame, columns)
    return coded or field_columns(frame.headings_of(columns), long)


def groups(frame: Frame, columns: Sequence[int]) -> list[dict[str, list[int]]]:
    """Return the ways in which the headings pair every asset with every one of some unknown fields.

    Each way has the columns of each asset, with the fields in one order.
    """
    if not frame.headings:
        return []
    halves = [vocabulary.cuts(frame.headings[index]) for index in columns]
    ways = [[cut[end] for cut in halves] for end in (0, -1)] if all(halves) else []
    if len(rows := [row for row in frame.above if any(row[1:])]) > 1:
        upper, lower = (frame.filled_in(row) for row in rows[-2:])
        ways.append([(upper[index], lower[index]) for index in columns])
    found = []
    for pairs in (*ways, *([pair[::-1] for pair in way] for way in ways)):
        place = dict(zip(pairs, columns, strict=True))
        owners, fields = (list(dict.fromkeys(half)) for half in zip(*pairs, strict=True))
        if len(owners) > 1 < len(fields) and len(owners) * len(fields) == len(place) == len(columns):
            found.append({owner: [place[owner, name] for name in fields] for owner in owners})
    return found
