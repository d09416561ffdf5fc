"""Turn a model's estimates into a `FittedModel`, with its likelihood, diagnostics and warnings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from models_core.data.panel import Panel, label
from models_core.data.tables.spacing import sessions_per_year
from models_core.data.universe import idle_rows
from models_core.models.contract import Estimated, Plan
from models_core.models.news import WithOwnNews
from models_core.models.optimisation.estimates import Estimates
from models_core.models.parameter import Parameter
from models_core.models.wishart import WishartFit
from models_core.numerics.arrays import Matrix
from models_core.results.fitted import FittedModel
from models_core.results.inference.diagnostics import Assessment, assess, assess_known
from models_core.utils.errors import Notice, listing

_COVARIANCE_SIZE = 500
NOT_COMPUTED = "Standard errors were not computed."
_ASSESSED_ASSETS = 150
"""The joint likelihood costs T k^3, so above this it would take longer than a composite fit."""


def parameter_table(estimates: Estimates) -> list[Parameter]:
    """Return a `Parameter` for each estimate, with its standard error or a note that says why it has none."""
    errors = (
        None if estimates.influence is None else np.sqrt(np.vecdot(estimates.influence, estimates.influence)).tolist()
    )
    rows, values, bounds = [], np.asarray(estimates.values, dtype=float).tolist(), estimates.at_bound.tolist()
    for index, (block, asset, name) in enumerate(estimates.names):
        value, bound, error, note = values[index], bool(bounds[index]), None, None
        if errors is None:
            note = NOT_COMPUTED
        elif math.isnan(errors[index]):
            note = "No standard error: the likelihood is flat or not concave in this parameter."
        elif errors[index] == 0:
            note = "No standard error: the estimate is on its bound."
        else:
            error = errors[index]
            note = "The standard error takes the bound as given." if bound else None
        rows.append(Parameter(block, asset, name, value, error, value / error if error else None, bound, note))
    return rows


def parameter_covariance(estimates: Sequence[Estimates]) -> Matrix | None:
    """Return the joint sandwich covariance of all the parameters, in the order in which they are reported.

    It is None if there are no estimates or more than 500, if some have no influence terms, or if those terms do not all
    cover the same number of days.
    """
    known = [part.influence for part in estimates if part.influence is not None]
    if not known or len(known) < len(estimates) or len({part.shape[1] for part in known}) > 1:
        return None
    if sum(map(len, known)) > _COVARIANCE_SIZE:
        return None
    influence = np.vstack(known)
    return influence @ influence.T


def complete_fit(plan: Plan, inference: bool) -> FittedModel:
    """Estimate a planned model, and build the `FittedModel` that users get, as of the window's last row.

    With `inference` it has standard errors and, for up to 150 assets, the likelihood and the residual tests. It also
    warns of searches that did not converge, and of estimates on a bound.
    """
    panel, estimator = plan.panel, plan.estimator
    if plan.bounds_jumps or panel.announcements:
        estimator = WithOwnNews(estimator, plan.bounds_jumps)
    estimated = estimator.estimate(panel, inference)
    dynamics, estimates = estimated.dynamics, estimated.estimates
    notices = [*plan.notices, *estimated.notices, *_search_warnings(estimates)]
    assessment = _assess(estimated, panel, inference, notices)
    count = sum(len(part.values) if part.count is None else part.count for part in _counted(estimated))
    count += dynamics.describes == "realized"  # The degrees of freedom.
    parameters = [row for part in estimates for row in parameter_table(part)]
    wishart = assessment.wishart or estimated.wishart
    return FittedModel(
        spec=plan.spec,
        assets=panel.assets,
        start=label(panel.dates[0]),
        end=label(panel.dates[-1]),
        rows=len(panel),
        as_of=label(panel.dates[-1]),
        target=dynamics.describes if estimated.scale is None else "returns",
        converged=all(part.converged for part in estimates),
        **criteria(assessment.log_likelihood, count, len(panel)),
        parameters=(*parameters, *([_wishart_dof(wishart, inference)] if wishart else [])),
        diagnostics={
            **estimated.details,
            "likelihood_of": dynamics.describes,
            "n_parameters": count,
            **assessment.diagnostics,
            "persistence": _persistence(estimates),
        },
        warnings=tuple(notices),
        _initial=dynamics,
        _current=estimated.after or assessment.after,
        excluded=plan.excluded,
        _idle={table: idle_rows(panel.seen(table)) for table in plan.tables},
        _shrinks=not plan.full_rank,
        _scale=estimated.scale,
        _covariance=parameter_covariance(estimates),
        _years=sessions_per_year(panel.dates, panel.seen(*plan.tables)),
    )


def criteria(likelihood: float | None, count: int, rows: int) -> dict[str, Any]:
    """Return the fields `log_likelihood`, `aic` and `bic` of a fit with so many parameters and rows."""
    if likelihood is None:
        return dict.fromkeys(("log_likelihood", "aic", "bic"))
    return {
        "log_likelihood": likelihood,
        "aic": 2 * count - 2 * likelihood,
        "bic": math.log(rows) * count - 2 * likelihood,
    }


def _wishart_dof(wishart: WishartFit, inference: bool) -> Parameter:
    error = wishart.std_error if inference else None
    why = "No standard error: it is the rank of singular matrices." if inference else NOT_COMPUTED
    note = "The standard error takes the forecasts as given." if error else why
    return Parameter(
        "distribution", None, "wishart_dof", wishart.dof, error, error and wishart.dof / error, False, note
    )


def assess_fit(fitted: FittedModel, window: Panel) -> Assessment:
    """Return the likelihood and the diagnostics of a fit on the rows of its window."""
    return assess(fitted._initial, window.select(fitted.assets)._per_period())


def _assess(estimated: Estimated, panel: Panel, inference: bool, notices: list[Notice]) -> Assessment:
    if inference and len(panel.assets) <= _ASSESSED_ASSETS:
        known = estimated.in_sample
        assessment = (
            assess_known(estimated.after_rows(panel), known, panel, estimated.wishart)
            if known
            else assess(estimated.dynamics, panel)
        )
        reason = "some one-step forecast inside the window is not positive definite"
    else:
        assessment = Assessment(estimated.after_rows(panel), None, {})
        reason = f"they are computed for up to {_ASSESSED_ASSETS} assets"
    if inference and assessment.log_likelihood is None:
        notices.append(Notice("no_likelihood", f"There is no joint likelihood and no residual test: {reason}."))
    return assessment


def _counted(estimated: Estimated) -> list[Estimates]:
    """Return the estimates that the likelihood depends on.

    Beside a model of returns, the realized equations only serve forecasts.
    """
    of_returns = estimated.dynamics.describes == "returns"
    return [part for part in estimated.estimates if part.names and not (of_returns and "realized" in part.names[0][0])]


def _describe(block: str, asset: str | None) -> str:
    return block if asset is None else f"{block} of {asset}"


def _search_warnings(estimates: Sequence[Estimates]) -> list[Notice]:
    notices = []
    if unfinished := [_describe(*part.names[-1][:2]) for part in estimates if not part.converged]:
        detail = f"The optimiser stopped short of an optimum for the {listing(unfinished)}. Do not rely on this fit."
        notices.append(Notice("not_converged", detail))
    held: dict[str, list[str]] = {}
    for part in estimates:
        for index in np.flatnonzero(part.at_bound):
            block, asset, name = part.names[int(index)]
            held.setdefault(_describe(block, asset), []).append(name)
    if held:
        where = listing((f"{owner} ({listing(names, 4)})" for owner, names in held.items()), 12)
        notices.append(Notice("at_bound", f"Held at a bound, such as zero or max_persistence: {where}."))
    return notices


def _persistence(estimates: Sequence[Estimates]) -> list[dict[str, Any]]:
    return [
        {
            "block": block,
            "asset": asset,
            "persistence": rate,
            "half_life": None if rate >= 1 else math.log(0.5) / math.log(rate) if rate > 0 else 0.0,
        }
        for part in estimates
        for (block, asset), rate in part.persistence.items()
    ]
