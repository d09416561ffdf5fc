"""Simulate one path of a model: each row is drawn from the one-step forecast, and then advances the model.

Where a forecast beyond one step is not the mean of that recursion, real data favour the forecast. So the rows that are
given out are scaled to it by amounts that are fixed in advance, while the model goes on with the rows as drawn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from models_core.data.kinds import KINDS, MEASURES
from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.models.draws import draw_returns
from models_core.numerics.arrays import Array, Matrix, Vector, outer


def _given_out(row: dict[str, Array], model: Dynamics, scale: Vector, step: int) -> dict[str, Array]:
    if model.describes == "returns":
        return row | {"returns": model.mean + (row["returns"] - model.mean) * np.sqrt(scale)}
    errors = {name: row[name] * scale ** (KINDS[name].power / 2) for name in MEASURES if name in row}
    return errors | {"realized_covariance": model.lifted(row["realized_covariance"], step) * outer(np.sqrt(scale))}


def sample_path(
    model: Dynamics,
    assets: Sequence[str],
    rows: int,
    generator: np.random.Generator,
    to_returns: Callable[[Matrix], Matrix] | None,
) -> Panel:
    """Return a panel of simulated rows. `to_returns` scales a realized covariance's forecast to that of the returns."""
    model, scales = model.for_paths(rows)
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
        model = model.advance(Panel.unchecked(assets, np.ones(1, dtype=np.int64), tables, series))
    stacked: dict[str, Any] = {name: [row[name] for row in given] for name in given[0]}
    return Panel(
        assets=assets, exogenous={name: [row[name] for row in regressors] for name in regressors[0]}, **stacked
    )
