"""A whole upload, read as the first version of a panel."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from app.ingest import ANY_TABLE, FileReport, ReadOptions, Upload, read_upload
from app.layout import Layout
from app.panels.coverage import Coverage
from app.panels.future import check_not_in_future
from app.settings import Settings
from models_core import InputError, Notice, Panel
from models_core.arrays import Dates
from models_core.tables import checks
from models_core.tables.adjusting import apply_marks
from models_core.tables.align import align
from models_core.tables.checks import check_values
from models_core.tables.derive import as_panel, derive_tables, missed_periods, partial_period
from models_core.tables.levels import check_not_levels
from models_core.tables.marks import Marks
from models_core.tables.scanning import scan
from models_core.tables.spacing import Spacing, periods_per_year
from models_core.tables.table import DROPPED_RETURNS, Table

_RESAMPLED = {"weekly": 52.0, "monthly": 12.0}


@dataclass(frozen=True)
class Dataset:
    """The first version of a panel."""

    layout: Layout
    tables: dict[str, Table]
    panel: Panel
    coverage: Coverage
    marks: Marks
    notices: list[Notice]
    files: list[FileReport]


def _periods_per_year(dates: Dates, options: ReadOptions, notices: list[Notice]) -> float:
    if options.frequency and dates.dtype.kind == "i":
        raise InputError("no_dates", f"Rows need dates to be made {options.frequency}.")
    sent = periods_per_year(dates)
    if options.frequency and sent and sent < _RESAMPLED[options.frequency]:
        raise InputError("invalid_frequency", f"The rows are too far apart to be made {options.frequency}.")
    per_year = options.periods_per_year or (_RESAMPLED[options.frequency] if options.frequency else sent)
    if per_year is None:
        detail = "The rows' spacing is unknown, so periods_per_year was set to 252. Only annualised results use it."
        notices.append(Notice("periods_assumed", detail))
    return per_year or 252.0


def _summary(marked: Mapping[str, Table], layout: Layout) -> tuple[dict[str, Table], Coverage, dict[str, list[float]]]:
    """Return the derived tables, their coverage and their usual sizes. The prices may be a copy, and are let go."""
    derived = derive_tables(marked, layout)
    if not (coverage := Coverage.of(derived)).rows.any():
        raise InputError("no_rows", "It takes prices from two periods to make a return.")
    typical = checks.typical_sizes(derive_tables(marked, layout.as_sent) if layout.frequency else derived)
    return {name: table for name, table in derived.items() if name != "prices"}, coverage, typical


def read_dataset(upload: Upload, settings: Settings) -> Dataset:
    found = read_upload(upload, settings)
    options, notices, own_returns = found.options, found.notices, "returns" in found.tables and not found.intraday
    aligned = align(found.tables, options.missing, own_returns, notices)
    last_sent = max(int(table.keys.max()) for name, table in found.tables.items() if name != "exogenous")
    names = tuple(found.tables)
    found.tables.clear()  # Each step may copy a table, so the tables that it started from are let go.
    aligned = replace(aligned, tables=check_values(aligned.tables, notices, bad_bars=options.bad_bars))
    tables = aligned.tables
    if own_returns and not upload.options.return_type:
        check_not_levels(tables["returns"], any(file.table == ANY_TABLE for file in upload.files), notices)
    main = next(iter(tables.values()))
    dates = main.dates[main.has_values]
    per_year, units = _periods_per_year(dates, options, notices), options.units
    if units is None:
        units, notice = checks.infer_units(tables, periods_per_year(dates) or per_year)
        notices.append(notice)
    # Whatever the dates of a complete table of returns are, each of its rows is one period.
    count_missed = not own_returns or aligned.dropped_dates or len(dates) < len(main)
    layout = Layout(
        assets=main.columns,
        tables=names,
        exogenous=tables["exogenous"].columns if "exogenous" in tables else (),
        dropped_assets=aligned.dropped_assets,
        calendar=str(main.dates.dtype),
        units=units,
        return_type=options.return_type or "log",
        periods_per_year=per_year,
        frequency=options.frequency,
        missing=options.missing,
        intraday=found.intraday,
        spacing=Spacing.learn(dates, int(dates[-1:].astype("int64")[0]), count_missed),
        dropped_until=last_sent if aligned.dropped_dates else None,
        joins_dropped=DROPPED_RETURNS in tables,
        habits=found.habits,
    )
    check_not_in_future(dates, dates, per_year)
    checks.check_simple_returns(tables, layout.convention)
    marks = scan(tables, Marks(), layout)
    derived, coverage, typical = _summary(apply_marks(tables, marks, layout), layout)
    panel = as_panel(derived, layout)
    if not found.intraday:  # What covcast measured itself is in one unit, however noise has set its sizes apart.
        checks.check_scales(panel)
    notices += missed_periods(tables, layout, dates) + partial_period(tables, layout)
    layout = layout.model_copy(update={"typical": typical})
    return Dataset(layout, tables, panel, coverage, marks, notices, found.files)
