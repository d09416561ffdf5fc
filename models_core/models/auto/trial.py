"""Try the members of a combination out of sample inside the window, on all the assets that will be served."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from models_core.data.panel import Panel
from models_core.data.screening import MIN_ROWS
from models_core.data.universe import is_usable
from models_core.models.auto.combination import Combination
from models_core.models.auto.surprises import Surprises, investments_in, surprises_of
from models_core.models.contract import Estimated
from models_core.models.correlation.likelihood import student_constant
from models_core.numerics.arrays import Array, Cube, Index, Vector, diagonal, outer
from models_core.numerics.gaps import mean_of_seen, of_seen_assets

_MOST_ROWS = 3000
_LEAST_HOLDOUT = 50
_NARROW, _WIDE_ROWS, _WIDE_HOLDOUT = 50, 875, 125
"""A row of more than 50 assets says much and costs much, so there the trial takes fewer rows and a shorter holdout."""
_SCORING_WORK, _LEAST_SCORED = 6e7, 8
"""Scoring a row costs k^3. Where the holdout would cost more than this, evenly spaced rows of it are scored."""
_DOF_RANGE = (3.0, 100.0)


@dataclass(frozen=True)
class Trial:
    """What a trial found. With too few rows for a holdout, it has at most a tail.

    Attributes:
        scores: Each member's mean loss on the scored rows, which is `return_loss` where there are returns.
        best: The weight of each of those members in the mix with the least loss.
        dof: The degrees of freedom of a Student-t for the combination's residuals.
        surprises: Those of the combination on the holdout.
    """

    scores: dict[str, float] = field(default_factory=dict)
    best: dict[str, float] = field(default_factory=dict)
    dof: float | None = None
    surprises: Surprises | None = None


def _losses(forecasts: Array, observed: Cube) -> tuple[Array, Array]:
    """Return the mean of log|H| + tr(H^-1 S), which is infinite unless every H is definite, and the inverses."""
    try:
        factors = np.linalg.cholesky(forecasts)
    except np.linalg.LinAlgError:
        return np.array(np.inf), forecasts
    inverse = np.linalg.inv(forecasts)
    return (2 * np.log(diagonal(factors)).sum() + np.vdot(inverse, observed)) / len(observed), inverse


def _best_mix(forecasts: Array, observed: Cube) -> Vector:
    """Return the convex weights that give the least loss, for forecasts of shape (members, T, k, k)."""
    count, k = len(forecasts), observed.shape[1]

    def objective(weights: Vector) -> tuple[Array, Vector]:
        loss, inverse = _losses(np.tensordot(weights, forecasts, 1), observed)
        slopes = forecasts.reshape(count, -1) @ (inverse - inverse @ observed @ inverse).ravel() / len(observed)
        return loss / k, slopes / k

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    start, tolerance = np.full(count, 1 / count), 1e-8 if k <= _NARROW else 1e-4
    found = minimize(objective, start, jac=True, bounds=[(0, 1)] * count, constraints=budget, tol=tolerance)
    weights = np.clip(np.nan_to_num(found.x), 1e-12, 1)
    return weights / weights.sum()


def _tail(surprises: Surprises) -> float | None:
    """Return Student-t's degrees of freedom, fitted half to the single assets and half to a portfolio of them all."""
    samples = [squares[~np.isnan(squares)] for squares in (surprises.single, surprises.equal_weights)]

    def loss(inverse: float) -> float:
        dof = 1 / inverse
        tails = [np.log1p(squares / (dof - 2)).mean() for squares in samples]
        return student_constant(dof, 1) + (dof + 1) * float(np.mean(tails))

    bounds = 1 / _DOF_RANGE[1], 1 / _DOF_RANGE[0]
    return float(1 / minimize_scalar(loss, bounds=bounds).x) if len(samples[1]) else None


def _forecasts_for(member: Estimated, training: Panel, holdout: Panel, scored: Index) -> Cube:
    """Return the one-step forecasts of the holdout's rows at these positions."""
    k, dynamics = len(holdout.assets), member.after_rows(training)
    path = np.empty((len(scored), k, k))
    if len(scored) == len(holdout):
        dynamics.advance(holdout, path)
    else:
        for place, (before, row) in enumerate(zip([0, *scored], scored, strict=False)):
            dynamics = dynamics.advance(holdout[before:row]) if row > before else dynamics
            path[place] = next(dynamics.steps([]))
    return path if member.scale is None else path * outer(member.scale)


def _score(
    members: Mapping[str, Estimated], training: Panel, holdout: Panel, mean: Vector
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the scores and the best mix of the members whose forecasts stay positive definite."""
    count = min(len(holdout), max(int(_SCORING_WORK / len(mean) ** 3), _LEAST_SCORED))
    scored, of_returns = np.linspace(0, len(holdout) - 1, count).round().astype(int), "returns" in holdout.tables
    squares = (training.returns - mean_of_seen(training.returns)) ** 2 if of_returns else training.realized_variance
    size, seen = np.sqrt(mean_of_seen(squares)) + 1e-300, holdout.seen(holdout.main_table)[scored]
    observed = outer(holdout.returns[scored] - mean) if of_returns else holdout.realized_covariance[scored]
    observed, paths, scores = np.nan_to_num(observed) / outer(size), [], {}
    for label, member in members.items():
        path = of_seen_assets(_forecasts_for(member, training, holdout, scored) / outer(size), seen)
        if np.isfinite(loss := _losses(path, observed)[0]):
            paths.append(path)
            scores[label] = float(loss + 2 * (seen @ np.log(size)).mean())
    return scores, dict(zip(scores, _best_mix(np.array(paths), observed).tolist(), strict=True)) if paths else {}


def run_trial(
    panel: Panel,
    mean: Vector,
    fit_each: Callable[[Panel], dict[str, Estimated]],
    shares: Mapping[str, float],
) -> Trial:
    """Fit on the earlier part of the window's latest rows, and forecast the rest.

    Args:
        panel: The estimation window.
        mean: The (k,) mean returns that the combination has.
        fit_each: Fits the members to some rows, and leaves out any that fails.
        shares: The members' weights before any score.
    """
    narrow = len(panel.assets) <= _NARROW
    rows = panel[-(_MOST_ROWS if narrow else _WIDE_ROWS) :]
    split = max(MIN_ROWS, 2 * len(rows) // 3, 0 if narrow else len(rows) - _WIDE_HOLDOUT)
    if not (usable := is_usable(rows[:split].seen(rows.main_table))).any():
        return Trial()
    rows, mean = rows.select(np.array(rows.assets)[usable].tolist()), mean[usable]
    training, holdout = rows[:split], rows[split:]
    members, scored = fit_each(training), len(holdout) >= _LEAST_HOLDOUT
    scores, best = _score(members, training, holdout, mean) if scored and len(members) > 1 else ({}, {})
    members = {label: member for label, member in members.items() if label in scores or not scores}
    if not members or "returns" not in rows.tables:
        return Trial(scores, best)
    weights = np.array([shares[label] for label in members])
    model = Combination.of(list(members.values()), weights / weights.sum(), "returns", mean)
    # A tail needs many rows, so it is fitted to the training rows too where that costs little.
    first = 0 if narrow or not scored else split
    if first:
        model = replace(model, members=tuple(one.after_rows(training) for one in members.values()))
    _, surprises = surprises_of(model, rows[first:], judged=investments_in(rows))
    held_out = Surprises(*(field[split - first :] for field in surprises))
    return Trial(scores, best, _tail(surprises), held_out if scored else None)
