"""`auto` and `factor` after one asset's jump, and under coefficients that one day could bend."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit, risk
from models_core.models.young import long_run_levels
from tests.support import shared
from tests.support.cases import without_news
from tests.support.news import stocks
from tests.support.simulated import market

QUIET = stocks(move=0.0)
BOUNDED = pytest.mark.parametrize("model", ["auto", "factor"])


def after(fitted, *rows):
    return fitted.update(Panel(assets=fitted.assets, returns=np.array(rows))).forecast().volatility


def fitted_to(returns, model):
    return fit(Panel(returns=returns), model, inference=False)


def jump(size):
    return QUIET.returns[-1] + size * np.eye(8)[3]


@BOUNDED
def test_the_response_to_a_jump_is_bounded_and_stays_with_its_asset(model):
    fitted = fitted_to(QUIET.returns[:-1], model)
    ratios = np.array([after(fitted, jump(size)) for size in (-0.15, 0.3, -0.9, -3)]) / after(fitted, jump(0))
    assert (ratios[:, 3] > 1.03).all() and ratios[:2, 3].max() < 1.5 and ratios[:, 3].max() < 2
    assert np.delete(ratios, 3, axis=1)[:2].max() < 1.2 and ratios[3, 3] == pytest.approx(ratios[2, 3], rel=0.01)


@BOUNDED
def test_a_crash_of_the_whole_market_is_left_alone(model):
    crash = QUIET.returns[-1] - 0.12 * np.linspace(0.6, 1.4, 8)
    found, unbounded = (
        after(one, crash)
        for one in (
            fitted_to(QUIET.returns[:-1], model),
            without_news({"model": model})(Panel(returns=QUIET.returns[:-1])),
        )
    )
    assert_allclose(found, unbounded, rtol=0.03)
    assert (found > 1.5 * np.sqrt(QUIET.ordinary.diagonal())).all()


@BOUNDED
def test_a_second_jump_soon_after_is_a_storm(model):
    rows, fitted = (jump(-0.2), jump(0.2), jump(-0.2)), fitted_to(QUIET.returns[:-1], model)
    unbounded = without_news({"model": model})(Panel(returns=QUIET.returns[:-1]))
    assert after(fitted, *rows)[3] > 0.75 * after(unbounded, *rows)[3]


def test_the_papers_models_take_a_jump_whole():
    fitted = fit(Panel(returns=QUIET.returns[:-1]), "ewma", mean="zero")
    assert after(fitted, jump(0.3)) ** 2 == pytest.approx(
        0.94 * fitted.forecast().volatility ** 2 + 0.06 * jump(0.3) ** 2
    )


@BOUNDED
def test_the_long_run_variance_the_mean_and_the_tail_still_hold_the_jumps(model):
    generator, quiet = np.random.default_rng(1), stocks(3000, move=0.0).returns
    returns = quiet + (generator.random(quiet.shape) < 0.012) * generator.normal(-0.03, 0.1, quiet.shape)
    fitted = fitted_to(returns, model)
    assert returns.var(axis=0).mean() > 1.45 * quiet.var(axis=0).mean()
    assert fitted.forecast(500).covariance.trace() == pytest.approx(returns.var(axis=0).sum(), rel=0.12)
    assert_allclose(fitted.mean, returns.mean(axis=0), atol=2e-4)
    found = risk(fitted, {"asset_1": 1.0}, confidence=0.995)
    assert found.method == "simulation" and found.expected_shortfall > 4.5 * found.volatility


def test_two_classes_of_one_stock_keep_their_narrow_spread():
    jumpy = stocks().returns
    twins = np.column_stack([jumpy, jumpy[:, 0] + 0.002 * np.random.default_rng(0).standard_normal(len(jumpy))])
    spread = np.eye(9)[0] - np.eye(9)[8]
    found, plain = fitted_to(twins, "auto"), without_news({"model": "auto"})(Panel(returns=twins))
    assert spread @ found.forecast().covariance @ spread < 1.4 * spread @ plain.forecast().covariance @ spread


def test_pooled_coefficients_are_those_reported_and_lead_to_the_window_s_variance():
    rows = Panel(returns=stocks().returns)
    member = without_news({"model": "dcc", "variance": "gjr", "mean": "zero"}, pools=True)(rows)
    assert_allclose(member.forecast(5000).volatility ** 2, (rows.returns**2).mean(axis=0), rtol=1e-6)
    own = {one.name: one.estimate for one in member.parameters if one.asset == "asset_1"}
    variance = np.mean(rows.returns[:, 0] ** 2)
    for move in rows.returns[:, 0]:
        variance = own["omega"] + (own["alpha"] + own["gamma"] * (move < 0)) * move**2 + own["beta"] * variance
    assert member.forecast().volatility[0] ** 2 == pytest.approx(variance)


def test_real_stocks_with_one_wild_day_do_not_run_away():
    frame = shared.frame("sp500_2013_2018/returns.csv.gz")
    dates, names = frame[:, 0].cast(str), ["PWR", "CAG", "EW", "MCK", "NVDA", "AMD", *frame.columns[1:11]]
    returns = frame.filter((dates >= "2015-04-30") & (dates <= "2017-02-09"))[names].to_numpy()
    fitted = fitted_to(returns, "auto")
    assert (fitted.forecast(250).volatility < 1.2 * np.maximum(fitted.forecast().volatility, returns.std(axis=0))).all()


def test_a_stock_that_listed_in_the_calm_after_a_crisis_does_not_run_away():
    squares = np.where(np.arange(700)[:, None] < 500, 9.0, 1.0) * np.ones(4)
    squares[:-25, 0] = np.nan
    assert 1.2 < np.sqrt(long_run_levels(squares)[0]) < 1.5


def test_an_index_beside_unrelated_assets_is_a_market_by_itself():
    returns = 0.01 * np.random.default_rng(0).standard_normal((700, 3))
    fitted, unbounded = fitted_to(returns, "auto"), without_news({"model": "auto"})(Panel(returns=returns))
    assert_allclose(*(after(one, [-0.2, 0.01, -0.01]) for one in (fitted, unbounded)), rtol=0.03)


def test_a_jump_s_range_and_realized_variance_are_bounded_with_it():
    rows, size = market(301, 6), np.array([[1, 1, 1, 1, 1, 12.0]])
    fitted, last = fit(rows[:300], inference=False), rows[300:]
    wild = last._with(
        returns=np.where(size > 1, -25.0, last.returns),
        ranges=last.ranges * size,
        realized_covariance=last.realized_covariance * size * size.T,
    )
    assert 1.1 < fitted.update(wild).forecast().volatility[5] / fitted.update(last).forecast().volatility[5] < 1.8
