"""Realized covariances come with a column, or a row, for each pair of assets."""

from collections.abc import Sequence

import numpy as np

from models_core.numerics.arrays import Cube, Index, Matrix
from models_core.utils.errors import InputError, listing

_JOINS = ":_-|/,. "


def labelled_pairs(headings: Sequence[str]) -> tuple[list[str], list[tuple[int, int]]] | None:
    """Return the assets and each column's place, if the headings are pairs. The variances reveal the names."""
    for join in _JOINS:
        halves = [(name[: len(name) // 2], name) for name in headings]
        assets = list(dict.fromkeys(half for half, name in halves if half and name == f"{half}{join}{half}"))
        if assets and len(assets) ** 2 <= 4 * len(headings) + 100:
            places = {f"{a}{join}{b}": (i, j) for i, a in enumerate(assets) for j, b in enumerate(assets)}
            if all(name in places for name in headings):
                return [asset.strip() for asset in assets], [places[name] for name in headings]
    return None


def as_matrices(assets: Sequence[str], days: int, day: Index | slice, places: Index, values: Matrix) -> Cube:
    """Put values in their (row, column) `places`. One that is given once stands on both sides of the diagonal."""
    k, (rows, columns) = len(assets), places.T
    given = np.zeros((k, k), dtype=bool)
    given[rows, columns] = True
    if (absent := np.argwhere(np.tril(~(given | given.T)))).size:
        pairs = listing(f"{assets[i]}:{assets[j]}" for i, j in absent[:50])
        raise InputError("unknown_layout", f"There is no covariance for {pairs}.")
    matrices = np.full((days, k, k), np.nan)
    matrices[day, columns, rows] = values
    matrices[day, rows, columns] = values
    return matrices
