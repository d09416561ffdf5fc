"""The optimisation bias inside `auto`'s matrix, against a simulated market's true covariance."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit, minimum_variance, portfolio
from models_core.models.auto.optimised import adjusted, share_for, unadjusted
from models_core.numerics.covariance import DenseCovariance, FactorForm


def simulated(k, days=900, seed=0):
    generator = np.random.default_rng(seed)
    betas, own = generator.normal(1, 0.1, k), generator.uniform(1, 2, k)
    returns = generator.standard_normal((days, 1)) * betas + own * generator.standard_normal((days, k))
    return returns, np.outer(betas, betas) + np.diag(own**2)


def true_over_predicted(forecast, true):
    weights = np.linalg.solve(forecast.covariance, np.ones(len(true)))
    return np.sqrt(weights @ true @ weights / weights.sum())


def without_the_bias(fitted):
    return replace(fitted, _current=replace(fitted._current, model=replace(fitted._current.model, invested=None)))


@pytest.mark.parametrize("k", [400, 520])
def test_a_user_s_own_optimiser_meets_the_risk_that_the_matrix_predicts(k):
    returns, true = simulated(k)
    fitted = fit(Panel(returns=returns[:700]), inference=False).update(Panel(returns=returns[700:]))
    forecast, plain = fitted.forecast(), without_the_bias(fitted).forecast()
    before, found = (true_over_predicted(one, true) - 1 for one in (plain, forecast))
    assert before > 0.12 and abs(found) < min(before / 2, 0.12)
    assert forecast.covariance.sum() == pytest.approx(plain.covariance.sum(), rel=1e-9)
    found = minimum_variance(forecast)
    assert found.expected_volatility == found.volatility
    warnings = [[notice.code for notice in portfolio(one).warnings] for one in (fitted, without_the_bias(fitted))]
    assert ["optimistic_risk" in codes for codes in warnings] == [False, True]
    assert_allclose(fitted.forecast(4, cumulative=True).covariance, sum(x.covariance for x in fitted.term_structure(4)))


def test_a_rate_beside_the_stocks_does_not_hide_their_bias():
    returns, true = simulated(200)
    rate = 0.02 * np.random.default_rng(1).standard_normal((900, 1))
    attributes = [{"asset": "asset_201", "kind": "rate", "quote": "percent"}]
    panel = Panel.from_frame(np.hstack([returns, rate]), units="percent", attributes=attributes)
    forecast = fit(panel[:700], inference=False).update(panel[700:]).forecast()
    assert true_over_predicted(forecast.of_investments(), true) == pytest.approx(1, abs=0.12)
    assert forecast.volatility[-1] == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize("seed", range(20))
def test_any_matrix_stays_definite_keeps_its_equal_book_and_can_be_had_back(seed):
    generator = np.random.default_rng(seed)
    k = generator.integers(3, 12)
    form = FactorForm(generator.normal(0.5, 1, (k, 3)), generator.uniform(0.01, 1, k))
    invested, bias = np.arange(k) >= generator.integers(k - 1), generator.uniform(1, 30)
    for covariance in (form, DenseCovariance(form.matrix())):
        share, left = share_for(covariance, invested, bias)
        matrix = (found := adjusted(covariance, invested, share)).matrix()
        assert 0 < share <= 0.5 and 1 <= left < bias and (left > 1) == (share == 0.5)
        assert np.linalg.eigvalsh(matrix)[0] > 0
        assert_allclose((1.0 * invested) @ matrix @ invested, (1.0 * invested) @ form.matrix() @ invested)
        assert_allclose(matrix.diagonal()[~invested], form.variances[~invested])
        assert_allclose(unadjusted(found, invested, share).matrix(), form.matrix(), atol=1e-12)
