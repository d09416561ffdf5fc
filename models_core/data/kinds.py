"""The kinds of table that a panel can have. A new optional table needs only its entry in `KINDS`."""

from dataclasses import dataclass
from typing import Literal

BAR_FIELDS = ("open", "high", "low", "close")


@dataclass(frozen=True)
class TableKind:
    """What the readers, the checks, the store and the OpenAPI document know about one kind of table."""

    description: str
    """What it holds, and in which units."""
    cell: Literal["value", "bar", "matrix"] = "value"
    """What a row has for each column: one value, a bar's four prices, or a row of a matrix."""
    power: int = 0
    """The power of the returns' units that its values are in, or 0 if they do not depend on those."""
    resampled: Literal["compound", "last", "bar", "sum", "sum_times_rows"] = "sum"
    """How the rows of a week or a month become one."""
    stands_alone: bool = False
    """Whether a panel can be made of it alone."""
    is_level: bool = False
    """Whether returns are taken from its changes."""
    of_assets: bool = True
    """Whether its columns are the panel's assets."""
    signed: bool = False
    """Whether its values may be negative."""
    may_be_absent: bool = False
    """Whether an append may leave it out, which gives it gaps."""
    file_word: str | None = None
    """A word by which a file's name gives it away, where its values look like any others."""
    over_realized: tuple[float, str, float] | None = None
    """For a measure of each realized variance: the least, usual and greatest ratio to that, in the same units."""

    def row_shape(self, columns: int) -> tuple[int, ...]:
        """Return the shape of one row that has so many columns."""
        return {"value": (columns,), "bar": (columns, len(BAR_FIELDS)), "matrix": (columns, columns)}[self.cell]


KINDS = {
    "returns": TableKind(
        "Each period's returns, in `units`.", power=1, resampled="compound", stands_alone=True, signed=True
    ),
    "prices": TableKind(
        "Prices in each asset's currency, from which log returns are taken. Give these or `returns`.",
        resampled="last",
        stands_alone=True,
        is_level=True,
    ),
    "ohlc": TableKind(
        "The open, high, low and close of each period.", "bar", resampled="bar", stands_alone=True, is_level=True
    ),
    "realized_covariance": TableKind(
        "Realized covariance matrices, in the square of `units`.", "matrix", power=2, stands_alone=True, signed=True
    ),
    "realized_quarticity": TableKind(
        "Realized quarticities, in the fourth power of `units`.",
        power=4,
        resampled="sum_times_rows",  # It is the number of intraday returns, over 3, times their fourth powers.
        file_word="quartic",
        over_realized=(1e-4, "1 to 3", 1e4),
    ),
    "realized_error_variance": TableKind(
        "The variance of the error in each realized variance, in the fourth power of `units`.",
        power=4,
        may_be_absent=True,
        file_word="error_variance",
        over_realized=(1e-7, "0.001 to 0.3", 1e3),
    ),
    "exogenous": TableKind(
        "Named series for `varfima` to regress on, in any units.", resampled="last", of_assets=False, signed=True
    ),
}
LEVELS = tuple(name for name, kind in KINDS.items() if kind.is_level)
"""The tables that are differenced into returns, in order of preference."""
MEASURES = tuple(name for name, kind in KINDS.items() if kind.of_assets and not kind.stands_alone)
"""The optional tables, which have a value for each asset beside the main ones."""
RANGES = TableKind("Each period's log(high / low), which a `Panel` has in place of the bars.", power=1)
DROPPED_RETURNS = "dropped_returns"
"""The stored table of the rows that were dropped from `returns` for their gaps. They join the next row's returns."""


def kind_of(name: str) -> TableKind:
    """Return the kind of a table that was sent, or of one that is derived from those."""
    return RANGES if name == "ranges" else KINDS["returns" if name == DROPPED_RETURNS else name]
