"""Routes for portfolios, risk, scenarios and stress tests."""

from fastapi import Request

from app import forecasts
from app.api.dependencies import Ctx
from app.api.replies import TABULAR, Reply, json_or_table
from app.api.routing import make_router
from app.encoding import by_column

router = make_router("portfolios")


@router.post("/models/{name}/portfolio")
def solve_portfolio(name: str, body: forecasts.PortfolioRequest, context: Ctx) -> Reply[forecasts.Portfolio]:
    """Weights for an objective, within limits."""
    return Reply(forecasts.solve_portfolio(context, name, body))


@router.post("/models/{name}/risk")
def measure_risk(name: str, body: forecasts.RiskRequest, context: Ctx) -> Reply[forecasts.Risk]:
    """Volatility, value at risk and expected shortfall of positions, with each asset's part."""
    return Reply(forecasts.measure_risk(context, name, body))


@router.post("/models/{name}/scenarios", responses=TABULAR)
def draw_scenarios(
    name: str, body: forecasts.ScenarioRequest, request: Request, context: Ctx
) -> Reply[forecasts.Scenarios]:
    """Simulated returns over a holding period, for a risk system to revalue its own positions."""
    found = forecasts.draw_scenarios(context, name, body)
    return json_or_table(request, found, lambda: by_column(found.assets, found.returns))


@router.post("/models/{name}/stress")
def apply_stress(name: str, body: forecasts.StressRequest, context: Ctx) -> Reply[forecasts.Stress]:
    """Every asset's expected return, and the profit of positions, given shocks to some assets."""
    return Reply(forecasts.apply_stress(context, name, body))
