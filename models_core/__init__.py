"""Covariance forecasts from arrays: no files, no web, no database. The names listed here are the public interface."""

from models_core.errors import InputError, Notice
from models_core.fitted import FittedModel
from models_core.fitting import compare, fit
from models_core.forecast import Forecast
from models_core.panel import Panel
from models_core.parameter import Parameter
from models_core.portfolio.weights import Portfolio, minimum_variance

__all__ = [
    "FittedModel",
    "Forecast",
    "InputError",
    "Notice",
    "Panel",
    "Parameter",
    "Portfolio",
    "compare",
    "fit",
    "minimum_variance",
]
