"""A finding is a doubt about some of one asset's values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

import numpy as np

from models_core.numerics.arrays import Index, Mask
from models_core.utils.codec import stored

Code = Literal["jump", "probable_split", "spike", "frozen", "scale_change", "smoothed", "asynchronous"]
CODES: tuple[Code, ...] = get_args(Code)
HISTORY = 250
"""No value is judged by more than this many earlier rows."""
FOREVER = 2**62
"""The last key of something that has not ended."""


@stored("finding")
@dataclass(frozen=True)
class Finding:
    """A finding covers one column, from the row with the key `first` to the one with the key `last`.

    A key is a row's date as a whole number.

    Attributes:
        table: The table in which it was seen.
        size: For a move, the decimal log return. For a run, zero. For `smoothed` and
            `asynchronous`, the correlation. For a spike in ranges or realized variances, the value as a volatility.
        usual: The asset's usual move before it, as a decimal log return.
        ratio: For a change of level, the split that would undo it. For a run in other units, their size.
        open: Whether it still waits for an event that settles it.
    """

    code: Code
    column: int
    first: int
    last: int
    table: str = "returns"
    size: float = 0.0
    usual: float = 0.0
    ratio: float | None = None
    open: bool = True

    @property
    def is_serial(self) -> bool:
        """Return whether it is about how the asset is priced every day, and not about particular values."""
        return self.code in ("smoothed", "asynchronous")

    @property
    def is_run(self) -> bool:
        """Return whether it is a run of values that goes on growing until the feed is mended."""
        return self.code == "frozen" or (self.code == "scale_change" and not self.size)

    @property
    def is_gap(self) -> bool:
        """Return whether its values count as gaps. They do while it is open, unless they are probably real."""
        return self.open and self.code in ("probable_split", "spike", "scale_change", "frozen")

    @property
    def withholds(self) -> bool:
        """Return whether the asset's next risk would be several times higher, or lower, if the values were real."""
        return self.code == "probable_split" or (self.code == "scale_change" and self.is_run)


class Stretch(Protocol):
    """A stretch is anything that covers some of a column's rows."""

    @property
    def column(self) -> int:
        """Return the asset's position."""

    @property
    def first(self) -> int:
        """Return the key of the first row."""

    @property
    def last(self) -> int:
        """Return the key of the last row."""


def covered(stretches: Iterable[Stretch], keys: Index, columns: int) -> Mask:
    """Return which cells of a table with these rising keys lie in any of the stretches."""
    cells = np.zeros((len(keys), columns), dtype=bool)
    for one in stretches:
        cells[keys.searchsorted(one.first) : keys.searchsorted(one.last, "right"), one.column] = True
    return cells
