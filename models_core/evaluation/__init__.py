"""Walk-forward forecasts, their losses and their tests, and the scorecard."""

from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.report import BacktestTests, FailedWindow, Loss, PortfolioResult
from models_core.evaluation.scorecard import (
    ScorecardFigures,
    ScoredForecast,
    baseline_of,
    return_loss,
    score_forecast,
    scorecard_of,
)
from models_core.evaluation.summary import LossSeries, summarise
from models_core.evaluation.walk import WalkRecord, walk_windows

__all__ = [
    "BacktestDesign",
    "BacktestTests",
    "FailedWindow",
    "Loss",
    "LossSeries",
    "PortfolioResult",
    "ScorecardFigures",
    "ScoredForecast",
    "WalkRecord",
    "baseline_of",
    "return_loss",
    "score_forecast",
    "scorecard_of",
    "summarise",
    "walk_windows",
]
