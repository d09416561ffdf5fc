"""The simulation against the model itself, advanced row by row, and against the forecasts that it must reproduce."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from models_core import InputError, Panel, fit
from models_core.numerics.arrays import diagonal, unpack
from models_core.numerics.compounding import ReturnConvention
from models_core.portfolios.risk import simulated_risk
from models_core.portfolios.simulation.paths import Outlook, Simulation, draw_days, scenarios
from models_core.portfolios.simulation.shocks import window_shocks
from tests.support import shared
from tests.support.cases import CASES, fit_case
from tests.support.simulated import market, random_gaps, with_gaps

PERCENT, ROWS = ReturnConvention(100), market()


def returns_only(panel):
    return Panel(assets=panel.assets, returns=panel.returns)


def simulate(fitted, window, horizon=10, paths=10_000, assets=None, convention=PERCENT, include_mean=False):
    shocks = window_shocks(fitted, window)
    outlook = Outlook.of(fitted.forecast(horizon, cumulative=True), shocks, convention, include_mean)
    return scenarios(shocks, outlook, draw_days(len(shocks.white), paths, horizon, 1), assets or fitted.assets)


def check_against_forecast(fitted, window, horizon=10):
    logs, forecast = 100 * np.log1p(simulate(fitted, window, horizon)), fitted.forecast(horizon, cumulative=True)
    assert_allclose(logs.std(axis=0), forecast.volatility, rtol=0.05)
    assert_allclose(np.corrcoef(logs.T), forecast.correlation, atol=0.07)
    assert_allclose(logs.mean(axis=0) / forecast.volatility, 0, atol=0.03)


def dcc_world(rows=3000, assets=4):
    """Percent returns of a DCC(0.05, 0.9) with GJR margins, from the calmest to the wildest as shocks are."""
    generator, target = np.random.default_rng(0), 0.5 + 0.5 * np.eye(assets)
    q, variances, returns = target, np.ones(assets), []
    for _ in range(rows):
        shock = np.linalg.cholesky(q) @ generator.standard_normal(assets) / np.sqrt(q.diagonal())
        returns.append(np.sqrt(variances) * shock)
        variances = 0.05 + (0.05 + 0.1 * (shock < 0)) * returns[-1] ** 2 + 0.85 * variances
        q = 0.05 * target + 0.05 * np.outer(shock, shock) + 0.9 * q
    return Panel(assets=list("ABCD"), returns=np.array(returns) * [1, 1.3, 1.6, 2])


def test_the_responses_of_a_dcc_are_its_own_parameters():
    fitted = fit(rows := dcc_world(), "dcc", variance="gjr", inference=False)
    shocks = window_shocks(fitted, rows)
    own = [shared.estimates(fitted, "variance", name) for name in ("alpha", "gamma", "beta")]
    assert_allclose(shocks.variance.weights, own[:2], rtol=0.02)
    assert_allclose(shocks.variance.background, np.tile(own[2], (len(rows), 1)), atol=1e-8)
    a, b = (shared.estimates(fitted, "correlation", name)[0] for name in ("alpha", "beta"))
    assert shocks.correlation.reaction == pytest.approx(a, rel=0.1)
    assert shocks.correlation.memory == pytest.approx(b, abs=0.02)


@pytest.mark.parametrize(("model", "tolerance"), [("ccc", 0.003), ("dcc", 0.03)])
def test_paths_agree_with_the_model_advanced_row_by_row(model, tolerance):
    fitted = fit(rows := dcc_world(), model, variance="gjr", inference=False)
    shocks, direct = window_shocks(fitted, rows), []
    days = draw_days(len(shocks.white), 40, 10, 0)
    for path in days:
        moving, total = fitted, 0
        for shock in shocks.white[path]:
            row = fitted.mean + np.linalg.cholesky(moving.forecast().covariance) @ shock
            moving, total = moving.update(Panel(assets=rows.assets, returns=[row])), total + row
        direct.append(total)
    found = 100 * np.log1p(
        scenarios(shocks, Outlook.of(fitted.forecast(10, cumulative=True), shocks, PERCENT, True), days, rows.assets)
    )
    assert np.std(found - direct) < tolerance * np.std(direct)


@pytest.mark.parametrize("case", CASES)
def test_every_model_s_scenarios_have_its_forecast_covariance(case):
    check_against_forecast(fit_case(ROWS[:690], case).update(ROWS[690:]), ROWS[:690])


@pytest.mark.parametrize("model", ["auto", "dcc", "ewma", "factor", "dcc-heavy", "range-dcc", "har-re-dcc"])
@pytest.mark.parametrize("assets", [5, 32])
def test_so_have_those_of_a_ragged_panel(model, assets):
    rows = with_gaps(market(400, assets), random_gaps(assets, 400, assets))
    fitted = fit(rows, model, inference=False, **({"decay": 0.99} if model == "ewma" else {}))
    assert window_shocks(fitted, rows).drawn
    check_against_forecast(fitted, rows)


@pytest.mark.parametrize("model", ["auto", "dcc", "factor", "har-re-dcc"])
def test_the_variances_of_a_wide_model_are_its_matrices_diagonals(model):
    dynamics = fit(ROWS, model, inference=False)._initial
    whole = np.concatenate([unpack(stack) for _, stack, _ in dynamics.one_step_forecasts(ROWS)])
    assert_allclose(dynamics.one_step_variances(ROWS), diagonal(whole))


def test_with_more_assets_than_days_no_portfolio_escapes_its_risk():
    fitted = fit(rows := returns_only(market(60, 100)), "factor")
    logs = 100 * np.log1p(simulate(fitted, rows, 1, 2 * len(window_shocks(fitted, rows).white)))
    assert_allclose(np.cov(logs.T, ddof=0), fitted.forecast().covariance, atol=1e-9)


def test_what_the_ceiling_cuts_from_wild_paths_is_given_back_to_all():
    generator, variance, returns = np.random.default_rng(0), 100.0, []
    for shock in generator.standard_t(5, 2000) * 0.6**0.5:
        returns.append([variance**0.5 * shock])
        variance = 10 + 0.5 * returns[-1][0] ** 2 + 0.45 * variance
    rows = Panel(assets=["A"], returns=returns)
    check_against_forecast(fit(rows, "ccc"), rows, 30)


def test_one_period_keeps_the_skew_of_the_window():
    returns = 1 - np.random.default_rng(0).exponential(size=(2000, 1))
    rows = Panel(assets=["A"], returns=returns)
    assert stats.skew(np.log1p(simulate(fit(rows, "sample"), rows, 1))) == pytest.approx(stats.skew(returns), rel=0.02)


@pytest.mark.parametrize("assets", [4, 40])
def test_scenarios_depend_on_neither_threads_nor_the_other_assets_wanted(assets, monkeypatch):
    fitted = fit(rows := dcc_world() if assets == 4 else returns_only(market(300, assets)), "dcc", inference=False)
    found = []
    for threads in "137":
        monkeypatch.setenv("COVCAST_THREADS", threads)
        found.append(simulate(fitted, rows, paths=7001))
    assert_array_equal(found[0], found[1])
    assert_array_equal(found[0], found[2])
    assert_allclose(simulate(fitted, rows, paths=7001, assets=rows.assets[2::-2]), found[0][:, 2::-2], atol=1e-13)


def test_scenarios_depend_on_neither_the_order_nor_the_names_of_the_columns():
    turned = Panel(assets=ROWS.assets, returns=ROWS.returns[:, ::-1])
    one, other = (simulate(fit(rows, "ewma"), rows, paths=100) for rows in (ROWS, turned))
    assert_allclose(one, other[:, ::-1], atol=1e-9)


def test_simple_returns_compound_and_lose_at_most_everything():
    rows = Panel(assets=["A"], returns=np.tile([[0.9], [-0.9]], (50, 1)))
    fitted, simple = fit(rows, "sample", shrink=True, inference=False), ReturnConvention(1, "simple")
    assert_allclose(np.unique(simulate(fitted, rows, 2, 99, convention=simple).round(9)), [-0.99, -0.81, 2.61])
    assert simulate(fitted, rows, 2, 99, convention=ReturnConvention(0.5, "simple")).min() == -1


def test_a_window_without_returns_is_refused():
    rows = Panel(assets=ROWS.assets, realized_covariance=ROWS.realized_covariance)
    with pytest.raises(InputError, match="leave 'method'"):
        window_shocks(fit(rows, "re-dcc"), rows)


def test_contributions_of_normal_scenarios_are_euler_s():
    covariance, amounts = np.array([[4, 1, -1], [1, 2, 0.5], [-1, 0.5, 3]]) / 1e4, np.array([3.0, -1, 2])
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 400_000)
    paths = Simulation(returns, np.arange(len(returns)), len(returns), [])
    parts = amounts * (covariance @ amounts) / np.sqrt(amounts @ covariance @ amounts)
    for measure, factor in zip(
        vars(simulated_risk(paths, "ABC", amounts, 0.99)).values(), [1, 2.3263, 2.6652], strict=True
    ):
        assert_allclose(list(measure.contributions.values()), factor * parts, atol=0.02 * factor * parts.sum())
        assert sum(measure.contributions.values()) == pytest.approx(measure.total, rel=1e-12)
