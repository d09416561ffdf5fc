"""A table of attributes has a row for each asset. A further column of text is a tag, and of numbers an exposure."""

import json
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from models_core.data.attributes import ATTRIBUTES, AssetAttributes
from models_core.data.columns import vocabulary
from models_core.data.frames import records_of
from models_core.utils.errors import InputError
from models_core.utils.options import validated

_OTHER_HEADINGS = {"ccy": "currency", "crncy": "currency", "currencycode": "currency", "alias": "aliases"}
_COVERAGE = {"first", "last", "rows", "active"}
"""The list of a panel's assets has these too, and may be sent back as it is."""


def parts_of_headings(headings: Sequence[str]) -> list[str | None]:
    """Return `asset`, an attribute or `ignored` for each heading, or None where the column's values decide.

    Raises:
        InputError: No column names the assets, an attribute has two columns, or a heading is nearly an attribute's.
    """
    plain = [_OTHER_HEADINGS.get(word, word) for word in map(vocabulary.plain, headings)]
    parts = [word if word in ("asset", *ATTRIBUTES) else None for word in plain]
    if set(plain) >= _COVERAGE:
        parts = ["ignored" if word in _COVERAGE else part for word, part in zip(plain, parts, strict=True)]
    if "asset" not in parts:
        named = [column for column, heading in enumerate(headings) if vocabulary.may_be_asset(heading)]
        surest = sorted(named, key=lambda column: plain[column] in ("isin", "ric", "permno"))
        if not (found := surest or [0] * (plain[:1] in (["name"], [""], ["index"]))):
            raise InputError("missing_field", "No column of the attributes names the assets. Head that one 'asset'.")
        parts[found[0]] = "asset"
    for heading, word, part in zip(headings, plain, parts, strict=True):
        if part != "ignored" and (parts.count(part) if part else headings.count(heading)) > 1:
            raise InputError("unknown_field", f"The attributes have two columns for '{part or heading}'. Keep one.")
        if part is None and (near := get_close_matches(word, ("currency", "calendar", "aliases"), 1, 0.85)):
            detail = f"The heading '{heading}' is nearly '{near[0]}'. Correct it or, for a tag, choose another."
            raise InputError("unknown_field", detail)
    return parts


def _nested(part: str, cell: Any) -> Any:
    """In one cell, tags and exposures are JSON, and aliases are that or joined by commas, semicolons or bars."""
    if not isinstance(cell, str) or part not in ("tags", "exposures", "aliases"):
        return cell
    try:
        return json.loads(cell) if cell[0] in "[{" else [one for one in re.split(r"\s*[,;|]\s*", cell) if one]
    except (ValueError, RecursionError):
        return cell


def from_table(headings: Sequence[str], rows: Sequence[Sequence[Any]], places: Sequence[str]) -> list[AssetAttributes]:
    """Return the attributes in some rows, which errors call by their `places`. A cell of None changes nothing."""
    parts, found = parts_of_headings(headings), []
    texts = [any(isinstance(row[column], str | bool) for row in rows) for column in range(len(headings))]
    for row, place in zip(rows, places, strict=True):
        cells = [entry for entry in zip(headings, parts, texts, row, strict=True) if entry[3] is not None]
        fields = {part: _nested(part, cell) for _, part, _, cell in cells if part not in (None, "ignored")}
        for heading, part, is_text, cell in cells:
            if part is None and isinstance(group := fields.setdefault("tags" if is_text else "exposures", {}), dict):
                group[heading] = str(cell) if is_text else cell
        if "asset" not in fields:
            raise InputError("missing_field", f"{place}: it names no asset. Give it one, or delete it.")
        found.append(validated(AssetAttributes, fields, place, "Column"))
    return found


def attributes_in(given: Any) -> list[AssetAttributes]:
    """Return the attributes in a frame, whose index may name the assets, or in a list of dictionaries."""
    records = records_of(given, "attributes", index="asset")
    places = [f"row {number} of the attributes" for number in range(1, len(records) + 1)]
    if isinstance(given, Sequence | Mapping | None):
        return [validated(AssetAttributes, record, place) for record, place in zip(records, places, strict=True)]
    headings = list(dict.fromkeys(heading for record in records for heading in record))
    return from_table(headings, [list(map(record.get, headings)) for record in records], places) if records else []
