"""A wide book in factor form, against the same model's whole matrices."""

import tracemalloc
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import FittedModel, Panel, fit, minimum_variance
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.scorecard import baseline_of, return_loss, score_forecast
from models_core.evaluation.walk import walk_forward
from models_core.library.fitting import fit_converged
from models_core.models.auto.surprises import surprises_of
from models_core.models.factor import estimate
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.horizons import summation_rule
from models_core.numerics.stacks import empty_stack
from models_core.portfolios.limits import WeightLimits
from models_core.portfolios.simulation.paths import Outlook, draw_days, scenarios
from models_core.portfolios.simulation.shocks import window_shocks
from models_core.portfolios.weights import minimum_variance_within
from tests.support.simulated import wide_market

ROWS = wide_market(260, 540, gaps=True)
PERCENT = ReturnConvention(100)


@cache
def fitted():
    return fit(ROWS[:250])


def test_auto_is_the_factor_model_alone_from_500_assets():
    members = [
        [member["label"] for member in fit(wide_market(90 + 20 * (k < 500), k)).diagnostics["members"]]
        for k in (499, 500)
    ]
    assert members == [["dcc-nl-gjr", "factor"], ["factor"]]
    assert fit(wide_market(60, 40)).forecast().factor_form is None


@pytest.mark.parametrize("horizon", [2, 21, 300])
def test_a_cumulative_forecast_is_the_sum_of_its_steps(horizon):
    state = replace(fitted()._current, model=replace(fitted()._current.model, lead_lag=None))
    model = replace(fitted(), _current=state).all_active()
    forecast, total = model.forecast(horizon, cumulative=True), sum(islice(model._current.steps([]), horizon))
    scale = np.outer(forecast.volatility, forecast.volatility)
    assert_allclose(forecast.covariance / scale, total / scale, rtol=0, atol=1e-10)
    assert forecast.factor_form.loadings.shape[1] < 400
    *_, last = model.term_structure(horizon, cumulative=True)
    assert_allclose(last.covariance / scale, total / scale, rtol=0, atol=1e-10)


def test_the_rule_for_distant_sums_has_positive_weights_and_sums_a_fading_series():
    for horizon in [*range(257, 700, 7), 4097, 9000]:
        steps, weights = summation_rule(horizon)
        assert weights.min() > 0
        for rate in (0.75, 0.94, 0.98, 0.999):
            assert weights @ rate ** (steps - 1) == pytest.approx((1 - rate**horizon) / (1 - rate), rel=1e-10)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_components_are_those_of_the_whole_correlation_matrix(gaps, monkeypatch):
    returns = wide_market(200, 600, gaps=gaps).returns
    residuals = returns - np.nanmean(returns, axis=1)[:, None]
    found = estimate.leading_components(residuals)
    monkeypatch.setattr(estimate, "WIDE_FROM", 1000)
    expected = estimate.leading_components(residuals)
    assert np.linalg.norm(found @ found.T - expected @ expected.T) < 0.01 * np.linalg.norm(expected @ expected.T)


def test_surprises_are_those_of_the_whole_matrices():
    returns = ROWS[250:].select(fitted().assets).returns.copy()
    returns[3], returns[5, 40:] = np.nan, np.nan
    rows, model = Panel(assets=fitted().assets, returns=returns), fitted()._current.model.model
    expected = surprises_of(model, rows, empty_stack(10, len(rows.assets)))[1]
    for found, direct in zip(surprises_of(model, rows)[1], expected, strict=True):
        assert_allclose(found, direct, rtol=1e-8)


