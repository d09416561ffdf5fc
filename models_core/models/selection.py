"""Estimate a combination: score its candidates out of sample inside the window, weigh them, and fit a tail."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from models_core.arrays import Array, Cube, Index, Mask, Matrix, Vector, diagonal, outer
from models_core.correlation.likelihood import student_constant
from models_core.errors import InputError, Notice, listing
from models_core.gaps import mean_of_seen, of_seen_assets
from models_core.models.combination import Combination, combine
from models_core.models.contract import Estimated, Estimator
from models_core.optimisation.estimates import Estimates, Name
from models_core.panel import Panel
from models_core.screening import MIN_ROWS
from models_core.universe import is_usable
from models_core.young import is_mature

Spec = Mapping[str, Any]
_SCORED_ASSETS, _SCORED_ROWS = 30, 3000
_LEAST_HOLDOUT = 50
_TRUST = 0.25
"""The scores decide this share of each weight. The rest is fixed, which is hard to beat out of sample."""
_DOF_RANGE = (3.0, 100.0)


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
    count = len(forecasts)

    def objective(weights: Vector) -> tuple[Array, Vector]:
        loss, inverse = _losses(np.tensordot(weights, forecasts, 1), observed)
        return loss, forecasts.reshape(count, -1) @ (inverse - inverse @ observed @ inverse).ravel() / len(observed)

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like}
    found = minimize(
        objective, np.full(count, 1 / count), jac=True, bounds=[(0, 1)] * count, constraints=budget, tol=1e-7
    )
    weights = np.clip(np.nan_to_num(found.x), 1e-12, 1)
    return weights / weights.sum()


def _tail(residuals: Matrix, seen: Mask, forecasts: Cube) -> float:
    """Return Student-t's degrees of freedom, fitted half to the single assets and half to a portfolio of them all."""
    single = (residuals**2 / diagonal(forecasts))[seen]
    variances = of_seen_assets(forecasts, seen, 0.0).sum(axis=(1, 2))
    whole = (residuals.sum(axis=1) ** 2 / np.maximum(variances, 1e-12))[seen.any(axis=1)]

    def loss(inverse: float) -> float:
        dof = 1 / inverse
        tails = [np.log1p(squares / (dof - 2)).mean() for squares in (single, whole)]
        return student_constant(dof, 1) + (dof + 1) * float(np.mean(tails))

    return float(1 / minimize_scalar(loss, bounds=(1 / _DOF_RANGE[1], 1 / _DOF_RANGE[0])).x)


def _assets_to_score(rows: Panel, table: str) -> Index:
    """Return up to 30 assets, evenly spaced by name, among those that are mature and active at the end of the rows."""
    seen, by_name = rows.seen(table), np.argsort(rows.assets)
    usable = by_name[(is_mature(seen.sum(axis=0)) & is_usable(seen))[by_name]]
    spaced = np.linspace(0, len(usable) - 1, min(_SCORED_ASSETS, len(usable))).round().astype(int)
    return usable[spaced]


def _named_after(label: str, part: Estimates) -> Estimates:
    return replace(part, names=[(block, asset, f"{label}.{name}") for block, asset, name in part.names], persistence={})


