"""From a frame to the table that it holds: wide, long, or a vendor's fields for one asset or many."""

from dataclasses import dataclass, replace

import numpy as np

from app.dialects import Dialect
from app.ingest.daily import row_labels
from app.ingest.dates import Stamps
from app.ingest.files import report, vocabulary
from app.ingest.files.columns import Columns, sort_columns
from app.ingest.files.covariances import holds_covariances, read_covariances
from app.ingest.files.fields import PRICES, Values, read_fields
from app.ingest.files.frame import Frame
from app.ingest.files.parts import Parts, find_parts
from app.ingest.files.repeats import rows_to_keep
from app.ingest.files.source import ANY_TABLE
from models_core import InputError
from models_core.data import BAR_FIELDS, Table, check_assets, faulty_bars
from models_core.numerics import Dates, Index, Vector
from models_core.utils import listing

_PART_OF_TABLE = {"prices": "price", "intraday": "price", "returns": "return"}


@dataclass(frozen=True)
class Ticks:
    """Intraday prices, in any order."""

    stamps: Stamps
    assets: tuple[str, ...]
    asset: Index
    prices: Vector


@dataclass(frozen=True)
class Reading:
    name: str
    table: Table | Ticks
    unnamed: bool = False
    """Whether its one asset was named after the file."""
    unlabelled: bool = False
    percent: bool = False
    simple: bool = False
    """Whether the file says that it holds simple returns, or comes from a vendor who publishes those."""
    form: Dialect | None = None
    """What to remember for reading the next file like this one."""


def _owners(frame: Frame, columns: Columns) -> Index:
    return columns.named.codes[:, 0] if columns.named else np.zeros(len(frame.body), dtype=np.int64)


def _bad_bars(frame: Frame, columns: Columns, parts: Parts) -> str | None:
    """Say which of the file's bars cannot be right, or lack a field, if any do."""
    try:
        bars = read_fields(frame, parts.fields, "ohlc", _owners(frame, columns)).values
    except InputError as error:
        return f"they cannot be read ({error.detail.partition(': ')[2].rstrip('.')})"
    bad = (faulty_bars(bars) | (np.isnan(bars).any(axis=2) & ~np.isnan(bars[..., 3]))).any(axis=1)
    if not bad.any():
        return None
    rows, stamps = np.flatnonzero(bad), columns.stamps
    places = [f"line {frame.line(row)}" if stamps is None else stamps.shown(row) for row in rows[:8]]
    return f"{len(rows)} of them lack a field, or have an open or close outside their range, as on {listing(places)}"


def guess_table(frame: Frame, columns: Columns, parts: Parts) -> str:
    source, fields = frame.source, parts.fields
    if frame.form is not None and frame.form.table and not parts.table:
        return frame.form.table
    if source.named_table:
        return source.named_table
    priced = {"close", "adjusted"} & set(fields)
    if parts.table == "returns" or ("return" in fields and (not priced or vocabulary.from_crsp(frame.headings))):
        return "returns"
    found = read_fields(frame, fields, "prices", _owners(frame, columns)) if fields else _wide(frame, parts, "")
    if not parts.table and (found.percent or (found.values < 0 if priced else found.values <= 0).mean() > 0.02):
        return "returns"
    if columns.stamps and columns.stamps.within_days:
        return "intraday"
    if (
        not {*BAR_FIELDS[:3]} <= set(fields)
        or not priced
        or ("prices" in source.panel_tables and "ohlc" not in source.panel_tables)
    ):
        return "prices"
    return "ohlc" if source.options.bad_bars or not _bad_bars(frame, columns, parts) else "prices"


def _wide(frame: Frame, parts: Parts, table: str) -> Values:
    values, percent = frame.numbers(parts.assets)
    names: list[str | None] = [frame.headings[i] if frame.headings else None for i in parts.assets]
    return Values(names, values[..., None], percent, dict.fromkeys(parts.assets, _PART_OF_TABLE.get(table, "value")))


def _wide_names(frame: Frame, parts: Parts) -> list[str | None]:
    source, count = frame.source, len(parts.assets)
    if frame.headings and (blank := [i for i in parts.assets if not frame.headings[i]]):
        raise source.refusal("invalid_assets", f"column {blank[0] + 1} has values but no heading.", frame.line(0))
    if frame.headings:
        return [frame.headings[i] for i in parts.assets]
    if count > 1 and len(source.assets or ()) != count:
        detail = (
            f"no heading names its {count} columns of values. Add one, or give 'assets'. If they are the fields of "
            'one asset, give their numbers in \'columns\', as in {"date": 1, "price": 5}.'
        )
        raise source.refusal("no_header", detail)
    return list(source.assets or ()) if count > 1 else [None]


