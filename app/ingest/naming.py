"""The names of an upload's assets: those that the sender changes, and those that are spelled another way."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from app.ingest.files.layouts import Reading, Ticks
from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import Table, check_assets, clean_name, spelling
from models_core.utils import suggestion

_DATE = r"((19|20)\d\d[_.-]?\d\d[_.-]?\d\d|\d\d[_.-]\d\d[_.-]\d\d(\d\d)?)([T _-][\d_.:-]{1,16})?"
_ANOTHER_COPY = re.compile(rf"(?i)([ _.-]{{0,3}}\(\d+\)|[ _.-]{{1,3}}(copy( \d+)?|{_DATE})){{1,3}}$")
"""What a browser or a job adds to a file's name, as in `MMM (1)` and `MMM_2026-12-24`.

Six digits alone may be a ticker. Every repeat has a bound, or a long name would take for ever to match.
"""
_NO_NAME = re.compile(
    r"(?i)(\W|_|\d{1,2}\b|\d{8}|\d{4}-\d\d-\d\d|files?|blob|data|download|export|table|today|latest|new|next|more|daily|day|rows?|update|append|history|prices?|closes?|returns?|ohlc|bars?|intraday)*"
)
"""A file that is called only this says nothing of its asset."""


def names_in(table: Table | Ticks) -> tuple[str, ...]:
    return table.columns if isinstance(table, Table) else table.assets


def renamed(reading: Reading, names: Sequence[str]) -> Reading:
    key: dict[str, Any] = {"columns" if isinstance(reading.table, Table) else "assets": tuple(names)}
    return replace(reading, table=replace(reading.table, **key))


def with_files_names(
    readings: list[Reading],
    assets: Sequence[str] | None,
    schema: StoredSchema | None,
    rename: Mapping[str, str],
    notices: list[Notice],
) -> tuple[list[Reading], dict[str, str]]:
    """Match the assets that are named after their files with the panel's. Also return the names to remember.

    Raises:
        InputError: A panel of one asset is sent a file that is named after another.
    """
    if not any(reading.unnamed for reading in readings):
        return readings, {}
    known = (
        {name: name for name in schema.assets} | schema.dialects.rename | schema.attributes.by_alias if schema else {}
    )
    known |= (
        {first: schema.assets[column] for column, first in schema.first_names.items() if first not in known}
        if schema
        else {}
    )
    bases: dict[str, set[str]] = {}
    for name, asset in known.items():
        bases.setdefault(spelling(_ANOTHER_COPY.sub("", name[:200])), set()).add(asset)
    found, remembered, kinds = list(readings), dict[str, str](), Counter(reading.name for reading in readings)
    for index, reading in enumerate(readings):
        if not reading.unnamed or reading.name == "exogenous" or (stem := names_in(reading.table)[0]) in rename:
            continue
        alone, base = kinds[reading.name] == 1, spelling(_ANOTHER_COPY.sub("", stem[:200]))
        only = schema.assets[0] if schema and len(schema.assets) == 1 and alone else None
        if alone and assets and len(assets) == 1:
            name = assets[0]
            remembered |= {stem: name} if stem != name and stem not in known and not _NO_NAME.fullmatch(base) else {}
        elif stem in known:
            name = only or stem
        elif len(bases.get(base, ())) == 1:
            (name,) = bases[base]
            notices.append(Notice("names_matched", f"The file '{stem}' was taken to hold {name}.", (name,)))
        elif only and not _NO_NAME.fullmatch(base):
            detail = (
                f"The file is named '{stem}', but the panel's asset is '{only}'. If it holds that, give assets={only}."
            )
            raise InputError(
                "asset_mismatch", f"{detail} To add it, give assets={stem}, add_assets=true and missing=keep."
            )
        else:
            name = only or stem
        found[index] = renamed(reading, [name])
    return found, remembered


def with_new_names(
    readings: list[Reading], rename: Mapping[str, str], schema: StoredSchema | None, from_files: bool
) -> list[Reading]:
    """Apply `rename` and aliases, and to files the panel's earlier `rename`, unless the old name is now an asset's."""
    present = dict.fromkeys(name for reading in readings for name in names_in(reading.table))
    known = {*schema.assets, *schema.dialects.rename} if schema else set()
    if absent := [old for old, new in rename.items() if old not in present and not {old, new} & known]:
        raise InputError(
            "unknown_asset", f"There is no asset '{absent[0]}' to rename. {suggestion(absent[0], present)}"
        )
    if schema and from_files:
        earlier = schema.dialects.rename
        rename = {
            old: new for old, new in earlier.items() if old not in schema.assets or old in earlier.values()
        } | dict(rename)
    found, stored = [], {*schema.assets, *schema.exogenous} if schema else set()
    aliased = schema.attributes.aliases if schema else {}
    find = schema.attributes.finder(schema.assets) if schema and aliased else None
    for reading in readings:
        names = [rename.get(name, name) for name in names_in(reading.table)]
        if find and reading.name != "exogenous":
            names = [(find(name) or name) if find(name) in aliased else name for name in names]
        if from_files:  # A spreadsheet's heading may run over several lines.
            names = [name if name in stored else re.sub(r"[\t\n\r]+", " ", name) for name in names]
        check_assets(names := [name if name in stored else clean_name(name) for name in names])
        found.append(renamed(reading, names))
    return found


def with_one_spelling(readings: list[Reading], known: Sequence[str], notices: list[Notice]) -> list[Reading]:
    """A name that differs from the panel's, or the first table's, only in its case or form of Unicode is that name."""
    spellings, exact = {spelling(name): name for name in known}, set(known)
    for index, reading in enumerate(readings):
        own = names_in(reading.table)
        names = [
            name if name in exact or len(spellings) < len(known) else spellings.get(spelling(name), name)
            for name in own
        ]
        if reading.name != "exogenous" and tuple(names) != own and len(set(names)) == len(names):
            readings[index] = renamed(reading, names)
            detail = f"The names in '{reading.name}' were matched in spite of letter case or their form of Unicode."
            notices.append(Notice("names_matched", detail))
    return readings