@pytest.mark.parametrize("cause", ["a later close", "smoothed marks"])
def test_lead_and_lag_bring_a_month_s_covariance_near_the_truth(cause):
    generator, k = np.random.default_rng(0), 500
    market, own = generator.standard_normal(1001), generator.standard_normal((1000, k))
    returns, group = market[1:, None] + own, np.arange(k) < (200 if cause == "a later close" else 20)
    if cause == "a later close":
        returns[:, group] += 0.6 * (market[:-1] - market[1:])[:, None]
    else:
        for row in range(1, 1000):
            returns[row, group] = 0.6 * returns[row - 1, group] + 0.4 * returns[row, group]
    model = fit(Panel(assets=ROWS.assets[:k], returns=returns))
    books = np.array([group / group.sum(), ~group / (~group).sum()])
    served = books @ model.forecast(21, cumulative=True).covariance @ books.T
    assert served[0, 1] / served[1, 1] == pytest.approx(0.95, abs=0.1)
    model = replace(model, _current=replace(model._current, model=replace(model._current.model, invested=None)))
    summed = sum(islice(model._current.steps([]), 21))
    corrected, dense = model.forecast(21, cumulative=True), model._current.model.lead_lag.over(summed, 21)
    before, found = (books @ matrix @ books.T for matrix in (summed, corrected.covariance))
    assert before[0, 1] / before[1, 1] < 0.55 and found[0, 1] / found[1, 1] == pytest.approx(0.95, abs=0.1)
    assert_allclose(corrected.volatility, np.sqrt(dense.diagonal()), rtol=0.02)
    assert found[0, 0] / found[1, 1] == pytest.approx(0.95, abs=0.25)


def test_noise_shows_no_lead_and_lag():
    assert fit(wide_market(400, 2000, seed=1)).diagnostics["corrections"]["lagged_components"] == 0


def test_a_stored_fit_gives_the_same_factors():
    later = [model.update(ROWS[250:]) for model in (fitted(), FittedModel.from_bytes(fitted().to_bytes()))]
    assert np.array_equal(*(model.forecast(5, cumulative=True).factor_form.loadings for model in later))


def test_scenarios_have_the_forecast_s_covariance_whichever_assets_are_wanted():
    model, forecast = fitted(), fitted().forecast()
    shocks = window_shocks(model, ROWS[:250])
    outlook, days = (
        Outlook.of(model.forecast(1, cumulative=True), shocks, PERCENT),
        np.arange(len(shocks.white))[:, None],
    )
    returns = 100 * np.log1p(scenarios(shocks, outlook, days, forecast.assets))
    assert_allclose(returns.std(axis=0), forecast.volatility, rtol=1e-6)
    hedged = np.array(list(minimum_variance(forecast).weights.values()))
    for book in (np.ones(len(hedged)), (-1.0) ** np.arange(len(hedged)), hedged):
        assert (returns @ book).std() == pytest.approx(np.sqrt(book @ forecast.covariance @ book), rel=0.04)
    assert_allclose(100 * np.log1p(scenarios(shocks, outlook, days, forecast.assets[7:9])), returns[:, 7:9], atol=1e-10)
    week = scenarios(
        shocks,
        Outlook.of(model.forecast(5, cumulative=True), shocks, PERCENT),
        draw_days(len(days), 8000, 5, 0),
        forecast.assets,
    )
    total = model.forecast(5, cumulative=True).covariance.sum()
    assert 100 * np.log1p(week).sum(axis=1).std() == pytest.approx(np.sqrt(total), rel=0.04)


@pytest.mark.slow
def test_nothing_of_assets_by_assets_is_made():
    rows = wide_market(104, 3000, gaps=True)
    fit(ROWS[:100]).forecast()  # Kernels are loaded before memory is traced.
    tracemalloc.start()
    try:
        model = FittedModel.from_bytes(fit(rows[:100]).to_bytes()).update(rows[100:103])
        forecast = model.forecast(21, cumulative=True)
        assert "nearly_singular" not in [notice.code for notice in forecast.warnings]
        minimum_variance_within(forecast, WeightLimits(max_gross=1.5))
        model.simulate(2, seed=0)
        returns = np.nan_to_num(rows.select(forecast.assets).returns[-1])
        plain = return_loss(baseline_of(rows.select(forecast.assets)), np.arange(len(returns) - 9), returns[:-9])
        score_forecast(model.forecast(), plain, returns, PERCENT, None, 0.99)
        del forecast
        shocks = window_shocks(model, rows[:100])
        scenarios(
            shocks,
            Outlook.of(model.forecast(5, cumulative=True), shocks, PERCENT),
            draw_days(len(shocks.white), 100, 5, 0),
            model.assets,
        )
        del model, shocks
        design = BacktestDesign(window=103, confidences=())
        record = walk_forward(rows, partial(fit_converged, spec={"model": "auto"}), design, design.windows(104), None)
        assert record.origins == [103] and np.isfinite(record.values["losses"][0][0, :14]).all()
        assert tracemalloc.get_traced_memory()[1] < 0.6 * 8 * len(rows.assets) ** 2
    finally:
        tracemalloc.stop()
