"""From a frame to the table that it holds: wide, long, or a vendor's fields for one asset or many."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from app.ingest.checks import faulty_bars
from app.ingest.dates import Stamps
from app.ingest.files import matrices, vocabulary
from app.ingest.files.columns import Columns, sort_columns
from app.ingest.files.containers import open_grid
from app.ingest.files.frame import Frame, find_frame
from app.ingest.files.source import ANY_TABLE, Source
from app.table import BAR_FIELDS, Table
from models_core.arrays import Array, Dates, Index, Vector
from models_core.errors import listing
from models_core.panel import check_assets

_PRICES = ("adjusted", "close", "value")
_WANTED = {"returns": ("return", "value"), "prices": _PRICES, "intraday": ("close", "adjusted", "value")}
Fields = dict[str, dict[str | None, int]]
"""The column of each field, for each asset; the asset is None where the headings do not name it."""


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


def _fields(frame: Frame, columns: Columns) -> Fields | None:
    """None if the columns are assets."""
    headings = [frame.headings[i] if frame.headings else "" for i in columns.values]
    pairs: list[tuple[str | None, str | None]] = [(None, vocabulary.field_of(heading)) for heading in headings]
    meanings = {meaning for _, meaning in pairs}
    if frame.owners:
        pairs = [(frame.owners[i], meaning) for i, (_, meaning) in zip(columns.values, pairs, strict=True)]
    elif columns.names and len(headings) == 1:
        pairs = [(None, pairs[0][1] if pairs[0][1] in ("close", "adjusted", "return") else "value")]
    elif all(split := [vocabulary.split_field(heading) for heading in headings]) and not meanings - {None}:
        pairs = [pair for pair in split if pair]
    elif not meanings & {"close", "adjusted", "return", "value"}:
        return None
    elif len(headings) > 1 and len(meanings - {None, "value"}) < 2 and not columns.names:
        return None  # One such heading among others is an asset's name.
    found: Fields = {}
    for index, (asset, meaning) in zip(columns.values, pairs, strict=True):
        if meaning not in (None, "other") and found.setdefault(str(meaning), {}).setdefault(asset, index) != index:
            raise frame.source.refusal("duplicate_asset", f"two columns hold the {meaning} of {asset or 'one asset'}.")
    return found


def _guess_table(frame: Frame, columns: Columns, fields: Fields | None) -> str:
    if len(columns.names) > 1 or (
        frame.headings and matrices.labelled_pairs([frame.headings[i] for i in columns.values])
    ):
        return "realized_covariance"
    if "quartic" in frame.source.file.name.lower():
        return "realized_quarticity"
    if fields and not {"close", "adjusted"} & set(fields) and "return" in fields:
        return "returns"
    chosen = [i for name in _PRICES for i in fields.get(name, {}).values()] if fields else columns.values
    values, percent = frame.numbers(chosen or columns.values)
    if percent or (values <= 0).mean() > 0.02:
        return "returns"
    if columns.stamps and columns.stamps.within_days:
        return "intraday"
    if fields and set(BAR_FIELDS) <= set(fields):
        bars = _values(frame, fields, "ohlc")[1]
        if not faulty_bars(bars).any() and (np.isnan(bars).any(axis=2) == np.isnan(bars[..., 3])).all():
            return "ohlc"
    return "prices"


def _values(frame: Frame, fields: Fields, table: str) -> tuple[list[str | None], Array, bool, list[int]]:
    """The assets, (rows, assets, fields), whether that is in percent, and the columns used."""
    source = frame.source
    if table == "ohlc":
        wanted = [*BAR_FIELDS[:3], *(name for name in ("close", "adjusted") if name in fields)]
    else:
        wanted = [name for name in _WANTED.get(table, ("value", "close", "return")) if name in fields][:1]
    if not wanted and table == "returns":
        or_convert = " If the panel stores returns, make returns of it first." if source.calendar else ""
        raise source.refusal(
            "prices_as_returns", f"this is a file of prices. Send it as 'prices' or 'ohlc'.{or_convert}"
        )
    assets = list(fields.get(wanted[-1], ())) if wanted else []
    if len(wanted) < (4 if table == "ohlc" else 1) or any(set(fields.get(name, ())) != set(assets) for name in wanted):
        needs = "open, high, low and close" if table == "ohlc" else "a price or a value"
        raise source.refusal("unknown_layout", f"'{table}' needs {needs} for each asset; it has {listing(fields)}.")
    used = [fields[name][asset] for asset in assets for name in wanted]
    values, percent = frame.numbers(used)
    values = values.reshape(len(values), len(assets), len(wanted))
    if len(wanted) == 5:
        with np.errstate(all="ignore"):
            values = values[..., :4] * np.where(values[..., 3:4] > 0, values[..., 4:] / values[..., 3:4], 1.0)
    source.facts["fields"] = wanted
    return assets, values, percent, used


def _codes(frame: Frame, columns: list[int]) -> tuple[list[str], Index]:
    """The names in some columns, in order of appearance, and each cell's place among them."""
    cells = frame.grid.block(frame.body, columns)
    if (blank := cells == "").any():
        raise frame.source.refusal(
            "invalid_assets", "it names no asset.", frame.line(blank.arg_true()[0] // len(columns))
        )
    names = cells.unique(maintain_order=True)
    frame.source.limit(assets=len(names))
    return names.to_list(), cells.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64).reshape(
        -1, len(columns)
    )


