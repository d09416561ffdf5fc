"""A move is judged by the asset's usual one, and by what the other assets did on that row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from models_core.data.findings.finding import Finding
from models_core.data.findings.strips import Cellwise, Values, by_strips, strips
from models_core.data.findings.usual import overall_moves, typical_sizes, usual_moves
from models_core.numerics.arrays import Index, Mask, Matrix, Vector
from models_core.utils.threads import in_order

JUDGED_AGAIN = 20
"""A new value can change what this many rows before it mean, as when it makes a spike of a jump."""
_JUMP = 12.0
"""A move is a jump if, net of the market's, it is this many usual ones. A stock has one in about thirty years."""
_SPLIT = 8.0
"""Fewer are enough where a round ratio explains the move."""
_LEFT = 2.0
"""A ratio explains a move if it leaves no more than this many usual ones."""
_LATELY, _OVER_LATELY = 5, 3.0
"""A split must also be three times every move of the five rows before it. A collapse usually builds up."""
_SMALLEST = 0.02
"""A smaller move than this is no finding, however calm the asset."""
_SMALLEST_OF_RATE = 0.005
_WITNESS = 30.0
"""No market has moved by this many usual moves, so an asset that did says nothing about the market."""
_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_RATIOS = np.array([*_SPLITS, 100, 1000, 10_000], dtype=np.float64)


@dataclass(frozen=True)
class _Move:
    """One return, less the part that the other assets account for, and how large that rest usually is."""

    net: float
    noise: float
    if_simple: float = 0.0
    """What `net` gains if the return, which was read as a log return, is a simple one."""


def _others(scores: Vector, column: int) -> Vector:
    others = np.delete(scores, column)
    return np.asarray(others[np.abs(others) < _WITNESS])


def _net_of_the_market(scores: Vector, column: int, usual: float, may_be_simple: bool) -> _Move:
    """The market is the median of the others' moves, each in units of its usual one. Not every asset follows it."""
    others = _others(scores, column)
    market = float(np.median(others)) if len(others) else 0.0
    spread = 1.48 * float(np.median(np.abs(others - market))) if len(others) > 2 else 0.0
    value, noise = scores[column] * usual, np.hypot(max(1.0, spread), market / 3) * usual
    return _Move(value - market * usual, noise, np.log1p(value) - value if may_be_simple and value > -1 else 0.0)


def _fitting_ratio(net: float, noise: float) -> tuple[float, float] | None:
    """Return the split, in new shares for one old, that would leave a usual move, and that move."""
    rests = np.abs(abs(net) - np.log(_RATIOS))
    ratio, left = float(_RATIOS[rests.argmin()]), float(rests.min())
    if ratio < 2:  # No company joins three shares into two.
        return (ratio, left) if net < 0 and left < _LEFT * noise else None
    # A price that halves or doubles in a day is seldom real, so there a larger rest is allowed.
    return (ratio if net < 0 else 1 / ratio, left) if left < 2 * _LEFT * noise else None


def _round_ratio(move: _Move) -> float | None:
    """Return the likelier split under the two types of return. A simple one shrinks the day's own move by the ratio."""
    costs = {}
    for gain in {0.0, move.if_simple}:
        if found := _fitting_ratio(move.net + gain, move.noise):
            costs[(found[1] / move.noise) ** 2 / 2 - (np.log(found[0]) if gain else 0.0)] = found[0]
    return costs[min(costs)] if costs else None


def _undoes(back: _Move, move: _Move) -> bool:
    left = min(abs(move.net + back.net), abs(move.net + move.if_simple + back.net + back.if_simple))
    return bool(left < min(abs(move.net) / 2, 4 * np.hypot(move.noise, back.noise)))


def _judge(move: _Move, lately: float, jump: Finding) -> Finding | None:
    if abs(move.net) > max(_SPLIT * move.noise, _OVER_LATELY * lately) and (ratio := _round_ratio(move)):
        slipped = max(ratio, 1 / ratio) > 1.5 * _SPLITS[-1]
        return replace(jump, code="scale_change" if slipped else "probable_split", ratio=ratio)
    return jump if abs(move.net) > _JUMP * move.noise else None


def _usual_from_the_start(real: Matrix, spans: Matrix) -> Matrix:
    """An asset's first moves are judged by those that follow, which is the same however many more have come.

    Where those are too few as well, the size is infinite.
    """
    usual = usual_moves(real)
    early = usual[:-JUDGED_AGAIN]
    np.copyto(early, usual[JUDGED_AGAIN:], where=np.isnan(early))
    usual[np.isnan(usual) & ~np.isnan(real)] = np.inf
    return np.multiply(usual, np.sqrt(spans), out=usual)


def _usual_over_spans(real: Cellwise, spans: Values, since: int) -> Matrix:
    """Return the usual size of each return, given how many periods it covers. `real` has them scaled to one period."""
    usual = by_strips(_usual_from_the_start, real, spans)
    if (unknown := np.isinf(usual[since:]).any(axis=0)).any():
        overall = overall_moves(real)[0]
        for column in np.flatnonzero(unknown).tolist():
            np.copyto(own := usual[:, column], overall[column] * np.sqrt(spans[:, column]), where=np.isinf(own))
    return usual


