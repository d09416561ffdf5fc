"""What the headings say that the columns are: assets, or the fields of one asset or of many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from models_core.data.columns import vocabulary

Headings = Mapping[int, str]
"""The heading of each column of values, by its place."""
Fields = dict[str, dict[str | None, int]]
"""The column of each field, for each asset. The asset is None where the headings do not name it."""
_MAIN = {"close", "adjusted", "return", "value"}
_BESIDE = ("other", "dividend")


@dataclass(frozen=True)
class FieldColumn:
    """A column, the heading of its field, and the asset that it belongs to if the headings name one."""

    column: int
    word: str
    owner: str | None = None

    @property
    def field(self) -> str | None:
        """The field that the heading names."""
        return vocabulary.field_of(self.word)


def _has_price(labels: Sequence[FieldColumn]) -> bool:
    fields = {label.field for label in labels}
    return bool(fields & _MAIN) or {"bid", "ask"} <= fields


def _joined(headings: Headings) -> list[FieldColumn] | None:
    """Each heading has an asset and a field, as `AAPL.Close` has. A rarer field counts only beside another."""
    for common in (False, True):
        split = {index: vocabulary.split_field(heading, common) for index, heading in headings.items()}
        labels = [FieldColumn(index, pair[1], pair[0]) for index, pair in split.items() if pair]
        owners, fields = {label.owner for label in labels}, {label.field for label in labels}
        rest = [headings[index] for index, pair in split.items() if not pair]
        owned = all(any(set(halves) & owners for halves in vocabulary.cuts(heading)) for heading in rest)
        if not rest if common else owned and len(fields) > 1 and _has_price(labels):
            return labels
    return None


def _are_conclusive(labels: Sequence[FieldColumn], long: bool) -> bool:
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


def field_columns(headings: Headings, long: bool) -> list[FieldColumn] | None:
    """Return the columns as fields, or None if the headings do not show them to be that."""
    labels = [FieldColumn(index, heading) for index, heading in headings.items()]
    if long and len(labels) == 1:
        return labels if labels[0].field in _MAIN else [FieldColumn(labels[0].column, "value")]
    if not any(label.field for label in labels) and (joined := _joined(headings)):
        return joined
    return labels if _are_conclusive(labels, long) else None


def fields_of(labels: Sequence[FieldColumn]) -> tuple[Fields, FieldColumn | None]:
    """Return the best column for each field. Also return one that has a rival which is as good, if any has."""
    found: dict[tuple[str, str | None], list[FieldColumn]] = {}
    for label in labels:
        if label.field not in (None, "other"):
            found.setdefault((str(label.field), label.owner), []).append(label)
    fields: Fields = {}
    for (name, owner), rivals in found.items():
        best = vocabulary.preferred([label.word for label in rivals]) if len(rivals) > 1 else 0
        if best is None and name not in ("bid", "ask", "dividend"):
            return fields, rivals[0]
        fields.setdefault(name, {})[owner] = rivals[best or 0].column
    return fields, None


def beside_assets(headings: Headings, holds_prices: bool) -> list[int]:
    """Return the columns of a wide table that their headings show to be no assets: `Volume`, or `AAPL Market Cap`."""
    names = set(headings.values())

    def is_other(heading: str) -> bool:
        if heading.lower() == "volume" or not holds_prices:
            return heading.lower() == "volume"
        if vocabulary.field_of(heading) in _BESIDE:
            return len(word := vocabulary.plain(heading)) > 8 or not word.isascii()
        pair = vocabulary.split_field(heading)
        return pair is not None and pair[0] in names and vocabulary.field_of(pair[1]) in _BESIDE

    return [index for index, heading in headings.items() if is_other(heading)]