def _check_repeats(frame: Frame, cell: Index, values: Array, names: list[int]) -> None:
    order = np.argsort(cell, kind="stable")
    one, other = values[order[:-1]], values[order[1:]]
    same = ((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=tuple(range(1, values.ndim)))
    if (clash := (np.diff(cell[order]) == 0) & ~same).any():
        first, second = order[clash.argmax() :][:2]
        labels = listing(frame.grid.block(frame.body[[second]], [frame.key or 0, *names]))
        detail = f"{labels} has other values than on line {frame.line(first)}. Keep one row."
        raise frame.source.refusal("duplicate_date", detail, frame.line(second))


def _covariances(frame: Frame, columns: Columns, dates: Dates) -> Table:
    source, (values, percent) = frame.source, frame.numbers(columns.values)
    values, headings = values / (100 if percent else 1), [frame.name(i) for i in columns.values]
    if len(columns.names) == 2 and len(columns.values) == 1:
        (assets, places), (dates, day) = _codes(frame, columns.names), np.unique(dates, return_inverse=True)
        _check_repeats(frame, (day * len(assets) + places[:, 0]) * len(assets) + places[:, 1], values, columns.names)
        cube, source.facts["layout"] = matrices.fill(source, assets, len(dates), day, places, values[:, 0]), "long"
    elif columns.names:
        raise source.refusal("unknown_layout", "a long table of covariances has a date, two assets and a value.")
    elif pairs := matrices.labelled_pairs(headings):
        check_assets(headings)
        assets, source.facts["layout"] = pairs[0], "pairs"
        cube = matrices.fill(source, assets, len(dates), slice(None), np.array(pairs[1]), values)
    else:
        if any(":" in heading for heading in headings):
            raise source.refusal(
                "unknown_layout", "the ROW:COL headings must have ASSET:ASSET for every asset in them."
            )
        assets, cube = matrices.unlabelled(source, values)
    return Table(dates, tuple(assets), cube, square=True)


def _wide_names(frame: Frame, columns: Columns) -> list[str | None]:
    source, count = frame.source, len(columns.values)
    if frame.headings and (blank := [i for i in columns.values if not frame.headings[i]]):
        raise source.refusal("invalid_assets", f"column {blank[0] + 1} has values but no heading.", frame.line(0))
    if frame.headings:
        return [frame.headings[i] for i in columns.values]
    if count > 1 and len(source.assets or ()) != count:
        raise source.refusal("no_header", f"no heading names its {count} columns of values. Add one, or give 'assets'.")
    return list(source.assets or ()) if count > 1 else [None]


def _read(frame: Frame, columns: Columns, name: str, fields: Fields | None, own_name: bool) -> Reading:
    source, stamps = frame.source, columns.stamps
    if fields is not None:
        given, values, percent, used = _values(frame, fields, name)
    elif name == "ohlc" or columns.names:
        raise source.refusal("unknown_layout", f"'{name}' needs columns such as date, asset, open, high, low, close.")
    else:
        volume = [i for i in columns.values if frame.name(i).lower() == "volume" and name != "exogenous"]
        used = [i for i in columns.values if i not in volume] or volume
        given, (values, percent) = _wide_names(frame, replace(columns, values=used)), frame.numbers(used)
        values = values[..., None]
    unused = sorted({*columns.ignored, *columns.values} - set(used))
    source.facts["ignored_columns"] = list(dict.fromkeys(map(frame.name, unused)))
    if percent and name != "returns":
        values, percent = values / 100, False
    unnamed = not columns.names and len(given) == 1 and (given[0] is None or own_name)
    assets = [source.file.stem] if unnamed else [str(asset) for asset in given]
    source.facts["layout"] = "long" if columns.names else "wide" if fields is None else "fields"
    if columns.names:
        assets, codes = _codes(frame, columns.names[:1])
    check_assets(assets)
    source.limit(assets=len(assets))
    if name == "intraday":
        if stamps is None or not stamps.within_days:
            raise source.refusal(
                "not_intraday", "'intraday' needs several times of day on a date. Send it as 'prices'."
            )
        row, asset = np.nonzero(~np.isnan(values[..., 0]))
        ticks = Ticks(stamps.rows(row), tuple(assets), codes[row, 0] if columns.names else asset, values[row, asset, 0])
        return Reading(name, ticks, unnamed)
    dates = _dates(frame, stamps)
    if columns.names:
        dates, day = np.unique(dates, return_inverse=True)
        source.limit(cells=len(dates) * len(assets) * values.shape[2])
        _check_repeats(frame, day * len(assets) + codes[:, 0], values, columns.names[:1])
        rows, values = values[:, 0], np.full((len(dates), len(assets), values.shape[2]), np.nan)
        values[day, codes[:, 0]] = rows
    table = Table(dates, tuple(assets), values if name == "ohlc" else values[..., 0])
    simple = name == "returns" and vocabulary.marks_simple_returns(frame.preamble, frame.headings)
    return Reading(name, table, unnamed, stamps is None, percent, simple)


def _dates(frame: Frame, stamps: Stamps | None) -> Dates:
    if stamps is None:
        frame.source.warn("rows_numbered", "it has no column of dates, so its rows were numbered, oldest first.")
        return np.arange(1, len(frame.body) + 1)
    return stamps.labels(frame.source.calendar, frame.source.warn)


def read_file(source: Source, one_of_several: bool) -> Reading:
    """Where a table comes as several files of one asset each, the files' names are the assets'."""
    frame = find_frame(source, open_grid(source))
    columns, name = sort_columns(frame), source.file.table
    fields = None if name == "realized_covariance" else _fields(frame, columns)
    if name == "exogenous" and not columns.names and not {"open", "high"} <= set(fields or ()):
        fields = None
    if name == ANY_TABLE:
        name = _guess_table(frame, columns, fields)
        source.warn("table_inferred", f"it was taken to hold {name}.")
    source.facts |= {"table": name, "ignored_columns": [frame.name(i) for i in columns.ignored]}
    if name == "realized_covariance":
        reading = Reading(
            name, _covariances(frame, columns, _dates(frame, columns.stamps)), False, columns.stamps is None
        )
    else:
        reading = _read(frame, columns, name, fields, one_of_several and not frame.owners)
    if "adjusted" in source.facts.get("fields", ()):
        source.warn(
            "adjusted_prices",
            "the adjusted close was used" + (", and its factor applied to the bars." if name == "ohlc" else "."),
        )
    if unknown := [
        heading for heading in source.facts["ignored_columns"] if not vocabulary.field_of(heading) and not frame.owners
    ]:
        source.warn("columns_ignored", f"these columns were not taken as assets: {listing(unknown)}.")
    return reading
