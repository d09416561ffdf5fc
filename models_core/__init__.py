"""Forecast covariance matrices from arrays, with no files, web server or database.

The names listed here are the public interface. Put the data in a `Panel`, `fit` a model to it, and ask the
`FittedModel` for a `Forecast`:

    panel = Panel(assets=["SPY", "TLT", "GLD"], returns=returns)  # returns is (T, 3)
    fitted = fit(panel, "dcc")
    forecast = fitted.forecast(21, cumulative=True)
    portfolio = minimum_variance(forecast, long_only=True)

Throughout the package, T is the number of rows (periods) and k is the number of assets. Results keep the units of the
data: returns in percent give covariances in percent squared, and a forecast is never annualised.
"""

from models_core.errors import InputError, Notice
from models_core.fitted import FittedModel
from models_core.fitting import compare, fit
from models_core.forecast import Forecast
from models_core.panel import Panel
from models_core.parameter import Parameter
from models_core.portfolios.weights import Portfolio, minimum_variance
from models_core.universe import Exclusion

__all__ = [
    "Exclusion",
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
