"""Forecast covariance matrices from frames or arrays, with no files, web server or database.

The names listed here are the public interface, with `models_core.estimator.ForecastCovariance` for scikit-learn. `fit`
a model to some returns, and ask the `FittedModel` for a `Forecast`, weights or risk:

>>> fitted = fit(returns, "dcc")
>>> month = fitted.forecast(21, cumulative=True)
>>> round(sum(portfolio(month, long_only=True).weights.values()), 9)
1.0

In every example, `returns` is a (500, 3) array of simulated decimal returns. A frame or a `Panel` would serve too.
`minutes` is a frame of five days' simulated prices, by the minute.

Throughout the package, T is the number of rows (periods) and k is the number of assets. Results keep the units of the
data: returns in percent give covariances in percent squared, and a forecast is never annualised.
"""

from models_core.data import Exclusion, Panel
from models_core.library import (
    BacktestResult,
    PortfolioResult,
    RiskResult,
    StressResult,
    backtest,
    compare,
    fit,
    portfolio,
    realized_measures,
    risk,
    stress,
)
from models_core.models import Parameter
from models_core.portfolios import Portfolio, minimum_variance
from models_core.results import FittedModel, Forecast
from models_core.utils import InputError, Notice

__all__ = [
    "BacktestResult",
    "Exclusion",
    "FittedModel",
    "Forecast",
    "InputError",
    "Notice",
    "Panel",
    "Parameter",
    "Portfolio",
    "PortfolioResult",
    "RiskResult",
    "StressResult",
    "backtest",
    "compare",
    "fit",
    "minimum_variance",
    "portfolio",
    "realized_measures",
    "risk",
    "stress",
]
