"""The corrections of `auto`, against direct calculations and simulated truths."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit, minimum_variance
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.summary import summarise
from models_core.evaluation.walk import walk_forward
from models_core.models.auto.lead_lag import estimate_lead_lag
from models_core.models.auto.surprises import surprises_of
from models_core.numerics.stacks import empty_stack
from tests.support import shared
from tests.support.book import real_prices, six_stocks
from tests.support.cases import fitting, without_news
from tests.support.simulated import market, with_gaps


def panel(returns):
    return Panel(assets=[f"A{number:04}" for number in range(returns.shape[1])], returns=returns)


def smoothed(returns, columns):
    returns = returns.copy()
    for row in range(1, len(returns)):
        returns[row, columns] = 0.6 * returns[row - 1, columns] + 0.4 * returns[row, columns]
    return returns


def test_the_scale_is_the_mix_of_two_means_of_the_surprises_through_gaps():
    rows = with_gaps(
        panel(market(500, 5).returns),
        (np.random.default_rng(0).random((500, 5)) < 0.1) & (np.arange(500) >= 400)[:, None],
    )
    regime = replace(fit(rows[:400])._current.model, invested=None)
    record, unscaled = regime.record, regime.model
    means = [
        [one.totals[0], one.weights[0], 0.5 ** (1 / life)] for one, life in ((record.quick, 1.5), (record.slow, 125))
    ]
    for day in range(400, 500):
        matrix, seen = next(unscaled.steps([])), rows.seen("returns")[day]
        quick, slow = (total / weight for total, weight, _ in means)
        share = 0.45 * 5 / 11
        assert_allclose(next(regime.steps([])), (share * quick + (1 - share) * slow) * matrix, rtol=1e-9)
        shock = (rows.returns[day] - regime.mean)[seen]
        surprise = min(shock @ np.linalg.inv(matrix[np.ix_(seen, seen)]) @ shock / seen.sum(), 5)
        means = [[decay * total + surprise, decay * weight + 1, decay] for total, weight, decay in means]
        regime, unscaled = regime.advance(rows[day : day + 1]), unscaled.advance(rows[day : day + 1])


def test_the_scale_sees_a_move_of_the_whole_market_at_once_and_fades_with_the_step():
    returns = market(420, 20).returns * np.where(np.arange(420) < 417, 1, 3)[:, None]
    fitted = fit(panel(returns)[:400]).update(panel(returns)[400:])
    unscaled, jumps = fitted._current.model.model.steps([]), fitted._current.jump_variances.sum()
    scales = [(one.covariance.sum() - jumps) / next(unscaled).sum() for one in fitted.term_structure(200)]
    assert (
        scales[0] > 1.5
        and (np.diff(scales) < 0).all()
        and scales[21] < 1.1
        and scales[-1] == pytest.approx(1, abs=1e-3)
    )


def test_surprises_in_factor_form_equal_those_of_the_whole_matrix():
    rows = panel(market(90, 70).returns)
    rows = with_gaps(rows, (np.random.default_rng(1).random((90, 70)) < 0.1) & (np.arange(90) >= 60)[:, None])
    model = fit(rows[:60])._current.model.model
    assert len(model.members) == 1
    for ours, dense in zip(
        surprises_of(model, rows[60:])[1], surprises_of(model, rows[60:], empty_stack(30, 70))[1], strict=True
    ):
        assert_allclose(ours, dense, rtol=1e-8)


def test_members_are_scored_on_all_the_assets_that_are_served():
    rows = panel(market(400, 60).returns)
    design = BacktestDesign(275, refit_every=1000)
    record = walk_forward(rows, without_news({"model": "factor", "mean": "zero"}), design, design.windows(400), None)
    score = without_news({"model": "auto", "mean": "zero"})(rows).diagnostics["members"][-1]["score"]
    assert score == pytest.approx(summarise(rows, design, {"one": record}).series["return_loss"].mean())


def test_independent_returns_seldom_get_a_correction_for_lags():
    generator = np.random.default_rng(0)
    assert sum(estimate_lead_lag(generator.standard_t(5, (600, 8))) is not None for _ in range(100)) <= 8


@pytest.mark.parametrize("horizon", [2, 5, 21])
def test_a_late_market_gets_the_covariance_of_its_long_returns(horizon):
    news = np.random.default_rng(2).standard_normal((20_001, 3))
    returns = np.column_stack([news[1:, 0], 0.4 * news[1:, 0] + 0.6 * news[:-1, 0] + 0.7 * news[1:, 1], news[1:, 2]])
    sums = np.lib.stride_tricks.sliding_window_view(returns, horizon, axis=0).sum(axis=2)
    plain = horizon * np.cov(returns.T)
    corrected = estimate_lead_lag(returns).over(plain, horizon)
    assert_allclose(corrected / horizon, np.cov(sums.T) / horizon, atol=0.11)
    assert corrected[0, 1] > 1.6 * plain[0, 1]


@pytest.mark.parametrize("columns", [[3], slice(None)])
def test_smoothed_marks_get_their_true_volatility_over_a_month(columns):
    returns = six_stocks().returns()
    true, marks = (fit(panel(values)) for values in (returns, smoothed(returns, columns)))
    assert marks.forecast().volatility[3] < 0.65 * true.forecast().volatility[3]
    assert_allclose(*(one.forecast(21, cumulative=True).volatility for one in (marks, true)), rtol=0.2)


def test_one_smoothed_mark_among_many_young_and_old_assets_is_corrected_alone():
    returns = smoothed(market(300, 60).returns, [7])
    returns[:200, :5] = np.nan
    fitted = fit(panel(returns), inference=False)
    assert list(fitted.diagnostics["corrections"]["smoothing"]) == ["A0007"]
    ratios = fitted.forecast(21, cumulative=True).volatility ** 2 / sum(
        one.volatility**2 for one in fitted.term_structure(21)
    )
    assert ratios[7] > 2.5 and np.abs(np.delete(ratios, 7) - 1).max() < 0.2


@pytest.mark.parametrize("spec", [{"model": "sample"}, {"model": "ewma", "decay": 0.98}])
def test_expected_volatility_is_the_true_one_where_theory_gives_it(spec):
    generator, ratios = np.random.default_rng(3), []
    for _ in range(30):
        rows = panel(generator.standard_normal((100 if spec["model"] == "sample" else 500, 40)))
        found = minimum_variance(fit(rows, mean="zero", inference=False, **spec).forecast())
        ratios.append(
            np.linalg.norm(list(found.weights.values())) / np.array([found.volatility, found.expected_volatility])
        )
    plain, expected = np.mean(ratios, axis=0)
    assert plain > 1.35 and expected == pytest.approx(1, abs=0.05)


def test_fewer_free_weights_leave_less_room_for_optimism():
    forecast = fit(panel(market(300, 60).returns), "dcc", inference=False).forecast()
    free, long, equal = (
        minimum_variance(forecast, **limits) for limits in ({}, {"long_only": True}, {"max_weight": 1 / 60})
    )
    ratios = [one.expected_volatility / one.volatility for one in (free, long, equal)]
    assert ratios[0] > ratios[1] > ratios[2] == 1


def backtest(returns, design):
    rows, design = panel(100 * returns), replace(design, unit=100)
    record = walk_forward(rows, fitting({"model": "auto", "mean": "zero"}), design, design.windows(len(rows)), None)
    summary = summarise(rows, design, {"auto": record})
    return summary.series["return_loss"].mean(), summary.report["portfolios"][0]


@pytest.mark.slow
def test_on_funds_the_loss_is_low_and_the_expected_volatility_comes_true():
    loss, portfolio = backtest(
        np.log1p(shared.frame("etf18/returns.csv.gz")[:, 1:].to_numpy()), BacktestDesign(1000, refit_every=252)
    )
    assert loss <= -3.9 and 0.85 < portfolio["expected_volatility_bias"] < 1.15


@pytest.mark.slow
def test_on_markets_that_close_at_other_hours_a_month_is_not_the_sum_of_its_days():
    prices = real_prices("global8/prices.csv.gz")
    design = BacktestDesign(1000, refit_every=252, horizons=(21,), cumulative=True, origin_every=3)
    assert backtest(prices[~np.isnan(prices.values).any(axis=1)].returns(), design)[0] <= 29.2
