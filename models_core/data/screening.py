"""Checks that screen a window of data before a model is fitted. They are quick enough to run before queueing."""

from collections.abc import Sequence

import numpy as np

from models_core.data.dependence import check_dependence, check_returns_dependence
from models_core.data.panel import Panel
from models_core.data.universe import idle_rows
from models_core.numerics.arrays import for_column_sums, to_correlation
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import InputError, Notice, listing

MIN_ROWS = 100
_SHORT = 500
_JUMP = 15.0
"""A jump is measured in robust standard deviations. A 2-for-1 split of a stock with 2% daily volatility is 35."""
_MANY_ZEROS = 0.2
NEARLY_IDENTICAL_INTRADAY = 0.98
"""Noise and asynchronous prices lower realized correlations."""


def check_rows(rows: int, model: str, minimum: int) -> list[Notice]:
    """Check that the panel is long enough for a model, whose name goes into the message.

    Returns:
        A warning if an estimated model has fewer than 500 rows, and otherwise an empty list.

    Raises:
        InputError: The panel has fewer than `minimum` rows.
    """
    if rows < minimum:
        raise InputError("too_few_rows", f"'{model}' needs at least {minimum} rows, and there are {rows}.")
    if minimum >= MIN_ROWS and rows < _SHORT:
        return [Notice("short_sample", f"Only {rows} rows: estimates from fewer than {_SHORT} are imprecise.")]
    return []


def check_moving(panel: Panel, table: str) -> None:
    """Raise `InputError` if some asset's series never changes in the panel's (T, k) table of this name."""
    series = for_column_sums(getattr(panel, table))
    highest, lowest = np.fmax.reduce(series), np.fmin.reduce(series)
    if (flat := highest - lowest <= 1e-9 * np.maximum(highest, -lowest)).any():
        raise InputError(
            "constant_series",
            f"'{table}' never changes for {listing(np.array(panel.assets)[flat])} from {panel.dates[0]} to "
            f"{panel.dates[-1]}, so there is no variance to model. Leave them out.",
        )


def check_returns(panel: Panel, full_rank: bool) -> list[Notice]:
    """Screen the panel's returns for assets that repeat others, and for signs of bad data.

    Args:
        panel: A panel with returns, which `check_moving` has passed.
        full_rank: Whether the model needs a sample correlation matrix that is not singular.

    Returns:
        Warnings of nearly identical assets, of returns beyond 15 robust standard deviations, and of assets with more
        than 20% of their returns exactly zero.

    Raises:
        InputError: `check_dependence` refuses the correlations.
    """
    returns, assets = for_column_sums(panel.returns), panel.assets
    centred = returns - mean_of_seen(returns)
    spread = np.sqrt(mean_of_seen(centred**2))
    notices = check_returns_dependence(centred, assets, full_rank)

    size = np.abs(centred)
    usual = 1.2533 * mean_of_seen(np.minimum(size, 3 * spread))
    if jumps := [
        f"{assets[asset]} on {panel.dates[row]} ({returns[row, asset]:.3g})"
        for row, asset in sorted(np.argwhere(size > _JUMP * usual), key=lambda at: -size[at[0], at[1]] / usual[at[1]])
    ]:
        detail = f"Extreme returns, used as they are: {listing(jumps)}. Check for unadjusted splits and bad prices."
        notices.append(Notice("extreme_return", detail))
    zeros = returns == 0
    share = zeros.sum(axis=0) / (~np.isnan(returns)).sum(axis=0)
    if stale := [
        f"{assets[asset]} ({share[asset]:.0%}, first on {panel.dates[zeros[:, asset].argmax()]})"
        for asset in np.flatnonzero(share > _MANY_ZEROS)
    ]:
        detail = f"Many returns are exactly zero: {listing(stale)}. Stale prices understate risk and correlation."
        notices.append(Notice("many_zero_returns", detail))
    return notices


def check_realized(panel: Panel) -> list[Notice]:
    """Refuse realized variances that never change and assets that repeat others, and name those that nearly do."""
    check_moving(panel, "realized_variance")
    if complete := bool(panel.seen("realized_covariance").all()):
        usual = to_correlation(panel.realized_covariance.mean(axis=0))
    else:
        usual = mean_of_seen(to_correlation(panel.realized_covariance), otherwise=0.0)
    return check_dependence(usual, panel.assets, complete, NEARLY_IDENTICAL_INTRADAY)


def check_complete(panel: Panel, what: str, table: str, series: Sequence[str], instead: str) -> None:
    """Refuse a window with gaps for a model that cannot be estimated on one, and say what would work.

    Args:
        panel: The estimation window.
        what: The model or option, as the error names it.
        table: The table that must be complete.
        series: The exogenous series that must be complete too.
        instead: A sentence that names a model that can do the same with gaps.
    """
    gaps = ~panel.seen(table)
    missing = np.column_stack([gaps, *(np.isnan(panel.exogenous[name]) for name in series)])
    if not missing.any():
        return
    names, clean = np.array([*panel.assets, *series]), int(idle_rows(missing).min())
    advice = [instead]
    if clean >= MIN_ROWS:
        advice.append(f"Or give window={clean}, since the last {clean} rows have no gap.")
    if not missing[:, len(panel.assets) :].any() and (whole := ~gaps.any(axis=0)).any():
        advice.append(
            f"Or make a panel of the complete assets alone: {listing(names[: len(panel.assets)][whole], 20)}."
        )
    advice.append("Or make the panel with missing=drop_dates.")
    found = listing(names[missing.any(axis=0)])
    raise InputError(
        "ragged_window", f"{what} cannot be estimated on rows with gaps, as in {found}. {' '.join(advice)}"
    )
