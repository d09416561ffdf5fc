"""What the headings say that the columns are: assets, or the fields of one asset or of many."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from app.ingest.files import vocabulary, words
from app.ingest.files.frame import Frame

_MAIN = {"close", "adjusted", "return", "value"}
_DATASTREAM = r"(.+)\(([A-Z]{1,6})\)(~\S+)?"


@dataclass(frozen=True)
class Labelled:
    """A column, the heading of its field, and the asset that it belongs to if the headings name one."""

    column: int
    word: str
    owner: str | None = None

    @property
    def field(self) -> str | None:
        return vocabulary.field_of(self.word)


def _has_price(labels: Sequence[Labelled]) -> bool:
    fields = {label.field for label in labels}
    return bool(fields & _MAIN) or {"bid", "ask"} <= fields


def _datastream(frame: Frame, columns: Sequence[int]) -> list[Labelled] | None:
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
        Labelled(index, words.DATASTREAM_TYPES.get(kind, ""), owners[match[1] if match else codes[index]])
        for index, match, kind in zip(columns, found, types, strict=True)
    ]


def _joined(frame: Frame, columns: Sequence[int]) -> list[Labelled] | None:
    """Each heading has an asset and a field, as `AAPL.Close` has. A rarer field counts only beside another."""
    for common in (False, True):
        split = [vocabulary.split_field(frame.headings[index], common) for index in columns]
        labels = [Labelled(index, pair[1], pair[0]) for index, pair in zip(columns, split, strict=True) if pair]
        owners, fields = {label.owner for label in labels}, {label.field for label in labels}
        rest = [frame.headings[index] for index, pair in zip(columns, split, strict=True) if not pair]
        owned = all(any(set(halves) & owners for halves in vocabulary.cuts(heading)) for heading in rest)
        if not rest if common else owned and len(fields) > 1 and _has_price(labels):
            return labels
    return None


def _are_conclusive(labels: Sequence[Labelled], long: bool) -> bool:
    """A short word for a field may be a ticker or a fund's name, as NAV, LOW and Mid are."""
    known = [label for label in labels if label.field]
    if not _has_price(labels):
        return False
    if len(labels) == 1:
        return long or vocabulary.is_common_field(labels[0].word)
    if long or (len(known) == len(labels) and len({label.field for label in known} - {"value"}) > 1):
        return True
    if len({label.field for label in known} - {"value"}) < 2:
        return len(known) == len(labels) and all(label.field != "value" for label in known)
    return {"open", "high", "low"} <= {label.field for label in known} or any(
        (len(word := vocabulary.plain(label.word)) > 4 or not word.isascii())
        and (label.field in _MAIN or vocabulary.is_common_field(label.word))
        for label in known
    )


def labelled_fields(frame: Frame, columns: Sequence[int], long: bool) -> list[Labelled] | None:
    """Return the columns as fields, or None if the headings do not show them to be that."""
    headings = frame.headings or [""] * len(frame.kinds)
    if frame.owners:
        return [Labelled(index, headings[index], frame.owners[index]) for index in columns]
    labels = [Labelled(index, headings[index]) for index in columns]
    if long and len(labels) == 1:
        return labels if labels[0].field in _MAIN else [Labelled(columns[0], "value")]
    if not frame.headings:
        return None
    if not long and (coded := _datastream(frame, columns)):
        return coded
    if not any(label.field for label in labels) and (joined := _joined(frame, columns)):
        return joined
    return labels if _are_conclusive(labels, long) else None


def beside_assets(frame: Frame, columns: Sequence[int], holds_prices: bool) -> list[int]:
    """Return the columns of a wide table that their headings show to be no assets: `Volume`, or `AAPL Market Cap`."""
    headings = {index: frame.headings[index] for index in columns} if frame.headings else {}
    names = set(headings.values())

    def is_other(heading: str) -> bool:
        if heading.lower() == "volume" or not holds_prices:
            return heading.lower() == "volume"
        if vocabulary.field_of(heading) == "other":
            return len(word := vocabulary.plain(heading)) > 8 or not word.isascii()
        pair = vocabulary.split_field(heading)
        return pair is not None and pair[0] in names and vocabulary.field_of(pair[1]) == "other"

    return [index for index, heading in headings.items() if is_other(heading)]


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
