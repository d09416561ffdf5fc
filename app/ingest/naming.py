"""The names of an upload's assets: those that the sender changes, and those that are spelled another way."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from app.ingest.files.layouts import Reading, Ticks
from app.ingest.files.names import spelling
from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import Table, check_assets
from models_core.utils import suggestion


def names_in(table: Table | Ticks) -> tuple[str, ...]:
    return table.columns if isinstance(table, Table) else table.assets


def renamed(reading: Reading, names: Sequence[str]) -> Reading:
    key: dict[str, Any] = {"columns" if isinstance(reading.table, Table) else "assets": tuple(names)}
    return replace(reading, table=replace(reading.table, **key))


def with_new_names(
    readings: list[Reading], rename: Mapping[str, str], schema: StoredSchema | None, from_files: bool
) -> list[Reading]:
    """Apply `rename`, and to files the panel's earlier `rename` too, unless the old name is now an asset's."""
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
    found = []
    for reading in readings:
        check_assets(names := [rename.get(name, name) for name in names_in(reading.table)])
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
