"""These checks screen a window of data before a model is fitted. They are quick enough to run before queueing."""

from collections.abc import Sequence

import numpy as np

from models_core.arrays import Matrix, is_positive_definite, second_moment, to_correlation
from models_core.errors import InputError, Notice, listing
from models_core.panel import Panel

MIN_ROWS = 100
_SHORT = 500
_JUMP = 15.0
"""A jump is measured in robust standard deviations. A 2-for-1 split of a stock with 2% daily volatility is 35."""
_MANY_ZEROS = 0.2
_NEARLY_IDENTICAL = 0.995
NEARLY_IDENTICAL_INTRADAY = 0.98
"""Noise and asynchronous prices lower realized correlations."""


def check_rows(panel: Panel, model: str, minimum: int) -> list[Notice]:
    """Check that the panel is long enough for a model, whose name goes into the message.

    Returns:
        A warning if an estimated model has fewer than 500 rows, and otherwise an empty list.

    Raises:
        InputError: The panel has fewer than `minimum` rows.
    """
    rows = len(panel)
    if rows < minimum:
        raise InputError("too_few_rows", f"'{model}' needs at least {minimum} rows, and there are {rows}.")
    if minimum >= MIN_ROWS and rows < _SHORT:
        return [Notice("short_sample", f"Only {rows} rows: estimates from fewer than {_SHORT} are imprecise.")]
    return []


def check_moving(panel: Panel, table: str) -> None:
    """Raise `InputError` if some asset's series never changes in the panel's (T, k) table of this name."""
    series = getattr(panel, table)
    highest, lowest = series.max(axis=0), series.min(axis=0)
    if (flat := highest - lowest <= 1e-9 * np.maximum(highest, -lowest)).any():
        raise InputError(
            "constant_series",
            f"'{table}' never changes for {listing(np.array(panel.assets)[flat])} from {panel.dates[0]} to "
            f"{panel.dates[-1]}, so there is no variance to model. Leave them out.",
        )


def check_returns(panel: Panel, full_rank: bool) -> list[Notice]:
    """Screen the panel's returns for series that cannot be modelled, and for signs of bad data.

    Args:
        panel: A panel with returns.
        full_rank: Whether the model needs a sample correlation matrix that is not singular.

    Returns:
        Warnings of nearly identical assets, of returns beyond 15 robust standard deviations, and of assets with more
        than 20% of their returns exactly zero.

    Raises:
        InputError: A series is constant, or `check_dependence` refuses the correlations.
    """
    check_moving(panel, "returns")
    returns, assets = panel.returns, panel.assets
    centred = returns - returns.mean(axis=0)
    spread = np.sqrt((centred**2).mean(axis=0))
    notices = check_dependence(to_correlation(second_moment(centred)), assets, full_rank)

    size = np.abs(centred)
    usual = 1.2533 * np.minimum(size, 3 * spread).mean(axis=0)
    if jumps := [
        f"{assets[asset]} on {panel.dates[row]} ({returns[row, asset]:.3g})"
        for row, asset in sorted(np.argwhere(size > _JUMP * usual), key=lambda at: -size[at[0], at[1]] / usual[at[1]])
    ]:
        detail = f"Extreme returns, used as they are: {listing(jumps)}. Check for unadjusted splits and bad prices."
        notices.append(Notice("extreme_return", detail))
    zeros = returns == 0
    if stale := [
        f"{assets[asset]} ({zeros[:, asset].mean():.0%}, first on {panel.dates[zeros[:, asset].argmax()]})"
        for asset in np.flatnonzero(zeros.mean(axis=0) > _MANY_ZEROS)
    ]:
        detail = f"Many returns are exactly zero: {listing(stale)}. Stale prices understate risk and correlation."
        notices.append(Notice("many_zero_returns", detail))
    return notices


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
    closeness = np.abs(np.triu(correlation, 1))
    close = sorted(np.argwhere(closeness > near), key=lambda at: -closeness[at[0], at[1]])
    if same := [f"{assets[i]} and {assets[j]}" for i, j in close if closeness[i, j] > 1 - 1e-10]:
        raise InputError("identical_series", f"These move exactly together: {listing(same)}. Keep one of each pair.")
    if full_rank and not is_positive_definite(correlation, 1e-10):
        loadings = np.abs(np.linalg.eigh(correlation)[1][:, 0])
        involved = [assets[i] for i in np.argsort(-loadings) if loadings[i] > 1e-3 * loadings.max()]
        raise InputError(
            "collinear_series", f"One of {listing(involved)} is an exact combination of the others. Leave it out."
        )
    if not close:
        return []
    pairs = [f"{assets[i]} and {assets[j]} ({correlation[i, j]:.4f})" for i, j in close]
    detail = f"Nearly identical assets: {listing(pairs, 20)}. Weights between them will be extreme and unstable."
    return [Notice("nearly_identical", detail)]
