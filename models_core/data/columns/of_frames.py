"""A frame is read as the service reads a file: wide or long, with assets or with a vendor's fields for columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from models_core.data.columns import evidence, vocabulary
from models_core.data.columns.cells import has_own_clocks, on_own_clocks, pivot
from models_core.data.columns.fields import checked_adjustment, columns_for, values_of, without_codes, witnesses
from models_core.data.columns.headings import Fields, beside_assets, field_columns, fields_of
from models_core.data.columns.shapes import Series
from models_core.data.frames import Frame, as_narwhals, date_column, holds_numbers, numbers_of, stamps_of
from models_core.data.stamps import Stamps, check_order, row_labels, unswapped
from models_core.data.tables.table import Duplicates
from models_core.numerics.arrays import Array, Dates, Index, Matrix
from models_core.utils.errors import InputError, Notice, listing

_SAMPLE_ROWS = 2500
_OF_FIELDS = ("returns", "prices", "ohlc")
_CHOOSE = "Keep only the columns that are to be read, and name them in Panel.from_frame(assets=...) if they are assets."


@dataclass(frozen=True)
class FrameOptions:
    """What the user, or an earlier frame, has settled."""

    assets: Sequence[str] | None = None
    timezone: str | None = None
    duplicates: Duplicates | None = None
    day_early: bool = False
    rates: Collection[str] = ()
    """The `spelling` of the headings that are known to be rates."""


@dataclass
class Labelled:
    """A frame's (T, k) numbers, or its (T, k, 4) bars, with NaN for gaps. A wide frame's rows keep their order."""

    name: str
    values: Array = field(default_factory=lambda: np.empty(0))
    columns: tuple[str, ...] = ()
    dates: Dates | None = None
    """Local times, or whole numbers. They are None where the frame has none."""
    headings: Sequence[str] = ()
    rates: Collection[str] = ()
    notices: list[Notice] = field(default_factory=list)
    day_early: bool = False
    """Whether its stamps were local midnights in UTC."""

    def warn(self, code: str, detail: str) -> None:
        """Note something about the frame, once."""
        if (notice := Notice(code, f"'{self.name}': {detail}")) not in self.notices:
            self.notices.append(notice)


def _asset_column(table: nw.DataFrame[Any], stamps: Stamps | None) -> str | None:
    """In a long frame it has a heading that says so, or is the only text beside dates that repeat."""
    texts = [name for name, kind in table.schema.items() if not kind.is_float() and not holds_numbers(table[name])]
    repeats = stamps is not None and len(np.unique(stamps.wall)) < len(stamps.wall)
    codes = [name for name, kind in table.schema.items() if kind.is_integer() and repeats]
    titled = [name for name in (*texts, *codes) if vocabulary.may_be_asset(name)]
    found = titled or (texts if len(texts) == 1 and repeats else [])
    return found[0] if found and stamps is not None and len(table.columns) > 1 else None


def _by_values(found: Labelled, headings: dict[int, str], values: Matrix, stamps: Stamps | None) -> Fields | list[int]:
    """Return the fields of one asset, or else the columns that are assets."""
    others = set(beside_assets(headings, found.name == "prices"))
    kept = [index for index in headings if index not in others] or list(headings)
    if found.name != "prices" or not 1 < len(kept) <= evidence.MOST_COMPARED:
        return kept
    times = np.arange(len(values)) if stamps is None else stamps.days
    if stamps is not None:
        check_order(found.name, stamps.wall, values[:, kept])
    rows = np.argsort(times, kind="stable")[-_SAMPLE_ROWS:]
    sample = np.where(np.isfinite(values[rows]), values[rows], np.nan)
    apart = float(np.median(np.diff(times[rows]))) if len(rows) > 1 else 1.0
    verdict = evidence.judge([Series(index, headings[index], sample[:, index]) for index in kept], apart, found.rates)
    if verdict.doubt:
        raise InputError("ambiguous_columns", f"In '{found.name}', {verdict.doubt} {_CHOOSE}")
    return {name: {None: column} for name, column in verdict.fields.items()} or verdict.assets


def _parts(found: Labelled, names: list[str], values: Matrix, stamps: Stamps | None, long: bool) -> Fields | list[int]:
    headings = dict(enumerate(names))
    if found.name not in _OF_FIELDS or (len(names) == 1 and not long and not names[0].startswith("('")):
        return {"value": {None: 0}} if long and len(names) == 1 else list(headings)
    if labels := field_columns(headings, long):
        fields, rival = fields_of(labels)
        if rival:
            raise InputError("ambiguous_columns", f"In '{found.name}', two columns hold the {rival.field}. {_CHOOSE}")
        # Names such as `A_ret` are the user's own, where each asset has that one column.
        if len({label.field for label in labels}) > 1 or long or names[0].startswith("('"):
            return fields
    return _by_values(found, headings, values, stamps)


def _of_fields(
    found: Labelled, fields: Fields, values: Matrix, stamps: Stamps | None, owner: Index
) -> dict[Any, Array]:
    parts = {}
    try:
        for asset, own in columns_for(found.name if found.name in _OF_FIELDS else "value", fields).items():
            seen = {name: values[:, column] for name, column in witnesses(found.name, fields, asset, stamps).items()}
            mended = checked_adjustment(seen, owner, stamps, found.warn) if seen and stamps else None
            used = {name: without_codes(values[:, i], name, found.headings, found.warn) for name, i in own.items()}
            parts[asset] = values_of(used, found.name == "ohlc", owner, mended)
    except InputError as error:
        advice = " Keep only the column to trust." * (error.code == "inconsistent_columns")
        raise InputError(error.code, f"In '{found.name}', {error.detail}{advice}") from None
    return parts


def _label(found: Labelled, stamps: Stamps, owner: Index | None, options: FrameOptions) -> None:
    def label(some: Stamps) -> Dates:
        dates, early = row_labels(some, None, options.timezone, found.warn, options.day_early)
        found.day_early |= early
        return dates

    if has_own_clocks(stamps, found.values, owner):
        labels, owner, cells, _ = on_own_clocks(stamps, found.values, owner, label)
    else:
        labels, cells = label(stamps), found.values[:, 0]
    if owner is None:
        found.dates = labels
        return
    found.dates, found.values, clashes = pivot(labels, owner, len(found.columns), cells, options.duplicates == "first")
    if len(clashes):
        row = clashes[0, 0]
        detail = f"{found.columns[owner[row]]} has several rows on {labels[row]}, with other values."
        if options.duplicates not in ("first", "last"):
            advice = "If they are different series, give each its own name. Otherwise keep one row."
            raise InputError("duplicate_date", f"In '{found.name}', {detail} {advice}")
        found.warn("duplicates_dropped", f"{detail} The {options.duplicates} row of each such date was kept.")


def read_frame(frame: Frame, name: str, options: FrameOptions = FrameOptions()) -> Labelled:
    """Return a frame's numbers and labels. `name` is its table, or what errors call it.

    The dates are a pandas index, a column of dates, or a first column of ISO dates. Times of day count only where an
    asset has several on one date. An index of whole numbers is no label, unless they read as dates, like 20240131.
    """
    table, stamps, owner, found = as_narwhals(frame, name), None, None, Labelled(name, rates=options.rates)
    found.headings = table.columns
    if (heading := date_column(table)) is not None:
        stamps, table = unswapped(stamps_of(table[heading], name), found.warn), table.drop(heading)
    if not table.columns or not len(table):
        raise InputError("no_rows", f"'{name}' has no rows, or no column of numbers.")
    if stamps is None and len(table) > 1 and getattr(getattr(frame, "index", None), "is_monotonic_decreasing", False):
        found.warn(
            "order_assumed", "it has no dates, and its index counts down. Its first row was taken as the oldest."
        )
    if vouched := bool(options.assets) and set(options.assets or ()) <= set(table.columns):
        table = table.select(options.assets or ())
    elif (heading := _asset_column(table, stamps)) is not None:
        if table[heading].null_count():
            raise InputError("invalid_assets", f"A row of '{name}' names no asset under '{heading}'.")
        codes: dict[str, int] = {}
        owner = np.array([codes.setdefault(str(asset).strip(), len(codes)) for asset in table[heading].to_list()])
        numeric = [other for other in table.columns if other != heading and holds_numbers(table[other])]
        found.columns, table = tuple(codes), table.select(numeric) if numeric else table.drop(heading)
    names, values = table.columns, numbers_of(table, name)
    parts = list(range(len(names))) if vouched else _parts(found, names, values, stamps, owner is not None)
    if isinstance(parts, dict):
        by_asset = _of_fields(found, parts, values, stamps, np.zeros(len(values), np.int64) if owner is None else owner)
        found.values = np.stack(list(by_asset.values()), axis=1)
        found.columns = found.columns or tuple(asset or (options.assets or ["asset_1"])[0] for asset in by_asset)
    elif name == "ohlc" or (owner is not None and len(parts) > 1) or names[0].startswith("('"):
        detail = f"The headings of '{name}' do not show what its columns are: {listing(names)}."
        raise InputError("wrong_shape", f"{detail} Give a column for each asset, as frame['Close'] may.")
    else:
        found.values = (values if len(parts) == len(names) else values[:, parts].copy())[..., None]
        found.columns = found.columns or tuple(names[index] for index in parts)
        if len(parts) < len(names):
            ignored = listing(name for index, name in enumerate(names) if index not in parts)
            found.warn("columns_ignored", f"these columns were not taken as assets: {ignored}.")
    if stamps is not None:
        _label(found, stamps, owner, options)
    found.values = found.values if name == "ohlc" else found.values[..., 0]
    return found
