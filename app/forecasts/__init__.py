"""A fit brought to a date, and what follows from it: forecasts, weights, portfolios and risk."""

from app.forecasts.one_call import prepare_forecast, read_result, result_of, run_one_call, submit_one_call
from app.forecasts.paths import read_history, read_term_structure
from app.forecasts.portfolios import solve_portfolio
from app.forecasts.positions import positions_in_file
from app.forecasts.requests import (
    CovarianceQuery,
    HistoryQuery,
    OneCall,
    PathQuery,
    PortfolioRequest,
    RiskRequest,
    ScenarioRequest,
    ScorecardQuery,
    StressRequest,
    WeightsQuery,
)
from app.forecasts.responses import (
    FactorForecast,
    Forecast,
    History,
    OneCallForecast,
    Path,
    Portfolio,
    Positions,
    Risk,
    Scenarios,
    Scorecard,
    Served,
    Stress,
    TermStructure,
    Weights,
)
from app.forecasts.risk import measure_risk
from app.forecasts.scenarios import draw_scenarios
from app.forecasts.scorecard import read_scorecard
from app.forecasts.serving import read_factor_forecast, read_forecast, read_weights
from app.forecasts.stress import apply_stress
from app.forecasts.view import ForecastView

__all__ = [
    "CovarianceQuery",
    "FactorForecast",
    "Forecast",
    "ForecastView",
    "History",
    "HistoryQuery",
    "OneCall",
    "OneCallForecast",
    "Path",
    "PathQuery",
    "Portfolio",
    "PortfolioRequest",
    "Positions",
    "Risk",
    "RiskRequest",
    "ScenarioRequest",
    "Scenarios",
    "Scorecard",
    "ScorecardQuery",
    "Served",
    "Stress",
    "StressRequest",
    "TermStructure",
    "Weights",
    "WeightsQuery",
    "apply_stress",
    "draw_scenarios",
    "measure_risk",
    "positions_in_file",
    "prepare_forecast",
    "read_factor_forecast",
    "read_forecast",
    "read_history",
    "read_result",
    "read_scorecard",
    "read_term_structure",
    "read_weights",
    "result_of",
    "run_one_call",
    "solve_portfolio",
    "submit_one_call",
]
