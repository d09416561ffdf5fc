"""Portfolios with limits on their net, their tags and their exposures, against cvxpy over random cases."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError, fit, portfolio
from tests.support import sectors


@cache
def case(model):
    market = sectors.market(300, 150 if model == "factor" else 12)
    return market, fit(market.panel(), model, inference=False)


def random_options(seed, assets):
    generator, k = np.random.default_rng(seed), len(assets)

    def span(low, high):
        least, most = np.sort(generator.uniform(low, high, 2)).tolist()
        return [{"min": least}, {"max": most}, {"min": least, "max": most}, {"min": least, "max": least}][
            generator.integers(4)
        ]

    each = {
        "tag": "sector",
        **([{"min": 0, "max": 0}, {"min": -0.1, "max": 0.45}, span(0, 0.5)][generator.integers(3)]),
    }
    groups = [one for one in (each, {"tag": "size", "value": "L", **span(-0.3, 0.6)}) if generator.random() < 0.6]
    limits = {
        "net": [{"min": 0, "max": 0}, span(-0.5, 1.5)][generator.integers(2)],
        "exposure_limits": {"value": span(-2, 7)},
        "max_gross": generator.uniform(1, 3),
        "max_weight": 4 / k,
    }
    objective = [
        {},
        {
            "objective": "min_tracking_error",
            "benchmark": dict(zip(assets, generator.dirichlet(np.ones(k)), strict=True)),
        },
        {
            "objective": "target_return",
            "target_return": 2e-4,
            "expected_returns": dict(zip(assets, generator.normal(1e-4, 5e-4, k), strict=True)),
        }
        | ({"risk_free_rate": 1e-4} if seed % 2 else {}),
    ][seed % 3]
    return (
        {name: one for name, one in limits.items() if generator.random() < 0.7}
        | objective
        | {"groups": groups, "long_only": bool(generator.random() < 0.2)}
    )


def by_cvxpy(market, covariance, options):
    weights, limits = cp.Variable(len(covariance)), []

    def within(value, span):
        limits.extend([value >= span["min"]] if "min" in span else [])
        limits.extend([value <= span["max"]] if "max" in span else [])

    within(cp.sum(weights), options.get("net", {} if "risk_free_rate" in options else {"min": 1, "max": 1}))
    for group in options["groups"]:
        tags = np.array([one["tags"][group["tag"]] for one in market.attributes])
        for value in [group["value"]] if "value" in group else np.unique(tags):
            within((tags == value) @ weights, group)
    within(
        np.array([one["exposures"]["value"] for one in market.attributes]) @ weights,
        options.get("exposure_limits", {}).get("value", {}),
    )
    within(weights, {"min": 0} if options["long_only"] else {})
    within(weights, {"max": options["max_weight"]} if "max_weight" in options else {})
    within(cp.norm1(weights), {"max": options["max_gross"]} if "max_gross" in options else {})
    if expected := options.get("expected_returns"):
        free = options.get("risk_free_rate", 0)
        limits.append(
            1e4 * (np.array(list(expected.values())) - free) @ weights == 1e4 * (options["target_return"] - free)
        )
    active = weights - np.array([options.get("benchmark", {}).get(asset, 0) for asset in market.assets])
    problem = cp.Problem(cp.Minimize(cp.quad_form(active, 1e6 * covariance, assume_PSD=True)), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-12)
    return weights.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("model", "cases"), [("ewma", 150), ("factor", 45)])
def test_the_weights_are_cvxpy_s_or_both_find_a_conflict(model, cases):
    (market, fitted), conflicts = case(model), 0
    for seed in range(cases):
        options = random_options(seed, market.assets)
        if (expected := by_cvxpy(market, fitted.forecast().covariance, options)) is None:
            with pytest.raises(InputError, match="No weights can meet"):
                portfolio(fitted, **options)
            conflicts += 1
        else:
            assert_allclose(list(portfolio(fitted, **options).weights.values()), expected, atol=1e-6, err_msg=str(seed))
    assert cases / 10 < conflicts < cases / 2


def test_a_conflict_names_the_group_and_a_name_that_is_not_known_gets_the_nearest():
    fitted = case("ewma")[1]
    for options, words in (
        ({"groups": [{"tag": "sector", "max": 0.3}]}, "max 0.3 for sector:G0"),
        (
            {"net": [0, 0], "long_only": True, "exposure_limits": {"value": [1, None]}},
            "min 1 for the exposure 'value'.*for net",
        ),
        ({"groups": [{"tag": "sectors", "max": 0.5}]}, "Did you mean 'sector'"),
        ({"groups": [{"tag": "sector", "value": "G11", "max": 0.5}]}, "Did you mean 'G1'"),
        ({"groups": [{"tag": "sector", "assets": ["S0000"]}]}, "either"),
        ({"exposure_limits": {"valeu": {"max": 1}}}, "Did you mean 'value'"),
    ):
        with pytest.raises(InputError, match=words):
            portfolio(fitted, **options)


def test_an_asset_without_the_attribute_cannot_slip_through_its_limit():
    market = case("ewma")[0]
    fitted = fit(replace(market, attributes=market.attributes[1:]).panel(), "ewma")
    with pytest.raises(InputError, match="cannot be limited: S0000"):
        portfolio(fitted, exposure_limits={"value": {"max": 3}})
    assert portfolio(fitted, exposure_limits={"value": {"max": 3}}, assets=market.assets[1:]).weights
    assert portfolio(fitted, groups=[{"tag": "sector", "max": 0.25}]).weights["S0000"] == pytest.approx(0.25)
    with pytest.raises(InputError, match=r"max 0\.1 for sector:none"):
        portfolio(fitted, groups=[{"tag": "sector", "max": 0.1}])


def test_net_scales_risk_parity_and_binds_a_hedge_s_trades():
    market, fitted = case("ewma")
    once, twice = (portfolio(fitted, "risk_parity", net=[net, net]).weights for net in (1, 2))
    assert twice == pytest.approx({asset: 2 * weight for asset, weight in once.items()})
    hedge = portfolio(
        fitted,
        "hedge",
        positions={"S0000": 1e6},
        net=[-1e6, -1e6],
        groups=[{"tag": "sector", "value": "G1", "min": 0, "max": 0}],
    )
    assert [sum(hedge.weights.values()), sum(hedge.weights[asset] for asset in market.assets[1::3])] == pytest.approx(
        [0, 0], abs=1e-3
    )
    assert not portfolio(fitted, net=[0, 0], current={"S0000": 0.5, "S0001": -0.5}).warnings
