"""Returns that follow the previous row's come from smoothed marks, or from markets that close at different hours."""

from collections.abc import Sequence

import numpy as np

from models_core.data.findings.finding import FOREVER, Finding
from models_core.data.findings.strips import Cellwise, Values, by_strips
from models_core.data.findings.usual import NOTHING, overall_moves
from models_core.numerics.arrays import Index, Matrix
from models_core.numerics.gaps import mean_of_seen

_MOST_ROWS, _FEWEST_ROWS = 1000, 40
_LEADERS = 30
_LEAST = {"smoothed": 0.33, "asynchronous": 0.25}
"""A lower correlation than this is no finding, however many rows show it."""
_ERRORS = {"smoothed": 4.5, "asynchronous": 5.5}
"""A correlation must be this many standard errors from zero. Many leaders are tried, so that test is the stricter."""
_GONE = 0.17
"""A finding lapses once its correlation is under this."""


def _standardised(returns: Matrix, centred: Matrix, usual: Matrix) -> Matrix:
    """Clip at two usual moves, so that a crisis counts no more than a calm. Cash, which only accrues, gets NaN."""
    clipped = np.clip(centred / usual, -2, 2)
    clipped -= mean_of_seen(clipped)
    rises, falls = (returns > NOTHING).sum(axis=0), (returns < -NOTHING).sum(axis=0)
    moves = (np.minimum(rises, falls) > 0.1 * (rises + falls)) & (rises + falls >= _FEWEST_ROWS)
    return np.where(moves, clipped / np.sqrt(np.maximum(mean_of_seen(clipped**2), NOTHING)), np.nan)


def _correlations(returns: Matrix) -> Matrix:
    """Return five rows, with a column for each asset.

    They are its correlation with its own row before and the count of such pairs, the same for its likeliest leader, and
    the number of its first row with a value.
    """
    k, means = returns.shape[1], by_strips(mean_of_seen, returns)
    centred = Cellwise(np.subtract, returns, np.broadcast_to(means, returns.shape))
    parts = returns, centred, np.broadcast_to(overall_moves(centred), returns.shape)
    leaders = np.unique(np.linspace(0, k - 1, _LEADERS).round().astype(int))
    leading = _standardised(*(part[:, leaders] for part in parts))[:-1]
    leader_seen, leading = 1.0 * ~np.isnan(leading), np.nan_to_num(leading)

    def of_strip(columns: Index, *strip: Matrix) -> Matrix:
        scores = _standardised(*strip)
        seen, scores = 1.0 * ~np.isnan(scores), np.nan_to_num(scores)
        own_count = (seen[1:] * seen[:-1]).sum(axis=0)
        own = (scores[1:] * scores[:-1]).sum(axis=0) / np.maximum(own_count, 1)
        counts = seen[1:].T @ leader_seen
        led = np.where(columns[0, :, None] == leaders, 0.0, scores[1:].T @ leading / np.maximum(counts, 1))
        best = np.arange(len(led)), (led * np.sqrt(counts)).argmax(axis=1)
        return np.array([own, own_count, led[best], counts[best], seen.argmax(axis=0)])

    return by_strips(of_strip, np.broadcast_to(np.arange(k), returns.shape), *parts)


def find_serial(keys: Index, returns: Values, known: Sequence[Finding] = ()) -> list[Finding]:
    """Find the assets whose returns follow their own of the row before, or another asset's.

    Args:
        keys: The T rows' keys.
        returns: The (T, k) returns, of which the last 1000 rows are used.
        known: The findings of these two kinds that stand. Each stays until its correlation has all but gone.
    """
    if len(keys := keys[-_MOST_ROWS:]) <= _FEWEST_ROWS:
        return list(known)
    own, own_count, led, led_count, first_rows = _correlations(by_strips(lambda part: part[-_MOST_ROWS:], returns))
    tests = {"smoothed": (own, own_count), "asynchronous": (led, led_count)}

    found = {one.column: one for one in known if own_count[one.column] < _FEWEST_ROWS}
    found |= {one.column: one for one in known if tests[one.code][0][one.column] > _GONE}
    for code in ("smoothed", "asynchronous"):
        correlation, count = tests[code]
        shown = (count >= _FEWEST_ROWS) & (correlation > _LEAST[code]) & (correlation * np.sqrt(count) > _ERRORS[code])
        for column in np.flatnonzero(shown).tolist():
            first = int(keys[int(first_rows[column])])
            found.setdefault(column, Finding(code, column, first, FOREVER, size=round(float(correlation[column]), 3)))
    return list(found.values())
