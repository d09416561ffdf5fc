"""What a served forecast expects of every asset, and of some positions, given shocks to a few."""

from dataclasses import replace

import numpy as np

from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import StressRequest
from app.forecasts.serving import ServedModel
from models_core import Notice
from models_core.errors import listing
from models_core.portfolios.labels import by_asset
from models_core.portfolios.stress import stressed_returns


def apply_stress(context: Context, name: str, request: StressRequest) -> responses.Stress:
    served, held = ServedModel.find(context, name, request), request.positions or {}
    with served.state.doubts.explaining_exclusions():
        basis = served.basis()
        forecast, wider, notices = basis.forecast, basis.covering([*request.shocks, *held]), []
    values = stressed_returns(wider, request.shocks, served.state.panel.layout.convention)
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
