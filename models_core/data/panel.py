"""A panel holds aligned, labelled, immutable tables of observations."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from models_core.data.attributes import NO_ATTRIBUTES, Attributes
from models_core.data.columns.of_frames import FrameOptions
from models_core.data.frames import Frame, to_pandas
from models_core.data.kinds import MEASURES, kind_of
from models_core.data.matching import Matcher, numbered_assets
from models_core.numerics.arrays import Array, Cube, Dates, Index, Mask, Matrix, diagonal
from models_core.numerics.gaps import with_gaps_at
from models_core.numerics.realized import blank_gaps, repair_realized
from models_core.utils.errors import InputError, Notice, listing, suggestion

if TYPE_CHECKING:
    from models_core.data.announcements import Announcements
    from models_core.data.tables.from_frames import Reading
    from models_core.data.tables.table import BadBars, Duplicates, Frequency, Missing, Units
    from models_core.numerics.compounding import ReturnType

Label = str | int
"""A row's label is an ISO date or time, or its number in a panel without dates."""


def label(date: Any) -> Label:
    """Return one element of `Panel.dates` as plain text or a plain number."""
    return str(date) if isinstance(date, np.datetime64 | str) else int(date)


def positions(wanted: Sequence[str], assets: Sequence[str]) -> list[int]:
    """Return the index of each wanted asset among `assets`.

    Raises:
        InputError: `wanted` is empty, or names an asset twice or one that is not among `assets`.
    """
    if len(wanted) and tuple(wanted) == tuple(assets):
        return list(range(len(assets)))
    place = {asset: index for index, asset in enumerate(assets)}
    for asset in wanted:
        if asset not in place:
            raise InputError("unknown_asset", f"There is no asset '{asset}'. {suggestion(asset, assets)}")
    check_assets(wanted)
    return [place[asset] for asset in wanted]


def check_assets(assets: Sequence[str]) -> None:
    """Raise `InputError` unless `assets` is a sequence of one or more distinct names, none of them blank."""
    if isinstance(assets, str) or not len(assets) or not all(isinstance(name, str) and name.strip() for name in assets):
        raise InputError("invalid_assets", "Give a list of one or more asset names, none of them blank.")
    if repeated := [name for name, count in Counter(assets).items() if count > 1]:
        raise InputError("duplicate_asset", f"Named more than once: {listing(repeated)}. Give each asset one name.")


def _as_dates(dates: ArrayLike) -> Dates:
    given = np.asarray(dates)
    if given.dtype.kind in "iu":
        return given.astype(np.int64)
    try:
        times = given.astype("datetime64[s]")
    except (TypeError, ValueError) as error:
        raise InputError("invalid_date", f"Dates must be ISO dates or whole numbers: {error}.") from None
    if np.isnat(times).any():
        raise InputError("invalid_date", f"Row {int(np.isnat(times).argmax()) + 1} has no date.")
    days = times.astype("datetime64[D]")
    return days if (days == times).all() else times


def _known_measures(given: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in given if name not in MEASURES]:
        raise InputError("unknown_field", f"A panel takes no '{unknown[0]}'. {suggestion(unknown[0], MEASURES)}")
    return {name: given[name] for name in MEASURES if name in given}


