"""Work on a large table a few columns at a time and on all cores, so that the arrays in between stay small."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models_core.numerics.arrays import Mask, Matrix
from models_core.utils.interrupts import stop_if_abandoned
from models_core.utils.threads import in_order

_FEWEST_CELLS, _MOST_STRIPS = 2**15, 256


def strips(shape: tuple[int, ...]) -> list[slice]:
    """Cut a (T, k) table's columns into strips.

    A strip has at least two columns where the table has. NumPy adds up a lone column in another order, which would
    change the last bits of its sums.
    """
    rows, columns = shape[:2]
    count = max(min(rows * columns // _FEWEST_CELLS, columns // 2, _MOST_STRIPS), 1)
    return [slice(*ends) for ends in pairwise(columns * number // count for number in range(count + 1))]


class Cellwise:
    """A (T, k) table whose cells are computed from those of other tables, and only when they are indexed."""

    def __init__(self, function: Callable[..., Matrix], *tables: "NDArray[Any] | Cellwise") -> None:
        """`function` gets the same part of each of the tables."""
        self._function, self._tables = function, tables
        self.shape: tuple[int, ...] = tables[0].shape

    def __getitem__(self, index: Any) -> Matrix:
        return self._function(*(table[index] for table in self._tables))


Values = Matrix | Cellwise


def with_gaps(values: Values, gaps: Mask) -> Cellwise:
    """Return the table with NaN in the marked cells."""
    return Cellwise(lambda part, marked: np.where(marked, np.nan, part), values, gaps)


def by_strips(function: Callable[..., NDArray[Any]], *tables: NDArray[Any] | Cellwise) -> NDArray[Any]:
    """Return `function` of the (T, k) tables. It must treat each column alone, and have columns as its last axis."""
    first, *others = strips(tables[0].shape)
    part = function(*(table[:, first] for table in tables))
    if not others:
        return part
    result = np.empty((*part.shape[:-1], tables[0].shape[1]), part.dtype)
    result[..., first] = part

    def fill(strip: slice) -> None:
        result[..., strip] = function(*(table[:, strip] for table in tables))

    for _ in in_order(fill, others):
        stop_if_abandoned()
    return result
