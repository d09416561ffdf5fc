"""The estimator beside skfolio's own, inside skfolio's optimiser and its walk-forward cross-validation."""

import time
import warnings

from benchmarks.common import data_folder, heading, row

# isort: split
import pandas as pd
from skfolio import moments
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from models_core.estimator import ForecastCovariance

WINDOW, HELD = 1000, 21
ESTIMATORS = {
    "covcast, `auto`": ForecastCovariance(horizon=HELD),
    "covcast, `dcc`": ForecastCovariance("dcc", horizon=HELD),
    "`EmpiricalCovariance`": moments.EmpiricalCovariance(),
    "`LedoitWolf`": moments.LedoitWolf(),
    "`DenoiseCovariance`": moments.DenoiseCovariance(),
    "`GerberCovariance`": moments.GerberCovariance(),
    "`EWCovariance`, half-life 40": moments.EWCovariance(half_life=40),
    "`EWCovariance`, half-life 120": moments.EWCovariance(half_life=120),
    "`RegimeAdjustedEWCovariance`, half-life 120": moments.RegimeAdjustedEWCovariance(half_life=120),
}


def volatility(returns, estimator, lowest):
    """Of the minimum-variance portfolio, in percent a year."""
    optimiser = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=estimator), min_weights=lowest)
    walked = cross_val_predict(optimiser, returns, cv=WalkForward(train_size=WINDOW, test_size=HELD))
    return float(100 * walked.returns.std(ddof=1) * 252**0.5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    stocks = pd.read_csv(data_folder() / "stocks25/returns.csv.gz", index_col=0, parse_dates=True)
    title = f"{(len(stocks) - WINDOW) // HELD} months of {stocks.shape[1]} stocks, from {stocks.index[WINDOW].date()}"
    heading(title, "estimator", "long only", "long and short", "s")
    for name, one in ESTIMATORS.items():
        began = time.perf_counter()
        row(name, volatility(stocks, one, 0.0), volatility(stocks, one, None), time.perf_counter() - began)
