"""Weights, hedges, risk and stress tests under a covariance forecast, and the simulation behind risk."""

from models_core.portfolios.figures import (
    ByAsset,
    Computed,
    PortfolioFigures,
    RiskFigures,
    StressFigures,
    WeightFigures,
)
from models_core.portfolios.limits import weight_bounds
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
from models_core.portfolios.risk_methods import measure
from models_core.portfolios.simulation.paths import Simulation, most_paths, refuse_annualized
from models_core.portfolios.simulation.shocks import Shocks, window_shocks
from models_core.portfolios.stress import stress_test
from models_core.portfolios.view import RiskModelView, about_optimisation_bias, by_asset
from models_core.portfolios.weights import Portfolio, minimum_variance
from models_core.portfolios.window import Window

__all__ = [
    "DEFAULT_PATHS",
    "Amounts",
    "ByAsset",
    "Computed",
    "HorizonOptions",
    "Limits",
    "Portfolio",
    "PortfolioFigures",
    "PortfolioOptions",
    "RiskFigures",
    "RiskModelView",
    "RiskOptions",
    "Shocks",
    "Simulation",
    "StressFigures",
    "StressOptions",
    "WeightFigures",
    "Window",
    "about_optimisation_bias",
    "by_asset",
    "describes_holding",
    "measure",
    "minimum_variance",
    "most_paths",
    "refuse_annualized",
    "refuse_stray_fields",
    "solve",
    "stress_test",
    "weight_bounds",
    "window_shocks",
]
