"""Find the table in a JSON document: pandas' orientations, JSON lines, and the answers of vendors' services."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from app.ingest.dates import DATE_LIKE
from app.ingest.files.grid import Grid, grids_of
from app.ingest.files.source import Source
from app.ingest.json_limits import check_json
from models_core.data import vocabulary
from models_core.utils import listing

_NAMES_OF_COLUMNS = ("columns", "column_names", "fields", "headers")


@dataclass(frozen=True)
class _Table:
    headings: list[str]
    """It is empty where the columns have no names."""
    columns: list[Sequence[Any]]

    @property
    def cells(self) -> int:
        return sum(map(len, self.columns))


def looks_like_json(text: bytes) -> bool:
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', text[:1000]))


def _is_value(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """An inner record's fields keep their own names, unless there are several such records."""
    inner = {key: item for key, item in record.items() if isinstance(item, dict)}
    flat = {prefix + key: item for key, item in record.items() if _is_value(item)}
    for key, item in inner.items():
        flat |= _flat(item, f"{prefix}{key}." if len(inner) > 1 or flat.keys() & item.keys() else prefix)
    return flat


def _are_labels(keys: Sequence[str]) -> bool:
    """Whether keys are dates or times, which name rows and not columns."""
    return bool(keys) and pl.Series(list(keys[:50])).str.contains(rf"^-?[0-9]{{8,}}$|{DATE_LIKE}").all()


def _count_up(keys: Sequence[str]) -> bool:
    return all(key.isdigit() for key in keys[:50])


class _Finder:
    def __init__(self, source: Source) -> None:
        self._source = source

    def _of_records(self, records: Sequence[dict[str, Any]]) -> _Table:
        records = [record if all(map(_is_value, record.values())) else _flat(record) for record in records]
        headings = list(dict.fromkeys(key for record in records for key in record))
        self._source.limit(cells=len(records) * len(headings))
        return _Table(headings, [[record.get(key) for record in records] for key in headings])

    def _of_rows(self, rows: list[list[Any]], headings: list[str]) -> _Table:
        if len(widths := {len(row) for row in rows} | ({len(headings)} if headings else set())) > 1:
            raise self._source.refusal("ragged_row", f"its rows have {listing(sorted(widths))} values.")
        return _Table(headings, list(zip(*rows, strict=True)))

    def _of_series(self, series: dict[str, dict[str, Any]]) -> _Table:
        labels = list(dict.fromkeys(label for values in series.values() for label in values))
        self._source.limit(cells=len(labels) * len(series))
        return _Table(["", *series], [labels, *([values.get(label) for label in labels] for values in series.values())])

    def _of_list(self, node: list[Any], headings: list[str]) -> _Table | None:
        if node and all(isinstance(item, dict) for item in node):
            return self._of_records(node)
        if node and all(isinstance(item, list) and all(map(_is_value, item)) for item in node):
            return self._of_rows(node, headings)
        return None

    def _of_split(self, node: dict[str, Any]) -> _Table | None:
        """The names of the columns stand beside the rows, and so may the rows' labels."""
        names: list[Any] = next((node[key] for key in _NAMES_OF_COLUMNS if isinstance(node.get(key), list)), [])
        headings = [_heading(name) for name in names] or (
            [str(node["name"])] if "index" in node and "name" in node else []
        )
        if not headings or not isinstance(rows := node.get("data"), list):
            return None
        table = self._of_list([[row] if _is_value(row) else row for row in rows], headings)
        if table is None or not isinstance(index := node.get("index"), list) or len(index) != len(rows):
            return table
        levels = self._of_rows([label if isinstance(label, list) else [label] for label in index], []).columns
        return _Table([""] * len(levels) + table.headings, [*levels, *table.columns])

    def _of_mapping(self, node: dict[str, Any]) -> _Table | None:
        keys, items = list(node), list(node.values())
        if _are_labels(keys) and all(map(_is_value, items)):
            return _Table([], [keys, items])
        if not items or not all(isinstance(item, dict) for item in items):
            return None
        inner = list(next(filter(None, items), ()))
        plain = all(_is_value(value) for item in items for value in item.values())
        if plain and inner and not _are_labels(keys) and (_are_labels(inner) or _count_up(inner)):
            return self._of_series(node)
        if _are_labels(keys) or (plain and _count_up(keys)):
            table = self._of_records(items)
            return _Table(["", *table.headings], [keys, *table.columns])
        return None

    def _of_arrays(self, node: Any) -> _Table | None:
        """Arrays of one length are columns, however deep they lie."""
        arrays = list(_arrays(node, ""))
        longest = max((len(values) for _, values in arrays), default=0)
        arrays = [(key, values) for key, values in arrays if len(values) == longest]
        return _Table([key for key, _ in arrays], [values for _, values in arrays]) if len(arrays) > 1 else None

    def _joined(self, tables: dict[str, _Table]) -> _Table:
        """Tables of one shape under several names are those of several assets, or of one asset's fields."""
        first = next(iter(tables.values()))
        if not first.headings and len(first.columns) == 2:
            return self._of_series({key: dict(zip(*table.columns, strict=True)) for key, table in tables.items()})
        stacked = [[cell for table in tables.values() for cell in table.columns[i]] for i in range(len(first.columns))]
        owners = [key for key, table in tables.items() for _ in table.columns[0]]
        named = any(map(vocabulary.is_asset, first.headings))
        return _Table(first.headings and ["" if named else "asset", *first.headings], [owners, *stacked])

    def find(self, node: Any) -> _Table | None:
        """Return the largest table in a node."""
        if _is_value(node):
            return None
        own = self._of_list(node, []) if isinstance(node, list) else self._of_split(node) or self._of_mapping(node)
        if own is not None and own.cells and not (isinstance(node, list) and any(map(_holds_table, node))):
            return own
        children = (
            node.items() if isinstance(node, dict) else ((_symbol(item) or str(i), item) for i, item in enumerate(node))
        )
        found = {key: table for key, child in children if (table := self.find(child)) is not None}
        if found:
            largest = max(found.values(), key=lambda table: table.cells)
            shape = (largest.headings, len(largest.columns))
            alike = {key: table for key, table in found.items() if (table.headings, len(table.columns)) == shape}
            if len(alike) > 1:
                return self._joined(alike)
        candidates = [*found.values(), *filter(None, [self._of_arrays(node) if isinstance(node, dict) else None])]
        return max(candidates, key=lambda table: table.cells, default=own if own and own.cells else None)


