"""The factor model against a slow direct version, and on books that it was not tuned on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit
from tests.support.cases import without_news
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
    fitted = without_news({"model": "factor", "mean": "zero"})(Panel(assets=ROWS.assets, returns=ROWS.returns[:200]))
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


def with_sectors(tagged, young=0):
    """Four sectors of 15, whose residuals have a correlation of 0.3 within each. The first asset may be young."""
    generator, sectors = np.random.default_rng(0), np.arange(60) % 4
    common, own = generator.standard_normal((200, 5)), generator.standard_normal((200, 60))
    returns = common[:, :1] + 0.3**0.5 * common[:, 1 + sectors] + 0.7**0.5 * own
    returns[:young, 0] = np.nan
    tags = [{"asset": f"asset_{at + 1}", "tags": {"GICS Sector": str(one)}} for at, one in enumerate(sectors)]
    forecast = fit(Panel.from_frame(returns, units="percent", attributes=tags if tagged else None), "factor").forecast()
    return forecast.correlation, sectors


def test_sectors_steady_the_correlations():
    (tagged, sectors), (plain, _) = with_sectors(True), with_sectors(False)
    pairs = np.triu(sectors[:, None] == sectors, 1), sectors[:, None] < sectors
    gaps = [one[pairs[0]].mean() - one[pairs[1]].mean() for one in (tagged, plain)]
    assert abs(gaps[0] - 0.15) < 0.03 and all(tagged[cells].std() < plain[cells].std() for cells in pairs)


def test_a_young_asset_borrows_its_sector_s_correlations():
    def gap(correlation, sectors):
        return correlation[0, 1:][sectors[1:] == 0].mean() - correlation[0, sectors != 0].mean()

    assert gap(*with_sectors(False, young=178)) < 0.07 and gap(*with_sectors(True, young=178)) == pytest.approx(
        0.15, abs=0.05
    )


def test_a_wide_range_raises_its_asset_s_next_days_and_rows_without_bars_are_no_signal():
    rows = market(301, 6)
    fitted, wide = fit(rows[:300], "factor"), rows[300:]._with(ranges=rows.ranges[300:] * [2, 1, 1, 1, 1, 1])
    ratios = np.divide(
        *([one.volatility for one in fitted.update(day).term_structure(30)] for day in (wide, rows[300:]))
    )
    assert ratios[0, 0] > 1.02 and (ratios[0, 1:] <= 1).all() and (np.diff(ratios[:10, 0]) < 0).all()
    assert_allclose(ratios[-1], 1, atol=1e-3)
    returns = Panel(assets=rows.assets, dates=rows.dates, returns=rows.returns)
    with_bars, without = (fit(one[:280], "factor").update(returns[280:]).forecast() for one in (rows, returns))
    assert_allclose(with_bars.volatility, without.volatility, rtol=1e-6)


def test_a_young_asset_borrows_nothing_from_a_small_sector_that_has_nothing_in_common():
    generator = np.random.default_rng(0)
    returns = generator.standard_normal((700, 1)) + generator.standard_normal((700, 12))
    returns[:-25, 0] = np.nan
    tags = [{"asset": f"asset_{at + 1}", "tags": {"sector": str(at // 3)}} for at in range(12)]
    found = fit(Panel.from_frame(returns, units="percent", attributes=tags), "factor").forecast().correlation[0]
    assert found[1:3].mean() == pytest.approx(found[3:].mean(), abs=0.06)
