"""Simulate observations with given conditional moments, and whole paths of a model, one row after another.

Where a forecast beyond one step is not the mean of such paths, real data favour the forecast. So the rows that are
given out are scaled to it by amounts that are fixed in advance, while the model goes on with the rows as drawn.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from models_core.data.kinds import KINDS, MEASURES
from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.models.wishart import WishartFit
from models_core.numerics.arrays import Array, Matrix, Vector, diagonal, outer, to_correlation
from models_core.numerics.covariance import FactorForm
from models_core.numerics.repair import repaired_matrix

_MOST_RETURNS = 10_000


def _factor(covariance: Matrix, anchor: Matrix) -> Matrix:
    return np.asarray(np.linalg.cholesky(repaired_matrix(covariance, lambda: anchor)[0]), dtype=np.float64)


def _with_tail(generator: np.random.Generator, shock: Vector, dof: float | None) -> Vector:
    return shock if dof is None else shock * np.sqrt((dof - 2) / generator.chisquare(dof))


def draw_returns(
    generator: np.random.Generator, mean: Vector, covariance: Matrix, dof: float | None, anchor: Matrix
) -> Vector:
    """Draw one period's (k,) returns with this mean and covariance.

    They are Student-t with `dof` degrees of freedom, or Gaussian if that is None. A covariance that is not positive
    definite is first shrunk toward the correlations in `anchor`.
    """
    return mean + _with_tail(generator, _factor(covariance, anchor) @ generator.standard_normal(len(mean)), dof)


def draw_in_factor_form(generator: np.random.Generator, mean: Vector, form: FactorForm, dof: float | None) -> Vector:
    """Draw one period's (k,) returns as `draw_returns` does, from a covariance in factor form."""
    common = form.loadings @ generator.standard_normal(form.loadings.shape[1])
    own = np.sqrt(form.specific_variance) * generator.standard_normal(len(mean))
    return mean + _with_tail(generator, common + own, dof)


def draw_realized(generator: np.random.Generator, covariance: Matrix, count: int, anchor: Matrix) -> dict[str, Array]:
    """Draw the realized covariance (Wishart) and quarticity of `count` Gaussian intraday returns.

    The realized covariance has the mean `covariance`, which is first shrunk toward the correlations in `anchor` if it
    is not positive definite.

    Returns:
        The (k, k) `realized_covariance` and the (k,) `realized_quarticity`, under those names.
    """
    moves = generator.standard_normal((count, len(covariance))) @ _factor(covariance, anchor).T / count**0.5
    realized = moves.T @ moves
    return {
        "realized_covariance": to_correlation(realized + realized.T) * outer(np.sqrt(diagonal(realized))),
        "realized_quarticity": count / 3 * (moves**4).sum(axis=0),
    }


def intraday_count(wishart: WishartFit) -> int:
    """Return how many intraday returns make a simulated realized covariance: the degrees of freedom, rounded."""
    return min(max(round(wishart.dof), 1), _MOST_RETURNS)


def draw_factors(generator: np.random.Generator, log_variances: Vector, covariance: Matrix) -> Vector:
    """Draw (k,) lognormal factors with a mean of one, for the sizes of returns that have this covariance.

    Their logarithms are as strongly correlated as the returns, whichever the sign.
    """
    values, vectors = np.linalg.eigh(np.abs(to_correlation(covariance)))
    roots = vectors * np.sqrt(np.maximum(values, 0))
    shocks = roots @ generator.standard_normal(len(values)) / np.linalg.norm(roots, axis=1)
    return np.exp(np.sqrt(log_variances) * shocks - log_variances / 2)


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