def _holds_table(item: Any) -> bool:
    """Whether an item of a list is more than one row."""
    return isinstance(item, dict) and any(
        (isinstance(value, list) and bool(value) and (not _is_value(value[0]) or _are_labels([str(value[0])])))
        or (isinstance(value, dict) and (_are_labels(list(value)) or _holds_table(value)))
        for value in item.values()
    )


def _arrays(node: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(node, dict):
        for name, child in node.items():
            yield from _arrays(child, name)
    elif isinstance(node, list) and all(map(_is_value, node)):
        yield key, node
    elif isinstance(node, list) and len(node) == 1:
        yield from _arrays(node[0], key)


def _heading(name: Any) -> str:
    return str(name.get("name", "") if isinstance(name, dict) else tuple(name) if isinstance(name, list) else name)


def _symbol(node: Any) -> str | None:
    """Return the one asset that a document names outside its table."""
    if isinstance(node, list):
        return _symbol(node[0]) if len(node) == 1 else None
    if not isinstance(node, dict):
        return None
    own = (item for key, item in node.items() if isinstance(item, str) and vocabulary.is_asset(key))
    return next(own, None) or (next(filter(None, map(_symbol, node.values())), None) if len(node) < 20 else None)


def _parse(source: Source, text: bytes) -> Any:
    """Numbers stay as they were written. Several documents, one after another, are a list."""
    decoder, documents = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), []
    whole, place, blanks = text.decode().strip(), 0, re.compile(r"\s*")
    try:
        while place < len(whole):
            document, place = decoder.raw_decode(whole, place)
            documents.append(document)
            place = gap.end() if (gap := blanks.match(whole, place)) else place
    except json.JSONDecodeError as error:
        raise source.refusal("unreadable_file", f"it is not valid JSON: {error.msg}.", error.lineno) from None
    return documents[0] if len(documents) == 1 else documents


def read_json(source: Source, text: bytes) -> Iterator[Grid]:
    check_json(text, source.settings, source.file.name)
    document = _parse(source, text)
    table = _Finder(source).find(document)
    if table is None and isinstance(document, dict) and any(map(vocabulary.is_date, document)):
        table = _Finder(source).find([document])  # One line of JSON lines.
    if table is None:
        start = " ".join(text[:200].decode(errors="ignore").split())
        raise source.refusal("no_rows", f"there is no table in this JSON, which starts {start}")
    source.facts["format"], source.named_asset = "json", _symbol(document)
    headings = table.headings or [""] * len(table.columns)
    columns = [
        pl.Series(
            [heading, *(cell if cell is None or isinstance(cell, str) else str(cell) for cell in column)],
            dtype=pl.String,
        )
        for heading, column in zip(headings, table.columns, strict=True)
    ]
    return grids_of(columns)
