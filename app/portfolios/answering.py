"""Portfolios, risk, scenarios and stress tests under a served model. `models_core.portfolios` has the mathematics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from app import costs
from app.context import Context
from app.errors import TooLargeError
from app.forecasts import ForecastQuery, ModelState, ServedModel
from app.ingest import File, ReadOptions, read_positions
from app.panels import up_to
from app.portfolios import responses
from app.portfolios.requests import PortfolioRequest, RiskRequest, ScenarioRequest, StressRequest
from app.store.history import first_difference
from models_core import Notice, Panel
from models_core.portfolios import (
    Outlook,
    Shocks,
    Simulation,
    assets_to_cover,
    by_asset,
    draw,
    measure,
    most_paths,
    refuse_annualized,
    refuse_stray_fields,
    solve,
    stressed_returns,
    window_shocks,
)
from models_core.utils import listing


def over_holding_period(context: Context, name: str, query: ForecastQuery) -> ServedModel:
    refuse_annualized(query.annualize)
    served = ServedModel.find(context, name, query.model_copy(update={"cumulative": True}))
    served.state.panel.schema.return_scale.check_money()
    return served


def _shocks(context: Context, state: ModelState, assets: Sequence[str]) -> Shocks:
    """They depend on the fit and its window's rows alone, so they stay cached while rows are appended."""
    fitted, panel, schema = state.fitted, state.panel, state.panel.schema
    covered = assets_to_cover(fitted, assets)
    end = schema.key(fitted.end)
    with context.database.read() as session:
        changed = first_difference(session, panel.panel_id, state.fit_version, panel.number)
        key = "shocks", state.fit_id, state.fit_version if changed is None or changed > end else panel.number, covered
        shocks: Shocks | None = context.cache.get(key)
        if shocks is not None:
            return shocks
        costs.admit(costs.of_shocks(fitted))
        if set(fitted.assets) <= set(schema.assets):
            rows = state.rows_from_start(session)
        else:  # A revert has removed one, so only the fit's own version has it.
            own = panel.at(session, state.fit_version)
            rows = own.rows(session, schema.key(fitted.start))
            rows = Panel.unchecked(schema.names_of(rows.assets, own.schema), *rows.parts()[1:])
    shocks = window_shocks(fitted, up_to(rows, end), covered)
    context.cache.put(key, shocks, 2 * shocks.white.nbytes)
    return shocks


def simulate(
    context: Context, served: ServedModel, assets: Sequence[str], paths: int, seed: int, include_mean: bool
) -> Simulation:
    state, horizon = served.state, served.view.horizon
    if paths > (most := most_paths(len(state.fitted.assets), len(assets), horizon)):
        raise TooLargeError(
            "too_large",
            f"{paths} paths of {len(assets)} assets and {horizon} periods are too many to answer at once. Give "
            f"paths={most} or fewer. For more, join the scenarios of several seeds.",
        )
    costs.admit(costs.of_paths(state.fitted, paths, len(assets), horizon))
    shocks = _shocks(context, state, assets)
    outlook = Outlook.of(state.fitted, shocks, horizon, state.panel.schema.convention, include_mean)
    return draw(shocks, outlook, assets, paths, seed)


def draw_scenarios(context: Context, name: str, request: ScenarioRequest) -> responses.Scenarios:
    served = over_holding_period(context, name, request)
    heading = served.heading(served.forecast())
    found = simulate(context, served, heading.assets, request.paths, request.seed, request.include_mean)
    heading = replace(heading, units="decimal", warnings=[*heading.warnings, *found.notices])
    return responses.Scenarios(**vars(heading), paths=request.paths, seed=request.seed, returns=found.returns)


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    state, doubled = served.state, request.max_gross is not None or request.max_turnover is not None
    costs.admit(costs.of_program(state.fitted, served.asset_count, doubled))
    risk_view = served.risk_view()
    found = solve(risk_view, request, (*state.fitted.assets, *state.panel.schema.assets))
    return responses.Portfolio(
        **vars(served.heading(risk_view.forecast, found.notices, found.held)), **vars(found.figures)
    )


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = (over_holding_period if request.method == "simulation" else ServedModel.find)(context, name, request)
    risk_view = served.risk_view()
    found = measure(risk_view, request, partial(simulate, context, served))
    heading = served.heading(risk_view.forecast, found.notices, found.held)
    return responses.Risk(**vars(replace(heading, units=found.units)), **vars(found.figures))


def apply_stress(context: Context, name: str, request: StressRequest) -> responses.Stress:
    served, held = ServedModel.find(context, name, request), request.positions or {}
    risk_view = served.risk_view()
    risk_view.scale.check_money()
    forecast, wider, notices = risk_view.forecast, risk_view.covering([*request.shocks, *held]), []
    values = stressed_returns(wider, request.shocks, served.state.panel.schema.convention)
    if wiped_out := tuple(np.array(wider.assets)[values < -1].tolist()):
        detail = f"The formula has {listing(wiped_out)} lose more than 100%, so each was set to lose exactly that."
        notices.append(Notice("loss_capped", detail, wiped_out))
    returns = by_asset(wider.assets, np.maximum(values, -1.0))
    profits = {asset: amount * returns[asset] for asset, amount in held.items()}
    heading = served.heading(forecast, notices, None if wider is forecast else wider.assets)
    return responses.Stress(
        **vars(replace(heading, units="decimal")),
        returns={asset: returns[asset] for asset in forecast.assets},
        profit=sum(profits.values()) if profits else None,
        contributions=profits or None,
    )


def positions_in_file(context: Context, file: File, options: ReadOptions) -> responses.Positions:
    notices: list[Notice] = []
    return responses.Positions(read_positions(file, options, context.settings, notices), notices)
