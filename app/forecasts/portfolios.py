"""Portfolios under a served forecast. The mathematics is in `models_core.portfolios`."""

from app import costs
from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import PortfolioRequest
from app.forecasts.serving import ServedModel
from models_core.portfolios.objectives import refuse_stray_fields, solve


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    state, doubled = served.state, request.max_gross is not None or request.max_turnover is not None
    costs.admit(costs.of_program(state.fitted, served.asset_count, doubled))
    with state.doubts.explaining_exclusions():
        basis = served.basis()
        found = solve(basis, request, (*state.fitted.assets, *state.panel.layout.assets))
    return responses.Portfolio(**vars(served.heading(basis.forecast, found.notices, found.held)), **vars(found.figures))