def _dates(frame: Frame, stamps: Stamps | None) -> Dates:
    source = frame.source
    if stamps is None:
        source.warn("rows_numbered", "it has no column of dates, so its rows were numbered, oldest first.")
        return np.arange(1, len(frame.body) + 1)
    early = bool(frame.form and frame.form.day_early)
    labels, source.day_early = row_labels(stamps, source.calendar, source.options.timezone, source.warn, early)
    return labels


def _ticks(frame: Frame, columns: Columns, assets: list[str], found: Values) -> Ticks:
    if columns.stamps is None or not columns.stamps.within_days:
        detail = "'intraday' needs several times of day on a date. Send it as 'prices'."
        raise frame.source.refusal("not_intraday", detail)
    row, asset = np.nonzero(~np.isnan(found.values[..., 0]))
    owner = columns.named.codes[row, 0] if columns.named else asset
    return Ticks(columns.stamps.rows(row), tuple(assets), owner, found.values[row, asset, 0])


def _table(frame: Frame, columns: Columns, assets: list[str], found: Values) -> Table:
    dates, values = _dates(frame, columns.stamps), found.values
    if columns.named:
        labels, dates = dates, np.unique(dates)
        day, owner = dates.searchsorted(labels), columns.named.codes[:, 0]
        frame.source.limit(cells=len(dates) * len(assets) * values.shape[2])
        kept = rows_to_keep(frame, day * len(assets) + owner, values, columns.names)
        rows, values = values[kept, 0], np.full((len(dates), len(assets), values.shape[2]), np.nan)
        values[day[kept], owner[kept]] = rows
    return Table(dates, tuple(assets), values if values.shape[2] > 1 else values[..., 0])


def _read(frame: Frame, columns: Columns, name: str, parts: Parts) -> Reading:
    source = frame.source
    if parts.fields:
        found = read_fields(frame, parts.fields, name, _owners(frame, columns))
        source.facts["fields"] = list(dict.fromkeys(found.used.values()))
    elif name == "ohlc" or columns.names:
        detail = f"'{name}' needs columns such as date, asset, open, high, low, close. Name them with 'columns'."
        raise source.refusal("unknown_layout", detail)
    else:
        found = replace(_wide(frame, parts, name), assets=_wide_names(frame, parts))
    if found.percent and name != "returns":
        found = replace(found, values=found.values / 100, percent=False)
    own_name = source.one_of_several and not frame.owners
    unnamed = not columns.names and len(found.assets) == 1 and (found.assets[0] is None or own_name)
    assets = [source.named_asset or source.file.stem] if unnamed else [str(asset) for asset in found.assets]
    assets = columns.named.assets if columns.named else assets
    check_assets(assets)
    source.limit(assets=len(assets))
    source.facts["layout"] = "long" if columns.names else "fields" if parts.fields else "wide"
    table = (_ticks if name == "intraday" else _table)(frame, columns, assets, found)
    report.describe_columns(frame, columns, found.used)
    if name in ("prices", "intraday") and {*BAR_FIELDS[:3]} <= set(parts.fields) and set(PRICES) & set(parts.fields):
        _warn_of_bad_bars(frame, columns, parts, name)
    simple = name == "returns" and vocabulary.marks_simple_returns(frame.preamble, frame.headings)
    form = report.form_of(frame, parts, name)
    return Reading(name, table, unnamed and not source.named_asset, columns.stamps is None, found.percent, simple, form)


def _warn_of_bad_bars(frame: Frame, columns: Columns, parts: Parts, name: str) -> None:
    source = frame.source
    if fault := _bad_bars(frame, columns, parts):
        keep = name == "prices" and source.file.table == ANY_TABLE and not source.panel_tables and fault[0].isdigit()
        advice = " To keep the other bars, give bad_bars=gap." if keep else ""
        source.warn("bad_bars", f"only the closes were read, and not the bars: {fault}.{advice}")


def read_frame(frame: Frame) -> Reading:
    source = frame.source
    columns, name = sort_columns(frame), source.file.table
    covariances = name == "realized_covariance" or (name == ANY_TABLE and holds_covariances(frame, columns))
    parts = Parts(assets=columns.values) if covariances else find_parts(frame, columns)
    if name == ANY_TABLE:
        name = "realized_covariance" if covariances else guess_table(frame, columns, parts)
        source.warn_of_upload("table_inferred", f"it was taken to hold {name}.")
    source.facts["table"] = name
    if name != "realized_covariance":
        return _read(frame, columns, name, parts)
    table = read_covariances(frame, columns, _dates(frame, columns.stamps))
    report.describe_columns(frame, columns, dict.fromkeys(columns.values, "value"))
    return Reading(name, table, unlabelled=columns.stamps is None, form=report.form_of(frame, parts, name))
