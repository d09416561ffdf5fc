"""The library's frames and arrays take the same way to a panel as the service's uploads."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from models_core.data.attribute_tables import attributes_in
from models_core.data.attributes import rates_among
from models_core.data.columns.of_frames import FrameOptions, Labelled, read_frame
from models_core.data.columns.pairs import as_matrices, labelled_pairs
from models_core.data.frames import BLANKS, is_frame, records_of
from models_core.data.kinds import BAR_FIELDS, KINDS
from models_core.data.matching import as_numbers, numbered_assets
from models_core.data.measures.intraday import IntradayOptions
from models_core.data.panel import Panel, positions
from models_core.data.tables import checks
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.align import in_date_order
from models_core.data.tables.announcing import announcements_of
from models_core.data.tables.dataset import Stated, periods_in_a_year, prepare
from models_core.data.tables.derive import derive
from models_core.data.tables.events import Event, kind_of_list
from models_core.data.tables.exchange_rates import exchange_rates, spot_rates
from models_core.data.tables.levels import check_not_levels
from models_core.data.tables.marks import Adjustment, Marks, suspect_data
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.table import Table, of_assets
from models_core.data.tables.units import infer_units
from models_core.numerics.arrays import for_column_sums
from models_core.utils.errors import InputError, Notice
from models_core.utils.options import validated

_ABOUT_SCALE = ("units_inferred", "periods_assumed")
_IN_PYTHON = {
    "prices_as_returns": " In Python, that is Panel.from_frame(prices=...).",
    "levels_as_returns": " In Python, that is Panel.from_frame(returns=..., return_type='log').",
}


@dataclass(frozen=True)
class Reading:
    """What `Panel.from_frame` learned of its frames. Every part of the panel keeps it."""

    schema: PanelSchema
    scale: ReturnScale
    marks: Marks
    as_sent: Panel | None
    """The rows of a weekly or monthly panel before they were resampled."""
    with_doubted: dict[str, Table]
    """The panel's `by_asset` tables with the doubted values in their places, if it has any."""
    exchange_rates: Table | None


@contextmanager
def _advice_for_python() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.code, error.detail + _IN_PYTHON.get(error.code, ""), error.fix) from None


def _as_table(name: str, given: Any, like: Table | None, options: FrameOptions, read: list[Labelled]) -> Table:
    """An array has no labels, so it takes those of the first table. A frame is added to those that were `read`."""
    square = name in KINDS and KINDS[name].cell == "matrix"  # It may be one field of the bars.
    if is_frame(given):
        with _advice_for_python():
            read.append(frame := read_frame(given, name, options))
        dates = np.arange(1, len(frame.values) + 1) if frame.dates is None else frame.dates
        if not square:
            return Table(dates, frame.columns, frame.values)
        if not (pairs := labelled_pairs(frame.columns)):
            raise InputError("unknown_layout", f"Head each column of '{name}' ROW:COL, or give a (T, k, k) array.")
        matrices = as_matrices(pairs[0], len(dates), slice(None), np.array(pairs[1]), frame.values)
        return Table(dates, tuple(pairs[0]), matrices, square=True)
    if (values := as_numbers(name, given)).ndim != 2 + square:
        raise InputError("wrong_shape", f"'{name}' has shape {values.shape}, but needs a row for each date.")
    like = like or Table(np.arange(1, len(values) + 1), numbered_assets(values.shape[1]), values)
    if values.shape != (shape := (len(like), *[len(like.columns)] * (1 + square))):
        raise InputError("wrong_shape", f"'{name}' has shape {values.shape}; dates and assets ask for {shape}.")
    return Table(like.dates, like.columns, values, square)


