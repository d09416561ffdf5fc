"""A whole upload, read as the first version of a panel."""

from dataclasses import dataclass

from app.ingest import FileReport, Upload, align, check_values, checks, read_upload
from app.ingest.calendar import periods_per_year
from app.panels.derive import derive, derive_tables, partial_period
from app.settings import Settings
from app.table import Layout, Table
from models_core import InputError, Notice, Panel

_RESAMPLED = {"weekly": 52.0, "monthly": 12.0}


@dataclass(frozen=True)
class Dataset:
    """The first version of a panel."""

    layout: Layout
    tables: dict[str, Table]
    panel: Panel
    notices: list[Notice]
    files: list[FileReport]


def read_dataset(upload: Upload, settings: Settings) -> Dataset:
    found = read_upload(upload, settings)
    options, notices = found.options, found.notices
    tables, dropped = align(found.tables, options.missing, notices)
    tables = check_values(tables, notices)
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
    typical = checks.typical_sizes(derive_tables(tables, layout.as_sent))
    notices += partial_period(tables, layout)
    return Dataset(layout.model_copy(update={"typical": typical}), tables, panel, notices, found.files)
