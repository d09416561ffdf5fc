"""Labelled tables become a panel: they are aligned, checked, searched for faults and turned into returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models_core.data.attributes import NO_ATTRIBUTES, AssetAttributes
from models_core.data.panel import Panel
from models_core.data.tables import checks
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.align import Aligned, align, in_date_order
from models_core.data.tables.coverage import Coverage
from models_core.data.tables.derive import as_panel, derive_tables, missed_periods, partial_period
from models_core.data.tables.describing import described
from models_core.data.tables.events import Event
from models_core.data.tables.frequencies import check_one_frequency, only_sessions
from models_core.data.tables.levels import check_not_levels
from models_core.data.tables.marks import Marks
from models_core.data.tables.rates import check_rate_sizes
from models_core.data.tables.repeats import about_repeats, repeated_dates
from models_core.data.tables.scanning import scan
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.settling import settle
from models_core.data.tables.spacing import Spacing, are_daily, periods_per_year
from models_core.data.tables.table import RESAMPLED, BadBars, Frequency, Missing, Table, Units, of_assets
from models_core.data.tables.units import infer_units, typical_sizes
from models_core.numerics.arrays import Dates
from models_core.numerics.compounding import ReturnType
from models_core.utils.errors import InputError, Notice


@dataclass(frozen=True)
class Stated:
    """What is known of some tables beforehand. What is None is inferred."""

    units: Units | None = None
    return_type: ReturnType | None = None
    frequency: Frequency | None = None
    periods_per_year: float | None = None
    missing: Missing | None = None
    bad_bars: BadBars | None = None
    intraday: dict[str, Any] | None = None
    """The options that made the tables from intraday prices."""
    surely_returns: bool = False
    """The user has vouched for the returns, so they are not taken for levels however persistent they are."""
    table_guessed: bool = False
    """Nobody said that the table holds returns, so a single column of levels is enough to refuse it."""
    attributes: Sequence[AssetAttributes] = ()
    calendar: str | None = None
    """That of the assets whose attributes name none."""


@dataclass(frozen=True)
class Prepared:
    """The checked tables, and all that follows from them."""

    schema: PanelSchema
    aligned: Aligned
    marks: Marks
    coverage: Coverage
    panel: Panel


def periods_in_a_year(dates: Dates, stated: Stated, notices: list[Notice]) -> float:
    """Return how many of the panel's rows make a year, given the dates of the rows as they were sent."""
    if stated.frequency and dates.dtype.kind == "i":
        raise InputError("no_dates", f"Rows need dates to be made {stated.frequency}.")
    sent = periods_per_year(dates)
    if stated.frequency and sent and sent < RESAMPLED[stated.frequency]:
        raise InputError("invalid_frequency", f"The rows are too far apart to be made {stated.frequency}.")
    per_year = stated.periods_per_year or (RESAMPLED[stated.frequency] if stated.frequency else sent)
    if per_year is None:
        detail = "The rows' spacing is unknown, so periods_per_year was set to 252. Only annualised results use it."
        notices.append(Notice("periods_assumed", detail))
    return per_year or 252.0


def _derived(marked: Mapping[str, Table], schema: PanelSchema) -> tuple[Panel, Coverage, dict[str, list[float]]]:
    """Return the panel, its coverage and the tables' usual sizes. The marked tables may be copies, and are let go."""
    derived = derive_tables(marked, schema)
    if not (coverage := Coverage.of(derived)).rows.any():
        raise InputError("no_rows", "It takes a whole period of returns, or prices from two, to make a row. Send more.")
    typical = typical_sizes(derive_tables(marked, schema.as_sent) if schema.frequency else derived)
    del marked
    derived.pop("prices", None)
    return as_panel(derived, schema), coverage, typical


def _without_repeats(sent: dict[str, Table], notices: list[Notice]) -> dict[str, Table]:
    tables = {name: only_sessions(name, in_date_order(name, table, notices), notices) for name, table in sent.items()}
    sent.clear()
    if (
        (copies := repeated_dates(tables)) is None
        or not len(copies)
        or len({t.dates.dtype for t in tables.values()}) > 1
    ):
        return tables
    notices.append(about_repeats(copies, nothing_else=False))
    return {name: table.rows(~np.isin(table.dates, copies)) for name, table in tables.items()}


def prepare(sent: dict[str, Table], stated: Stated, notices: list[Notice], events: Sequence[Event] = ()) -> Prepared:
    """Make a panel of some tables, and append what is doubtful about them to `notices`.

    Each step may copy a table, so `sent` is emptied as soon as it has been read.

    Raises:
        InputError: The tables do not go together, or hold values that cannot be right.
    """
    own_returns, names = "returns" in sent and not stated.intraday, tuple(sent)
    assets = list(dict.fromkeys(asset for table in of_assets(sent).values() for asset in table.columns))
    attributes = NO_ATTRIBUTES.changed(stated.attributes, assets, notices).with_calendar(stated.calendar, assets)
    markets = attributes if attributes.calendar and are_daily(sent[names[0]].dates) else NO_ATTRIBUTES
    aligned = align(_without_repeats(sent, notices), stated.missing, own_returns, markets, notices)
    attributes = described(attributes.without(aligned.dropped_assets), aligned.tables, assets, notices)
    tables = checks.check_values(aligned.tables, notices, bad_bars=stated.bad_bars, attributes=attributes)
    aligned = replace(aligned, tables=tables)
    if own_returns and not stated.surely_returns:
        check_not_levels(tables["returns"], stated.table_guessed, notices)
    main = next(iter(tables.values()))
    check_one_frequency(main, stated.frequency)
    dates = main.dates[main.has_values]
    per_year, units, ambiguous = periods_in_a_year(dates, stated, notices), stated.units, False
    if units is None:
        inferred = infer_units(tables, periods_per_year(dates) or per_year, attributes.rates)
        if inferred.mixed:
            raise InputError("inconsistent_units", inferred.mixed)
        units, ambiguous = inferred.units, inferred.ambiguous
        notices.append(inferred.notice)
    if own_returns and stated.frequency and not stated.return_type:
        detail = f"Log returns add up to {stated.frequency} ones, but simple returns compound, and nothing shows which"
        raise InputError("missing_field", f"{detail} these are. Give return_type=log or return_type=simple.")
    known = {"return_type": stated.return_type or not own_returns, "periods_per_year": stated.periods_per_year}
    schema = PanelSchema(
        assets=main.columns,
        tables=names,
        exogenous=tables["exogenous"].columns if "exogenous" in tables else (),
        calendar=str(main.dates.dtype),
        units=units,
        return_type=stated.return_type or "log",
        periods_per_year=per_year,
        frequency=stated.frequency,
        intraday=stated.intraday,
        spacing=Spacing.learn(dates),
        stated=tuple(name for name, is_known in known.items() if is_known),
        ambiguous_units=ambiguous,
        attributes=attributes,
    )
    check_rate_sizes(tables, schema)
    checks.check_simple_returns(tables, schema.convention)
    marks = scan(tables, Marks(), schema)
    if events:
        schema, marks = settle(tables, marks, schema, events)
    panel, coverage, typical = _derived(apply_marks(tables, marks, schema), schema)
    if not stated.intraday:  # What covcast measured itself is in one unit, however noise has set its sizes apart.
        checks.check_scales(panel)
    notices += missed_periods(tables, schema, dates) + partial_period(tables, schema)
    return Prepared(schema.model_copy(update={"typical": typical}), aligned, marks, coverage, panel)
