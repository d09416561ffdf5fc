"""What one origin of a backtest records, against the formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter

from models_core import Panel, backtest, fit
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import LOSSES, on_common_scale, score
from models_core.evaluation.scoring import Outcomes, score_origin
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import DenseCovariance
from tests.support.simulated import market

ROWS, EXPECTED = market(310, 3), np.array([0.05, -0.02, 0.08])
FITTED = fit(ROWS[:300], "dcc")


def recorded(panel=ROWS, proxy=None, expected=EXPECTED, **options):
    design = BacktestDesign(300, unit=100, **options)
    return score_origin(FITTED, ROWS.assets, Outcomes(panel, proxy, design.convention), design, 300, expected)[0]


def test_hedges_and_portfolios():
    found, h, r = recorded(), FITTED.forecast().covariance, ROWS.returns[300]
    slopes = np.linalg.solve(h[1:, 1:], h[1:, 0])
    assert_allclose(found["hedged"][:, 0], [r[0] - slopes @ r[1:], h[0, 0] - slopes @ h[1:, 0]])
    excess = EXPECTED - 3 / 252
    for weights, (row, total), least in zip(
        found["weights"], [(np.ones(3), 1)] * 2 + [(excess, 7 / 252)] * 2, [None, 0] * 2, strict=True
    ):
        limit = {"type": "eq", "fun": lambda w, row=row, total=total: row @ w - total}
        peer = minimize(lambda w: w @ h @ w, np.ones(3), bounds=[(least, None)] * 3, constraints=limit, tol=1e-14)
        assert_allclose(weights, peer.x, atol=1e-5)
    assert_allclose(found["volatility"][0], [np.sqrt(w @ h @ w) for w in found["weights"]])
    assert (found["volatility"][1] > found["volatility"][0])[0]
    assert not recorded(expected=np.array([-0.1, 0.0, 0.01]))["weights"][3].any()


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("realized", [False, True])
def test_a_loss_is_of_the_right_rows_and_of_the_assets_that_have_them(cumulative, realized):
    spans, proxy = np.ones((310, 3)), ROWS.realized_covariance if realized else None
    spans[304, 1] = 2
    found = recorded(
        Panel(assets=ROWS.assets, returns=ROWS.returns, spans=spans), proxy, horizons=(5, 10, 11), cumulative=cumulative
    )
    rows, h = ROWS[300 if cumulative else 304 : 305], FITTED.forecast(5, cumulative=cumulative).covariance[::2, ::2]
    s, r = rows.realized_covariance.sum(axis=0) if realized else rows.returns.T @ rows.returns, rows.returns.sum(axis=0)
    z = on_common_scale(ROWS.returns)[305 - len(rows) : 305, ::2]
    assert_allclose(found["losses"][0], score(h, s[::2, ::2], r[::2], None if realized else z.T @ z / len(z)))
    assert np.isnan(found["losses"][:, 0]).tolist() == [False, False, True]


def test_the_common_scale_against_a_loop():
    returns = ROWS.returns[:40, 0].copy()
    returns[[0, 7]] = np.nan
    ratios, expected = [], np.full(40, np.nan)
    for row in (seen := np.flatnonzero(~np.isnan(returns))):
        before = seen[seen <= row]
        ratios.append(returns[row] / np.sqrt(np.average(returns[before] ** 2, weights=0.97 ** (row - before))))
        expected[row] = ratios[-1] / np.sqrt(np.mean(np.square(ratios)))
    assert_allclose(on_common_scale(returns[:, None])[:, 0], expected)


@pytest.mark.parametrize("loss", ["qlike_correlation", "mse_correlation", "frobenius_correlation"])
def test_correlations_are_judged_whatever_a_model_s_volatilities_are(loss):
    generator = np.random.default_rng(0)
    sizes = np.exp(lfilter([0.1], [1, -0.98], generator.standard_normal((3000, 1)), axis=0)) * [1, 5]
    rows = Panel(assets=["A", "B"], returns=sizes * generator.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 3000))
    outcomes = Outcomes(rows, None, ReturnConvention())

    def mean_loss(correlation, overstated):
        matrices = (
            DenseCovariance(np.outer(one, one) * [[1, correlation], [correlation, 1]]) for one in sizes * overstated
        )
        losses = [outcomes.losses(one, np.arange(2), slice(row, row + 1)) for row, one in enumerate(matrices)]
        return np.mean(losses[200:], axis=0)[LOSSES.index(loss)]

    assert mean_loss(0.8, 1) == pytest.approx(mean_loss(0.8, 3), rel=1e-9)
    if loss != "frobenius_correlation":  # The mean size of an error is least at the median, which is lower.
        assert mean_loss(0.8, 1) < min(mean_loss(0.1, 3), mean_loss(0.7, 1), mean_loss(0.9, 1))


def test_the_default_proxy_does_not_reward_a_model_for_leaving_out_the_night():
    day = market(900, 3)
    rows = Panel(assets=day.assets, returns=day.returns, realized_covariance=day.realized_covariance / 2)
    specs = ["re-dcc", {"model": "re-dcc", "target": "realized", "label": "too low"}]
    for proxy, used, sign in ((None, "scaled_realized_covariance", 1), ("realized_covariance",) * 2 + (-1,)):
        found = backtest(rows, specs, window=500, refit_every=400, confidences=[], proxy=proxy)
        (test,) = [one for one in found.tests["diebold_mariano"] if one["loss"] == "qlike"]
        assert found.proxy == used and sign * test["statistic"] > 3
        assert ("proxy_scale" in {one.code for one in found.warnings}) == (sign < 0)


def test_a_hedge_leaves_out_an_asset_without_a_value_and_a_variance_of_zero_has_no_floor():
    returns, h = ROWS.returns.copy(), FITTED.forecast().covariance
    returns[300, 1] = np.nan
    hedged = recorded(Panel(assets=ROWS.assets, returns=returns))["hedged"]
    assert np.isnan(hedged[:, 1]).all() and hedged[0, 0] == pytest.approx(
        returns[300, 0] - h[0, 2] / h[2, 2] * returns[300, 2]
    )
    assert np.isnan(score(h, np.diag([1.0, 0, 2]), None)[-3:]).all()
