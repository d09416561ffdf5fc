"""Portfolios, risk, scenarios and stress tests under a served model. `models_core.portfolios` has the mathematics."""

from dataclasses import replace
from typing import Any

from app import costs
from app.context import Context
from app.forecasts import ServedModel
from app.portfolios import responses
from app.portfolios.requests import PortfolioRequest, RiskRequest, ScenarioRequest, StressRequest
from app.portfolios.window import StoredWindow
from models_core.portfolios import (
    Computed,
    measure,
    refuse_annualized,
    refuse_stray_fields,
    solve,
    stress_test,
)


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


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    state, l1_limits = served.state, (request.max_gross is not None) + (request.max_turnover is not None)
    cost = costs.of_program(served.asset_count, state.fitted.has_factor_form, l1_limits, len(request.groups))
    costs.admit(cost, "Give fewer 'assets' or limits, or use a model in factor form, such as 'factor'")
    found = solve(served.risk_view(of_book=True), request, (*state.fitted.assets, *state.panel.schema.assets))
    return responses.Portfolio(**_fields(served, found))


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = ServedModel.find(context, name, request)
    return responses.Risk(
        **_fields(served, measure(served.risk_view(), request, StoredWindow.of(context, served.state)))
    )


def apply_stress(context: Context, name: str, request: StressRequest) -> responses.Stress:
    served = ServedModel.find(context, name, request)
    return responses.Stress(**_fields(served, stress_test(served.risk_view(of_book=True), request)))
