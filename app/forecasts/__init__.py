"""A fit brought to a date, and what follows from it: forecasts, their paths, weights and the scorecard."""

from app.forecasts.history import read_history
from app.forecasts.one_call import (
    prepare_forecast,
    read_result,
    result_of,
    run_one_call,
    submit_one_call,
    with_covariance_alone,
)
from app.forecasts.paths import read_term_structure
from app.forecasts.pruning import fit_and_prune, models_to_prune, prune_for_a_while, prune_if_quick
from app.forecasts.requests import (
    CovarianceQuery,
    ForecastQuery,
    HistoryQuery,
    Horizon,
    OneCall,
    PathQuery,
    ScorecardQuery,
    WeightsQuery,
)
from app.forecasts.responses import (
    FactorForecast,
    Forecast,
    History,
    OneCallForecast,
    Path,
    Scorecard,
    Served,
    TermStructure,
    Weights,
)
from app.forecasts.scorecard import read_scorecard
from app.forecasts.serving import ServedModel, read_factor_forecast, read_forecast, read_weights
from app.forecasts.state import ModelState
from app.forecasts.view import ForecastView

__all__ = [
    "CovarianceQuery",
    "FactorForecast",
    "Forecast",
    "ForecastQuery",
    "ForecastView",
    "History",
    "HistoryQuery",
    "Horizon",
    "ModelState",
    "OneCall",
    "OneCallForecast",
    "Path",
    "PathQuery",
    "Scorecard",
    "ScorecardQuery",
    "Served",
    "ServedModel",
    "TermStructure",
    "Weights",
    "WeightsQuery",
    "fit_and_prune",
    "models_to_prune",
    "prepare_forecast",
    "prune_for_a_while",
    "prune_if_quick",
    "read_factor_forecast",
    "read_forecast",
    "read_history",
    "read_result",
    "read_scorecard",
    "read_term_structure",
    "read_weights",
    "result_of",
    "run_one_call",
    "submit_one_call",
    "with_covariance_alone",
]
