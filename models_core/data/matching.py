"""The frames that are given to `Panel` are matched by their labels, and the arrays beside them by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from models_core.data.columns.of_frames import FrameOptions, Labelled, read_frame
from models_core.data.frames import is_frame
from models_core.numerics.arrays import Array, Dates, Index
from models_core.utils.errors import InputError, Notice, listing


def as_numbers(name: str, values: Any) -> Array:
    """Return a copy of a rectangular table of numbers."""
    try:
        return np.array(values, dtype=np.float64, order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError("invalid_number", f"'{name}' is not a rectangular table of numbers: {error}") from None


def numbered_assets(count: int) -> tuple[str, ...]:
    """Return the names that unlabelled columns get."""
    return tuple(f"asset_{number + 1}" for number in range(count))


@dataclass
class Matcher:
    """A matcher brings the parts of one panel to the same assets and dates.

    Attributes:
        assets: The assets, which are by default the first frame's columns.
        dates: The rising dates, which are by default the first dated frame's.
        order: Where the rising dates stand in that frame. An array beside it has its rows in the same order.
    """

    assets: Sequence[str] | None
    dates: Dates | None
    order: Index | None = None
    notices: list[Notice] = field(default_factory=list)

    def _columns(self, name: str, frame: Labelled) -> Array:
        assets, place = self.assets or frame.columns, {heading: column for column, heading in enumerate(frame.columns)}
        if not (absent := [asset for asset in assets if asset not in place]):
            return frame.values.take([place[asset] for asset in assets], axis=1)
        if len(absent) == len(assets) == len(place):
            if frame.columns != tuple(map(str, range(len(place)))):
                detail = f"'{name}' has none of the assets' names, so its columns were taken in their order."
                self.notices.append(Notice("columns_renamed", detail))
            return frame.values
        detail = f"'{name}' lacks {listing(absent)}. Its columns are {listing(frame.columns)}."
        raise InputError("asset_mismatch", f"{detail} Give a column of NaN for an asset that has no values.")

    def _rows(self, name: str, own: Dates | None, values: Array) -> Array:
        if own is None or self.dates is None:
            return values if self.order is None or len(values) != len(self.order) else values[self.order]
        comparable = (own.dtype.kind == "i") == (self.dates.dtype.kind == "i")
        order = np.argsort(own, kind="stable")
        if comparable and np.array_equal(own[order], self.dates):
            return values[order]
        if self.order is None and (own[1:] > own[:-1]).all() and not (comparable and np.isin(own, self.dates).any()):
            return values  # `dates` gives the rows new labels.
        detail = f"'{name}' has other dates than the panel. Give every table the same dates, or use Panel.from_frame,"
        raise InputError("date_mismatch", f"{detail} which takes a date that a table lacks as a gap.")

    def match(self, tables: Mapping[str, Any], series: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the assets' tables and the exogenous series as arrays, in the order of the assets and the dates."""
        options = FrameOptions(self.assets)
        frames = {name: read_frame(given, name, options) for name, given in tables.items() if is_frame(given)}
        self.notices += (notice for frame in frames.values() for notice in frame.notices)
        self.assets = self.assets or next((frame.columns for frame in frames.values()), None)
        if self.dates is None and (dated := [frame.dates for frame in frames.values() if frame.dates is not None]):
            self.order = np.argsort(dated[0], kind="stable")
            self.dates = dated[0][self.order]
            if (np.diff(self.order) < 0).any():
                self.notices.append(Notice("rows_sorted", "The rows were put in date order."))

        def table(name: str, given: Any) -> Array:
            if frame := frames.get(name):
                return self._rows(name, frame.dates, self._columns(name, frame))
            return self._rows(name, None, as_numbers(name, given))

        def one_series(name: str, given: Any) -> Array:
            if is_frame(given) and len((frame := read_frame(given, name)).columns) == 1:
                return self._rows(name, frame.dates, frame.values[:, 0].copy())
            return self._rows(name, None, as_numbers(name, given))

        return {name: table(name, given) for name, given in tables.items()}, {
            name: one_series(name, given) for name, given in series.items()
        }
