"""Levels that were sent as returns. A spread or a rate can be negative, so its sign does not give it away."""

import numpy as np

from models_core.data.findings import by_strips
from models_core.data.tables.table import Table
from models_core.numerics.arrays import Mask, Matrix
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import InputError, Notice, listing

_ENOUGH_ROWS = 20
_LEVEL = 0.85
"""The autocorrelation above which a series is a level. Even returns on appraisals stay below it."""


def _moments(values: Matrix) -> Matrix:
    """Return each column's variance, mean square, mean size, number of steps and mean squared step, as five rows."""
    steps = np.diff(values, axis=0)
    means = (
        mean_of_seen(part, otherwise=0.0) for part in ((values - mean_of_seen(values)) ** 2, values**2, np.abs(values))
    )
    return np.array([*means, (~np.isnan(steps)).sum(axis=0), mean_of_seen(steps**2)])


def _plainly_returns(values: Matrix) -> Mask:
    """Return the columns without gaps whose steps rule a level out. A mean square is at least the variance."""
    steps = np.diff(values, axis=0)
    return np.asarray(np.einsum("ti,ti->i", steps, steps) > 2 * (1 - _LEVEL) * np.einsum("ti,ti->i", values, values))


def check_not_levels(returns: Table, inferred: bool, notices: list[Notice]) -> None:
    """A risk-free rate is as persistent as a level, but small beside the other returns, and passes with a warning."""
    if len(returns) <= _ENOUGH_ROWS or by_strips(_plainly_returns, returns.values).all():
        return
    variance, square, size, steps, squared_step = by_strips(_moments, returns.values)
    judged = (steps >= _ENOUGH_ROWS) & (variance > 1e-20 * square)
    if not (levels := judged & (squared_step < 2 * (1 - _LEVEL) * variance)).any():
        return
    names, rest = np.array(returns.columns), judged & ~levels
    usual = np.median(np.sqrt(variance[rest])) if rest.any() else 0.0
    large = levels & (size > usual)
    if large.any() and (inferred or 2 * levels.sum() >= judged.sum()):
        raise InputError(
            "levels_as_returns",
            f"The values of {listing(names[large])} are levels, not returns: their autocorrelation is near 1. Levels "
            "that cross zero have no log returns, so send their differences as 'returns'. If they are returns after "
            "all, give 'return_type'.",
        )
    detail = (
        f"The autocorrelation of {listing(names[levels])} is near 1, as that of a level or of a rate of interest is."
    )
    notices.append(Notice("persistent_returns", detail, tuple(names[levels].tolist())))
