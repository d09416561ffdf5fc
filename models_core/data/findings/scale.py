"""A run of values that are a hundred times too small or too large has probably been sent in other units."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from models_core.data.findings.finding import Finding, covered
from models_core.data.findings.strips import Cellwise, Values, by_strips, strips, with_gaps
from models_core.data.findings.usual import NOTHING, typical_sizes
from models_core.numerics.arrays import Array, Index, Mask, Matrix, Vector

_REGIMES = {0.01: 0.5, 100.0: 12.0}
"""Each factor between units competes with a real change of volatility: a calm that halves it, or a crisis."""
_MOST_FOR_A_VALUE = 4.6
"""One value is at most a hundred times as likely in other units. So a single wild one is a jump, and no run."""
_MOST_AGAINST = 8.0
_MOST_FOR_A_ROW = 3 * _MOST_FOR_A_VALUE
_CONVINCING = 17.0
"""The logarithm of a likelihood ratio, which takes four values of one asset, or two rows of several."""


def _density(sizes: Array) -> Array:
    """The density of the logarithm of a Student-t(4) value's size, whose geometric mean is 1."""
    return sizes / (1 + 0.1 * sizes**2) ** 2.5


def _evidence(sizes: Array, usual: Array | float, factor: float) -> Array:
    """Return the log-likelihood ratio of each value's being `factor` times its true size. Zeros and gaps give 0."""
    ratios = np.where(sizes > NOTHING, np.minimum(sizes / usual, 1e9), np.nan)
    real = (_density(ratios) + _density(ratios / _REGIMES[factor])) / 2
    odds = np.log(_density(ratios / factor) / real)
    return np.nan_to_num(np.clip(odds, -_MOST_AGAINST, _MOST_FOR_A_VALUE))


def _row_totals(evidence: Cellwise) -> Matrix:
    """Return the (T, 1) total evidence of each row on which all that moved seem to be in the other units, or NaN."""
    agreed, totals = np.arange(evidence.shape[0]), np.full((evidence.shape[0], 1), np.nan)
    for strip in (slice(2), *strips(evidence.shape)):  # Two columns rule out nearly every row.
        agreed = agreed[(evidence[agreed, strip] >= 0).all(axis=1)]
    for some in strips((evidence.shape[1], len(agreed))):
        totals[agreed[some]] = evidence[agreed[some]].sum(axis=1, keepdims=True)
    return totals


def _support(evidence: Array, totals: Array) -> Array:
    """Return what the other assets add to some columns' evidence, given its rows' totals."""
    others = np.minimum(totals - evidence, _MOST_FOR_A_ROW - _MOST_FOR_A_VALUE)
    return np.where(~np.isnan(totals) & (evidence > 0), others, 0.0)


def _length(evidence: Vector, credit: float) -> int:
    """Return how many values the run has that starts with these, or 0. It ends where the evidence for it peaks."""
    totals = credit + evidence.cumsum()
    lost = (totals <= 0) | (totals < np.maximum.accumulate(totals) - _CONVINCING)
    totals = totals[: int(lost.argmax())] if lost.any() else totals
    return int(totals.argmax()) + 1 if len(totals) and totals.max() > _CONVINCING else 0


def _may_start(evidence: Matrix) -> Mask:
    """Return the cells with evidence that the next few rows of their column bear out."""
    ahead = np.vstack([evidence, np.zeros((6, evidence.shape[1]))]).cumsum(axis=0)
    gains = np.maximum.reduce([ahead[step : step + len(evidence)] for step in (1, 3, 6)]) - ahead[: len(evidence)]
    return (evidence > 0) & (gains + evidence > _CONVINCING / 2)


def _runs(
    keys: Index, table: str, doubtful: Cellwise, usual: Matrix, factor: float, known: Sequence[Finding]
) -> Iterator[Finding]:
    """Find the runs of values that are `factor` times their true size."""
    evidence = Cellwise(partial(_evidence, factor=factor), doubtful, usual)
    totals = _row_totals(evidence)
    starts = by_strips(lambda part: _may_start(part + _support(part, totals)), evidence)
    resumed = {(int(keys.searchsorted(one.first)), one.column): one for one in known if one.ratio == factor}
    reached: dict[int, int] = {}
    for row, column in sorted({*resumed, *map(tuple, np.argwhere(starts).tolist())}):
        if row < reached.get(column, 0):
            continue
        before = resumed.get((row, column))
        size = before.usual if before else float(usual[row, column])
        own, support = (
            _evidence(doubtful[row:, column], size, factor),
            _support(evidence[row:, column], totals[row:, 0]),
        )
        began = before.first if before and before.first < keys[0] else None
        if length := _length(own + support, _CONVINCING if began is not None else 0.0):
            reached[column] = row + length
            first, last = int(keys[row]) if began is None else began, int(keys[row + length - 1])
            yield Finding("scale_change", column, first, last, table, usual=size, ratio=factor)


def find_scale_changes(
    keys: Index, table: str, sizes: Values, confirmed: Mask, known: Sequence[Finding] = ()
) -> list[Finding]:
    """Find the runs of values in other units.

    Args:
        keys: The T rows' keys.
        table: The name of the table that the sizes come from.
        sizes: The (T, k) sizes of its values, in the units of decimal log returns.
        confirmed: The cells that are known to be real, and so are in no run.
        known: The runs that were found before. Each goes on being measured against the size that was usual before it.
    """
    usual = by_strips(typical_sizes, with_gaps(sizes, covered(known, keys, sizes.shape[1])))
    doubtful = with_gaps(sizes, confirmed)
    found = [run for factor in _REGIMES for run in _runs(keys, table, doubtful, usual, factor, known)]
    return _without_recoveries(found, keys)


def _without_recoveries(found: list[Finding], keys: Index) -> list[Finding]:
    """After a long run the other units have become usual, so the return to the right ones looks like a new run."""
    kept: list[Finding] = []
    for one in sorted(found, key=lambda one: (one.column, one.first)):
        follows = kept and kept[-1].column == one.column and kept[-1].ratio != one.ratio
        if not (follows and keys.searchsorted(one.first) <= keys.searchsorted(kept[-1].last) + 10):
            kept.append(one)
    return kept
