"""Panels, and how labelled tables are aligned, checked, searched for findings and turned into one."""

from models_core.data.announcements import Announcements
from models_core.data.attribute_tables import attributes_in, from_table, parts_of_headings
from models_core.data.attributes import (
    NO_ATTRIBUTES,
    AssetAttributes,
    AssetKind,
    Attributes,
    Quote,
    rates_among,
)
from models_core.data.columns import evidence, vocabulary, words
from models_core.data.columns.cells import distinct_cells, has_own_clocks, on_own_clocks, pivot
from models_core.data.columns.evidence import Verdict
from models_core.data.columns.fields import (
    PRICES,
    checked_adjustment,
    columns_for,
    first_yields,
    values_of,
    without_codes,
    witnesses,
)
from models_core.data.columns.headings import FieldColumn, Fields, beside_assets, field_columns, fields_of
from models_core.data.columns.pairs import as_matrices, labelled_pairs
from models_core.data.columns.shapes import Series, is_timestamp
from models_core.data.conversion import Conversion, check_investable
from models_core.data.currencies import CURRENCY_CODES, NO_CURRENCY, SHARED_SIGNS, SIGNS, major_unit
from models_core.data.findings.finding import CODES, FOREVER, Code, Finding, covered
from models_core.data.findings.usual import overall_moves
from models_core.data.frames import is_frame, unused_heading
from models_core.data.freshness import about_age, refuse_strictly
from models_core.data.kinds import BAR_FIELDS, DROPPED_RETURNS, KINDS, LEVELS, MEASURES, TableKind, kind_of
from models_core.data.matching import numbered_assets
from models_core.data.measures.intraday import IntradayOptions, LocalTicks, daily_tables, known_zone, zone_of_sessions
from models_core.data.names import clean_name, spelling
from models_core.data.panel import Label, Panel, check_assets, label, positions
from models_core.data.stamps import Stamps, check_order, in_zone, row_labels, unswapped
from models_core.data.statistics import Statistics, describe
from models_core.data.tables.adjusting import apply_marks, on_latest_basis
from models_core.data.tables.align import (
    all_dates,
    blank_dates,
    drop_gaps,
    gaps_by_column,
    in_date_order,
    refuse_gaps,
    unused_exogenous,
)
from models_core.data.tables.announcing import announcements_of, first_keys_changed
from models_core.data.tables.checks import (
    check_simple_returns,
    check_values,
    faulty_bars,
)
from models_core.data.tables.coverage import Coverage
from models_core.data.tables.dataset import Stated, prepare
from models_core.data.tables.derive import (
    VOID,
    derive,
    derive_tables,
    derived_names,
    missed_periods,
    panel_dates,
    partial_period,
    resample,
    voided,
)
from models_core.data.tables.describing import described, redescribe
from models_core.data.tables.events import Event, PostedEvent, events_in_force, kind_of_list
from models_core.data.tables.exchange_rates import exchange_rates, spot_rates
from models_core.data.tables.frequencies import check_one_frequency, only_sessions
from models_core.data.tables.history import History
from models_core.data.tables.marks import (
    RATIOS,
    Adjustment,
    Kind,
    Marks,
    Stretches,
    by_column,
    oldest_first,
    suspect_data,
)
from models_core.data.tables.periods import period_ends
from models_core.data.tables.rates import check_rate_sizes, check_same_quotes, yields_among
from models_core.data.tables.repeats import about_overlap, about_repeats, place_among, repeated_dates
from models_core.data.tables.returns import SPLITS, closes, returns_of
from models_core.data.tables.scanning import ROWS_BEFORE, scan
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.sessions import about_ranges, closed_cells, in_sessions
from models_core.data.tables.settling import settle
from models_core.data.tables.spacing import Spacing, periods_per_year, sessions_per_year
from models_core.data.tables.suspects import Remedy, explaining_gaps, remedy_of
from models_core.data.tables.table import (
    DUPLICATES_ADVICE,
    UNIT_SIZE,
    BadBars,
    Duplicates,
    Frequency,
    Missing,
    Table,
    Units,
    of_assets,
    overlay,
)
from models_core.data.tables.units import check_continuity, infer_units, with_new_assets
from models_core.data.universe import INACTIVE_AFTER, Exclusion, exclusions

