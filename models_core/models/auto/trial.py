"""Try the members of a combination out of sample inside the window, on all the assets that will be served."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import scipy
from scipy.linalg import null_space

from models_core.data.panel import Panel
from models_core.data.screening import MIN_ROWS
from models_core.data.universe import is_usable
from models_core.models.auto.combination import Combination
from models_core.models.auto.surprises import Surprises, investments_in, surprises_of
from models_core.models.contract import Estimated
from models_core.models.correlation.likelihood import student_constant
from models_core.numerics.arrays import Cube, Index, Matrix, Vector, outer, pack
from models_core.numerics.kernels.recursions import student_tails
from models_core.numerics.stacks import among_seen, empty_stack, whiten

_MOST_ROWS = 3000
_LEAST_HOLDOUT = 50
_NARROW, _WIDE_ROWS, _WIDE_HOLDOUT = 50, 875, 125
"""A row of more than 50 assets says much and costs much, so there the trial takes fewer rows and a shorter holdout."""
_SCORING_WORK, _LEAST_SCORED = 6e7, 8
"""Scoring a row costs k^3. Where the holdout would cost more than this, evenly spaced rows of it are scored."""
_USUAL_MOVE, _STEP = 3.0, 1e-6
"""The weights are searched in a unit in which the loss has a curvature near one, as the search first assumes."""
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


def _best_mix(loss: Callable[[Vector], float], count: int, tolerance: float) -> Vector:
    """Return the convex weights of so many members that give the least loss.

    The slopes are finite differences. A loss takes only Cholesky's factors, which cost a third of the inverses that
    exact slopes would need.
    """
    if count == 1:
        return np.ones(1)
    start, plane = np.full(count, 1 / count), _USUAL_MOVE * null_space(np.ones((1, count)))

    @cache
    def at(*move: float) -> float:
        return loss(start + plane @ move)

    def slopes(move: Vector) -> Vector:
        return np.array([at(*near) - at(*move) for near in move + _STEP * np.eye(count - 1)]) / _STEP

    convex = {"type": "ineq", "fun": lambda move: start + plane @ move, "jac": lambda _: plane}
    found = scipy.optimize.minimize(
        lambda move: at(*move), np.zeros(count - 1), jac=slopes, constraints=convex, tol=tolerance
    )
    weights = np.clip(start + plane @ np.nan_to_num(found.x), 1e-12, 1)
    return weights / weights.sum()


def _tail(surprises: Surprises) -> float | None:
    """Return Student-t's degrees of freedom, fitted half to the single assets and half to a portfolio of them all."""
    samples = [squares[~np.isnan(squares)] for squares in (surprises.single, surprises.equal_weights)]

    def loss(inverse: float) -> float:
        dof, tails = 1 / inverse, np.empty((2, 1))
        for squares, total in zip(samples, tails, strict=True):
            student_tails(squares, np.array([dof]), total)
            total /= len(squares)
        return student_constant(dof, 1) + (dof + 1) * float(tails.sum()) / 2

    bounds = 1 / _DOF_RANGE[1], 1 / _DOF_RANGE[0]
    return float(1 / scipy.optimize.minimize_scalar(loss, bounds=bounds).x) if len(samples[1]) else None


def _forecasts_for(member: Estimated, training: Panel, holdout: Panel, scored: Index) -> Matrix:
    """Return the stack of the one-step forecasts of the holdout's rows at these positions."""
    dynamics, path = member.after_rows(training), empty_stack(len(scored), len(holdout.assets))
    if len(scored) == len(holdout):
        dynamics.advance(holdout, path)
    else:
        for place, (before, row) in enumerate(zip([0, *scored], scored, strict=False)):
            dynamics = dynamics.advance(holdout[before:row]) if row > before else dynamics
            path[place] = pack(next(dynamics.steps([])))
    return path if member.scale is None else path * pack(outer(member.scale))


def _observed(rows: Panel, mean: Vector) -> Cube:
    """Return each row's (n, k) vectors, whose outer products sum to what is forecast. A gap has zeros."""
    if "returns" in rows.tables:
        return np.nan_to_num(rows.returns - mean)[:, None]
    sizes = np.sqrt(np.nan_to_num(rows.realized_variance))
    values, vectors = np.linalg.eigh(np.nan_to_num(rows.realized_covariance) / outer(np.where(sizes > 0, sizes, 1.0)))
    return (sizes[:, :, None] * vectors * np.sqrt(np.maximum(values, 0.0))[:, None]).transpose(0, 2, 1).copy()


def _score(
    members: Mapping[str, Estimated], training: Panel, holdout: Panel, mean: Vector
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the scores and the best mix of the members whose forecasts stay positive definite."""
    count = min(len(holdout), max(int(_SCORING_WORK / (k := len(mean)) ** 3), _LEAST_SCORED))
    scored = np.linspace(0, len(holdout) - 1, count).round().astype(int)
    observed, seen = _observed(holdout._take(scored), mean), holdout.seen(holdout.main_table)[scored]
    paths, scores = {}, {}
    for label, member in members.items():
        path = among_seen(_forecasts_for(member, training, holdout, scored), seen)
        if np.isfinite(score := float(whiten(path, observed).losses.mean())):
            paths[label], scores[label] = path.ravel(), score
    if not scores:
        return {}, {}
    stacked, least = np.array([paths.pop(label) for label in scores]), min(scores.values())

    def loss(weights: Vector) -> float:
        return (whiten((weights @ stacked).reshape(count, -1), observed).losses.mean() - least) / k

    best = _best_mix(loss, len(scores), 1e-8 if k <= _NARROW else 1e-4)
    return scores, dict(zip(scores, best.tolist(), strict=True))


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