@dataclass(frozen=True)
class Selection:
    """This is the estimator behind `auto`. It fits some candidate models and weighs them into a `Combination`."""

    candidates: Mapping[str, Spec]
    """Each candidate's spec is kept under the label by which the fit reports it."""
    plan: Callable[[Panel, Spec], Estimator]
    """This returns a spec's estimator, and refuses a spec that does not suit the rows."""
    shares: Mapping[str, float]
    """These are the candidates' weights before any score, up to a common factor."""
    notices: tuple[Notice, ...] = ()

    def _fit_each(self, panel: Panel, failures: dict[str, InputError], inference: bool = False) -> dict[str, Estimated]:
        found = {}
        for label, spec in self.candidates.items():
            try:
                member = self.plan(panel, spec).estimate(panel, inference)
                if not all(part.converged for part in member.estimates):
                    raise InputError("not_converged", "The optimiser stopped short of an optimum.")
            except InputError as error:
                failures[label] = error
            else:
                found[label] = member
        return found

    def _prior(self, labels: Iterable[str]) -> Vector:
        shares = np.array([self.shares[label] for label in labels])
        return shares / shares.sum()

    def _trial(self, panel: Panel, mean: Vector) -> tuple[dict[str, float], Vector | None, float | None]:
        """Fit on the first two thirds, forecast the rest, and return the scores, the best weights and the tail's dof.

        A wide or long panel is tried on evenly spaced assets and its latest rows, which bounds the time and memory.
        """
        rows, of_returns = panel[-_SCORED_ROWS:], "returns" in panel.tables
        split, table = max(MIN_ROWS, 2 * len(rows) // 3), rows.main_table
        chosen = _assets_to_score(rows[:split], table)
        if not (k := len(chosen)):
            return {}, None, None
        rows = rows.select([panel.assets[index] for index in chosen])
        seen, squares = (
            rows.seen(table),
            (rows.returns - mean_of_seen(rows.returns)) ** 2 if of_returns else rows.realized_variance,
        )
        size = np.sqrt(mean_of_seen(squares)) + 1e-300
        residuals = np.where(seen, rows.returns - mean[chosen], 0.0) / size if of_returns else np.empty((0, k))
        observed = (
            outer(residuals[split:]) if of_returns else np.nan_to_num(rows.realized_covariance[split:]) / outer(size)
        )
        paths, scores = {}, {}
        for label, member in self._fit_each(rows[:split], {}).items():
            member.dynamics.advance(rows, path := np.empty((len(rows), k, k)))
            path *= outer((1 if member.scale is None else member.scale) / size)
            path[:] = of_seen_assets(path, seen)
            loss = _losses(path[split:], observed)[0] if len(observed) >= _LEAST_HOLDOUT else np.nan
            if not np.isinf(loss) and (diagonal(path) > 0).all():
                paths[label], scores[label] = path, float(loss + 2 * np.log(size).sum())
        if not paths:
            return {}, None, None
        weights = self._prior(paths)
        dof = (
            _tail(residuals, seen, combine(weights, list(paths.values()), np.ones((len(paths), k))))
            if of_returns
            else None
        )
        if len(observed) < _LEAST_HOLDOUT:
            return {}, None, dof
        return scores, _best_mix(np.array([path[split:] for path in paths.values()]), observed), dof

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Fit every candidate to the whole window, and weigh them by a trial out of sample inside it.

        Each weight is 0.75 times the member's share plus 0.25 times its weight in the mix that did best in the trial.
        With too few rows for a trial, the weights are the shares. A candidate that is refused or does not converge is
        left out, with a warning.

        Raises:
            InputError: Every candidate failed. The error is the first one's.
        """
        failures: dict[str, InputError] = {}
        members, k, notices = self._fit_each(panel, failures, inference), len(panel.assets), list(self.notices)
        if not members:
            raise next(iter(failures.values()))
        means = [member.dynamics.mean for member in members.values() if member.dynamics.describes == "returns"]
        mean = np.mean(means, axis=0) if means else np.zeros(k)
        scores, best, dof = replace(self, candidates={label: self.candidates[label] for label in members})._trial(
            panel, mean
        )
        weights = prior = self._prior(members)
        if best is None:
            notices.append(
                Notice("equal_weights", "The members could not be scored on so few rows, and keep their usual weights.")
            )
        else:
            earned = dict(zip(scores, best, strict=True))
            weights = (1 - _TRUST) * weights + _TRUST * np.array([earned.get(label, 0.0) for label in members])
        if failures:
            left_out = listing(f"{label} ({error.code})" for label, error in failures.items())
            notices.append(Notice("members_failed", f"Left out: {left_out}. The diagnostics say why."))

        scales = np.array([np.ones(k) if member.scale is None else member.scale for member in members.values()])
        before = tuple(member.dynamics for member in members.values())
        dynamics = Combination(
            before, scales, weights, "returns" if "returns" in panel.tables else "realized", mean, dof, prior
        )
        after = tuple(member.after or member.dynamics.advance(panel) for member in members.values())
        names: list[Name] = [("covariance", None, f"weight_{label}") for label in members]
        names += [("distribution", None, "dof")] if dof else []
        values, free = np.append(weights, [dof] if dof else []), np.zeros(len(names), dtype=bool)
        estimates = [Estimates(names, values, None, free, count=len(names) - 1)]
        estimates += [_named_after(label, part) for label, member in members.items() for part in member.estimates]
        report = [
            {"label": label, **self.candidates[label], "weight": weight, "score": scores.get(label)}
            | {"warnings": [notice.code for notice in member.notices]}
            for (label, member), weight in zip(members.items(), weights.tolist(), strict=True)
        ]
        failed = [{"label": label, "code": error.code, "detail": error.detail} for label, error in failures.items()]
        details = {"members": report, "failed_members": failed}
        return Estimated(dynamics, estimates, notices, details, after=replace(dynamics, members=after))
