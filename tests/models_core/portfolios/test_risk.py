"""Risk measures against SciPy's distributions and against sorted scenarios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from models_core import Forecast, fit
from models_core.numerics.arrays import outer, to_correlation
from models_core.numerics.compounding import ReturnConvention
from models_core.portfolios.formula import BookFormula, book_dof
from models_core.portfolios.hedging import hedge
from models_core.portfolios.limits import WeightLimits
from models_core.portfolios.risk import simulated_risk, tail_of
from models_core.portfolios.simulation.paths import Simulation
from tests.support.simulated import market

MATRIX, AMOUNTS = np.array([[4.0, 1.0, 0.5], [1.0, 9.0, -2.0], [0.5, -2.0, 16.0]]), np.array([300.0, -100.0, 50.0])
FORECAST, SIMPLE_PERCENT = Forecast(("A", "B", "C"), MATRIX, 1, 1, False, "returns"), ReturnConvention(100, "simple")


@pytest.mark.parametrize("dof", [None, 5.0])
def test_the_formula_with_a_mean(dof):
    mean, volatility = np.array([0.3, -0.2, 0.1]), np.sqrt(AMOUNTS @ MATRIX @ AMOUNTS)
    gain = AMOUNTS @ mean
    loss = stats.t(dof, -gain, volatility * np.sqrt((dof - 2) / dof)) if dof else stats.norm(-gain, volatility)
    found = BookFormula(FORECAST, 100 * AMOUNTS, SIMPLE_PERCENT, dof).risk(0.975, mean)
    expected = [volatility, loss.ppf(0.975), loss.expect(lb=loss.ppf(0.975), conditional=True)]
    assert [one.total for one in vars(found).values()] == pytest.approx(expected)
    more = BookFormula(FORECAST, 100 * AMOUNTS * [1, 1 + 1e-7, 1], SIMPLE_PERCENT, dof).risk(0.975, mean)
    for one, other in zip(vars(found).values(), vars(more).values(), strict=True):
        assert one.contributions["B"] == pytest.approx((other.total - one.total) / 1e-7, rel=1e-4)


@pytest.mark.parametrize("kind", ["log", "simple"])
@pytest.mark.parametrize("seed", range(12))
def test_revaluation_against_gaussian_draws(kind, seed):
    generator = np.random.default_rng(seed)
    loadings, amounts = generator.normal(0.7, 0.6, (4, 2)), generator.normal(0.3, 1, 4)
    correlation = to_correlation(loadings @ loadings.T + np.diag(generator.uniform(0.05, 1, 4)))
    matrix = correlation * outer(generator.uniform(0.05, 0.6, 4))
    if not seed:  # The short position is small, but its loss has no bound.
        matrix, amounts = np.diag([1.5, 0.01, 0.01, 0.01]), np.array([-0.02, 1, 0, 0])
        matrix[0, 1] = matrix[1, 0] = 0.0735  # It hedges the long one, so it gains where that loses.
    losses = (
        -np.expm1(generator.multivariate_normal(-matrix.diagonal() / 2 * (kind == "simple"), matrix, 200_000)) @ amounts
    )
    forecast = Forecast(tuple("ABCD"), 1e4 * matrix, 1, 21, True, "returns")
    found = BookFormula(forecast, amounts, ReturnConvention(100, kind), None, one_period=False).tail_losses(0.99)
    assert found.sum(axis=1) == pytest.approx(tail_of(losses, 0.99), rel=0.07 if seed else 0.25)


def test_no_long_position_loses_more_than_it_is_worth_in_one_period_of_simple_returns():
    assert BookFormula(FORECAST, np.array([0, 0, 5.0]), ReturnConvention(4, "simple"), 4.0).tail_losses(0.99).max() == 5


@pytest.mark.parametrize("dof", [4, 7, 12])
def test_the_degrees_of_freedom_are_those_of_scipy_s_fit_with_a_variance_of_one(dof):
    draws = np.random.default_rng(dof).standard_t(dof, 20_000)
    scores = (draws - draws.mean()) / draws.std()
    peer = optimize.minimize_scalar(lambda v: -stats.t.logpdf(scores, v, 0, np.sqrt(1 - 2 / v)).sum(), bounds=(3, 50))
    assert book_dof(draws[:, None], np.array([-3.0])) == pytest.approx(peer.x, rel=0.05)


def test_the_tail_is_the_book_s_own_and_gaps_do_not_make_it_heavy():
    singles = np.random.default_rng(0).standard_t(3.5, (1000, 60))
    assert book_dof(singles[:, :1], np.ones(1)) < 4.5 and book_dof(singles, np.ones(60)) > 15
    singles[:700, 5:] = np.nan
    assert book_dof(singles, np.ones(60)) > 9 and 5 < book_dof(singles[:700, -1:], np.ones(1)) < 8


def test_simulated_risk_against_sorted_scenarios():
    returns = np.random.default_rng(0).multivariate_normal([0.5, 0, 0], MATRIX, 210) / 100
    returns[150:] = returns[:60]
    losses = -returns * AMOUNTS
    worst, total = losses[np.argsort(-losses.sum(axis=1))], losses.sum(axis=1)
    shares = np.cov(losses.T, total)[-1, :-1] / total.var(ddof=1)
    around, quantile = worst[5:17].mean(axis=0), np.quantile(total, 0.95)
    expected = [
        total.std() * shares,
        around + (quantile - around.sum()) * shares,
        (worst[:10].sum(axis=0) + worst[10] / 2) / 10.5,
    ]
    outcomes, rows = np.unique(returns, axis=0, return_inverse=True)
    found = simulated_risk(Simulation(outcomes, rows, 210, []), "ABC", AMOUNTS, 0.95)
    for measure, parts in zip(vars(found).values(), expected, strict=True):
        assert_allclose([measure.total, *measure.contributions.values()], [parts.sum(), *parts])


def test_a_hedge_is_the_regression_on_its_instruments():
    found = hedge(FORECAST, {"A": 300.0}, ["B", "C"], WeightLimits())
    assert_allclose(list(found.ratios.values()), 300 * np.linalg.solve(MATRIX[1:, 1:], MATRIX[1:, 0]))
    assert found.betas == pytest.approx({"B": 300 / 9, "C": 150 / 16}) and found.unhedged_volatility == 600
    assert found.portfolio.volatility == pytest.approx(300 / np.linalg.inv(MATRIX)[0, 0] ** 0.5)
    noisy = hedge(fit(market(30, 3), "sample").forecast(), {"S000": 1.0}, ["S001", "S002"], WeightLimits()).portfolio
    assert noisy.expected_volatility == pytest.approx(noisy.volatility / (1 - 2 / 30), rel=0.04) != noisy.volatility
    capped = hedge(FORECAST, {"A": 300.0, "B": 20.0}, ["B"], WeightLimits(current={"A": 300, "B": 15}, max_turnover=10))
    assert capped.portfolio.weights["B"] == pytest.approx(5)
