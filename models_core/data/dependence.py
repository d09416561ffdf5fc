"""Checks that find assets that repeat others, exactly or nearly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models_core.data.universe import ELIGIBLE_FROM
from models_core.numerics.arrays import Index, Mask, Matrix, is_positive_definite, second_moment, to_correlation
from models_core.numerics.covariance import strips
from models_core.utils.errors import InputError, Notice, listing

_NEARLY_IDENTICAL = 0.995
_SIFTED_FROM, _SIFTING_ROWS, _SUSPECT = 500, 64, 0.9
"""Among this many assets or more, a pair is judged only if its correlation over the latest rows reaches 0.9."""
_MOST_PAIRS = 10_000
"""Each strip of the matrix keeps no more than this many of its closest pairs."""


class _Pair(NamedTuple):
    first: int
    second: int
    correlation: float


class _Overlaps:
    """The correlations of (T, k) series with gaps, each over the rows that its two assets share."""

    def __init__(self, centred: Matrix) -> None:
        missing = np.isnan(centred)
        self._values, self._complete = np.where(missing, 0, centred), not missing.any()
        self._counted, self._squares = (~missing).astype(centred.dtype), self._values**2
        self._sums, self._totals = self._values.sum(axis=0), self._squares.sum(axis=0)
        self._fewest = min(ELIGIBLE_FROM, (~missing).sum(axis=0).max())

    def between(self, some: Index | slice, others: slice) -> Matrix:
        """Return the (some, others) correlations, with NaN where a pair has too few rows or does not move on them."""
        values, counted, squares = self._values, self._counted, self._squares
        if self._complete:
            overlap, own, other = np.array(len(values), values.dtype), self._sums[some, None], self._sums[others]
            own_squares, other_squares = self._totals[some, None], self._totals[others]
        else:
            overlap, own, own_squares = (part[:, some].T @ counted[:, others] for part in (counted, values, squares))
            other, other_squares = (counted[:, some].T @ part[:, others] for part in (values, squares))
        with np.errstate(all="ignore"):
            share = np.where(overlap >= self._fewest, 1 / overlap, np.nan)
            found = values[:, some].T @ values[:, others] - own * share * other
            for sums, total in ((own, own_squares), (other, other_squares)):
                spread = total - sums**2 * share
                found /= np.sqrt(np.where(spread > 1000 * np.finfo(values.dtype).eps * total, spread, np.nan))
        return found


def _suspects(centred: Matrix) -> Mask:
    """Mark an asset of each pair that the latest rows do not clear: the one that has fewer moves in them."""
    recent, k = centred[-_SIFTING_ROWS:], centred.shape[1]
    moves = (np.abs(np.diff(recent, axis=0)) > 0).sum(axis=0)
    order = np.argsort(moves, kind="stable")
    recent = (recent / (np.fmax.reduce(np.abs(recent), axis=0, initial=1e-300)))[:, order]
    overlaps, suspect = _Overlaps(recent.astype(np.float32)), np.zeros(k, dtype=bool)
    for rows in strips(k):
        found = overlaps.between(rows, slice(rows.start, k))
        found[np.tril_indices(len(found))] = 0.0
        suspect[order[rows]] = ~(np.abs(found, out=found).max(axis=1) < _SUSPECT)
    return suspect


def _close_pairs(centred: Matrix) -> list[_Pair]:
    """Return the nearly identical pairs of (T, k) series with gaps, with no matrix of assets by assets."""
    k, pairs = centred.shape[1], list[_Pair]()
    suspect = _suspects(centred) if k >= _SIFTED_FROM else np.ones(k, dtype=bool)
    if not suspect.any():
        return pairs
    overlaps, suspects = _Overlaps(centred), np.flatnonzero(suspect)
    for some in filter(len, (suspects[rows] for rows in strips(k))):
        found = overlaps.between(some, slice(None))
        close = (np.abs(found) > _NEARLY_IDENTICAL) & (~suspect | (some[:, None] < np.arange(k)))
        rows, columns = np.nonzero(close)
        closest = np.argsort(-np.abs(found[close]), kind="stable")[:_MOST_PAIRS]
        for row, column in zip(rows[closest].tolist(), columns[closest].tolist(), strict=True):
            pairs.append(_Pair(min(some[row], column), max(some[row], column), found[row, column]))
    return pairs


def _refuse_identical(pairs: list[_Pair], assets: Sequence[str]) -> None:
    """Sort the pairs from the closest on, and refuse those that move exactly together."""
    pairs.sort(key=lambda pair: (-abs(pair.correlation), pair))
    if same := [f"{assets[i]} and {assets[j]}" for i, j, correlation in pairs if abs(correlation) > 1 - 1e-10]:
        raise InputError("identical_series", f"These move exactly together: {listing(same)}. Keep one of each pair.")


def _about(pairs: Sequence[_Pair], assets: Sequence[str]) -> list[Notice]:
    names = listing((f"{assets[i]} and {assets[j]} ({correlation:.4f})" for i, j, correlation in pairs), 20)
    detail = f"Nearly identical assets: {names}. Weights between them will be extreme and unstable."
    return [Notice("nearly_identical", detail)] if pairs else []


def check_dependence(
    correlation: Matrix, assets: Sequence[str], full_rank: bool, near: float = _NEARLY_IDENTICAL
) -> list[Notice]:
    """Refuse assets that repeat others, and name those that nearly do.

    Args:
        correlation: The assets' (k, k) correlation matrix.
        assets: Their names, for messages.
        full_rank: Whether to refuse a singular matrix too.
        near: The absolute correlation above which two assets count as nearly identical.

    Returns:
        One warning that lists the nearly identical pairs, or an empty list.

    Raises:
        InputError: Two assets move exactly together or, if `full_rank`, one is an exact combination of others.
    """
    pairs = [_Pair(i, j, correlation[i, j]) for i, j in np.argwhere(np.abs(np.triu(correlation, 1)) > near).tolist()]
    _refuse_identical(pairs, assets)
    if full_rank and not is_positive_definite(correlation, 1e-10):
        loadings = np.abs(np.linalg.eigh(correlation)[1][:, 0])
        involved = [assets[i] for i in np.argsort(-loadings) if loadings[i] > 1e-3 * loadings.max()]
        raise InputError(
            "collinear_series", f"One of {listing(involved)} is an exact combination of the others. Leave it out."
        )
    return _about(pairs, assets)


def check_returns_dependence(centred: Matrix, assets: Sequence[str], full_rank: bool) -> list[Notice]:
    """Make the checks of `check_dependence` on (T, k) returns less their means.

    With gaps, each pair is judged on its overlap, and only the complete assets must have a full rank.
    """
    complete = np.flatnonzero(~np.isnan(centred).any(axis=0))
    if len(complete) == len(assets) and (full_rank or len(assets) < _SIFTED_FROM):
        return check_dependence(to_correlation(second_moment(centred)), assets, full_rank)
    if full_rank and len(complete):
        correlation = to_correlation(second_moment(centred[:, complete]))
        check_dependence(correlation, [assets[index] for index in complete.tolist()], True)
    _refuse_identical(pairs := _close_pairs(centred), assets)
    return _about(pairs, assets)
