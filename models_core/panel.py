"""A panel holds aligned, labelled, immutable tables of observations."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models_core.arrays import Array, Cube, Dates, Mask, Matrix, diagonal
from models_core.errors import InputError, listing, suggestion
from models_core.realized import blank_gaps, repair_realized

Label = str | int
"""A row's label is an ISO date or time, or its number in a panel without dates."""

_ASSET_AXES = {"returns": 1, "ranges": 1, "realized_covariance": 2, "realized_quarticity": 1}


def label(date: Any) -> Label:
    """Return one element of `Panel.dates` as plain text or a plain number."""
    return str(date) if isinstance(date, np.datetime64 | str) else int(date)


def positions(wanted: Sequence[str], assets: Sequence[str]) -> list[int]:
    """Return the index of each wanted asset among `assets`.

    Raises:
        InputError: `wanted` is empty, or names an asset twice or one that is not among `assets`.
    """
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


class Panel:
    """A panel holds T rows of observations on k assets, as tables that share their dates and their assets.

    Give the tables that you have; they decide which models can be fitted. All must be in the same units, and NaN marks
    a gap. The panel copies them and never changes. `len(panel)` is T, `panel[a:b]` selects rows by position and
    keeps their labels, and `select` selects assets. Reading a table that the panel lacks raises `InputError`.

    Args:
        assets: The k distinct names, in the order of the tables' columns.
        dates: The T rising labels of the rows, as dates, times or whole numbers. Without them, rows are numbered from
            1.
        returns: Each period's returns, (T, k), in any unit, such as decimal or percent.
        ranges: Each period's log(high / low), (T, k), in the units of the returns.
        realized_covariance: Each period's realized covariance, (T, k, k), in those units squared. Each matrix must have
            a positive diagonal, and be symmetric and positive semidefinite to within rounding.
        realized_quarticity: Each period's realized quarticity, (T, k), in those units to the fourth power.
        exogenous: Further series for a model to regress on, by name, each of shape (T,).
        spans: How many periods each return covers, (T, k), where that is not always one. The first return after a halt
            of 60 days has a span of 61. Models see a return divided by the square root of its span.

    Raises:
        InputError: There is no table or no row, the names or dates are invalid, a table has the wrong shape, a value is
            infinite, a range or quarticity is negative, or a realized covariance is not valid.
    """

    __slots__ = ("_assets", "_dated", "_dates", "_exogenous", "_spans", "_tables", "_variances")

    def __init__(
        self,
        *,
        assets: Sequence[str],
        dates: ArrayLike | None = None,
        returns: ArrayLike | None = None,
        ranges: ArrayLike | None = None,
        realized_covariance: ArrayLike | None = None,
        realized_quarticity: ArrayLike | None = None,
        exogenous: Mapping[str, ArrayLike] | None = None,
        spans: ArrayLike | None = None,
    ) -> None:
        check_assets(assets)
        given = zip(_ASSET_AXES, (returns, ranges, realized_covariance, realized_quarticity), strict=True)
        tables = {name: _numbers(name, values) for name, values in given if values is not None}
        series = {name: _numbers(name, values) for name, values in (exogenous or {}).items()}
        if not tables:
            raise InputError("no_tables", "A panel needs returns or realized covariances.")
        rows = len(next(iter(tables.values())))
        self._fill(assets, np.arange(1, rows + 1) if dates is None else _as_dates(dates), tables, series)
        self._dated, self._spans = dates is not None, None if spans is None else _numbers("spans", spans)
        self._check()

    def _fill(self, assets: Sequence[str], dates: Dates, tables: dict[str, Array], series: dict[str, Array]) -> None:
        self._assets, self._dates, self._tables, self._exogenous = tuple(map(str, assets)), dates, tables, series
        self._variances: Matrix | None = None
        for array in (dates, *tables.values(), *series.values()):
            array.flags.writeable = False

    @classmethod
    def _unchecked(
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

    def _parts(self) -> tuple[Any, ...]:
        """Return the arguments from which `_unchecked` would rebuild this panel."""
        return self._assets, self._dates, self._tables, self._exogenous, self._spans

    def _with(self, **tables: Array) -> "Panel":
        """Return the same panel with some of its tables replaced by arrays that are known to be valid."""
        return self._unchecked(self._assets, self._dates, self._tables | tables, self._exogenous, self._spans)

    def _per_period(self) -> "Panel":
        """Return the panel that models see, in which each return is divided by the square root of its span."""
        if self._spans is None:
            return self
        panel = self._with(returns=self.returns / np.sqrt(self._spans))
        panel._spans = None
        return panel

    def _take(self, rows: slice | Mask) -> "Panel":
        tables = {name: values[rows] for name, values in self._tables.items()}
        series = {name: values[rows] for name, values in self._exogenous.items()}
        spans = None if self._spans is None else self._spans[rows]
        return self._unchecked(self._assets, self._dates[rows], tables, series, spans)

    def _check(self) -> None:
        dates, assets = self._dates, self._assets
        if dates.ndim != 1 or not len(dates):
            raise InputError("no_rows", "A panel needs at least one row.")
        if (late := np.flatnonzero(dates[1:] <= dates[:-1])).size:
            raise InputError("unordered_dates", f"Dates must rise, but {dates[late[0] + 1]} follows {dates[late[0]]}.")
        parts = [(name, values, _ASSET_AXES[name]) for name, values in self._tables.items()]
        for name, values, axes in (*parts, *((name, values, 0) for name, values in self._exogenous.items())):
            shape = (len(dates), *[len(assets)] * axes)
            if values.shape != shape:
                raise InputError("wrong_shape", f"'{name}' has shape {values.shape}; dates and assets ask for {shape}.")
            signed = not axes or name not in ("ranges", "realized_quarticity")
            bad = np.isinf(values) if signed else np.isinf(values) | (values < 0)
            if bad.any():
                place = tuple(np.argwhere(bad)[0])
                whose = f" for {assets[place[1]]}" if axes else ""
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

    def _table(self, name: str) -> Array:
        if name not in self._tables:
            raise InputError("missing_table", f"These rows have no '{name}' table, only {listing(self.tables)}.")
        return self._tables[name]

    @property
    def returns(self) -> Matrix:
        """Return the (T, k) returns."""
        return self._table("returns")

    @property
    def spans(self) -> Matrix:
        """Return how many periods each of the (T, k) returns covers."""
        return np.ones(self.returns.shape) if self._spans is None else self._spans

    def _missing(self, table: str) -> Mask:
        return np.isnan(self.realized_variance if table == "realized_covariance" else self._table(table))

    def _is_complete(self, table: str) -> bool:
        return not np.count_nonzero(self._missing(table))

    def seen(self, *tables: str) -> Mask:
        """Return the (T, k) cells that have a value in every one of the named tables."""
        nothing = np.zeros((len(self), len(self._assets)), dtype=bool)
        return ~reduce(np.logical_or, map(self._missing, tables), nothing)

    @property
    def ranges(self) -> Matrix:
        """Return the (T, k) ranges, log(high / low), in the units of the returns."""
        return self._table("ranges")

    @property
    def realized_covariance(self) -> Cube:
        """Return the (T, k, k) realized covariances, in the squared units of the returns."""
        return self._table("realized_covariance")

    @property
    def realized_variance(self) -> Matrix:
        """Return the (T, k) realized variances, which are the diagonals of the realized covariances."""
        if self._variances is None:  # Each of a diagonal's values costs a read from memory.
            self._variances = diagonal(self.realized_covariance).copy()
            self._variances.flags.writeable = False
        return self._variances

    @property
    def realized_quarticity(self) -> Matrix:
        """Return the (T, k) realized quarticities."""
        return self._table("realized_quarticity")

    @property
    def exogenous(self) -> Mapping[str, Array]:
        """Return the exogenous series by name, each of shape (T,). The mapping is empty if there are none."""
        return MappingProxyType(self._exogenous)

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
        panel = self._unchecked(
            assets, self._dates, tables, self._exogenous, None if self._spans is None else self._spans[:, index]
        )
        panel._dated = self._dated
        return panel

    def __repr__(self) -> str:
        return f"Panel({len(self)} rows of {listing(self._assets)}; {listing(self.tables)})"


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=np.float64, order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError("invalid_number", f"'{name}' is not a rectangular table of numbers: {error}") from None