def _as_bars(fields: Any, like: Table | None, options: FrameOptions, read: list[Labelled]) -> Table:
    if is_frame(fields):
        return _as_table("ohlc", fields, like, options, read)
    if not isinstance(fields, Mapping) or set(fields) != set(BAR_FIELDS):
        raise InputError("wrong_shape", "'ohlc' needs a frame under each of the keys open, high, low and close.")
    parts = [
        in_date_order(f"ohlc.{field}", _as_table(f"ohlc.{field}", fields[field], like, options, read), [])
        for field in BAR_FIELDS
    ]
    close = parts[-1]
    if any(set(part.columns) != set(close.columns) or not np.array_equal(part.dates, close.dates) for part in parts):
        raise InputError("wrong_shape", "The four frames of 'ohlc' must have the same assets and dates.")
    return replace(close, values=np.stack([part.select(close.columns).values for part in parts], axis=-1))


def _withdrawn(events: Sequence[Event], schema: PanelSchema) -> Iterator[Adjustment]:
    """Yield the announcements that some events cancel, since a fit that the rows are to update may have them."""
    for event in events:
        if event.cancel and event.asset in schema.assets:
            key = schema.parse_key(str(event.date), "date")
            yield Adjustment("announcement", schema.assets.index(event.asset), key, key)


def panel_from_tables(
    tables: dict[str, Table],
    stated: Stated,
    notices: list[Notice],
    events: Sequence[Event] = (),
    day_early: bool = False,
) -> Panel:
    """Return the panel of some labelled tables, which knows how they were read."""
    with _advice_for_python():
        found = prepare(tables, stated, notices, events)
    schema, panel, as_sent, with_doubted = found.schema, found.panel, None, {}
    if found.marks.doubted:
        with_doubted = by_asset(derive(apply_marks(found.aligned.tables, found.marks.without_doubts, schema), schema))
    if schema.frequency:
        as_sent = derive(apply_marks(found.aligned.tables, found.marks, schema), schema.as_sent)
    assumed = tuple(notice for notice in notices if notice.code in _ABOUT_SCALE)
    scale = replace(schema.return_scale, assumed=assumed, day_early=day_early)
    rates = exchange_rates(found.aligned.tables, found.marks, schema)
    panel._announcements = announcements_of(schema, found.marks.of_kind("announcement"), _withdrawn(events, schema))
    panel._reading = Reading(schema, scale, found.marks, as_sent, with_doubted, rates)
    panel._notices = (*notices, *about_findings(panel))
    return panel


def _events_of(given: Any) -> list[Event]:
    """A frame's headings are the events' fields, and its index may hold their dates."""
    events: list[Event] = []
    for fields in records_of(given, "events"):
        names = [str(name).strip().lower() for name in fields]
        cells = {name: cell for name, cell in zip(names, fields.values(), strict=True) if str(cell) not in BLANKS}
        cells |= {name: str(cells[name]).removesuffix(".0")[:19] for name in ("date", "end") if name in cells}
        cells["kind"] = str(cells.get("kind") or kind_of_list(names)).lower()
        events.append(validated(Event, cells, f"event {len(events) + 1}"))
    return events


def panel_from_frames(
    frames: Mapping[str, Any], reading: FrameOptions, events: Any, attributes: Any, **options: Any
) -> Panel:
    """Do the work of `Panel.from_frame`."""
    stated, tables, read = validated(Stated, options, "from_frame"), dict[str, Table](), list[Labelled]()
    validated(IntradayOptions, {"timezone": reading.timezone}, "from_frame")
    stated = replace(stated, attributes=attributes_in(attributes))
    reading = replace(reading, rates=rates_among(stated.attributes))
    for name in KINDS:
        if (given := frames.get(name)) is not None:
            first = next(iter(tables.values()), None)
            as_table = _as_bars if name == "ohlc" else partial(_as_table, name)
            tables[name] = as_table(given, first, reading, read)
    notices, duplicates = [notice for frame in read for notice in frame.notices], reading.duplicates
    for name, table in of_assets(tables).items() if reading.assets is not None else ():
        positions(reading.assets or (), table.columns)
        tables[name] = table.select(reading.assets or ())
    if not any(KINDS[name].stands_alone for name in tables):
        raise InputError("no_tables", "A panel needs returns, prices, bars or realized covariances.")
    if {"returns", "prices"} <= set(tables):
        raise InputError("table_mismatch", "Give 'returns' or 'prices', not both.")
    tables = {name: in_date_order(name, table, notices, duplicates) for name, table in tables.items()}
    numbered = all(np.array_equal(table.keys, np.arange(1, len(table) + 1)) for table in tables.values())
    if numbered and len({len(table) for table in tables.values()}) > 1:
        raise InputError("date_mismatch", "The tables differ in length, and have no dates to match their rows by.")
    stated = replace(stated, surely_returns=stated.return_type is not None)
    panel = panel_from_tables(tables, stated, notices, _events_of(events), any(frame.day_early for frame in read))
    panel._dated, panel._dates_implied = not numbered, False
    return panel


