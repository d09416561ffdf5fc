"""Estimate a combination: fit its candidates, weigh them by a trial, and add the corrections."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models_core.data.panel import Panel
from models_core.models.auto.combination import Combination
from models_core.models.auto.lead_lag import LeadLag, estimate_lead_lag
from models_core.models.auto.regime import RegimeAdjusted, VolatilityRegime
from models_core.models.auto.surprises import investments_in
from models_core.models.auto.trial import run_trial
from models_core.models.contract import Estimated, Estimator, Target
from models_core.models.optimisation.estimates import Estimates, Name
from models_core.numerics.arrays import Vector
from models_core.utils.errors import InputError, Notice, listing

Spec = Mapping[str, Any]
_TRUST = 0.25
"""The scores decide this share of each weight. The rest is fixed, which is hard to beat out of sample."""


def _among(shares: Mapping[str, float], labels: Iterable[str]) -> Vector:
    chosen = np.array([shares[label] for label in labels])
    return chosen / chosen.sum()


def _corrections(record: VolatilityRegime, lead_lag: LeadLag | None, assets: Sequence[str]) -> dict[str, Any]:
    """Describe the corrections as they stand at the end of the window, for the fit's diagnostics."""
    smoothing = {} if lead_lag is None else dict(zip(assets, lead_lag.smoothing.tolist(), strict=True))
    return {
        "common_scale": float(record.scales_at(np.array([1]))[0]),
        "optimism": float(np.sqrt(record.optimism.value[0])),
        "smoothing": {asset: rate for asset, rate in smoothing.items() if rate},
        "lagged_components": 0 if lead_lag is None else lead_lag.components.shape[1],
    }


def _named_after(label: str, part: Estimates) -> Estimates:
    return replace(part, names=[(block, asset, f"{label}.{name}") for block, asset, name in part.names], persistence={})


@dataclass(frozen=True)
class Selection:
    """The estimator behind `auto`. It fits some candidate models and weighs them into a `Combination`."""

    candidates: Mapping[str, Spec]
    """Each candidate's spec is kept under the label by which the fit reports it."""
    plan: Callable[[Panel, Spec], Estimator]
    """A function that returns a spec's estimator, and refuses a spec that does not suit the rows."""
    shares: Mapping[str, float]
    """The candidates' weights before any score, up to a common factor."""
    distant_shares: Mapping[str, float]
    """The weights to which they fade as the horizon grows."""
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
        fitted = replace(self, candidates={label: self.candidates[label] for label in members})
        trial = run_trial(panel, mean, lambda rows: fitted._fit_each(rows, {}), self.shares)
        weights, scores, dof = _among(self.shares, members), trial.scores, trial.dof
        if trial.best:
            weights = (1 - _TRUST) * weights + _TRUST * np.array([trial.best.get(label, 0.0) for label in members])
        elif len(members) > 1:
            detail = "The members could not be scored on so few rows, and keep their usual weights."
            notices.append(Notice("equal_weights", detail))
        if failures:
            left_out = listing(f"{label} ({error.code})" for label, error in failures.items())
            notices.append(Notice("members_failed", f"Left out: {left_out}. The diagnostics say why."))

        describes: Target = "returns" if "returns" in panel.tables else "realized"
        before = Combination.of(list(members.values()), weights, describes, mean)
        before = replace(before, dof=dof, prior=_among(self.distant_shares, members))
        after = replace(before, members=tuple(one.after_rows(panel) for one in members.values()))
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
        details: dict[str, Any] = {"members": report, "failed_members": failed}
        if describes == "realized":
            return Estimated(before, estimates, notices, details, after=after)
        record, lead_lag = VolatilityRegime.after_trial(k, trial.surprises), estimate_lead_lag(panel.returns)
        details["corrections"] = _corrections(record, lead_lag, panel.assets)
        corrected = RegimeAdjusted(before, record, len(panel), lead_lag, investments_in(panel))
        return Estimated(corrected, estimates, notices, details, after=replace(corrected, model=after, in_sample=0))
