"""All the parts of an upload, to one table of each kind."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from app.costs import check_limit
from app.dialects import LASTING_OPTIONS, Dialects
from app.ingest.attributes import attributes_in_file
from app.ingest.files.layouts import Reading, Ticks
from app.ingest.files.reading import read_file
from app.ingest.files.source import ANY_TABLE, ATTRIBUTES_FILE, File, FileReport, Source
from app.ingest.inline import InlineTables, Written, read_inline
from app.ingest.intraday import measured_tables
from app.ingest.isolation import isolated
from app.ingest.naming import names_in, with_files_names, with_new_names, with_one_spelling
from app.ingest.options import INTRADAY_OPTIONS, ReadOptions
from app.schema import StoredSchema
from app.settings import Settings
from models_core import InputError, Notice
from models_core.data import KINDS, NO_ATTRIBUTES, Table, in_date_order, positions, rates_among, spelling
from models_core.utils import listing, suggestion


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
    dialects: Dialects = field(default_factory=Dialects)
    """The panel's, with what this upload adds to them."""
    yields: dict[str, float] = field(default_factory=dict)
    """The dividend on each asset's first row, over its close."""


def _only(ticks: Ticks, assets: list[str]) -> Ticks:
    number = np.array([assets.index(name) if name in assets else -1 for name in ticks.assets])[ticks.asset]
    kept = np.flatnonzero(number >= 0)
    return Ticks(ticks.stamps.rows(kept), tuple(assets), number[kept], ticks.prices[kept])


def _merge(name: str, parts: list[Table], settings: Settings, found: ReceivedTables) -> Table:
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
    parts = [in_date_order(name, part, found.notices, found.options.duplicates) for part in parts]
    dates = reduce(np.union1d, (part.dates for part in parts))
    check_limit(settings, f"'{name}'", "cells", len(dates) * sum(part.values[0].size for part in parts))
    values, first = np.full((len(dates), len(columns), *parts[0].values.shape[2:]), np.nan), 0
    for part in parts:
        values[np.searchsorted(dates, part.dates), first : (first := first + len(part.columns))] = part.values
    return Table(dates, tuple(columns), values)


def _read_files(
    files: Sequence[File],
    found: ReceivedTables,
    settings: Settings,
    assets: list[str] | None,
    schema: StoredSchema | None,
) -> list[Reading]:
    counts, readings, cells = Counter(file.table for file in files), [], 0
    names, calendar = (assets or list(schema.assets), schema.calendar) if schema else (assets, None)
    stored = schema.attributes if schema else NO_ATTRIBUTES
    known = frozenset(
        (*schema.assets, *schema.dropped_assets, *schema.dialects.rename, *stored.by_alias) if schema else ()
    )
    rates = {spelling(name): size for name, size in stored.rates.items()}
    rates |= rates_among(found.options.attributes or ())
    renames = found.dialects.rename | stored.by_alias | (found.options.rename or {})
    rates |= {spelling(old): rates[spelling(new)] for old, new in renames.items() if spelling(new) in rates}
    for file in files:
        whole = Source(
            file,
            found.options,
            settings,
            found.notices,
            names,
            calendar,
            schema.tables if schema else (),
            known,
            found.dialects,
            rates,
        )
        whole.among_others = len(files) > 1
        whole.one_of_several, whole.upload_name = counts[file.table] > 1 and file.table != ANY_TABLE, file.name
        for source, reading in read_file(whole):
            readings.append(reading)
            found.files.append({"file": source.file.name, **source.facts, "assets": len(names_in(reading.table))})
            cells += reading.table.values.size if isinstance(reading.table, Table) else len(reading.table.prices)
            check_limit(settings, "The upload", "cells", cells)
    if isinstance(given := found.options.columns, dict):
        called = [name for facts in found.files for name in File("", facts["file"]).names]
        if absent := [name for name in given if name not in called]:
            raise InputError("unknown_file", f"'columns' names no file '{absent[0]}'. {suggestion(absent[0], called)}")
    found.dialects = found.dialects.with_forms([reading.form for reading in readings if reading.form])
    kinds = Counter(reading.name for reading in readings)
    if {"ohlc", "prices"} <= set(kinds) and set(counts) == {ANY_TABLE}:  # Bars for only some assets: all give closes.
        readings = [
            replace(r, name="prices", table=replace(r.table, values=r.table.values[..., 3]))
            if r.name == "ohlc" and isinstance(r.table, Table)
            else r
            for r in readings
        ]
        found.notices.append(Notice("table_inferred", "Not every file has valid bars, so all were read as prices."))
    readings, matched = with_files_names(readings, assets, schema, found.options.rename or {}, found.notices)
    found.dialects = found.dialects.model_copy(update={"rename": found.dialects.rename | matched})
    settled: dict[str, Any] = {}
    if any(reading.percent for reading in readings):
        if found.options.units not in (None, "percent"):
            raise InputError(
                "inconsistent_units",
                f"The returns have percent signs, but units is {found.options.units}. Leave it out.",
            )
        settled["units"] = "percent"
    if any(reading.simple for reading in readings) and not found.options.return_type:
        settled["return_type"] = "simple"
        if schema is None or schema.return_type == "log":
            detail = "The file shows that it holds simple returns. Give return_type=log if that is wrong."
            found.notices.append(Notice("return_type_inferred", detail))
    spacings = [facts["periods_per_year"] for facts in found.files if "periods_per_year" in facts]
    if spacings and not schema and not found.options.periods_per_year:
        settled["periods_per_year"] = spacings[0]
    found.options = found.options.model_copy(update=settled)
    return readings


