"""Variance equations are estimated on a window with gaps one pattern of gaps at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from models_core.data.panel import Panel
from models_core.models.variance.contract import Variance, VarianceEstimator, VarianceFit
from models_core.models.young import MATURE_FROM, is_mature
from models_core.numerics.arrays import Index
from models_core.utils.errors import Notice, listing


def _joined(equations: Sequence[Any], axes: Mapping[str, int], order: Index) -> Variance:
    """Put equations of different assets side by side. `axes` says along which axis each field holds its assets."""
    fields = {
        name: np.concatenate([getattr(one, name) for one in equations], axis=axis).take(order, axis=axis)
        for name, axis in axes.items()
        if getattr(equations[0], name) is not None
    }
    return replace(equations[0], **fields)


def _side_by_side(
    estimator: VarianceEstimator, fits: Sequence[VarianceFit], assets: Sequence[Sequence[int]], panel: Panel
) -> VarianceFit:
    order, place = np.argsort(np.concatenate(assets)), {asset: index for index, asset in enumerate(panel.assets)}
    estimates = sorted((part for fit in fits for part in fit.estimates), key=lambda part: place[str(part.names[0][1])])
    notices = {notice.code: notice for fit in fits for notice in fit.notices}
    equation = _joined([fit.variance for fit in fits], estimator.asset_axes, order)
    return VarianceFit(
        equation, np.concatenate([fit.mean for fit in fits])[order], estimates, None, tuple(notices.values())
    )


def estimate_variances(estimator: VarianceEstimator, panel: Panel, inference: bool) -> VarianceFit:
    """Estimate every asset's variance equation on a window that may have gaps.

    A gap adds nothing to the likelihood, so a mature asset is fitted to the rows on which it has every series that the
    equation reads. A young asset borrows the mature ones' typical dynamics, and brings only its own level.

    Args:
        estimator: The recipe, which needs complete rows.
        panel: The estimation window.
        inference: Whether to compute standard errors. With gaps, no later step can carry them.

    Returns:
        The equation of all the assets before the first row, with its estimates.
    """
    seen = panel.seen(*estimator.tables)
    if seen.all():
        return estimator.estimate(panel, inference)
    mature, patterns = is_mature(seen.sum(axis=0)), dict[bytes, list[int]]()
    for asset in np.flatnonzero(mature).tolist():
        patterns.setdefault(seen[:, asset].tobytes(), []).append(asset)
    groups = list(patterns.values())
    complete = (panel.select([panel.assets[asset] for asset in group])._take(seen[:, group[0]]) for group in groups)
    fit = _side_by_side(estimator, [estimator.estimate(rows, inference) for rows in complete], groups, panel)
    if mature.all():
        return fit
    young = tuple(np.array(panel.assets)[~mature].tolist())
    detail = f"With under {MATURE_FROM} rows, these borrow the typical asset's variance dynamics: {listing(young)}."
    borrowed = replace(estimator.borrow(fit, panel, mature), notices=(Notice("borrowed_dynamics", detail, young),))
    return _side_by_side(
        estimator, [fit, borrowed], [np.flatnonzero(mature).tolist(), np.flatnonzero(~mature).tolist()], panel
    )
