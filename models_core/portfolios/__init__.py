"""Weights, hedges, risk and stress tests under a covariance forecast, and the simulation behind risk."""

from models_core.portfolios.figures import (
    ByAsset,
    Computed,
    PortfolioFigures,
    RiskFigures,
    StressFigures,
    WeightFigures,
)
from models_core.portfolios.groups import MOST_GROUPS, Grouping
from models_core.portfolios.holdings import Uncovered
from models_core.portfolios.limits import weight_bounds
from models_core.portfolios.measuring import Earlier, measure
from models_core.portfolios.objectives import refuse_stray_fields, solve
from models_core.portfolios.options import (
    DEFAULT_PATHS,
    Amounts,
    HorizonOptions,
    Limits,
    PortfolioOptions,
    RiskOptions,
    StressOptions,
    describes_holding,
)
from models_core.portfolios.periods import PastPeriod
from models_core.portfolios.simulation.paths import Simulation, most_paths, refuse_annualized
from models_core.portfolios.simulation.shocks import Shocks, window_shocks
from models_core.portfolios.stress import stress_test
from models_core.portfolios.tables import RiskTable, explanation_table, parts_by_asset
from models_core.portfolios.view import RiskModelView, about_optimisation_bias, by_asset
from models_core.portfolios.weights import Portfolio, minimum_variance
from models_core.portfolios.window import Window

__all__ = [
    "DEFAULT_PATHS",
    "MOST_GROUPS",
    "Amounts",
    "ByAsset",
    "Computed",
    "Earlier",
    "Grouping",
    "HorizonOptions",
    "Limits",
    "PastPeriod",
    "Portfolio",
    "PortfolioFigures",
    "PortfolioOptions",
    "RiskFigures",
    "RiskModelView",
    "RiskOptions",
    "RiskTable",
    "Shocks",
    "Simulation",
    "StressFigures",
    "StressOptions",
    "Uncovered",
    "WeightFigures",
    "Window",
    "about_optimisation_bias",
    "by_asset",
    "describes_holding",
    "explanation_table",
    "measure",
    "minimum_variance",
    "most_paths",
    "parts_by_asset",
    "refuse_annualized",
    "refuse_stray_fields",
    "solve",
    "stress_test",
    "weight_bounds",
    "window_shocks",
]
