"""Portfolios, risk, scenarios and stress tests under a served forecast."""

from app.portfolios.answering import apply_stress, draw_scenarios, measure_risk, solve_portfolio
from app.portfolios.requests import PortfolioRequest, RiskRequest, ScenarioRequest, StressRequest
from app.portfolios.responses import Portfolio, Risk, Scenarios, Stress

__all__ = [
    "Portfolio",
    "PortfolioRequest",
    "Risk",
    "RiskRequest",
    "ScenarioRequest",
    "Scenarios",
    "Stress",
    "StressRequest",
    "apply_stress",
    "draw_scenarios",
    "measure_risk",
    "solve_portfolio",
]
