"""The risk of positions under a served model. The mathematics is in `models_core.portfolios`."""

from dataclasses import replace
from functools import partial

from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import RiskRequest
from app.forecasts.scenarios import over_holding_period, simulate
from app.forecasts.serving import ServedModel
from models_core.portfolios.risk_methods import measure


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = (over_holding_period if request.method == "simulation" else ServedModel.find)(context, name, request)
    with served.state.doubts.explaining_exclusions():
        basis = served.basis()
        found = measure(basis, request, partial(simulate, context, served))
    heading = served.heading(basis.forecast, found.notices, found.held)
    return responses.Risk(**vars(replace(heading, units=found.units)), **vars(found.figures))
