"""Routes for portfolios and risk."""

from typing import Annotated, Any, Literal

from fastapi import Response
from pydantic import BeforeValidator, Field

from app.api.requests import Confidence, Limits, Point, Strict, Weight, examples
from app.api.responses import Served, Weights
from app.api.routing import Ctx, answer, make_router
from app.forecasts import portfolios

router = make_router("portfolios")
Amount = Annotated[float, Field(ge=-1e18, le=1e18)]
Amounts = Annotated[dict[str, Amount], Field(min_length=1)]
Objective = Literal["min_variance", "target_return", "hedge", "risk_parity"]


class Span(Strict):
    min: Amount | None = None
    max: Amount | None = None


class Group(Span):
    name: str | None = None
    assets: list[str] = Field(min_length=1)


def _span(given: Any) -> Any:
    return {"min": given[0], "max": given[1]} if isinstance(given, list) and len(given) == 2 else given


class PortfolioRequest(Limits, Point):
    model_config = examples(
        {
            "objective": "min_variance",
            "long_only": True,
            "bounds": {"SIM_BOND": {"max": 0.5}},
            "groups": [{"assets": ["SIM_BANK", "SIM_INSURER"], "min": 0.2}],
        },
        {"objective": "hedge", "positions": {"SIM_BANK": 1}, "instruments": ["SIM_INSURER"]},
    )

    objective: Objective = "min_variance"
    bounds: dict[str, Annotated[Span, BeforeValidator(_span)]] = Field({}, description="Also as `[min, max]`.")
    groups: list[Group] = Field([], max_length=200, description="Limits on sums of weights.")
    max_gross: Amount | None = Field(None, description="The most that the weights' sizes may add up to.")
    target_return: Weight | None = Field(None, description="In the forecast's units and over its horizon.")
    expected_returns: dict[str, Weight] | None = Field(None, description="Likewise. By default the fit's means.")
    risk_free_rate: Weight | None = Field(None, description="Likewise. Without it, the weights sum to 1.")
    positions: Amounts | None = Field(None, description="What to hedge.")
    instruments: list[str] | None = Field(None, description="What to hedge with. By default the other assets.")
    budgets: dict[str, Annotated[float, Field(ge=1e-6, le=1e6)]] | None = Field(
        None, description="Shares of risk, for `risk_parity`. By default equal."
    )


class RiskRequest(Point):
    model_config = examples({"positions": {"SIM_BANK": 1e6, "SIM_BOND": 2e6}, "confidence": 0.99})

    positions: Amounts
    confidence: Confidence = 0.99
    include_mean: bool = Field(False, description="Take the fit's mean return off the losses.")


class Portfolio(Weights):
    objective: Objective
    gross_exposure: float
    contributions: dict[str, float] = Field(description="They sum to `volatility`.")
    expected_return: float | None = None
    risk_free_weight: float | None = None
    hedge_ratios: dict[str, float] | None = Field(None, description="How much of each instrument to sell.")
    betas: dict[str, float] | None = Field(None, description="Of the positions, on each instrument alone.")
    unhedged_volatility: float | None = None


class Risk(Served):
    """Amounts times returns in the panel's units. Losses are positive."""

    confidence: float
    distribution: Literal["normal", "t"]
    dof: float | None
    volatility: float
    value_at_risk: float
    expected_shortfall: float
    money: dict[str, float] = Field(description="The three measures in the currency of the positions.")
    contributions: dict[str, float] = Field(description="They sum to `volatility`.")
    value_at_risk_contributions: dict[str, float]
    expected_shortfall_contributions: dict[str, float]


@router.post("/models/{name}/portfolio", response_model=Portfolio)
def solve_portfolio(name: str, body: PortfolioRequest, context: Ctx) -> Response:
    """Weights for an objective, within limits."""
    return answer(portfolios.portfolio(context, **body.where(name), request=body.model_dump()))


@router.post("/models/{name}/risk", response_model=Risk)
def measure_risk(name: str, body: RiskRequest, context: Ctx) -> Response:
    """Volatility, value at risk and expected shortfall of positions, with each asset's part."""
    tail = body.model_dump(include={"confidence", "include_mean"})
    return answer(portfolios.risk(context, **body.where(name), amounts=body.positions, **tail))
