"""The kernel splits each row into the market's move and each asset's own, and takes news out of the latter.

An asset's market is the mean of the other assets that have no announcement on that row. docs/news.md has the method.
"""

import math

from numba import types

from models_core.numerics.arrays import Cube, Matrix, Vector
from models_core.numerics.kernels.compiler import helper, kernel, read, write

EXPOSURE, MARKET, QUICK, SLOW, LASTING, UNREST, EXCESS, ANNOUNCED, JUMPS, ROWS, STATE_ROWS = range(11)
"""The rows of the state. An asset's beta is EXPOSURE / MARKET.

QUICK and SLOW are exponential means of its own move's square, LASTING is that square's mean in the window, and UNREST
is what is left of its latest jumps. EXCESS sums what its ANNOUNCED announcements added to the square, and JUMPS what
was cut off in its ROWS other rows, both as multiples of their `_base`.
"""
FLOOR = 1e-8
_BETA_RATE, _QUICK_RATE, _SLOW_RATE, _START_ROWS = 0.006, 0.06, 0.008, 20
_QUICK_SHARE = 0.8
"""The share of the quick mean in an asset's usual square."""
_LARGE = 9.0
"""A square counts as at most so many usual ones in the other assets' market and bound."""
_LEFT_OF_RETURN, _LEFT_OF_SIZE = 3.0, 1.3
"""An announcement leaves at most so many usual squares. Ranges and realized volatilities have less noise."""
_LEFT_OF_JUMP_SIZE = 4.0
_LEAST_FOLLOWING = 0.03
"""An asset of which the others explain less than this is a market by itself, and its crash is no jump."""
_UNREST_SHARE, _UNREST_DECAY, _JUMPS_DECAY = 0.1, 0.7, 0.999
_MOST_EXCESS, _MOST_JUMP = 200.0, 150.0
_PANEL_ANNOUNCEMENTS, _PRIOR_ANNOUNCEMENTS = 5.0, 3.0
"""The panel's mean counts as five of an asset's own announcements, and the prior as three of the panel's."""
_PANEL_ROWS, _PRIOR_ROWS, _PRIOR_JUMPS = 300.0, 2000.0, 0.04


@helper
def _plain_sums(row: Vector, shares: Vector) -> tuple[float, float]:
    """Return the sum and the count of the values that are seen, and hold no announcement."""
    total, count = 0.0, 0.0
    for i in range(len(row)):
        plain = (row[i] == row[i]) & (shares[i] == 0)
        total += row[i] if plain else 0.0
        count += 1.0 if plain else 0.0
    return total, count


@helper
def _mean_of_others(total: float, count: float, value: float, share: float) -> float:
    total, count = (total - value, count - 1) if share == 0 else (total, count)
    return total / count if count > 0 else 0.0


@helper
def _cut(value: float, own: float, square: float) -> float:
    """Return the value with its own move cut to this square. It only ever moves toward zero."""
    if not own * own > square:
        return value
    return min(max(value - own + math.copysign(math.sqrt(square), own), min(value, 0.0)), max(value, 0.0))


@helper
def _kept_of_jump(size: float) -> float:
    """Return what the model sees of a jump's square. Both are in multiples of the bound's.

    The further a move passes the bound, the more surely it is one piece of news, so this falls from 1 to about a third.
    Only a huge one leaves its asset more stirred again, and never beyond 1.62.
    """
    return 0.12 + 0.88 / size + min(0.015 * (size - 1), 1.5)


@helper
def _base(state: Matrix, i: int, of_jumps: bool) -> float:
    """Return the variance that an asset's news is a multiple of. Jumps grow least with its volatility."""
    if of_jumps:
        return max(math.sqrt(state[SLOW, i] * state[LASTING, i]), FLOOR)
    return max((state[QUICK, i] + state[SLOW, i]) / 2, FLOOR)


@helper
def _expect(state: Matrix, prior_excess: float, announced: Vector, jumps: Vector) -> None:
    """Write each asset's variance of an announcement and of one row's jumps. Both are drawn toward the panel's."""
    excess = state[EXCESS].sum() + _PRIOR_ANNOUNCEMENTS * prior_excess
    excess *= _PANEL_ANNOUNCEMENTS / (state[ANNOUNCED].sum() + _PRIOR_ANNOUNCEMENTS)
    cut = _PANEL_ROWS * (state[JUMPS].sum() + _PRIOR_ROWS * _PRIOR_JUMPS) / (state[ROWS].sum() + _PRIOR_ROWS)
    for i in range(len(jumps)):
        multiple = max(state[EXCESS, i] + excess, 0.0) / (state[ANNOUNCED, i] + _PANEL_ANNOUNCEMENTS)
        announced[i] = multiple * _base(state, i, False)
        jumps[i] = (state[JUMPS, i] + cut) / (state[ROWS, i] + _PANEL_ROWS) * _base(state, i, True)


