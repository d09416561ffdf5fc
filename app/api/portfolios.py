"""Routes for portfolios, risk, scenarios and stress tests."""

from functools import partial
from typing import Annotated

from fastapi import Query, Request

from app import portfolios
from app.api import tables
from app.api.bodies import small_file
from app.api.dependencies import Ctx, ModelName
from app.api.document.bodies import POSITIONS_BODY
from app.api.document.responses import SERVED_TABLE
from app.api.replies import Reply, json_or_table
from app.api.routing import make_router
from app.api.uploads import as_upload
from app.encoding import by_column
from app.ingest import HoldingOptions, Positions, read_holdings
from models_core.portfolios import RiskTable

router = make_router("portfolios")


@router.post("/models/{name}/portfolio", responses=SERVED_TABLE)
def solve_portfolio(
    name: ModelName, body: portfolios.PortfolioRequest, request: Request, context: Ctx
) -> Reply[portfolios.Portfolio]:
    """Weights for an objective, within limits."""
    return json_or_table(request, portfolios.solve_portfolio(context, name, body), tables.of_portfolio)


@router.post("/models/{name}/risk", responses=SERVED_TABLE)
def measure_risk(
    name: ModelName,
    body: portfolios.RiskRequest,
    request: Request,
    context: Ctx,
    table: Annotated[RiskTable, Query(description="Which part of the answer CSV or Arrow is to hold.")] = "assets",
) -> Reply[portfolios.Risk]:
    """Volatility, value at risk and expected shortfall of positions, with each asset's, group's or factor's part."""
    return json_or_table(request, portfolios.measure_risk(context, name, body), partial(tables.of_risk, table=table))


@router.post("/models/{name}/scenarios", responses=SERVED_TABLE)
def draw_scenarios(
    name: ModelName, body: portfolios.ScenarioRequest, request: Request, context: Ctx
) -> Reply[portfolios.Scenarios]:
    """Simulated returns over a holding period, for a risk system to revalue its own positions."""
    found = portfolios.draw_scenarios(context, name, body)
    return json_or_table(request, found, lambda drawn: by_column(drawn.assets, drawn.returns))


@router.post("/models/{name}/stress", responses=SERVED_TABLE)
def apply_stress(
    name: ModelName, body: portfolios.StressRequest, request: Request, context: Ctx
) -> Reply[portfolios.Stress]:
    """Every asset's return, and the profit of positions, given some shocks or over a past period."""
    return json_or_table(request, portfolios.apply_stress(context, name, body), tables.of_stress)


@router.post("/positions", openapi_extra=POSITIONS_BODY)
async def read_positions(
    request: Request, context: Ctx, options: Annotated[HoldingOptions, Query()]
) -> Reply[Positions]:
    """Read a file of holdings, and store nothing."""
    file = await small_file(request, "positions")
    return await as_upload(request, lambda: Reply(read_holdings(file, options, context.settings)))
