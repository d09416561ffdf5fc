"""Portfolios in factor form, against the same forecast as a whole matrix."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import Forecast, InputError, minimum_variance
from models_core.numerics.compounding import SIMPLE, ReturnConvention
from models_core.numerics.covariance import FactorForm
from models_core.portfolios.formula import BookFormula
from models_core.portfolios.hedging import hedge
from models_core.portfolios.limits import Bounds, Group, WeightLimits
from models_core.portfolios.risk_parity import risk_parity
from models_core.portfolios.stress import stressed_returns
from models_core.portfolios.weights import minimum_tracking_error, minimum_variance_within, target_return

K = 140
NAMES = tuple(f"A{number}" for number in range(K))


def both_forms(seed):
    """Some books mix bonds with stocks, and some hold funds that the factors explain almost wholly."""
    generator = np.random.default_rng(seed)
    loadings = generator.normal(0, 0.25, (K, generator.integers(1, 30)))
    loadings[:, 0] = generator.uniform(-0.2, 1.5, K)
    specific = generator.uniform(0.3, 3, K) * np.where(generator.random(K) < 0.03 * (seed % 3 == 1), 1e-5, 1)
    size = 10 ** generator.uniform(-3, 1) * np.where(generator.random(K) < 0.1 * (seed % 3 == 2), 0.03, 1)
    factor = Forecast(NAMES, FactorForm(loadings * size[:, None], specific * size**2), 1, 1, False, "returns")
    return factor, replace(factor, covariance=factor.factor_form.matrix())


def random_limits(seed):
    generator = np.random.default_rng(seed)

    def sometimes(*values):
        return values[generator.integers(len(values))] if generator.random() < 0.5 else None

    held = generator.dirichlet(np.ones(K)) * (generator.random(K) < 0.7)
    sectors = np.array_split(generator.permutation(NAMES), 7)[: generator.choice([0, 2, 7])]
    return WeightLimits(
        long_only=generator.random() < 0.5,
        every_weight=Bounds(sometimes(-0.02, 0.001), sometimes(0.01, 0.05, 0.3)),
        by_asset={name: Bounds(0.004, sometimes(0.004, 0.02)) for name in NAMES[: generator.choice([0, 5])]},
        groups=[Group(list(one), Bounds(sometimes(0.1, 1 / 7), sometimes(1 / 7, 0.2))) for one in sectors],
        max_gross=sometimes(1.0, 1.2, 1.6),
        current=dict(zip(NAMES, held / held.sum(), strict=True)),
        max_turnover=sometimes(0.0, 0.05, 0.5, 1.5),
    )


def outcome(solve, forecast):
    try:
        return np.array(list(solve(forecast).weights.values()))
    except InputError as error:
        return error.code, error.detail


def assert_same(solve, seed):
    factor, dense = both_forms(seed)
    found, expected = outcome(solve, factor), outcome(solve, dense)
    assert "_matrix" not in vars(factor) and type(found) is type(expected), (found, expected)
    if isinstance(expected, tuple):
        assert found == expected and found[0] == "infeasible_limits"
    else:
        assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_any_limits_give_the_dense_solver_s_weights_or_its_refusal(seed):
    limits, generator = random_limits(seed), np.random.default_rng(seed)
    benchmark, expected = dict.fromkeys(NAMES, 1 / K), generator.normal(0.05, 0.03, K)
    solve = [
        lambda forecast: minimum_variance_within(forecast, limits),
        lambda forecast: minimum_tracking_error(forecast, NAMES, benchmark, limits),
        lambda forecast: target_return(forecast, expected, 0.06, None, limits)[0],
        lambda forecast: target_return(forecast, expected, 0.06, 0.01, limits)[0],
    ][seed % 4]
    assert_same(solve, seed)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_hedges_and_risk_parity(seed):
    for bounds in ({}, {"long_only": True}, {"min_weight": -0.01, "max_weight": 0.03}, {"max_weight": 1 / K}):
        assert_same(lambda forecast, bounds=bounds: minimum_variance(forecast, **bounds), seed)
    held, limits = {"A0": 1, "A1": 2}, WeightLimits(max_gross=1.5)
    assert_same(lambda forecast: hedge(forecast, held, forecast.assets[2:], limits).portfolio, seed)
    assert_same(lambda forecast: risk_parity(forecast, None, WeightLimits()), seed)


def test_risk_and_stress():
    (factor, dense), held = both_forms(0), np.linspace(-1, 2, K)
    found, expected = (BookFormula(one, held, ReturnConvention(100), 5.0).tail_losses(0.99) for one in (factor, dense))
    assert found == pytest.approx(expected, rel=1e-10)
    matrix, shocks = dense.covariance, np.array([-0.2, 0.1])
    stressed = stressed_returns(factor, {"A0": -0.2, "A1": 0.1}, SIMPLE)
    assert_allclose(stressed, matrix[:, :2] @ np.linalg.solve(matrix[:2, :2], shocks), atol=1e-12)


def test_a_conflict_is_named_among_a_bound_for_every_asset():
    bounds = {name: Bounds(0.3 if name in ("A5", "A50", "A99", "A100") else None, 0.5) for name in NAMES}
    with pytest.raises(InputError) as refusal:
        minimum_variance_within(both_forms(0)[0], WeightLimits(long_only=True, by_asset=bounds))
    named = [name for name in NAMES if f"for {name}," in refusal.value.detail.replace(". Relax", ",")]
    assert named == ["A5", "A50", "A99", "A100"] and "long_only" in refusal.value.detail
