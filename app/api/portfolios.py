"""Routes for portfolios and risk."""

from app import forecasts
from app.api.dependencies import Ctx
from app.api.replies import Reply
from app.api.routing import make_router

router = make_router("portfolios")


@router.post("/models/{name}/portfolio")
def solve_portfolio(name: str, body: forecasts.PortfolioRequest, context: Ctx) -> Reply[forecasts.Portfolio]:
    """Weights for an objective, within limits."""
    return Reply(forecasts.solve_portfolio(context, name, body))


@router.post("/models/{name}/risk")
def measure_risk(name: str, body: forecasts.RiskRequest, context: Ctx) -> Reply[forecasts.Risk]:
    """Volatility, value at risk and expected shortfall of positions, with each asset's part."""
    return Reply(forecasts.measure_risk(context, name, body))