def _far_from_the_market(scores: Matrix) -> Mask:
    """Rule out most moves at once. Without any one asset, a row's median stays between its two neighbours."""
    witnesses = np.sort(np.where(seen := np.abs(scores) < _WITNESS, scores, np.inf))
    count = seen.sum(axis=1, keepdims=True)
    low, high = (np.take_along_axis(witnesses, at * (count > 3), 1) for at in ((count - 1) // 2 - 1, count // 2 + 1))
    return (count < 4) | (scores > low + 0.99 * _SPLIT) | (scores < high - 0.99 * _SPLIT)


def _suspects(returns: Values, usual: Matrix, since: int, rates: Mask) -> Iterator[tuple[int, int, Vector]]:
    """Yield the row and the column of each move that may be a finding, and that row's moves over their usual ones."""
    smallest = np.where(rates, _SMALLEST_OF_RATE, _SMALLEST)

    def among(later: slice) -> list[tuple[int, int, Vector]]:
        rows = slice(since + later.start, since + later.stop)
        scores = (moves := returns[rows]) / usual[rows]
        large = (np.abs(scores) > _SPLIT / 2) & (np.abs(moves) > smallest) & _far_from_the_market(scores)
        cells = (divmod(cell, len(rates)) for cell in np.flatnonzero(large).tolist())
        return [(rows.start + row, column, scores[row]) for row, column in cells]

    return chain.from_iterable(in_order(among, strips((len(rates), max(len(usual) - since, 0)))))


def find_moves(
    keys: Index,
    returns: Values,
    spans: Values | None = None,
    since: int = 0,
    may_be_simple: bool = False,
    rates: Mask | None = None,
) -> list[Finding]:
    """Find jumps, probable splits, slipped decimal points and spikes.

    Args:
        keys: The T rows' keys.
        returns: The (T, k) decimal log returns, with NaN for gaps.
        spans: How many periods each return covers, unless all cover one.
        since: The first row to judge. The rows before it are only history.
        may_be_simple: Whether the returns were only assumed to be log returns.
        rates: Which columns are the changes of rates, which have no splits.

    Returns:
        The findings. A spike runs from the row of the bad price to the row that undoes it.
    """
    spans = np.broadcast_to(1.0, returns.shape) if spans is None else spans
    real = Cellwise(lambda values, periods: values / np.sqrt(periods), returns, spans)
    usual, found = _usual_over_spans(real, spans, since), []
    explained = np.zeros(returns.shape, dtype=bool)
    rates = np.zeros(returns.shape[1], dtype=bool) if rates is None else rates
    for row, column, scores in _suspects(returns, usual, since, rates):
        if explained[row, column]:  # It undid a spike.
            continue
        move, key = _net_of_the_market(scores, column, usual[row, column], may_be_simple), int(keys[row])
        jump = Finding("jump", column, key, key, size=float(returns[row, column]), usual=float(usual[row, column]))
        before = slice(max(row - _LATELY, 0), row), column
        lately = np.fmax.reduce(np.abs(real[before][~explained[before]]), initial=0.0)
        if not (finding := _judge(move, np.inf if rates[column] else lately, jump)):
            continue
        if (later := np.flatnonzero(~np.isnan(returns[row + 1 : row + 1 + JUDGED_AGAIN, column]))).size:
            following = row + 1 + int(later[0])
            scores = returns[following] / usual[following]
            if _undoes(_net_of_the_market(scores, column, usual[following, column], may_be_simple), move):
                finding = replace(jump, code="spike", last=int(keys[following]))
                explained[[row, following], column] = True
        if finding.ratio not in (None, _SPLITS[0]):
            explained[row, column] = True
        found.append(finding)
    return found


def find_size_spikes(keys: Index, table: str, sizes: Values, returns: Values | None, since: int = 0) -> list[Finding]:
    """Find the ranges or realized volatilities that neither the other assets' nor the asset's own return bear out.

    Args:
        keys: The T rows' keys.
        table: The name of the table that the sizes come from.
        sizes: The (T, k) ranges or square roots of realized variances, in the units of decimal log returns.
        returns: The returns on the same rows, if there are any.
        since: The first row to judge.
    """
    usual, found = by_strips(typical_sizes, sizes), []
    large = by_strips(lambda part, its_usual: (part / its_usual > _JUMP) & (part > _SMALLEST), sizes, usual)
    for row, column in (np.argwhere(large[since:]) + np.array([since, 0])).tolist():
        scores = sizes[row] / usual[row]
        others, size, key = _others(scores, column), float(sizes[row, column]), int(keys[row])
        market = max(float(np.median(others)) if len(others) else 1.0, 1.0)
        moved = 0.0 if returns is None else np.nan_to_num(abs(returns[row, column]))
        if scores[column] > _JUMP * market and size > 4 * moved:
            found.append(Finding("spike", column, key, key, table, size, float(usual[row, column])))
    return found
