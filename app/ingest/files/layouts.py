"""From a frame to the table that it holds: wide, long, or a vendor's fields for one asset or many."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from app.dialects import Dialect
from app.ingest.files import report
from app.ingest.files.columns import Columns, check_clashes, sort_columns
from app.ingest.files.covariances import holds_covariances, read_covariances
from app.ingest.files.fields import Values, read_fields
from app.ingest.files.frame import Frame
from app.ingest.files.parts import Parts, find_parts
from app.ingest.files.source import ANY_TABLE
from models_core import InputError, data
from models_core.data import (
    BAR_FIELDS,
    PRICES,
    Stamps,
    Table,
    check_assets,
    faulty_bars,
    row_labels,
    spelling,
    vocabulary,
)
from models_core.numerics import Dates, Index, Matrix, Vector
from models_core.utils import listing

_MOST_FIELDS = 12
"""A file may have this many columns for each asset that is allowed."""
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
    yields: Mapping[int, float] = field(default_factory=dict)
    """The dividend on each asset's first row, over its close, by the asset's place."""


def _bad_bars(frame: Frame, columns: Columns, parts: Parts) -> str | None:
    """Say which of the file's bars cannot be right, or lack a field, if any do."""
    try:
        bars = (found := read_fields(frame, columns, parts.fields, "ohlc")).values
    except InputError as error:
        return f"they cannot be read ({error.detail.partition(': ')[2].rstrip('.')})"
    if any(spelling(name) in frame.source.rates for name in _names(frame, columns, found)):
        bars = np.exp(np.clip(bars / 100, -50, 50)) if np.nanmin(bars) <= 0 else bars  # A rate may be negative.
    bad = (faulty_bars(bars) | (np.isnan(bars).any(axis=2) & ~np.isnan(bars[..., 3]))).any(axis=1)
    if not bad.any():
        return None
    rows, stamps = np.flatnonzero(bad), columns.stamps
    places = [f"line {frame.line(row)}" if stamps is None else stamps.shown(row) for row in rows[:8]]
    return f"{len(rows)} of them lack a field, or have an open or close outside their range, as on {listing(places)}"


def _are_returns(values: Matrix, priced: bool) -> bool:
    """Returns are often negative. So are a few prices, but the others then stay near the ones before them."""
    share = (values < 0 if priced else values <= 0).mean()
    if not 0.02 < share < 0.25 or len(values) < 8:
        return bool(share > 0.02)
    steps, sizes = np.abs(np.diff(values[-2000:], axis=0)), np.abs(values[-2000:][1:])
    return not priced and bool((steps < 0.1 * sizes).sum() < 0.6 * (steps >= 0).sum())


def _names(frame: Frame, columns: Columns, found: Values) -> list[str]:
    """Return the asset of each column of values or, in a long table, those that the rows are of."""
    source = frame.source
    return (
        columns.named.assets
        if columns.named
        else [name or source.named_asset or source.file.stem for name in found.assets]
    )


def _holds_returns(frame: Frame, columns: Columns, found: Values, priced: bool) -> bool:
    """A rate may be negative, or have a percent sign. Where there are only rates, levels stay near the ones before."""
    names, values = _names(frame, columns, found), found.values[..., 0]
    likely = set(vocabulary.yield_headings(names))
    rates = np.array([name in likely or spelling(name) in frame.source.rates for name in names])
    if rates.all():
        if "returns" in frame.source.panel_tables or len(values) < 8:
            return "returns" in frame.source.panel_tables
        ordered = values if columns.owners is None else values[np.argsort(columns.owners, kind="stable")]
        return bool(np.nansum(np.abs(np.diff(ordered, axis=0))) > 0.5 * np.nansum(np.abs(ordered)))
    others = (
        values if not rates.any() else values[:, ~rates] if columns.owners is None else values[~rates[columns.owners]]
    )
    return found.percent or _are_returns(others, priced)


def _without_percent(frame: Frame, columns: Columns, found: Values) -> Values:
    """A rate with a percent sign is stored in the units of its quote, and any other level as a decimal."""
    names = _names(frame, columns, found)
    likely = set(vocabulary.yield_headings(names))
    sizes = np.array([frame.source.rates.get(spelling(name), 100.0 if name in likely else 1.0) for name in names])
    divisors = 100 / (sizes[:, None] if columns.owners is None else sizes[columns.owners, None, None])
    return replace(found, values=found.values / divisors, percent=False)


def guess_table(frame: Frame, columns: Columns, parts: Parts) -> str:
    source, fields = frame.source, parts.fields
    if frame.form is not None and frame.form.table and not parts.table:
        return frame.form.table
    if source.named_table:
        return source.named_table
    priced = {"close", "adjusted"} & set(fields)
    if parts.table == "returns" or ("return" in fields and (not priced or vocabulary.from_crsp(frame.headings))):
        return "returns"
    found = read_fields(frame, columns, fields, "prices") if fields else _wide(frame, parts, "")
    if not parts.table and _holds_returns(frame, columns, found, bool(priced)):
        return "returns"
    if (
        (stamps := columns.stamps)
        and stamps.within_days
        and not data.has_own_clocks(stamps, found.values, columns.owners)
    ):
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
    labels, shifted = row_labels(stamps, source.calendar, source.options.timezone, source.warn, early)
    source.day_early |= shifted
    return labels