def _measure(
    parts: list[Ticks], found: ReceivedTables, settings: Settings, schema: StoredSchema | None
) -> dict[str, Table]:
    if schema is not None:
        fixed = schema.intraday or {"overnight": "returns" not in schema.tables}
        if changed := [name for name, value in fixed.items() if getattr(found.options, name) not in (None, value)]:
            detail = f"A panel's {changed[0]} is set when it is created, and cannot change. Leave it out."
            raise InputError("fixed_option", detail)
        found.options = found.options.model_copy(update=fixed | {"units": schema.units})
    tables, found.intraday = measured_tables(parts, found.options, settings, found.notices)
    if schema is not None:
        tables = {name: one for name, one in tables.items() if name in schema.tables or not KINDS[name].may_be_absent}
    found.options = found.options.model_copy(update={"units": found.options.units or "decimal"})
    return tables


def read_upload(upload: Upload, settings: Settings, schema: StoredSchema | None = None) -> ReceivedTables:
    """`schema` is that of the panel to extend, if there is one. Rows without labels are numbered from 1."""
    # A reader would have to import the module of the request's own class, and with it the database's.
    given, inline = upload.options.model_fields_set & ReadOptions.model_fields.keys(), upload.inline
    options = ReadOptions.model_construct(**{name: getattr(upload.options, name) for name in given})
    read = partial(_received, Written(inline.assets, inline.dates, inline.pack()), options, settings, schema)
    return isolated(read, upload.files) if upload.files else read(())


def _received(
    inline: Written, options: ReadOptions, settings: Settings, schema: StoredSchema | None, files: Sequence[File]
) -> ReceivedTables:
    dialects = schema.dialects if schema else Dialects()
    lasting = {name: getattr(options, name) or getattr(dialects, name) for name in LASTING_OPTIONS}
    options, listed = options.model_copy(update=lasting), [file for file in files if file.table == ATTRIBUTES_FILE]
    if listed:
        files = [file for file in files if file.table != ATTRIBUTES_FILE]
        opening = ReadOptions(encoding=options.encoding)
        attributes = [one for file in listed for one in attributes_in_file(file, opening, settings)]
        options = options.model_copy(update={"attributes": [*(options.attributes or ()), *attributes]})
    found = ReceivedTables(options, dialects=dialects)
    readings = _read_files(files, found, settings, inline.assets, schema)
    written = read_inline(inline, options, schema.calendar if schema else None, found.notices)
    readings += [Reading(name, table, unlabelled=inline.dates is None) for name, table in written.items()]
    readings = with_new_names(readings, options.rename or {}, schema, bool(files))
    first = next((names_in(reading.table) for reading in readings if reading.name != "exogenous"), ())
    readings = with_one_spelling(readings, schema.assets if schema else first, found.notices)
    found.yields = {names_in(one.table)[place]: paid for one in readings for place, paid in one.yields.items()}
    present = {name for reading in readings for name in names_in(reading.table)}
    rename = options.rename or {}
    wanted = [name if name in present else rename.get(name, name).strip() for name in inline.assets or ()]
    found.unlabelled = all(reading.unlabelled for reading in readings)
    for name in dict.fromkeys(reading.name for reading in readings):
        parts = [reading.table for reading in readings if reading.name == name]
        ticks, tables = [p for p in parts if isinstance(p, Ticks)], [p for p in parts if isinstance(p, Table)]
        if ticks and wanted:
            positions(wanted, [asset for part in ticks for asset in part.assets])
            ticks = [_only(part, wanted) for part in ticks]
        made = _measure(ticks, found, settings, schema) if ticks else {name: _merge(name, tables, settings, found)}
        if both := set(made) & set(found.tables):
            raise InputError("conflicting_tables", f"'intraday' gives {listing(both)}, so do not send that too.")
        found.tables |= made
    if found.intraday is None and (stray := [name for name in INTRADAY_OPTIONS if getattr(options, name) is not None]):
        raise InputError("invalid_value", f"'{stray[0]}' applies only to an 'intraday' file.")
    if not any(KINDS[name].stands_alone for name in found.tables):
        raise InputError("no_tables", "Send at least one of returns, prices, ohlc, realized_covariance and intraday.")
    if {"returns", "prices"} <= set(found.tables):
        raise InputError("conflicting_tables", "Send returns or prices, not both.")
    if options.return_type == "simple" and ("returns" not in found.tables or found.intraday):
        detail = "return_type=simple applies only to a table of returns. Prices give log returns, so leave it out."
        raise InputError("invalid_value", detail)
    for name, table in found.tables.items():
        for limit, count in (("rows", len(table)), ("assets", len(table.columns))):
            check_limit(settings, f"'{name}'", limit, count)
        if options.duplicates:
            found.tables[name] = table = in_date_order(name, table, found.notices, options.duplicates)
        if wanted and KINDS[name].of_assets:
            positions(wanted, table.columns)
            found.tables[name] = table.select(wanted)
    found.tables = {name: found.tables[name] for name in KINDS if name in found.tables}
    lasting |= {"rename": found.dialects.rename | rename} | ({"timezone": None} if found.intraday else {})
    found.dialects = found.dialects.model_copy(update=lasting)
    return found