def about_findings(panel: Panel) -> list[Notice]:
    """Return the warning `suspect_data` for the findings in a panel's rows and assets, if it was read from frames."""
    if (reading := panel._reading) is None or not len(panel):
        return []
    (first, last), assets, schema = panel.dates[[0, -1]].astype(np.int64), set(panel.assets), reading.schema
    first = reading.schema.start_of(int(first))
    found = (one for one in reading.marks.open if one.first <= last and one.last >= first)
    found = (one for one in found if schema.assets[one.column] in assets)
    return suspect_data(found, schema, "These values are in doubt", "Settle them with Panel.from_frame(events=...).")


def spot_rates_of(panel: Panel) -> dict[str, float]:
    """Return the price of each `fx` asset at a panel's last row, if it was read from frames of prices."""
    if (reading := panel._reading) is None:
        return {}
    return spot_rates(reading.exchange_rates, reading.schema, int(panel.dates[-1:].astype(np.int64)[0]))


def tables_of(panel: Panel) -> dict[str, Table]:
    """Return those of a panel's tables that can be sent, and have units."""
    spans = {"returns": panel._spans}
    return {
        name: Table(panel.dates, panel.assets, panel.table(name), kind.cell == "matrix", spans.get(name))
        for name, kind in KINDS.items()
        if kind.power and name in panel.tables
    }


def by_asset(panel: Panel) -> dict[str, Table]:
    """Return the tables that findings are sought in, with the realized variances in place of their matrices."""
    names = (name for name in ("returns", "ranges", "realized_covariance") if name in panel.tables)
    values = {name: panel.realized_variance if name == "realized_covariance" else panel.table(name) for name in names}
    return {name: Table(panel.dates, panel.assets, part) for name, part in values.items()}


def checked_panel(data: Any) -> tuple[Panel, ReturnScale, list[Notice]]:
    """Return a panel, a frame of returns or an array of them as a panel whose values have passed the service's checks.

    Returns:
        The panel, what its numbers stand for, and the warnings that bear on a fit of it.
    """
    panel = (
        data if isinstance(data, Panel) else Panel.from_frame(data if is_frame(data) else Panel(returns=data).returns)
    )
    notices = [notice for notice in panel.warnings if notice.code not in (*_ABOUT_SCALE, "gaps_kept", "suspect_data")]
    if panel._reading is not None:
        return panel, panel._reading.scale, notices + about_findings(panel)
    tables, assumed = tables_of(panel), list[Notice]()
    if not {"returns", "realized_covariance"} & set(tables) or not panel.seen(panel.main_table).any():
        return panel, ReturnScale(), notices  # Planning refuses it, and says why.
    if "returns" in tables:
        tables["returns"] = replace(tables["returns"], values=for_column_sums(panel.returns))
        with _advice_for_python():
            checks.check_values({"returns": tables["returns"]}, notices)
            check_not_levels(tables["returns"], False, notices)
    checks.check_scales(panel)
    per_year = periods_in_a_year(panel.dates, Stated(), assumed)
    found = infer_units(tables, per_year)
    return panel, ReturnScale(found.units, "log", per_year, (*assumed, found.notice), (), found.ambiguous), notices