class Panel:
    """A panel holds T rows of observations on k assets, as tables that share their dates and their assets.

    Give the tables that you have; they decide which models can be fitted. All must be in the same units, and NaN marks
    a gap. The panel copies them and never changes. `len(panel)` is T, `panel[a:b]` selects rows by position and
    keeps their labels, and `select` selects assets. Reading a table that the panel lacks raises `InputError`.

    A table is an array, or a pandas or polars frame, which is matched by its headings and put in date order. The values
    are taken as they are. `Panel.from_frame` also takes prices, and looks for halts and findings as the service does.

    >>> Panel(assets=["A", "B", "C"], returns=returns)[-250:].select(["A", "C"])
    Panel(250 rows of A, C; returns)

    Args:
        assets: The k distinct names, in the order of the arrays' columns. By default they are a frame's headings, or
            else `asset_1`, `asset_2` and so on.
        dates: The T rising labels of the rows, as dates, times or whole numbers. By default they are a frame's, or else
            the rows are numbered from 1.
        returns: Each period's returns, (T, k), in any unit, such as decimal or percent.
        ranges: Each period's log(high / low), (T, k), in the units of the returns.
        realized_covariance: Each period's realized covariance, (T, k, k), in those units squared. Each matrix must have
            a positive diagonal, and be symmetric and positive semidefinite to within rounding.
        exogenous: Further series for a model to regress on, by name, each of shape (T,).
        spans: How many periods each return covers, (T, k), where that is not always one. The first return after a halt
            of 60 days has a span of 61. Models see a return divided by the square root of its span.
        **measures: Optional (T, k) tables under their names in docs/data.md, such as `realized_quarticity`.

    Raises:
        InputError: There is no table or no row, the names or dates are invalid, a table has the wrong shape, a value is
            infinite, a range or quarticity is negative, or a realized covariance is not valid.
    """

    def __init__(
        self,
        *,
        assets: Sequence[str] | None = None,
        dates: ArrayLike | None = None,
        returns: ArrayLike | None = None,
        ranges: ArrayLike | None = None,
        realized_covariance: ArrayLike | None = None,
        exogenous: Mapping[str, ArrayLike] | None = None,
        spans: ArrayLike | None = None,
        **measures: ArrayLike | None,
    ) -> None:
        if assets is not None:
            check_assets(assets)
        given = {"returns": returns, "ranges": ranges, "realized_covariance": realized_covariance}
        given |= _known_measures(measures) | {"spans": spans}
        matcher = Matcher(None if assets is None else tuple(assets), None if dates is None else _as_dates(dates))
        tables, series = matcher.match(
            {name: values for name, values in given.items() if values is not None},
            dict({} if exogenous is None else exogenous),
        )
        if not set(tables) - {"spans"}:
            raise InputError("no_tables", "A panel needs returns or realized covariances.")
        first, own_spans = next(iter(tables.values())), tables.pop("spans", None)
        check_assets(names := matcher.assets or numbered_assets(first.shape[-1] if first.ndim > 1 else 1))
        self._fill(names, np.arange(1, len(first) + 1) if matcher.dates is None else matcher.dates, tables, series)
        self._dated, self._dates_implied = matcher.dates is not None, matcher.order is not None
        self._spans, self._notices = own_spans, tuple(matcher.notices)
        self._check()

    @staticmethod
    def from_frame(
        returns: Frame | None = None,
        *,
        prices: Frame | None = None,
        ohlc: Mapping[str, Frame] | Frame | None = None,
        realized_covariance: ArrayLike | None = None,
        exogenous: Frame | None = None,
        assets: Sequence[str] | None = None,
        timezone: str | None = None,
        units: "Units | None" = None,
        return_type: "ReturnType | None" = None,
        frequency: "Frequency | None" = None,
        periods_per_year: float | None = None,
        missing: "Missing | None" = None,
        bad_bars: "BadBars | None" = None,
        duplicates: "Duplicates | None" = None,
        events: Frame | Sequence[Mapping[str, Any]] | None = None,
        attributes: Frame | Sequence[Mapping[str, Any]] | None = None,
        calendar: str | None = None,
        **measures: Frame | None,
    ) -> "Panel":
        """Make a panel of pandas or polars frames, in the way that the service makes one of an upload.

        A frame is laid out as a file may be: wide, long, or with a vendor's fields such as `Close`. NaN or null marks a
        gap. Its dates are a pandas index, a column of dates, or a first column of ISO dates. Frames are matched by
        those labels, and put in date order. A return after a halt counts as the periods that it spans, and a value in
        doubt counts as a gap. `warnings` says what it was.

        >>> Panel.from_frame(prices=[[100.0], [110.0], [99.0]]).returns.round(4).tolist()  # log(p[t] / p[t-1])
        [[0.0953], [-0.1054]]

        Args:
            returns: Each period's returns.
            prices: Prices, from which log returns are made. They should be adjusted for splits and dividends.
            ohlc: A frame under each of the keys `open`, `high`, `low` and `close`, or one frame with those fields.
            realized_covariance: A frame with `ROW:COL` headings, or a (T, k, k) array in the first frame's order.
            exogenous: Further series for a model to regress on.
            assets: The assets to keep. Columns with these names are taken as assets, whatever their values look like.
            timezone: The exchange's time zone, for daily rows that are stamped in UTC.
            units: `decimal`, `percent` or `basis_points`. By default they are inferred, and decimal for prices.
            return_type: Whether `returns` are `log`, which is the default, or `simple`.
            frequency: `weekly` or `monthly`, to resample the rows.
            periods_per_year: How many rows make a year. By default that is read from the dates.
            missing: `keep` the gaps, `drop_dates` or `drop_assets` that have any, or `reject` them. By default they
                are kept, but a date on which no asset has a value is no row.
            bad_bars: `reject` bars that cannot be right, or make each a `gap`.
            duplicates: Where one date has two rows that differ: `reject` them, or keep the `first` or the `last`.
            events: Splits, dividends, announcements and verdicts on findings, with the fields of docs/bad-data.md.
            attributes: Each asset's kind, currency, calendar, tags and aliases, as docs/global-books.md describes them.
            calendar: The calendar of the assets whose attributes name none, such as `XNYS`.
            **measures: Optional tables under their names in docs/data.md, such as `realized_quarticity`.

        Raises:
            InputError: A frame has something other than dates and numbers, or its values cannot be right, as when
                prices are given as returns.
        """
        from models_core.data.tables.from_frames import panel_from_frames  # That module builds on this one.

        frames = {"returns": returns, "prices": prices, "ohlc": ohlc, "realized_covariance": realized_covariance}
        frames |= _known_measures(measures) | {"exogenous": exogenous}
        stated = {"units": units, "return_type": return_type, "frequency": frequency, "missing": missing}
        return panel_from_frames(
            frames,
            FrameOptions(None if assets is None else list(assets), timezone, duplicates),
            events,
            attributes,
            **stated,
            calendar=calendar,
            periods_per_year=periods_per_year,
            bad_bars=bad_bars,
        )

    def _fill(self, assets: Sequence[str], dates: Dates, tables: dict[str, Array], series: dict[str, Array]) -> None:
        self._assets, self._dates, self._tables, self._exogenous = tuple(map(str, assets)), dates, tables, series
        self._variances: Matrix | None = None
        self._reading: Reading | None = None
        self._announcements: Announcements | None = None
        self._notices, self._dates_implied, self._attributes = (), False, NO_ATTRIBUTES
        for array in (dates, *tables.values(), *series.values()):
            array.flags.writeable = False

    @classmethod
    def unchecked(
        cls,
        assets: Sequence[str],
        dates: Dates,
        tables: dict[str, Array],
        exogenous: dict[str, Array] | None = None,
        spans: Matrix | None = None,
    ) -> "Panel":
        """Make a panel of arrays that are known to be valid, and neither copy nor check them."""
        panel = cls.__new__(cls)
        panel._fill(assets, dates, tables, exogenous or {})
        panel._dated, panel._spans = True, spans
        return panel

    def _part(self, *parts: Any) -> "Panel":
        """Make a panel as `unchecked` does, which knows what this one knows of how it was read."""
        panel = self.unchecked(*parts)
        panel._reading, panel._notices, panel._dates_implied = self._reading, self._notices, self._dates_implied
        panel._attributes, panel._announcements = self._attributes, self._announcements
        return panel

    def parts(self) -> tuple[Any, ...]:
        """Return the arguments from which `unchecked` would rebuild this panel."""
        return self._assets, self._dates, self._tables, self._exogenous, self._spans

    def _with(self, **tables: Array) -> "Panel":
        """Return the same panel with some of its tables replaced by arrays that are known to be valid."""
        panel = self._part(self._assets, self._dates, self._tables | tables, self._exogenous, self._spans)
        panel._dated = self._dated
        return panel

    def with_announcements(self, announcements: "Announcements | None") -> "Panel":
        """Return the same rows, for models that are to heed this schedule."""
        panel = self._with()
        panel._announcements = announcements
        return panel

    def _with_gaps(self, cells: Mask) -> "Panel":
        """Return the same panel with a gap in every table at each of the (T, k) cells."""
        tables = self._tables.items() if cells.any() else ()
        return self._with(**{name: with_gaps_at(values, cells, values.ndim == 3) for name, values in tables})

    def _numbered_to(self, last: int) -> "Panel":
        """Return the same rows, numbered so that they end with this one."""
        return self._part(self._assets, np.arange(last - len(self), last) + 1, *self.parts()[2:])

    def _without_dates(self) -> "Panel":
        panel = self.unchecked(self._assets, np.arange(1, len(self) + 1), self._tables, self._exogenous, self._spans)
        panel._dated = False
        return panel

    def _per_period(self) -> "Panel":
        """Return the panel that models see, in which each return is divided by the square root of its span."""
        if self._spans is None:
            return self
        panel = self._with(returns=self.returns / np.sqrt(self._spans))
        panel._spans = None
        return panel

    def _take(self, rows: slice | Mask | Index) -> "Panel":
        tables = {name: values[rows] for name, values in self._tables.items()}
        series = {name: values[rows] for name, values in self._exogenous.items()}
        spans = None if self._spans is None else self._spans[rows]
        return self._part(self._assets, self._dates[rows], tables, series, spans)

    def _check(self) -> None:
        dates, assets = self._dates, self._assets
        if dates.ndim != 1 or not len(dates):
            raise InputError("no_rows", "A panel needs at least one row.")
        if (late := np.flatnonzero(dates[1:] <= dates[:-1])).size:
            raise InputError("unordered_dates", f"Dates must rise, but {dates[late[0] + 1]} follows {dates[late[0]]}.")
        parts = [(name, values, kind_of(name)) for name, values in self._tables.items()]
        parts += [(name, values, kind_of("exogenous")) for name, values in self._exogenous.items()]
        for name, values, kind in parts:
            shape = (len(dates), *(kind.row_shape(len(assets)) if kind.of_assets else ()))
            if values.shape != shape:
                raise InputError("wrong_shape", f"'{name}' has shape {values.shape}; dates and assets ask for {shape}.")
            bad = np.isinf(values) if kind.signed else np.isinf(values) | (values < 0)
            if bad.any():
                place = tuple(np.argwhere(bad)[0])
                whose = f" for {assets[place[1]]}" if kind.of_assets else ""
                raise InputError("invalid_number", f"'{name}' is {values[place]}{whose} on {dates[place[0]]}.")
        if "realized_covariance" in self._tables:
            repair_realized(self._tables["realized_covariance"], dates, assets)
            self._tables["realized_covariance"] = blank_gaps(self._tables["realized_covariance"])
            self._tables["realized_covariance"].flags.writeable = False
        if self._spans is not None:
            if self._spans.shape != self.returns.shape or not (np.isfinite(self._spans) & (self._spans > 0)).all():
                raise InputError("invalid_number", "'spans' needs a positive number for each cell of 'returns'.")
            self._spans.flags.writeable = False

    @property
    def assets(self) -> tuple[str, ...]:
        """Return the assets' names, in the order of the tables' columns."""
        return self._assets

    @property
    def dates(self) -> Dates:
        """Return the (T,) labels of the rows, as `datetime64` values or whole numbers."""
        return self._dates

    @property
    def dated(self) -> bool:
        """Return whether the rows were given labels, and not just numbered. A slice counts as labelled."""
        return self._dated

    @property
    def tables(self) -> tuple[str, ...]:
        """Return the names of the tables that the panel has."""
        return (*self._tables, *(["exogenous"] if self._exogenous else []))

    @property
    def main_table(self) -> str:
        """Return `returns` if the panel has them, and otherwise `realized_covariance`."""
        return "returns" if "returns" in self._tables else "realized_covariance"

    def table(self, name: str) -> Array:
        """Return one of the assets' tables, such as the (T, k) `realized_quarticity`."""
        if name not in self._tables:
            raise InputError("missing_table", f"These rows have no '{name}' table, only {listing(self.tables)}.")
        return self._tables[name]

    @property
    def returns(self) -> Matrix:
        """Return the (T, k) returns."""
        return self.table("returns")

    @property
    def spans(self) -> Matrix:
        """Return how many periods each of the (T, k) returns covers."""
        return np.ones(self.returns.shape) if self._spans is None else self._spans

    def _missing(self, table: str) -> Mask:
        return np.isnan(self.realized_variance if table == "realized_covariance" else self.table(table))

    def _is_complete(self, table: str) -> bool:
        return not np.count_nonzero(self._missing(table))

    def seen(self, *tables: str) -> Mask:
        """Return the (T, k) cells that have a value in every one of the named tables."""
        nothing = np.zeros((len(self), len(self._assets)), dtype=bool)
        return ~reduce(np.logical_or, map(self._missing, tables), nothing)

    @property
    def ranges(self) -> Matrix:
        """Return the (T, k) ranges, log(high / low), in the units of the returns."""
        return self.table("ranges")

    @property
    def realized_covariance(self) -> Cube:
        """Return the (T, k, k) realized covariances, in the squared units of the returns."""
        return self.table("realized_covariance")

    @property
    def realized_variance(self) -> Matrix:
        """Return the (T, k) realized variances, which are the diagonals of the realized covariances."""
        if self._variances is None:  # Each of a diagonal's values costs a read from memory.
            self._variances = diagonal(self.realized_covariance).copy()
            self._variances.flags.writeable = False
        return self._variances

    @property
    def exogenous(self) -> Mapping[str, Array]:
        """Return the exogenous series by name, each of shape (T,). The mapping is empty if there are none."""
        return MappingProxyType(self._exogenous)

    @property
    def attributes(self) -> Attributes:
        """Return each attribute's values by asset, as `panel.attributes.currency`."""
        return self._attributes

    @property
    def announcements(self) -> "Announcements | None":
        """Return the schedule of its `announcement` events, inside its rows or not, if it has any."""
        return self._announcements

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Return what was inferred, reordered or doubted when the panel was made from frames."""
        return self._notices

    def to_pandas(self) -> Any:
        """Return the returns as a pandas frame, with the dates as its index."""
        return to_pandas(self.returns, self._dates, self._assets)

    def __len__(self) -> int:
        return len(self._dates)

    def __getitem__(self, rows: slice) -> "Panel":
        if not isinstance(rows, slice) or (rows.step or 1) < 0:
            raise TypeError("Select a panel's rows with a forward slice, such as panel[-500:].")
        return self._take(rows)

    def select(self, assets: Sequence[str]) -> "Panel":
        """Return a panel of these assets alone, in this order, with the same rows and exogenous series.

        Raises:
            InputError: The list is empty, or names an asset twice or one that the panel does not have.
        """
        if tuple(assets) == self._assets:
            return self
        index = positions(assets, self._assets)
        tables = {
            name: values[:, index] if values.ndim == 2 else values.take(index, axis=1).take(index, axis=2)
            for name, values in self._tables.items()
        }
        panel = self._part(
            assets, self._dates, tables, self._exogenous, None if self._spans is None else self._spans[:, index]
        )
        panel._dated = self._dated
        return panel

    def __repr__(self) -> str:
        return f"Panel({len(self)} rows of {listing(self._assets)}; {listing(self.tables)})"
