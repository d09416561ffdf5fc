"""Walk-forward forecasts, their losses and their tests, and the scorecard."""

from models_core.evaluation.book_checks import check_book
from models_core.evaluation.book_verdicts import days_table
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.own_book import OwnBook, OwnBookOptions
from models_core.evaluation.report import BacktestTests, BookTest, FailedWindow, Loss, PortfolioResult, Recommendation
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
    "BookTest",
    "FailedWindow",
    "Loss",
    "LossSeries",
    "OwnBook",
    "OwnBookOptions",
    "PortfolioResult",
    "Recommendation",
    "ScorecardFigures",
    "ScoredForecast",
    "WalkRecord",
    "baseline_of",
    "check_book",
    "days_table",
    "return_loss",
    "score_forecast",
    "scorecard_of",
    "summarise",
    "walk_windows",
]
