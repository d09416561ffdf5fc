"""All the parts of an upload, to one table of each kind."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from app.ingest.align import in_order
from app.ingest.files.layouts import Reading, Ticks, read_file
from app.ingest.files.source import ANY_TABLE, File, FileReport, Source, check_limit
from app.ingest.inline import InlineTables, read_inline
from app.ingest.intraday import daily_tables
from app.ingest.options import INTRADAY_OPTIONS, ReadOptions
from app.settings import Settings
from app.table import LEVELS, TABLES, Layout, Table
from models_core import InputError, Notice
from models_core.errors import listing
from models_core.panel import positions


@dataclass(frozen=True)
class Upload:
    """Tables as they arrive: written out in a JSON body, or as files."""

    options: ReadOptions
    inline: InlineTables = field(default_factory=InlineTables)
    files: Sequence[File] = ()


@dataclass
class ReceivedTables:
    """One labelled table of each kind that an upload holds, not yet aligned or checked."""

    options: ReadOptions
    """With whatever the files themselves have settled."""
    tables: dict[str, Table] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    files: list[FileReport] = field(default_factory=list)
    """How each was read."""
    intraday: dict[str, Any] | None = None
    unlabelled: bool = False


def _names(table: Table | Ticks) -> tuple[str, ...]:
    return table.columns if isinstance(table, Table) else table.assets


def _renamed(reading: Reading, names: Sequence[str]) -> Reading:
    key: dict[str, Any] = {"columns" if isinstance(reading.table, Table) else "assets": tuple(names)}
    return replace(reading, table=replace(reading.table, **key))


def _only(ticks: Ticks, assets: list[str]) -> Ticks:
    number = np.array([assets.index(name) if name in assets else -1 for name in ticks.assets])[ticks.asset]
    kept = np.flatnonzero(number >= 0)
    return Ticks(ticks.stamps.rows(kept), tuple(assets), number[kept], ticks.prices[kept])


def _merge(name: str, parts: list[Table], settings: Settings, notices: list[Notice]) -> Table:
    """Files of other assets, or of other dates."""
    if len(parts) == 1:
        return parts[0]
    if len({part.dates.dtype for part in parts}) > 1:
        raise InputError("date_mismatch", f"The files of '{name}' must all have dates, or all row numbers.")
    if all(set(part.columns) == set(parts[0].columns) for part in parts):
        values = np.concatenate([part.select(parts[0].columns).values for part in parts])
        return replace(parts[0], dates=np.concatenate([part.dates for part in parts]), values=values)
    columns = [column for part in parts for column in part.columns]
    if parts[0].square or len(set(columns)) < len(columns):
        repeated = [column for column, count in Counter(columns).items() if count > 1]
        raise InputError(
            "duplicate_asset",
            f"The files of '{name}' must share all their assets or none, unlike {listing(repeated or columns)}.",
        )
    parts = [in_order(name, part, notices) for part in parts]
    dates = reduce(np.union1d, (part.dates for part in parts))
    check_limit(settings, f"'{name}'", "cells", len(dates) * sum(part.values[0].size for part in parts))
    values, first = np.full((len(dates), len(columns), *parts[0].values.shape[2:]), np.nan), 0
    for part in parts:
        values[np.searchsorted(dates, part.dates), first : (first := first + len(part.columns))] = part.values
    return Table(dates, tuple(columns), values)


def _one_spelling(readings: list[Reading], known: Sequence[str], notices: list[Notice]) -> list[Reading]:
    """A name that differs from the panel's, or the first table's, in letter case alone is the same asset."""
    spellings = {name.lower(): name for name in known}
    for index, reading in enumerate(readings):
        own = _names(reading.table)
        names = [
            name if name in known or len(spellings) < len(known) else spellings.get(name.lower(), name) for name in own
        ]
        if reading.name != "exogenous" and tuple(names) != own and len(set(names)) == len(names):
            readings[index] = _renamed(reading, names)
            notices.append(
                Notice("names_matched", f"The names in '{reading.name}' were matched in spite of letter case.")
            )
    return readings


def _marked_simple(layout: Layout | None, notices: list[Notice]) -> dict[str, str]:
    """An append is not converted unasked, since the panel may hold the same vendor's rows as they were sent."""
    if layout is None:
        detail = "The file shows that it holds simple returns. Give return_type=log if that is wrong."
        notices.append(Notice("return_type_inferred", detail))
        return {"return_type": "simple"}
    if layout.return_type == "log":
        detail = (
            "The file seems to hold simple returns, but they were stored as the panel's are, as log returns. To have "
            "them converted, send them again with return_type=simple and overwrite=true."
        )
        notices.append(Notice("return_type_differs", detail))
    return {}


