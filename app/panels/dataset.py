"""A whole upload, read as the first version of a panel."""

from dataclasses import dataclass

from app.ingest import ANY_TABLE, FileReport, Upload, read_upload
from app.layout import Layout
from app.panels.future import check_not_in_future
from app.settings import Settings
from models_core import Notice, Panel
from models_core.tables.coverage import Coverage
from models_core.tables.dataset import Stated, prepare
from models_core.tables.marks import Marks
from models_core.tables.table import DROPPED_RETURNS, Table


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


def read_dataset(upload: Upload, settings: Settings) -> Dataset:
    found = read_upload(upload, settings)
    options = found.options
    last_sent = max(
        int(table.keys.max(initial=-(2**62))) for name, table in found.tables.items() if name != "exogenous"
    )
    stated = Stated(
        options.units,
        options.return_type,
        options.frequency,
        options.periods_per_year,
        options.missing,
        options.bad_bars,
        found.intraday,
        surely_returns=upload.options.return_type is not None,
        table_guessed=any(file.table == ANY_TABLE for file in upload.files),
    )
    prepared = prepare(found.tables, stated, found.notices)
    aligned = prepared.aligned
    main = next(iter(aligned.tables.values()))
    check_not_in_future(dates := main.dates[main.has_values], dates, prepared.conventions.periods_per_year)
    layout = Layout(
        **dict(prepared.conventions),
        dropped_assets=aligned.dropped_assets,
        missing=options.missing,
        dropped_until=last_sent if aligned.dropped_dates else None,
        joins_dropped=DROPPED_RETURNS in aligned.tables,
        habits=found.habits,
    )
    return Dataset(
        layout, aligned.tables, prepared.panel, prepared.coverage, prepared.marks, found.notices, found.files
    )
