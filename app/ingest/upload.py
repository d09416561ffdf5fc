"""A whole upload, to start a panel or to extend one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from app.ingest import checks
from app.ingest.align import align
from app.ingest.dates import periods_per_year
from app.ingest.derive import derive, derive_tables, partial_period
from app.ingest.files import File, read_file
from app.ingest.inline import InlineTables, read_inline
from app.ingest.options import ReadOptions
from app.settings import Settings
from app.table import LEVELS, POWER, TABLES, UNIT_SIZE, Layout, Table
from models_core import InputError, Notice, Panel
from models_core.errors import listing

_RESAMPLED = {"weekly": 52.0, "monthly": 12.0}


@dataclass(frozen=True)
class Upload:
    options: ReadOptions
    inline: InlineTables = field(default_factory=InlineTables)
    files: Sequence[File] = ()

    @property
    def unlabelled(self) -> bool:
        return not self.files and self.inline.dates is None

    def read(self, settings: Settings, first_number: int = 1) -> dict[str, Table]:
        tables = read_inline(self.inline, self.options.date_format, first_number)
        for file in self.files:
            if file.table in tables:
                raise InputError("repeated_table", f"Send one file for '{file.table}'.")
            tables[file.table] = read_file(file, self.options, settings.max_bytes)
        if not {"returns", *LEVELS, "realized_covariance"} & set(tables):
            raise InputError("no_tables", "Send at least one of returns, prices, ohlc and realized_covariance.")
        if {"returns", "prices"} <= set(tables):
            raise InputError("conflicting_tables", "Send returns or prices, not both.")
        return {name: tables[name] for name in TABLES if name in tables}

    def dataset(self, settings: Settings) -> "Dataset":
        return first_version(self.read(settings), self.options, [])


@dataclass(frozen=True)
class Dataset:
    """The first version of a panel."""

    layout: Layout
    tables: dict[str, Table]
    panel: Panel
    notices: list[Notice]


def first_version(tables: dict[str, Table], options: ReadOptions, notices: list[Notice]) -> Dataset:
    tables, dropped = align(tables, options.missing, notices)
    tables = {name: checks.check_values(name, table, notices) for name, table in tables.items()}
    main = next(iter(tables.values()))
    if options.frequency and main.dates.dtype.kind == "i":
        raise InputError("no_dates", f"Rows need dates to be made {options.frequency}.")
    sent = periods_per_year(main.dates)
    if options.frequency and sent and sent < _RESAMPLED[options.frequency]:
        raise InputError("invalid_frequency", f"The rows are too far apart to be made {options.frequency}.")
    per_year = options.periods_per_year or (_RESAMPLED[options.frequency] if options.frequency else sent)
    if per_year is None:
        detail = "The rows' spacing is unknown, so periods_per_year was set to 252. Only annualised results use it."
        notices.append(Notice("periods_assumed", detail))
    units = options.units
    if units is None:
        units, notice = checks.infer_units(tables, sent or per_year or 252.0)
        notices.append(notice)
    layout = Layout(
        assets=main.columns,
        tables=tuple(tables),
        exogenous=tables["exogenous"].columns if "exogenous" in tables else (),
        dropped_assets=tuple(dropped),
        calendar=str(main.dates.dtype),
        units=units,
        periods_per_year=per_year or 252.0,
        frequency=options.frequency,
        missing=options.missing,
    )
    panel = derive(tables, layout)
    if not len(panel):
        raise InputError("no_rows", "It takes prices from two periods to make a return.")
    checks.check_scales(panel)
    typical = checks.typical_sizes(derive_tables(tables, layout.model_copy(update={"frequency": None})))
    notices += partial_period(tables, layout)
    return Dataset(layout.model_copy(update={"typical": typical}), tables, panel, notices)


def further_rows(
    tables: dict[str, Table], options: ReadOptions, layout: Layout, notices: list[Notice]
) -> dict[str, Table]:
    """Tables for an append: the panel's own, with its assets, calendar and units."""
    for option in ("frequency", "periods_per_year"):
        if getattr(options, option) not in (None, getattr(layout, option)):
            raise InputError("fixed_option", f"A panel's {option} is set when it is created, and cannot change.")
    if set(tables) != set(layout.tables):
        raise InputError(
            "table_mismatch", f"The panel stores {listing(layout.tables)}; send rows of those, not {listing(tables)}."
        )
    fitted = {name: _conform(name, table, layout, notices) for name, table in tables.items()}
    missing = options.missing or layout.missing
    aligned, _ = align(fitted, None if missing == "drop_assets" else missing, notices)
    if options.units not in (None, layout.units) and options.units and (scaled := set(aligned) & set(POWER)):
        factor = UNIT_SIZE[layout.units] / UNIT_SIZE[options.units]
        aligned |= {
            name: replace(aligned[name], values=aligned[name].values * factor ** POWER[name]) for name in scaled
        }
        notices.append(Notice("units_converted", f"The rows were converted from {options.units} to {layout.units}."))
    return {name: checks.check_values(name, table, notices) for name, table in aligned.items()}


def _conform(name: str, table: Table, layout: Layout, notices: list[Notice]) -> Table:
    wanted, sent = layout.columns(name), set(table.columns)
    absent, extra = [column for column in wanted if column not in sent], sorted(sent - set(wanted))
    if absent or set(extra) - set(layout.dropped_assets):
        faults = [f"{words} {listing(names)}" for words, names in (("lacks", absent), ("adds", extra)) if names]
        raise InputError("asset_mismatch", f"'{name}' {' and '.join(faults)}. A panel's assets cannot change.")
    if extra:
        notices.append(Notice("assets_dropped", f"Left out, as when the panel was created: {listing(extra)}."))
    if str(table.dates.dtype) != layout.calendar and (table.dates.dtype.kind, layout.calendar) != (
        "M",
        "datetime64[s]",
    ):
        kind = {"int64": "row numbers", "datetime64[D]": "dates without a time of day"}.get(layout.calendar, "times")
        raise InputError("date_mismatch", f"The panel's rows have {kind}, so the new rows need them too.")
    return replace(table, dates=table.dates.astype(layout.calendar)).select(wanted)