def _ticks(frame: Frame, columns: Columns, assets: list[str], found: Values) -> Ticks:
    if columns.stamps is None or not columns.stamps.within_days:
        detail = "'intraday' needs several times of day on a date. Send it as 'prices'."
        raise frame.source.refusal("not_intraday", detail)
    row, asset = np.nonzero(~np.isnan(found.values[..., 0]))
    owner = columns.named.codes[row, 0] if columns.named else asset
    return Ticks(columns.stamps.rows(row), tuple(assets), owner, found.values[row, asset, 0])


def _table(frame: Frame, columns: Columns, assets: list[str], found: Values) -> Table:
    source, stamps, values, owner = frame.source, columns.stamps, found.values, columns.owners
    if stamps and source.calendar != "datetime64[s]" and data.has_own_clocks(stamps, values, owner):
        dates, owner, cells, lines = data.on_own_clocks(stamps, values, owner, partial(_dates, frame))
    else:
        dates, cells, lines = _dates(frame, stamps), values[:, 0], None
    rows = len(dates if owner is None else np.unique(dates))
    source.limit(rows=rows, cells=rows * len(assets) * values.shape[2])
    if owner is not None:
        dates, values, clashes = data.pivot(dates, owner, len(assets), cells, source.options.duplicates == "first")
        check_clashes(frame, columns, clashes if lines is None else lines[clashes])
    return Table(dates, tuple(assets), values if values.shape[2] > 1 else values[..., 0])


def _read(frame: Frame, columns: Columns, name: str, parts: Parts) -> Reading:
    source = frame.source
    if parts.fields:
        found = read_fields(frame, columns, parts.fields, name)
        source.facts["fields"] = list(dict.fromkeys(found.used.values()))
    elif name == "ohlc" or columns.names:
        detail = f"'{name}' needs columns such as date, asset, open, high, low, close. Name them with 'columns'."
        raise source.refusal("unknown_layout", detail)
    else:
        found = replace(_wide(frame, parts, name), assets=_wide_names(frame, parts))
    if found.percent and name != "returns":
        found = _without_percent(frame, columns, found)
    own_name = source.one_of_several and not frame.owners
    unnamed = not columns.names and len(found.assets) == 1 and (found.assets[0] is None or own_name)
    assets = [source.named_asset or source.file.stem] if unnamed else [str(asset) for asset in found.assets]
    assets = columns.named.assets if columns.named else assets
    check_assets(assets)
    source.limit(assets=len(assets))
    source.check_names([] if unnamed and not source.named_asset else assets)
    source.facts["layout"] = "long" if columns.names else "fields" if parts.fields else "wide"
    table = (_ticks if name == "intraday" else _table)(frame, columns, assets, found)
    report.describe_columns(frame, columns, found.used)
    if name in ("prices", "intraday") and {*BAR_FIELDS[:3]} <= set(parts.fields) and set(PRICES) & set(parts.fields):
        _warn_of_bad_bars(frame, columns, parts, name)
    simple = name == "returns" and vocabulary.marks_simple_returns(frame.preamble, frame.headings)
    form = report.form_of(frame, parts, name)
    unnamed &= not source.named_asset
    return Reading(name, table, unnamed, columns.stamps is None, found.percent, simple, form, found.yields)


def _warn_of_bad_bars(frame: Frame, columns: Columns, parts: Parts, name: str) -> None:
    source = frame.source
    if fault := _bad_bars(frame, columns, parts):
        keep = name == "prices" and source.file.table == ANY_TABLE and not source.panel_tables and fault[0].isdigit()
        advice = " To keep the other bars, give bad_bars=gap." if keep else ""
        source.warn("bad_bars", f"only the closes were read, and not the bars: {fault}.{advice}")


def read_frame(frame: Frame) -> Reading:
    source = frame.source
    # Unless a heading proves the code page, none may have been understood.
    if source.unsure_encoding and not source.columns:
        foreign = [heading for heading in frame.headings if not heading.isascii()]
        source.check_names([] if any(map(vocabulary.is_known, foreign)) else foreign)
    columns, name = sort_columns(frame), source.file.table
    covariances = name == "realized_covariance" or (name == ANY_TABLE and holds_covariances(frame, columns))
    if not covariances:  # Judging each of very many columns would take long.
        has_fields = frame.owners or any(
            vocabulary.cuts(frame.headings[i]) for i in columns.values[:3] if frame.headings
        )
        source.limit(assets=(len(columns.values) - _MOST_FIELDS * 4) // (_MOST_FIELDS if has_fields else 2))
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