def _read_files(
    files: Sequence[File], found: ReceivedTables, settings: Settings, assets: list[str] | None, layout: Layout | None
) -> list[Reading]:
    counts, readings = Counter(file.table for file in files), []
    names, calendar = (assets or list(layout.assets), layout.calendar) if layout else (assets, None)
    for file in files:
        source = Source(file, found.options, settings, found.notices, names, calendar)
        readings.append(read_file(source, counts[file.table] > 1 and file.table != ANY_TABLE))
        found.files.append({"file": file.name, **source.facts, "assets": len(_names(readings[-1].table))})
    kinds = Counter(reading.name for reading in readings)
    if {"ohlc", "prices"} <= set(kinds) and set(counts) == {ANY_TABLE}:  # Bars for only some assets: all give closes.
        readings = [
            replace(r, name="prices", table=replace(r.table, values=r.table.values[..., 3]))
            if r.name == "ohlc" and isinstance(r.table, Table)
            else r
            for r in readings
        ]
        found.notices.append(Notice("table_inferred", "Not every file has valid bars, so all were read as prices."))
    single = assets or (layout and layout.assets) or ()
    for index, reading in enumerate(readings):
        if reading.unnamed and len(single) == 1 and kinds[reading.name] == 1 and reading.name != "exogenous":
            readings[index] = _renamed(reading, single)
    settled: dict[str, Any] = {}
    if any(reading.percent for reading in readings):
        if found.options.units not in (None, "percent"):
            raise InputError(
                "inconsistent_units",
                f"The returns have percent signs, but units is {found.options.units}. Leave it out.",
            )
        settled["units"] = "percent"
    if any(reading.simple for reading in readings) and not found.options.return_type:
        settled |= _marked_simple(layout, found.notices)
    spacings = [facts["periods_per_year"] for facts in found.files if "periods_per_year" in facts]
    if spacings and not layout and not found.options.periods_per_year:
        settled["periods_per_year"] = spacings[0]
    found.options = found.options.model_copy(update=settled)
    return readings


def _measure(parts: list[Ticks], found: ReceivedTables, settings: Settings, layout: Layout | None) -> dict[str, Table]:
    if layout is not None:
        fixed = layout.intraday or {"overnight": "returns" not in layout.tables}
        if changed := [name for name, value in fixed.items() if getattr(found.options, name) not in (None, value)]:
            detail = f"A panel's {changed[0]} is set when it is created, and cannot change. Leave it out."
            raise InputError("fixed_option", detail)
        found.options = found.options.model_copy(update=fixed | {"units": layout.units})
    tables, found.intraday = daily_tables(parts, found.options, settings, found.notices)
    found.options = found.options.model_copy(update={"units": found.options.units or "decimal"})
    return tables


def read_upload(upload: Upload, settings: Settings, layout: Layout | None = None) -> ReceivedTables:
    """`layout` is that of the panel to extend, if there is one. Rows without labels are numbered from 1."""
    inline, files, options = upload.inline, upload.files, upload.options
    found = ReceivedTables(options)
    readings = _read_files(files, found, settings, inline.assets, layout)
    written = read_inline(inline, options.date_format, layout.calendar if layout else None, found.notices)
    readings += [Reading(name, table, unlabelled=inline.dates is None) for name, table in written.items()]
    first = next((_names(reading.table) for reading in readings if reading.name != "exogenous"), ())
    readings = _one_spelling(readings, layout.assets if layout else first, found.notices)
    found.unlabelled = all(reading.unlabelled for reading in readings)
    for name in dict.fromkeys(reading.name for reading in readings):
        parts = [reading.table for reading in readings if reading.name == name]
        ticks, tables = [p for p in parts if isinstance(p, Ticks)], [p for p in parts if isinstance(p, Table)]
        if ticks and inline.assets:
            positions(inline.assets, [asset for part in ticks for asset in part.assets])
            ticks = [_only(part, inline.assets) for part in ticks]
        made = (
            _measure(ticks, found, settings, layout) if ticks else {name: _merge(name, tables, settings, found.notices)}
        )
        if both := set(made) & set(found.tables):
            raise InputError("conflicting_tables", f"'intraday' gives {listing(both)}, so do not send that too.")
        found.tables |= made
    if found.intraday is None and (stray := [name for name in INTRADAY_OPTIONS if getattr(options, name) is not None]):
        raise InputError("invalid_value", f"'{stray[0]}' applies only to an 'intraday' file.")
    if not {"returns", *LEVELS, "realized_covariance"} & set(found.tables):
        raise InputError("no_tables", "Send at least one of returns, prices, ohlc, realized_covariance and intraday.")
    if {"returns", "prices"} <= set(found.tables):
        raise InputError("conflicting_tables", "Send returns or prices, not both.")
    if options.return_type == "simple" and ("returns" not in found.tables or found.intraday):
        detail = "return_type=simple applies only to a table of returns. Prices give log returns, so leave it out."
        raise InputError("invalid_value", detail)
    for name, table in found.tables.items():
        for limit, count in (("rows", len(table)), ("assets", len(table.columns))):
            check_limit(settings, f"'{name}'", limit, count)
        if inline.assets and name != "exogenous":
            positions(inline.assets, table.columns)
            found.tables[name] = table.select(inline.assets)
    found.tables = {name: found.tables[name] for name in TABLES if name in found.tables}
    return found
