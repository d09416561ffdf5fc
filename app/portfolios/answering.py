"""Portfolios, risk and stress tests under a served forecast. The mathematics is in `models_core.portfolios`."""

from dataclasses import replace
from functools import partial

import numpy as np

from app import costs
from app.context import Context
from app.forecasts import ServedModel
from app.ingest import File, ReadOptions, read_positions
from app.portfolios import responses
from app.portfolios.requests import PortfolioRequest, RiskRequest, StressRequest
from app.portfolios.responses import Positions
from app.portfolios.scenarios import over_holding_period, simulate
from models_core import Notice
from models_core.portfolios import by_asset, measure, refuse_stray_fields, solve, stressed_returns
from models_core.utils import listing


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    state, doubled = served.state, request.max_gross is not None or request.max_turnover is not None
    costs.admit(costs.of_program(state.fitted, served.asset_count, doubled))
    with state.in_force.explaining_exclusions():
        risk_view = served.risk_view()
        found = solve(risk_view, request, (*state.fitted.assets, *state.panel.schema.assets))
    return responses.Portfolio(
        **vars(served.heading(risk_view.forecast, found.notices, found.held)), **vars(found.figures)
    )


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = (over_holding_period if request.method == "simulation" else ServedModel.find)(context, name, request)
    with served.state.in_force.explaining_exclusions():
        risk_view = served.risk_view()
        found = measure(risk_view, request, partial(simulate, context, served))
    heading = served.heading(risk_view.forecast, found.notices, found.held)
    return responses.Risk(**vars(replace(heading, units=found.units)), **vars(found.figures))


def apply_stress(context: Context, name: str, request: StressRequest) -> responses.Stress:
    served, held = ServedModel.find(context, name, request), request.positions or {}
    with served.state.in_force.explaining_exclusions():
        risk_view = served.risk_view()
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


def positions_in_file(context: Context, file: File, options: ReadOptions) -> Positions:
    notices: list[Notice] = []
    return Positions(read_positions(file, options, context.settings, notices), notices)
