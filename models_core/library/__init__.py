"""The entry points, which the library and the service share: fits, portfolios, risk and backtests."""

from models_core.library.backtest_design import (
    BacktestOptions,
    LabelledModel,
    LabelledSpec,
    Proxy,
    design_of,
    fit_unless_frozen,
    labelled_models,
)
from models_core.library.backtests import BacktestResult, backtest
from models_core.library.fitting import (
    about_the_date,
    compare,
    compare_fitted,
    fit,
    fit_checked,
    fit_converged,
    with_lasting_marks,
    with_marks,
)
from models_core.library.intraday import realized_measures
from models_core.library.portfolios import PortfolioResult, RiskResult, StressResult, portfolio, risk, stress
from models_core.library.proxies import check_proxy, proxy_matrices, usual_proxy

__all__ = [
    "BacktestOptions",
    "BacktestResult",
    "LabelledModel",
    "LabelledSpec",
    "PortfolioResult",
    "Proxy",
    "RiskResult",
    "StressResult",
    "about_the_date",
    "backtest",
    "check_proxy",
    "compare",
    "compare_fitted",
    "design_of",
    "fit",
    "fit_checked",
    "fit_converged",
    "fit_unless_frozen",
    "labelled_models",
    "portfolio",
    "proxy_matrices",
    "realized_measures",
    "risk",
    "stress",
    "usual_proxy",
    "with_lasting_marks",
    "with_marks",
]
