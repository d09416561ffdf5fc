"""Simulate one path of a model: each row is drawn from the one-step forecast, and then advances the model.

Where a forecast beyond one step is not the mean of that recursion, real data favour the forecast. So the rows that are
given out are scaled to it by amounts that are fixed in advance, while the model goes on with the rows as drawn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from models_core.data.panel import Panel
from models_core.data.tables.table import ERROR_MEASURES
from models_core.models.auto.regime import RegimeAdjusted
from models_core.models.contract import Dynamics
from models_core.models.dcc.composed import Composed, lifted
from models_core.models.draws import draw_returns
from models_core.models.variance.har import HarEquation
from models_core.numerics.arrays import Array, Matrix, Vector, outer


def _variance_scales(model: Dynamics, rows: int) -> Matrix:
    """Return the (rows, k) ratios of the forecast variances to the recursion's mean ones."""
    scales = np.ones((rows, len(model.mean)))
    if isinstance(model, RegimeAdjusted):  # A scale that learned from its own draws would feed on itself.
        return scales * np.fromiter(model.scales(), float, rows)[:, None]
    if isinstance(model, Composed) and model.realized and isinstance(har := model.realized.variance, HarEquation):
        return har.forecasts_over_paths.take(np.arange(rows), axis=0, mode="clip")
    return scales


def _given_out(row: dict[str, Array], model: Dynamics, scale: Vector, step: int) -> dict[str, Array]:
    if model.describes == "returns":
        return row | {"returns": model.mean + (row["returns"] - model.mean) * np.sqrt(scale)}
    lift = model.lift if isinstance(model, Composed) else None
    errors = {name: row[name] * scale**2 for name in ERROR_MEASURES if name in row}
    return errors | {"realized_covariance": lifted(row["realized_covariance"], lift, step) * outer(np.sqrt(scale))}


def sample_path(
    model: Dynamics,
    assets: Sequence[str],
    rows: int,
    generator: np.random.Generator,
    to_returns: Callable[[Matrix], Matrix] | None,
) -> Panel:
    """Return a panel of simulated rows. `to_returns` scales a realized covariance's forecast to that of the returns."""
    scales, model = _variance_scales(model, rows), model.model if isinstance(model, RegimeAdjusted) else model
    given: list[dict[str, Array]] = []
    regressors: list[dict[str, float]] = []
    for step, scale in enumerate(scales, start=1):
        row = model.draw(generator)
        regressors.append(row.pop("exogenous", {}))
        given.append(_given_out(row, model, scale, step))
        if to_returns is not None:
            expected = _given_out({"realized_covariance": next(model.steps([]))}, model, scale, step)
            covariance = to_returns(expected["realized_covariance"])
            given[-1]["returns"] = draw_returns(generator, model.mean, covariance, None, model.anchor)
        series = {name: np.array([value]) for name, value in regressors[-1].items()}
        tables = {name: values[None] for name, values in row.items()}
        model = model.advance(Panel._unchecked(assets, np.ones(1, dtype=np.int64), tables, series))
    stacked: dict[str, Any] = {name: [row[name] for row in given] for name in given[0]}
    return Panel(
        assets=assets, exogenous={name: [row[name] for row in regressors] for name in regressors[0]}, **stacked
    )
