"""The factor model against a slow direct version, and on books that it was not tuned on."""

import numpy as np
from numpy.testing import assert_allclose

from models_core import Panel, fit
from tests.support.simulated import market, random_gaps

ROWS = market(300, 5)


class Mean:
    def __init__(self, life, prior, rows=20):
        self.decay, self.weight = 0.5 ** (1 / life), min(rows, life) * np.ones_like(prior)
        self.total = self.weight * prior

    def __call__(self):
        return self.total / self.weight

    def add(self, value):
        self.total = np.where(np.isnan(value), self.total, self.decay * self.total + value)
        self.weight = np.where(np.isnan(value), self.weight, self.decay * self.weight + 1)


def test_one_step_through_gaps_against_a_direct_version():
    later = np.where(random_gaps(1, 100, 5), np.nan, ROWS.returns[200:])
    fitted = fit(Panel(assets=ROWS.assets, returns=ROWS.returns[:200]), "factor", mean="zero")
    scale = np.sqrt((ROWS.returns[:200] ** 2).mean(axis=0))
    returns = np.vstack([ROWS.returns[:200], later]) / scale
    first = returns[:200].mean(axis=1)
    m5, m21, m250 = (Mean(life, np.mean(first**2)) for life in (5, 21, 250))
    e10, e42, s = (Mean(life, np.mean((returns[:200] - first[:, None]) ** 2, axis=0), 40) for life in (10, 42, 125))
    above, below, common = Mean(125, np.ones(5)), Mean(125, np.ones(5)), Mean(3, 1.0)

    def state():
        specific = 0.5 * s() * common() + 0.15 * e10() + 0.25 * e42() + 0.1 * s()
        return 0.45 * m5() + 0.4 * m21() + 0.15 * m250(), above() / below(), specific

    for today in (row for row in returns if not np.isnan(row).all()):
        (variance, beta, _), m = state(), np.nanmean(today)
        weight, residual, tilted = 1 / max(variance, m * m / 9), today - beta * m, (1.5 if m < 0 else 0.5) * m * m
        common.add(np.nanmean(np.minimum(residual**2 / s(), 25)))
        for mean, value in (
            (m5, tilted),
            (m21, tilted),
            (m250, m * m),
            (above, weight * today * m),
            (below, weight * m * m + 0 * today),
        ):
            mean.add(value)
        for mean in (e10, e42, s):
            mean.add(residual**2)
    (variance, beta, specific), components = state(), fitted._current.components
    correlation = components @ components.T
    np.fill_diagonal(correlation, 1)
    expected = (variance * np.outer(beta, beta) + correlation * np.sqrt(np.outer(specific, specific))) * np.outer(
        scale, scale
    )
    assert_allclose(fitted.update(Panel(assets=ROWS.assets, returns=later)).forecast().covariance, expected, rtol=1e-10)


def test_a_mixed_book_s_constant_covariance_is_recovered():
    correlation = np.array([[1, 0.8, -0.3, 0], [0.8, 1, -0.2, 0], [-0.3, -0.2, 1, 0.5], [0, 0, 0.5, 1]])
    volatility = np.array([2, 1.5, 0.3, 0.01])
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(4), correlation, 3000) * volatility
    forecast = fit(Panel(assets=list("ABCD"), returns=returns), "factor").forecast(500)
    assert_allclose(forecast.volatility, volatility, rtol=0.1)
    assert_allclose(forecast.correlation, correlation, atol=0.12)


def test_a_wide_book_has_a_factor_form_with_more_assets_than_rows():
    wide = market(100, 150)
    fitted = fit(Panel(assets=wide.assets, returns=wide.returns), "factor")
    form = fitted.forecast().factor_form
    loadings, specific = form.loadings, form.specific_variance
    assert loadings.shape == (150, 61) and specific.min() > 0
    assert_allclose(loadings @ loadings.T + np.diag(specific), fitted.forecast().covariance)
