"""Turnover and tracking-error portfolios against SciPy's general solvers, over random limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

from models_core import Forecast, InputError
from models_core.portfolios.limits import Bounds, Group, WeightLimits
from models_core.portfolios.weights import minimum_tracking_error, minimum_variance_within, target_return


def random_case(seed):
    generator = np.random.default_rng(seed)
    k = int(generator.integers(3, 12))
    names, loadings = [f"A{i}" for i in range(k)], generator.standard_normal((k, k + 3)) + 0.7
    covariance = (loadings @ loadings.T) * np.outer(*[generator.uniform(0.5, 2, k)] * 2)

    def sometimes(value):
        return value if generator.random() < 0.5 else None

    limits = WeightLimits(
        long_only=generator.random() < 0.4,
        every_weight=Bounds(sometimes(-0.1), sometimes(generator.uniform(1.2, 3) / k)),
        by_asset={names[0]: Bounds(sometimes(generator.uniform(0, 0.2)))},
        groups=[Group(names[1:3], Bounds(sometimes(0.1), sometimes(generator.uniform(0.3, 0.7))))],
        max_gross=sometimes(generator.uniform(1, 1.5)),
        current=dict(zip(names, 1.2 * generator.dirichlet(np.ones(k)) - 0.2 / k, strict=True)),
        max_turnover=generator.choice([0, 0.05, 0.3, 0.6, 1.0, 3.0], p=[0.05, 0.15, 0.2, 0.2, 0.2, 0.2]),
    )
    forecast = Forecast(tuple(names), covariance * 10.0 ** generator.integers(-8, 2), 1, 1, False, "returns")
    return forecast, limits, generator.dirichlet(np.ones(k))


def general(covariance, limits, benchmark, row, wanted):
    """Solve for the weights, their sizes and their changes' sizes. Return None if the limits conflict."""
    k = len(covariance)
    matrix, current = covariance / covariance.diagonal().mean(), np.array(list(limits.current.values()))
    weights, sizes, changes = np.eye(3 * k).reshape(3, k, -1)
    (group,), each = limits.groups, limits.every_weight
    at_most = [
        *((sign * weights - sizes, 0) for sign in (1, -1)),
        *((sign * weights - changes, sign * current) for sign in (1, -1)),
        (sizes.sum(0), limits.max_gross),
        (changes.sum(0), limits.max_turnover),
        (weights, each.max),
        (weights[1:3].sum(0), group.bounds.max),
    ]
    at_least = [(weights, each.min), (weights, 0 if limits.long_only else None)]
    at_least += [(weights[0], limits.by_asset["A0"].min), (weights[1:3].sum(0), group.bounds.min)]
    pairs = [(a, b) for a, b in at_most if b is not None] + [(-a, -b) for a, b in at_least if b is not None]
    left = np.vstack([a for a, _ in pairs])
    right, equal = np.concatenate([b * np.ones(len(np.atleast_2d(a))) for a, b in pairs]), row @ weights
    start = linprog(np.zeros(3 * k), left, right, equal[None], [wanted], bounds=(None, None))
    if not start.success:
        return None
    rules = [
        {"type": "ineq", "fun": lambda x: right - left @ x, "jac": lambda x: -left},
        {"type": "eq", "fun": lambda x: equal @ x - wanted, "jac": lambda x: equal},
    ]

    def objective(x):
        gap = x[:k] - benchmark
        return gap @ matrix @ gap, 2 * gap @ matrix @ weights

    return minimize(objective, start.x, jac=True, constraints=rules, tol=1e-16, options={"maxiter": 2000}).x[:k]


@pytest.mark.parametrize("objective", ["min_variance", "min_tracking_error", "target_return"])
def test_weights_equal_a_general_solver_s(objective):
    solved = binding = 0
    for seed in range(100):
        forecast, limits, benchmark = random_case(seed)
        names, ones = forecast.assets, np.ones(len(benchmark))
        solve, problem = {
            "min_variance": (lambda f, within, b: minimum_variance_within(f, within), (0 * ones, ones, 1)),
            "min_tracking_error": (
                lambda f, within, b: minimum_tracking_error(f, f.assets, dict(zip(f.assets, b, strict=True)), within),
                (benchmark, ones, 1),
            ),
            "target_return": (lambda f, within, b: target_return(f, b, 0.1, 0, within)[0], (0 * ones, benchmark, 0.1)),
        }[objective]
        if (expected := general(forecast.covariance, limits, *problem)) is None:
            with pytest.raises(InputError) as refusal:
                solve(forecast, limits, benchmark)
            assert refusal.value.code == "infeasible_limits"
            continue
        found = solve(forecast, limits, benchmark).weights
        assert_allclose(list(found.values()), expected, atol=1e-6, err_msg=f"seed {seed}")
        turnover = sum(abs(found[name] - limits.current[name]) for name in names)
        solved, binding = solved + 1, binding + (turnover > limits.max_turnover - 1e-9)
    assert solved > 40 and binding > 15