__all__ = [
    "BAR_FIELDS",
    "CODES",
    "CURRENCY_CODES",
    "DROPPED_RETURNS",
    "DUPLICATES_ADVICE",
    "FOREVER",
    "INACTIVE_AFTER",
    "KINDS",
    "LEVELS",
    "MEASURES",
    "NO_ATTRIBUTES",
    "NO_CURRENCY",
    "PRICES",
    "RATIOS",
    "ROWS_BEFORE",
    "SHARED_SIGNS",
    "SIGNS",
    "SPLITS",
    "UNIT_SIZE",
    "VOID",
    "Adjustment",
    "Announcements",
    "AssetAttributes",
    "AssetKind",
    "Attributes",
    "BadBars",
    "Code",
    "Conversion",
    "Coverage",
    "Duplicates",
    "Event",
    "Exclusion",
    "FieldColumn",
    "Fields",
    "Finding",
    "Frequency",
    "History",
    "IntradayOptions",
    "Kind",
    "Label",
    "LocalTicks",
    "Marks",
    "Missing",
    "Panel",
    "PanelSchema",
    "PostedEvent",
    "Quote",
    "Remedy",
    "ReturnScale",
    "Series",
    "Spacing",
    "Stamps",
    "Stated",
    "Statistics",
    "Stretches",
    "Table",
    "TableKind",
    "Units",
    "Verdict",
    "about_age",
    "about_overlap",
    "about_ranges",
    "about_repeats",
    "all_dates",
    "announcements_of",
    "apply_marks",
    "as_matrices",
    "attributes_in",
    "beside_assets",
    "blank_dates",
    "by_column",
    "check_assets",
    "check_continuity",
    "check_investable",
    "check_one_frequency",
    "check_order",
    "check_rate_sizes",
    "check_same_quotes",
    "check_simple_returns",
    "check_values",
    "checked_adjustment",
    "clean_name",
    "closed_cells",
    "closes",
    "columns_for",
    "covered",
    "daily_tables",
    "derive",
    "derive_tables",
    "derived_names",
    "describe",
    "described",
    "distinct_cells",
    "drop_gaps",
    "events_in_force",
    "evidence",
    "exchange_rates",
    "exclusions",
    "explaining_gaps",
    "faulty_bars",
    "field_columns",
    "fields_of",
    "first_keys_changed",
    "first_yields",
    "from_table",
    "gaps_by_column",
    "has_own_clocks",
    "in_date_order",
    "in_sessions",
    "in_zone",
    "infer_units",
    "is_frame",
    "is_timestamp",
    "kind_of",
    "kind_of_list",
    "known_zone",
    "label",
    "labelled_pairs",
    "major_unit",
    "missed_periods",
    "numbered_assets",
    "of_assets",
    "oldest_first",
    "on_latest_basis",
    "on_own_clocks",
    "only_sessions",
    "overall_moves",
    "overlay",
    "panel_dates",
    "partial_period",
    "parts_of_headings",
    "period_ends",
    "periods_per_year",
    "pivot",
    "place_among",
    "positions",
    "prepare",
    "rates_among",
    "redescribe",
    "refuse_gaps",
    "refuse_strictly",
    "remedy_of",
    "repeated_dates",
    "resample",
    "returns_of",
    "row_labels",
    "scan",
    "sessions_per_year",
    "settle",
    "spelling",
    "spot_rates",
    "suspect_data",
    "unswapped",
    "unused_exogenous",
    "unused_heading",
    "values_of",
    "vocabulary",
    "voided",
    "with_new_assets",
    "without_codes",
    "witnesses",
    "words",
    "yields_among",
    "zone_of_sessions",
]
