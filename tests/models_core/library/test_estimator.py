"""The estimator keeps scikit-learn's conventions, and skfolio's optimisers take it."""

import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.utils.estimator_checks import check_estimator

from models_core import InputError, Panel, fit, minimum_variance
from models_core.estimator import ForecastCovariance
from models_core.library.fitting import fit_checked
from tests.support import shared
from tests.support.simulated import market

ROWS = market(300, 4)
FRAME = pd.DataFrame(ROWS.returns / 100, index=pd.DatetimeIndex(ROWS.dates), columns=ROWS.assets)


@pytest.mark.filterwarnings("ignore")
def test_the_checks_of_scikit_learn_fail_only_where_their_data_are_no_returns():
    """Many checks fit a few positive numbers, which are refused as prices."""
    results = check_estimator(ForecastCovariance(), on_fail=None)
    errors = [one["exception"] for one in results if one["status"] == "failed"]
    causes = {(error if isinstance(error, InputError) else error.__cause__).code for error in errors}
    assert causes <= {"prices_as_returns", "levels_as_returns", "too_few_rows"} and len(errors) < len(results) / 2


@pytest.mark.filterwarnings("ignore")
def test_it_passes_every_check_of_scikit_learn_once_their_data_are_taken_for_returns(monkeypatch):
    def fit_to_anything(values, model, inference):
        return fit_checked(Panel(returns=values), model, {}, inference)

    monkeypatch.setattr("models_core.estimator.fit", fit_to_anything)
    results = check_estimator(ForecastCovariance("ewma"), on_fail=None)
    assert [(one["check_name"], one["exception"]) for one in results if one["status"] == "failed"] == []
    assert [one["status"] for one in results].count("passed") >= 35


def test_its_covariance_is_the_forecast_for_one_period_and_nan_for_an_asset_that_left():
    frame = FRAME.copy()
    frame.iloc[-20:, 1] = np.nan
    with pytest.warns(UserWarning, match=r"S001 \(inactive\)"):
        found = ForecastCovariance("ewma", 5, {"decay": 0.97}).fit(frame[::-1]).covariance_
    expected = fit(frame, "ewma", decay=0.97).forecast(5, cumulative=True).covariance / 5
    np.testing.assert_allclose(found[np.ix_([0, 2, 3], [0, 2, 3])], expected)
    assert np.isnan(found[1]).all() and np.isnan(found[:, 1]).all()


@pytest.mark.filterwarnings("ignore:These values are in doubt")
def test_skfolio_walks_it_forward_on_real_stocks():
    returns = pd.read_csv(shared.path("stocks25/returns.csv.gz"), index_col=0, parse_dates=True)[-626:]
    optimiser = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=ForecastCovariance("dcc", horizon=63)))
    walked = cross_val_predict(optimiser, returns, cv=WalkForward(train_size=500, test_size=63))
    expected = minimum_variance(fit(returns[63:563], "dcc").forecast(63, cumulative=True), long_only=True)
    assert len(walked) == 2
    np.testing.assert_allclose(walked[1].weights, expected.to_pandas()[returns.columns], atol=2e-3)
