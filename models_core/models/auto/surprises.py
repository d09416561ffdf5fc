"""A row's surprise is the size of its returns, measured by the forecast that was made for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models_core.data.panel import Panel
from models_core.models.auto.combination import Combination
from models_core.models.factor.model import one_step_products
from models_core.numerics.arrays import Cube, Mask, Matrix, Vector
from models_core.numerics.stacks import among_seen, blocks_of_rows, empty_stack, rescale, variances_in, whiten
from models_core.utils.interrupts import stop_if_abandoned


class Surprises(NamedTuple):
    """Each field has a squared return over its forecast variance for each of T rows, or NaN where there is none."""

    joint: Vector
    """The statistic r' H^-1 r / k, over the k assets that have a return."""
    least_variance: Vector
    """The same, of their minimum-variance portfolio."""
    equal_weights: Vector
    single: Matrix
    """The same, of each asset alone, (T, k)."""


def _measured(residuals: Matrix, products: Cube, variances: Matrix, totals: Vector) -> Surprises:
    """Return the surprises, given what `one_step_products` returns and the (T, k) variances."""
    counts, precision = (~np.isnan(residuals)).sum(axis=1), products[:, 1, 1]
    known = np.where(precision > 0, 1.0, np.nan)
    return Surprises(
        products[:, 0, 0] / (counts * known),
        products[:, 0, 1] ** 2 / (precision * known),
        np.nansum(residuals, axis=1) ** 2 / (totals * known),
        residuals**2 / (variances * known[:, None]),
    )


def _under(forecasts: Matrix, residuals: Matrix) -> Surprises:
    """Return the surprises of (T, k) residuals under a stack of their forecasts."""
    seen = ~np.isnan(residuals)
    white = whiten(among_seen(forecasts, seen), np.stack([np.where(seen, residuals, 0.0), seen], axis=1)).vectors
    held = forecasts if seen.all() else rescale(forecasts.copy(), 1.0 * seen)
    totals = 2 * np.einsum("te->t", held) - np.einsum("ti->t", variances_in(held))
    return _measured(residuals, np.vecdot(white[:, :, None], white[:, None]), variances_in(forecasts), totals)


def investments_in(panel: Panel) -> Mask:
    """Return which assets are investments, or all of them if none is."""
    invested = np.array([asset not in panel.attributes.not_investments for asset in panel.assets])
    return invested if invested.any() else ~invested


def surprises_of(
    model: Combination, rows: Panel, out: Matrix | None = None, judged: Mask | None = None
) -> tuple[Combination, Surprises]:
    """Advance a model of returns through some rows, and measure each by the forecast that was made before it.

    Args:
        model: The model before the rows.
        rows: The T rows.
        out: An optional (T, m) output for those forecasts. Without it, only a few are held at a time.
        judged: The assets to measure them on, unless that is all.
    """
    residuals, k = rows.returns - model.mean, len(model.mean)
    if judged is not None:
        residuals[:, ~judged] = np.nan
    if out is None and (lone := model.factor_model):
        path, after = lone.through(rows)
        products, totals = one_step_products(lone, path, residuals)
        return replace(model, members=(after,)), _measured(residuals, products, lone.variances_along(path), totals)
    found = []
    for part in blocks_of_rows(len(rows), k):
        stop_if_abandoned()
        forecasts = empty_stack(part.stop - part.start, k) if out is None else out[part]
        model = model.advance(rows[part], forecasts)
        found.append(_under(forecasts, residuals[part]))
    return model, Surprises(*map(np.concatenate, zip(*found, strict=True)))
