"""A file of attributes has a row for each asset. It may be in any format that a table can, or JSON as in a request."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from app.ingest.files.source import File, Source
from app.ingest.files.streams import start_of
from app.ingest.holdings.money import decimal_mark, is_number, read_column
from app.ingest.holdings.parts import is_gap
from app.ingest.isolation import isolated
from app.ingest.lists import open_list
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import InputError
from models_core.data import AssetAttributes, attributes_in, from_table, parts_of_headings, vocabulary

_NO_VALUE = re.compile(r"(?i)|null|nan|n/a|#n/a.*|-+|[\u2013\u2014]")
"""`NA` and `none` may be a region, a ticker or a group, so they are gaps only among numbers."""


def _as_json(file: File) -> list[AssetAttributes] | None:
    found = None
    with suppress(ValueError, RecursionError):
        found = json.loads(start_of(file.open()))
    found = found.get("assets") if isinstance(found, dict) else found
    is_request = isinstance(found, list) and all(
        isinstance(one, dict) and one.keys() <= AssetAttributes.model_fields.keys() for one in found
    )
    return attributes_in(found) if is_request else None


def _headings_row(rows: Sequence[Sequence[str]], default: int) -> int:
    """It is the first that has two cells and names the assets."""
    naming = (
        number
        for number, row in enumerate(rows[:50])
        if sum(map(bool, row)) > 1 and any(map(vocabulary.may_be_asset, row))
    )
    return next(naming, default)


def _values(
    source: Source, cells: Sequence[str], lines: Sequence[int], part: str | None, mark: str | None
) -> list[Any]:
    """Return a column as numbers if it has nothing else, or mostly fractions, among which any text is a slip."""
    filled = [cell for cell in cells if not is_gap(cell)]
    numbers = [cell for cell in filled if is_number(cell)] if part is None else []
    if not numbers or (
        len(numbers) < len(filled) and 2 * sum(bool(re.search("[.,]", one)) for one in numbers) < len(filled)
    ):
        return [None if not cell or (part != "asset" and _NO_VALUE.fullmatch(cell)) else cell for cell in cells]
    values, _, percent = read_column(source, cells, lines, mark)
    return [None if np.isnan(value) else value for value in (values / 100 if percent else values).tolist()]


def attributes_in_file(file: File, options: ReadOptions, settings: Settings) -> list[AssetAttributes]:
    """Of the options, only `encoding`, `decimal` and `sheet` count."""
    if (found := _as_json(file)) is not None:
        return found
    source, grid, top = open_list(file, options, settings, "attributes")
    source.limit(cells=len(grid) * (width := int(grid.used.max(initial=0))))
    rows = grid.block(np.arange(len(grid)), range(width)).reshape((-1, width)).to_list() if width else []
    if len(rows) <= (top := _headings_row(rows, top)) + 1 or width < 2:
        raise source.refusal("no_rows", "there are no attributes. Give a line of headings, and a line for each asset.")
    body = [
        number
        for number in range(top + 1, len(rows))
        if rows[number] != rows[top] and not rows[number][0].startswith("# ")
    ]
    used = [column for column in range(width) if rows[top][column] or any(rows[number][column] for number in body)]
    headings, columns = (
        [rows[top][column] for column in used],
        [[rows[number][column] for number in body] for column in used],
    )
    source.check_names(cell for column in (headings, *columns) for cell in column)
    try:
        parts = parts_of_headings(headings)
    except InputError as error:
        raise source.refusal(error.code, error.detail, int(grid.lines[top])) from None
    lines, numbers = (
        grid.lines[body].tolist(),
        [cell for part, own in zip(parts, columns, strict=True) if not part for cell in own if is_number(cell)],
    )
    mark = options.decimal or decimal_mark(numbers, ()) or (None if source.facts.get("separator") == ";" else ".")
    values = [_values(source, cells, lines, part, mark) for cells, part in zip(columns, parts, strict=True)]
    return from_table(headings, list(zip(*values, strict=True)), [f"{file.name}, line {line}" for line in lines])


def _read(options: ReadOptions, settings: Settings, files: Sequence[File]) -> list[AssetAttributes]:
    return attributes_in_file(files[0], options, settings)


def read_attributes(file: File, options: ReadOptions, settings: Settings) -> list[AssetAttributes]:
    return isolated(partial(_read, options, settings), [file])
