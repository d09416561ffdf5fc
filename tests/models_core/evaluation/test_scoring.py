"""What one origin of a backtest records, against the formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

from models_core import Panel, fit
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import LOSSES, score
from models_core.evaluation.scoring import Outcomes, score_origin
from tests.support.simulated import market

ROWS, EXPECTED = market(310, 3), np.array([0.05, -0.02, 0.08])
FITTED = fit(ROWS[:300], "dcc")


def recorded(panel=ROWS, proxy=None, expected=EXPECTED, **options):
    design = BacktestDesign(300, unit=100, **options)
    return score_origin(FITTED, ROWS.assets, Outcomes(panel, proxy, design.convention), design, 300, expected)[0]


def test_hedges_risk_and_portfolios():
    found, h, r = recorded(), FITTED.forecast().covariance, ROWS.returns[300]
    slopes = np.linalg.solve(h[1:, 1:], h[1:, 0])
    assert_allclose(found["hedged"][:, 0], [r[0] - slopes @ r[1:], h[0, 0] - slopes @ h[1:, 0]])
    assert_allclose(found["value_at_risk"], norm.ppf([0.95, 0.99]) * h.mean() ** 0.5)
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
    assert_allclose(found["losses"][0], score(h, s[::2, ::2], r[::2], noisy=not realized))
    assert np.isnan(found["losses"][:, 0]).tolist() == [False, False, True]


def test_an_outer_product_is_scaled_by_the_forecast_s_volatilities():
    h, r = FITTED.forecast(), ROWS.returns[300]
    found, u = dict(zip(LOSSES, score(h.covariance, np.outer(r, r), r, noisy=True), strict=False)), r / h.volatility
    assert found["qlike"] == pytest.approx(found["return_loss"])
    assert found["qlike"] == pytest.approx(found["qlike_variance"] + found["qlike_correlation"] - u @ u)
    assert found["mse_correlation"] == pytest.approx(
        np.mean((h.correlation - np.outer(u, u))[np.triu_indices(3, 1)] ** 2)
    )


def test_a_hedge_leaves_out_an_asset_without_a_value_and_a_variance_of_zero_has_no_floor():
    returns, h = ROWS.returns.copy(), FITTED.forecast().covariance
    returns[300, 1] = np.nan
    hedged = recorded(Panel(assets=ROWS.assets, returns=returns))["hedged"]
    assert np.isnan(hedged[:, 1]).all() and hedged[0, 0] == pytest.approx(
        returns[300, 0] - h[0, 2] / h[2, 2] * returns[300, 2]
    )
    assert np.isnan(score(h, np.diag([1.0, 0, 2]), None, noisy=False)[-3:]).all()
