"""Portfolios, risk, scenarios and stress tests under a served model. `models_core.portfolios` has the mathematics."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from app import costs
from app.context import Context
from app.forecasts import ServedModel
from app.portfolios import responses
from app.portfolios.requests import PortfolioRequest, RiskRequest, ScenarioRequest, StressRequest
from app.portfolios.window import StoredWindow
from models_core.portfolios import (
    MOST_GROUPS,
    Computed,
    Earlier,
    Grouping,
    measure,
    refuse_annualized,
    refuse_stray_fields,
    solve,
    stress_test,
)
from models_core.utils import leading_errors


def draw_scenarios(context: Context, name: str, request: ScenarioRequest) -> responses.Scenarios:
    refuse_annualized(request.annualize)
    served = ServedModel.find(context, name, request.model_copy(update={"cumulative": True}))
    (view := served.risk_view()).scale.check_money()
    heading, window = served.heading(view.forecast), StoredWindow.of(context, served.state)
    window.admit(request.paths, len(heading.assets), view.whole.horizon, written=True)
    found = window.simulate(view, heading.assets, request.paths, request.seed, request.include_mean)
    heading = replace(heading, units="decimal", warnings=[*heading.warnings, *found.notices])
    return responses.Scenarios(**vars(heading), paths=request.paths, seed=request.seed, returns=found.returns)


def _fields(served: ServedModel, found: Computed[Any]) -> dict[str, Any]:
    heading = served.heading(found.view.forecast, found.notices, found.view.held)
    return vars(replace(heading, units=found.units)) | vars(found.figures)


def _group_count(served: ServedModel, tags: Iterable[str]) -> int:
    """Return how many groups some tags have, or the most that will not be refused."""
    schema, names = served.state.panel.schema, Counter(tags)
    groups = (len(Grouping.by(name, schema.attributes, None).members(schema.assets)) * n for name, n in names.items())
    return min(sum(groups), MOST_GROUPS)


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    state, l1_limits = served.state, (request.max_gross is not None) + (request.max_turnover is not None)
    whole_tags = (one.tag for one in request.groups if one.tag and one.value is None)
    rows = len(request.groups) + len(request.exposure_limits) + _group_count(served, whole_tags)
    cost = costs.of_program(served.asset_count, state.fitted.has_factor_form, l1_limits, rows)
    costs.admit(cost, "Give fewer 'assets' or limits, or use a model in factor form, such as 'factor'")
    found = solve(served.risk_view(of_book=True), request, (*state.fitted.assets, *state.panel.schema.assets))
    return responses.Portfolio(**_fields(served, found))


def _earlier(context: Context, served: ServedModel, request: RiskRequest) -> Earlier | None:
    """It is what the same request would have got with that `as_of`, over as many periods."""
    if request.compare_to is None:
        return None
    changed = {"as_of": request.compare_to.as_of, "until": None, "horizon": served.view.horizon}
    with leading_errors("In 'compare_to': "):
        then = ServedModel.find(context, served.state.model, request.model_copy(update=changed))
        return Earlier(then.risk_view(), StoredWindow.of(context, then.state), then.state.notices)


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = ServedModel.find(context, name, request)
    if factors := request.factors:
        count = _group_count(served, factors.tags) + len(factors.exposures) + len(factors.assets)
        costs.admit(costs.of_factors(served.state.fitted, count))
    window, earlier = StoredWindow.of(context, served.state), _earlier(context, served, request)
    return responses.Risk(**_fields(served, measure(served.risk_view(), request, window, earlier)))


def apply_stress(context: Context, name: str, request: StressRequest) -> responses.Stress:
    served = ServedModel.find(context, name, request)
    costs.admit(
        costs.of_factors(served.state.fitted, min(sum(":" in key for key in request.shocks or ()), MOST_GROUPS))
    )
    found = stress_test(served.risk_view(of_book=True), request, StoredWindow.of(context, served.state))
    return responses.Stress(**_fields(served, found))
