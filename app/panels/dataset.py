"""A whole upload, to start a panel or to extend one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from app.ingest import checks
from app.ingest.align import align
from app.ingest.calendar import periods_per_year
from app.ingest.files.source import File
from app.ingest.inline import InlineTables
from app.ingest.options import ReadOptions
from app.ingest.upload import Gathered, gather
from app.panels.derive import derive, derive_tables, partial_period
from app.settings import Settings
from app.table import POWER, UNIT_SIZE, Layout, Table
from models_core import InputError, Notice, Panel
from models_core.errors import listing

_RESAMPLED = {"weekly": 52.0, "monthly": 12.0}


@dataclass(frozen=True)
class Upload:
    options: ReadOptions
    inline: InlineTables = field(default_factory=InlineTables)
    files: Sequence[File] = ()

    def read(self, settings: Settings, layout: Layout | None = None) -> Gathered:
        return gather(self.inline, self.files, self.options, settings, layout)

    def dataset(self, settings: Settings) -> "Dataset":
        return _first_version(self.read(settings))


@dataclass(frozen=True)
class Dataset:
    """The first version of a panel."""

    layout: Layout
    tables: dict[str, Table]
    panel: Panel
    notices: list[Notice]
    files: list[dict[str, Any]]


def _first_version(found: Gathered) -> Dataset:
    options, notices = found.options, found.notices
    tables, dropped = align(found.tables, options.missing, notices)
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
        intraday=found.intraday,
    )
    panel = derive(tables, layout)
    if not len(panel):
        raise InputError("no_rows", "It takes prices from two periods to make a return.")
    checks.check_scales(panel)
    typical = checks.typical_sizes(derive_tables(tables, layout.model_copy(update={"frequency": None})))
    notices += partial_period(tables, layout)
    return Dataset(layout.model_copy(update={"typical": typical}), tables, panel, notices, found.files)


def further_rows(found: Gathered, layout: Layout) -> dict[str, Table]:
    """Tables for an append: the panel's own, with its assets, calendar and units."""
    tables, options, notices = found.tables, found.options, found.notices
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
    if str(table.dates.dtype) != layout.calendar:
        kind = {"int64": "row numbers", "datetime64[D]": "dates without a time of day"}.get(layout.calendar, "times")
        raise InputError("date_mismatch", f"The panel's rows have {kind}, so the new rows need them too.")
    return replace(table, dates=table.dates.astype(layout.calendar)).select(wanted)
