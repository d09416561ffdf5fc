"""The error of a mean loss is measured by the slowest waves in the losses, since differences can last for months.

Project n values on a constant and on the first few cosines. If their mean is zero, those projections are nearly
independent and alike, whatever the dependence from day to day. The first over the root mean square of the others is
then Student's t, with as many degrees of freedom as there are cosines (Muller, 2007).
"""

import numpy as np
import scipy

from models_core.models.variance.exponential_mean import running_means
from models_core.numerics.arrays import Array

FEWEST_FORECASTS = 10
_SHORTEST_ROWS = 30
"""Each cosine after the first needs at least this many rows, and twice the horizon."""
_HALF_LIFE = 10
_UNDERSTATED = 0.08
"""Where weighted differences last longest, their cosines understate the error of their mean by about this share."""


def cosine_count(forecasts: int, horizon: int = 1, origin_every: int = 1) -> int:
    """Return how many cosines keep a test's size: 1 under 60 daily forecasts, 4 for 250, 5 for 750 and 8 for 2,500.

    More cosines give more power, but understate the error of differences that last. The usual rule, 0.4 n^(2/3), has
    over six times as many. The result is zero where the forecasts are too few for any test.
    """
    rows = forecasts * origin_every
    if forecasts < FEWEST_FORECASTS or rows < 2 * horizon:
        return 0
    room = max(rows // max(_SHORTEST_ROWS, 2 * horizon), 1)
    return min(max(4, round(forecasts**0.5 / 6)), room, forecasts // 3)


def weighted_cosine_count(cosines: int, rows: int) -> int:
    """Return how many of the cosines a weighted test may have: 2 for 250 rows, 3 for 750 and 5 for 2,500.

    Weighted differences last longer than plain ones. Where those have a single cosine, no test would keep its size.
    """
    return min(cosines, round(rows**0.5 / 10)) if cosines > 1 else 0


def projections(series: Array, cosines: int) -> Array:
    """Return the (1 + cosines, ...) projections of (n, ...) series. The first is the mean times the root of n."""
    return np.asarray(scipy.fft.dct(series, axis=0, norm="ortho")[: cosines + 1])


def t_ratios(level: Array, squares: Array, cosines: int) -> Array:
    """Return the t-statistics, given the first projection and the sum of the squares of all the projections."""
    return level / np.sqrt(np.maximum(squares - level**2, 1e-15 * squares) / cosines + 1e-300)


def weighted(differences: Array) -> Array:
    """Divide each of (n, ...) differences by an exponential mean of their sizes, up to and including its own.

    A crisis then counts no more than a calm spell, where it would otherwise decide both a mean and its error (Harvey,
    Leybourne and Zu, 2024). Their mean is then made a little smaller, so that a test of it keeps its size.
    """
    sizes = running_means(np.abs(differences), 0.5 ** (1 / _HALF_LIFE))
    scaled = differences / np.maximum(sizes, 1e-300)
    return np.asarray(scaled - _UNDERSTATED * scaled.mean(axis=0))
