"""A run of repeated values is frozen if the asset's own history makes it all but impossible."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models_core.data.findings.finding import HISTORY, Finding, covered
from models_core.data.findings.strips import by_strips, strips
from models_core.numerics.arrays import Index, Mask, Matrix, Vector
from models_core.numerics.gaps import latest_marked, previous_values

_SHORTEST = 4
"""Four repeats are five rows with one price."""
_FEWEST_ROWS = 20
_CHANCE = 3e-6
"""A run is frozen if it is less likely than this to begin on any one row: about once in 1,300 years of days."""
_SHORTEST_ONGOING, _CHANCE_ONGOING = 3, 1e-4
"""Less will do while a run goes on, since the latest rows weigh most in a forecast. If it then ends, it is dropped."""
_PRIOR_REPEATS = 20
"""That repeats come in runs must be shown by about this many of them."""
_SHORTEST_LEADING, _ROWS_AFTER = 10, 10
"""A run with no rows before it is frozen if it is this long, and nearly all of so many rows after it move."""
_ALWAYS_STILL = 0.5
"""An asset that stands still on more than this share of its rows, as cash does, is never frozen."""


def repeats(values: Matrix) -> Mask:
    """Return the cells that equal the last value before them in their column, whatever gaps lie between."""
    return by_strips(lambda part: part == previous_values(part), values)


def _totals(cells: Mask) -> Index:
    """Return the running count of each column, with a row of zeros in front."""
    return np.vstack([np.zeros((1, cells.shape[1]), dtype=np.int64), cells.cumsum(axis=0)])


def _chance(still: Mask, seen: Mask, rows: Index, columns: Index, starts: Index, lengths: Index) -> Vector:
    """Return how likely the runs are that begin at `starts` and reach `lengths` at `rows`, by the rows before them."""
    again = still.copy()
    again[1:] &= still[:-1]
    since = np.minimum(np.maximum(rows - HISTORY, 0), starts)
    count, stills, pairs = (
        totals[starts, columns] - totals[since, columns] for totals in map(_totals, (seen, still, again))
    )
    share = (stills + 1) / (count + 2)
    goes_on = np.maximum((pairs + _PRIOR_REPEATS * share) / (stills + _PRIOR_REPEATS), share)
    return np.where((count >= _FEWEST_ROWS) & (share <= _ALWAYS_STILL), share * goes_on ** (lengths - 1), 1.0)


def find_frozen(keys: Index, still: Mask, seen: Mask, confirmed: Mask, known: Sequence[Finding] = ()) -> list[Finding]:
    """Find the runs of repeated values that are too long for their assets.

    A run is judged on each of its rows by the 250 rows before that one, so the result is the same whether rows come
    one by one or all at once. A run that is found once stays found for as long as it lasts, and after that unless it
    was found only because it went on. A run that an asset starts with, as zeros before a listing are, is judged by the
    rows after it.

    Args:
        keys: The T rows' keys.
        still: The (T, k) cells that repeat the value before them.
        seen: The cells that have a value. A gap neither ends a run nor lengthens it.
        confirmed: The cells that are known to be real. They are in no run, and show what is usual for the asset.
        known: The runs that were found before, which may have begun ahead of these rows.
    """
    doubtful, earlier = still & ~confirmed, covered(known, keys, still.shape[1])
    wanted = np.flatnonzero(doubtful.sum(axis=0) >= _SHORTEST_ONGOING)
    groups = [wanted[strip] for strip in strips((len(keys), len(wanted)))]
    return [run for group in groups for run in _among(group, keys, (still, seen, doubtful, earlier), known)]


def _among(wanted: Index, keys: Index, masks: Sequence[Mask], known: Sequence[Finding]) -> list[Finding]:
    """Find the frozen runs of the `wanted` columns."""
    still, seen, doubtful, earlier = (cells[:, wanted] for cells in masks)
    rows, columns = np.nonzero(doubtful.T)[::-1]
    if not len(rows):
        return []
    after = latest_marked(seen & ~doubtful)[rows, columns]
    begins = np.append(True, (after[1:] != after[:-1]) | (columns[1:] != columns[:-1]))
    run, heads = begins.cumsum() - 1, np.flatnonzero(begins)
    lengths, counts = np.arange(len(rows)) - heads[run] + 1, np.bincount(run)
    frozen = (np.bincount(run, earlier[rows, columns]) > 0) & (counts >= _SHORTEST)
    for number in np.flatnonzero((counts >= _SHORTEST_LEADING) & (_totals(seen)[rows[heads], columns[heads]] <= 1)):
        last, column = rows[heads[number] + counts[number] - 1] + 1, columns[heads[number]]
        later = still[last:, column][seen[last:, column]][:_ROWS_AFTER]
        frozen[number] |= len(later) == _ROWS_AFTER and later.sum() <= 2
    ongoing = rows == (len(seen) - 1 - seen[::-1].argmax(axis=0))[columns]
    long_enough = lengths >= np.where(ongoing, _SHORTEST_ONGOING, _SHORTEST)
    # A frozen run is no part of what is usual, so finding one may bring a later one to light.
    while (tried := np.flatnonzero(long_enough & ~frozen[run])).size:
        real = np.ones(still.shape, dtype=bool)
        real[rows[frozen[run]], columns[frozen[run]]] = False
        place = rows[tried], columns[tried], rows[heads[run[tried]]], lengths[tried]
        found = _chance(still & real, seen & real, *place) < np.where(ongoing[tried], _CHANCE_ONGOING, _CHANCE)
        if not found.any():
            break
        frozen[run[tried[found]]] = True
    return [
        _with_its_start(
            Finding("frozen", int(wanted[columns[head]]), int(keys[rows[head]]), int(keys[rows[head + count - 1]])),
            known if after[head] <= 0 or not seen[: after[head], columns[head]].any() else (),
        )
        for head, count in zip(heads[frozen].tolist(), counts[frozen].tolist(), strict=True)
    ]


def _with_its_start(run: Finding, known: Sequence[Finding]) -> Finding:
    """A run that fills the rows from their beginning began where it was known to."""
    starts = [one.first for one in known if one.column == run.column and one.first <= run.first <= one.last]
    return replace(run, first=min(starts, default=run.first))