@helper
def _split(row: Vector, shares: Vector, betas: Vector, usual: Vector, own: Vector, stirs: Vector) -> None:
    """Write each own move, and by how much the other assets' exceed their usual squares, if they do."""
    total, count = _plain_sums(row, shares)
    for i in range(len(row)):  # A first cut keeps one asset's jump out of the others' market.
        move = row[i] - betas[i] * _mean_of_others(total, count, row[i], shares[i])
        stirs[i] = _cut(row[i], move, _LARGE * usual[i])
    total, count = _plain_sums(stirs, shares)
    for i in range(len(row)):
        own[i] = row[i] - betas[i] * _mean_of_others(total, count, stirs[i], shares[i])
        size = own[i] * own[i] / usual[i]
        stirs[i] = _LARGE if size > _LARGE else size
    total, count = _plain_sums(stirs, shares)
    for i in range(len(row)):
        stirs[i] = max(_mean_of_others(total, count, stirs[i], shares[i]), 1.0)


@helper
def _learn(row: Vector, shares: Vector, betas: Vector, state: Matrix) -> None:
    """Move the means through a calmed row. Those of an asset with an announcement stand still."""
    total, count = _plain_sums(row, shares)
    for i in range(len(row)):
        if (row[i] == row[i]) & (shares[i] == 0):
            market = _mean_of_others(total, count, row[i], 0.0)
            square = (row[i] - betas[i] * market) ** 2
            state[EXPOSURE, i] += _BETA_RATE * (row[i] * market - state[EXPOSURE, i])
            state[MARKET, i] += _BETA_RATE * (market * market - state[MARKET, i])
            state[QUICK, i] += _QUICK_RATE * (square - state[QUICK, i])
            state[SLOW, i] += max(_SLOW_RATE, 1 / (state[ROWS, i] + _START_ROWS)) * (square - state[SLOW, i])


@kernel(write(2), read(2), read(1), read(1), write(2), types.boolean, types.float64, types.float64, write(3), write(2))
def own_moves_filter(
    values: Matrix,
    shares: Matrix,
    centre: Vector,
    scale: Vector,
    state: Matrix,
    has_market: bool,
    bound: float,
    prior_excess: float,
    path: Cube,
    scratch: Matrix,
) -> None:
    """Take the news out of the (T, k) values in place, and move the state through them. NaN is a gap.

    `shares` has each cell's share of an announcement, and `path`, (2, T, k), gets what `_expect` gave before each row.
    Either may have one row in place of T. An own move of over `bound` usual ones is a jump. A negative share marks a
    range or a realized volatility whose return was one. `scratch` is (5, k).
    """
    row, betas, usual, own, stirs = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for t in range(len(values)):
        share, at = shares[min(t, len(shares) - 1)], min(t, path.shape[1] - 1)
        _expect(state, prior_excess, path[0, at], path[1, at])
        for i in range(len(row)):
            row[i] = (values[t, i] - centre[i]) / scale[i]
            betas[i] = state[EXPOSURE, i] / max(state[MARKET, i], FLOOR) if has_market else 0.0
            usual[i] = max(_QUICK_SHARE * state[QUICK, i] + (1 - _QUICK_SHARE) * state[SLOW, i], FLOOR)
        _split(row, share, betas, usual, own, stirs)
        has_others = _plain_sums(row, share)[1] > 1
        for i in range(len(row)):
            if row[i] != row[i]:
                continue
            square, ordinary, calm = own[i] * own[i], usual[i] * stirs[i], row[i]
            if share[i] > 0:
                kept = min(square * usual[i] / (usual[i] + share[i] * path[0, at, i]), _LEFT_OF_RETURN * ordinary)
                kept = kept if has_market else min(square, _LEFT_OF_SIZE * ordinary)
                calm += math.copysign(math.sqrt(kept), own[i]) - own[i]
                state[EXCESS, i] += min((square - ordinary) / _base(state, i, False), _MOST_EXCESS)
                state[ANNOUNCED, i] += share[i]
            elif share[i] < 0:
                calm = min(calm, math.sqrt(_LEFT_OF_JUMP_SIZE * ordinary))
            else:  # The bound is wider on a stormy day, soon after a jump, and while the asset's volatility is rising.
                most = bound**2 * (ordinary + state[UNREST, i]) * max(usual[i] / max(state[SLOW, i], FLOOR), 1.0)
                follows = betas[i] > 0 and betas[i] * state[EXPOSURE, i] > _LEAST_FOLLOWING * state[SLOW, i]
                if square > most and has_others and follows:
                    calm = _cut(row[i], own[i], most * _kept_of_jump(square / most))
                cut = square - (own[i] + (calm - row[i])) ** 2
                state[UNREST, i] = _UNREST_DECAY * state[UNREST, i] + _UNREST_SHARE * cut
                state[JUMPS, i] = _JUMPS_DECAY * state[JUMPS, i] + min(cut / _base(state, i, True), _MOST_JUMP)
                state[ROWS, i] = _JUMPS_DECAY * state[ROWS, i] + 1
            if calm != row[i]:
                row[i], values[t, i] = calm, centre[i] + calm * scale[i]
        _learn(row, share, betas, state)
