"""Fitted models against their equations written out as loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import binom

from models_core import Panel, fit
from tests.support import direct
from tests.support.direct import outer, unit
from tests.support.shared import estimates
from tests.support.simulated import market, rescaled

ROWS = market()
REALIZED_CORRELATIONS = np.array([unit(matrix) for matrix in ROWS.realized_covariance])


def shared_weights(fitted, block="correlation", names=("alpha", "beta")):
    return [estimates(fitted, block, name)[0] for name in names]


def agrees(fitted, path, residuals):
    assert_allclose(fitted.forecast().covariance, path[-1], rtol=1e-9)
    assert fitted.log_likelihood == pytest.approx(direct.gaussian_log_likelihood(residuals, path), rel=1e-10)


def test_dcc_with_gjr_margins():
    fitted = fit(ROWS, "dcc", variance="gjr")
    e = ROWS.returns - estimates(fitted, "mean", "mu")
    h = direct.variances(fitted, "variance", e**2, {"alpha": e**2, "gamma": e**2 * (e < 0)})
    products, (a, b) = outer(e / np.sqrt(h[:-1])), shared_weights(fitted)
    q = direct.matrices(products.mean(axis=0), [(a, products)], b)
    agrees(fitted, direct.covariances(h, q), e)
    weight = (a + b) ** 9
    assert_allclose(fitted.forecast(10).correlation, (1 - weight) * unit(q[0]) + weight * unit(q[-1]))


def test_dcc_heavy_iterates_both_equations():
    fitted, r, v = fit(ROWS, "dcc-heavy", mean="zero"), ROWS.returns, ROWS.realized_variance
    h, m = (
        direct.variances(fitted, block, y, {"alpha": v}) for block, y in (("variance", r**2), ("realized_variance", v))
    )
    (a, b), (realized_a, realized_b) = shared_weights(fitted), shared_weights(fitted, "realized_correlation")
    centre, usual = unit(outer(r / np.sqrt(h[:-1])).mean(axis=0)), REALIZED_CORRELATIONS.mean(axis=0)
    q = direct.matrices(centre, [(a, REALIZED_CORRELATIONS)], b)
    agrees(fitted, direct.covariances(h, q), r)
    h, m, q, p = h[-1], m[-1], q[-1], direct.matrices(usual, [(realized_a, REALIZED_CORRELATIONS)], realized_b)[-1]
    of_h, of_m = (
        [estimates(fitted, block, name) for name in ("omega", "alpha", "beta")]
        for block in ("variance", "realized_variance")
    )
    for _ in range(21):
        h, m = of_h[0] + of_h[1] * m + of_h[2] * h, of_m[0] + (of_m[1] + of_m[2]) * m
        q, p = centre + a * (p - usual) + b * (q - centre), usual + (realized_a + realized_b) * (p - usual)
    assert_allclose(fitted.forecast(22).covariance, q * np.sqrt(np.outer(h, h)), rtol=1e-9)


def test_moving_averages():
    products = outer(ROWS.returns)
    assert_allclose(fit(ROWS, "sample", mean="zero", span=100).forecast(9).covariance, products[-100:].mean(axis=0))
    weights = 0.06 * 0.94 ** np.arange(len(ROWS))[::-1]
    assert_allclose(fit(ROWS, "ewma", mean="zero").forecast(9).covariance, np.tensordot(weights, products, 1))


def garch(fitted):
    h = direct.variances(fitted, "variance", ROWS.returns**2, {"alpha": ROWS.returns**2})
    return h, ROWS.returns / np.sqrt(h[:-1])


def otranto_weights(fitted):
    alpha, beta = (estimates(fitted, "variance", name) for name in ("alpha", "beta"))
    lags = alpha * beta ** np.arange(20000)[:, None]  # The distance is that between the ARCH(infinity) weights.
    distance = np.linalg.norm(lags[:, :, None] - lags[:, None], axis=0)
    a, b, *slopes = shared_weights(fitted, names=("alpha", "beta", "alpha_slope", "beta_slope"))
    odds = [np.exp(np.log(w / (1 - a - b)) + slope * distance) for w, slope in zip((a, b), slopes, strict=True)]
    return [odd / (1 + sum(odds)) for odd in odds]


def rank_one_weights(fitted, block="correlation"):
    return [outer(np.sqrt(estimates(fitted, block, name))[None])[0] for name in ("alpha", "beta")]


@pytest.mark.parametrize(
    ("model", "weights"), [("idcc", shared_weights), ("vddcc", otranto_weights), ("r1dcc", rank_one_weights)]
)
def test_forms_of_the_dcc_weights(model, weights):
    fitted = fit(ROWS, model, mean="zero")
    (h, u), (a, b) = garch(fitted), weights(fitted)
    agrees(fitted, direct.covariances(h, direct.matrices(outer(u).mean(axis=0), [(a, outer(u))], b)), ROWS.returns)


def test_cdcc():
    fitted = fit(ROWS, "cdcc", mean="zero")
    (h, u), (a, b), q = garch(fitted), shared_weights(fitted), [np.ones(4)]
    for row in u[:-1]:
        q.append(1 - a - b + a * q[-1] * row**2 + b * q[-1])
    products = outer(u * np.sqrt(q))
    path = [target := unit(products.mean(axis=0))]
    for product in products:
        path.append((1 - a - b) * target + a * product + b * path[-1])
    agrees(fitted, direct.covariances(h, path), ROWS.returns)


def test_asymmetric_heavy():
    fitted, r, v = fit(ROWS, "adcc-heavy", mean="zero"), ROWS.returns, ROWS.realized_variance
    h = direct.variances(fitted, "variance", r**2, {"alpha": v, "gamma": v * (r < 0)})
    a, g, b = shared_weights(fitted, names=("alpha", "gamma", "beta"))
    falls = REALIZED_CORRELATIONS * outer(1.0 * (r < 0)) * (1 - np.eye(4))
    q = direct.matrices(unit(outer(r / np.sqrt(h[:-1])).mean(axis=0)), [(a, REALIZED_CORRELATIONS), (g, falls)], b)
    agrees(fitted, direct.covariances(h, q), r)


def test_range_dcc():
    fitted, r = fit(ROWS, "range-dcc", mean="zero"), ROWS.returns
    ranges = direct.variances(fitted, "variance", ROWS.ranges, {"alpha": ROWS.ranges})
    h = ranges**2 / (ranges[:-1] ** 2).mean(axis=0) * (r**2).mean(axis=0)
    products, (a, b) = outer(r / np.sqrt(h[:-1])), shared_weights(fitted)
    agrees(fitted, direct.covariances(h, direct.matrices(products.mean(axis=0), [(a, products)], b)), r)


def test_diagonal_bekk_with_a_free_intercept():
    fitted, products = fit(ROWS, "diagonal-bekk", mean="zero", intercept="free"), outer(ROWS.returns)
    (a, b), intercept, path = rank_one_weights(fitted, "covariance"), np.zeros((4, 4)), [products.mean(axis=0)]
    intercept[np.tril_indices(4)] = [row.estimate for row in fitted.parameters if row.name.startswith("omega")]
    for product in products:
        path.append(intercept + np.tril(intercept, -1).T + a * product + b * path[-1])
    agrees(fitted, path, ROWS.returns)


@pytest.mark.parametrize("model", ["har-re-dcc", "harq-re-dcc", "dbc-re-dcc", "dbc-log-re-dcc"])
def test_the_har_family_and_its_scaling_to_returns(model):
    fitted, size = fit(ROWS, model, target="realized"), ROWS.realized_variance[:, 0].mean()
    v, change = ROWS.realized_variance[:, 0] / size, np.log if "log" in model else np.asarray
    design = []
    for t in range(22, len(v) + 1):
        day, week, month = change([v[t - 1], v[t - 5 : t].mean(), v[t - 22 : t].mean()])
        error = ROWS.table("realized_quarticity")[t - 1, 0] ** 0.5 / size if "harq" in model else abs(day - month)
        design.append([1, day, week, month, error * day][: 4 if model == "har-re-dcc" else 5])
    fits = design @ np.linalg.lstsq(design[:-1], change(v[22:]))[0]
    expected = np.exp(fits[-1]) * np.mean(v[22:] / np.exp(fits[:-1])) if "log" in model else fits[-1]
    assert fitted.forecast().covariance[0, 0] == pytest.approx(size * expected)
    a, b = shared_weights(fitted, "realized_correlation")
    correlation = direct.matrices(REALIZED_CORRELATIONS.mean(axis=0), [(a, REALIZED_CORRELATIONS)], b)[-1]
    assert_allclose(fitted.forecast().correlation, correlation)
    scaled = fit(ROWS, model).forecast()
    assert scaled.target == "returns"
    assert scaled.covariance[0, 0] == pytest.approx(expected * ROWS.returns[:, 0].var())


def test_the_insanity_filter_acts_and_says_so():
    fitted = fit(ROWS[:699], "dbc-re-dcc", target="realized")
    forecast = fitted.update(rescaled(ROWS[699:], 30)).forecast()
    assert_allclose(forecast.volatility**2, ROWS.realized_variance[:699].max(axis=0))
    assert "insanity_filter" in [warning.code for warning in forecast.warnings]


def test_varfima_with_its_bias_correction_and_marginal_effects():
    fitted = fit(ROWS, "varfima", target="realized")
    d, phi, theta = shared_weights(fitted, "covariance", ("d", "phi", "theta"))
    fractional = binom(d, np.arange(1001)) * (-1.0) ** np.arange(1001)
    weights = lfilter([1, -phi], [1, theta], fractional)
    factors = np.linalg.cholesky(ROWS.realized_covariance)
    centre = factors.mean(axis=0)
    errors, path = lfilter(weights, 1, factors - centre, axis=0), list(factors - centre)
    bias, responses = (errors @ errors.transpose(0, 2, 1)).mean(axis=0), lfilter([1], weights, np.eye(3)[0])
    for step in (1, 2, 3):
        path.append(-np.tensordot(weights[1 : len(path) + 1], path[::-1], 1))
        expected = (centre + path[-1]) @ (centre + path[-1]).T + bias * (responses[:step] ** 2).sum()
        assert_allclose(fitted.forecast(step).covariance, expected, rtol=1e-9)

    def slope(i, j):
        moved = ROWS.realized_covariance.copy()
        moved[-1, i, j] = moved[-1, j, i] = moved[-1, i, j] + 1e-7
        after = fitted.rewind().update(Panel(assets=ROWS.assets, dates=ROWS.dates, realized_covariance=moved))
        return (after.forecast().covariance - fitted.forecast().covariance) / 1e-7

    effects = fitted.diagnostics["marginal_effects"]
    assert effects["variance_on_covariance"][1][2] == pytest.approx(slope(1, 1)[1, 2], rel=1e-4)
    assert effects["covariance_on_variance"][2][1] == pytest.approx(slope(2, 1)[2, 2], rel=1e-4)
