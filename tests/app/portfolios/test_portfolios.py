import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

from tests.support.simulated import market, rescaled

ROWS = market(700, 6)
NAMES = ROWS.assets


@pytest.fixture(scope="module", params=[1.0, 1e-4], ids=["percent", "variances near 1e-8"])
def served(request, services):
    api = services("sqlite")
    model = api.model(api.panel(rescaled(ROWS, request.param), "returns", units="percent"), "dcc", distribution="t")
    return api, model, np.array(api.get(f"{model}/forecast")["covariance"])


def independent(matrix, *constraints, bounds=None):
    """SLSQP on long and short parts."""
    matrix = matrix / matrix.mean()
    rules = [{"type": kind, "fun": lambda x, rule=rule: rule(x[:6] - x[6:], x.sum())} for kind, rule in constraints]
    found = minimize(
        lambda x: (x[:6] - x[6:]) @ matrix @ (x[:6] - x[6:]),
        np.full(12, 0.1),
        bounds=bounds or [(0, None)] * 12,
        constraints=rules,
        tol=1e-14,
    )
    return found.x[:6] - found.x[6:]


def test_asset_group_and_gross_limits(served):
    api, model, matrix = served
    body = {"bounds": {"S000": [0.7, None]}, "groups": [{"assets": NAMES[1:3], "min": 0.25}], "max_gross": 1.02}
    found = api.post(f"{model}/portfolio", body)
    limits = ("ineq", lambda w, gross: [w[0] - 0.7, w[1] + w[2] - 0.25, 1.02 - gross])
    assert_allclose(
        list(found["weights"].values()), independent(matrix, ("eq", lambda w, _: w.sum() - 1), limits), atol=1e-5
    )
    assert found["gross_exposure"] == pytest.approx(1.02)
    assert sum(found["contributions"].values()) == pytest.approx(found["volatility"])
    detail = api.post(f"{model}/portfolio", body | {"bounds": {"S000": {"min": 0.9}}, "max_weight": 0.95}, 422)[
        "detail"
    ]
    assert all(part in detail for part in ("min 0.9 for S000", "S001+S002", "max_gross")) and "0.95" not in detail


@pytest.mark.parametrize("long_only", [False, True])
def test_target_return_with_a_risk_free_asset(served, long_only):
    (api, model, matrix), means = served, np.array([4, 9, 2, 7, 12, 5.0])
    body = {"objective": "target_return", "target_return": 10, "risk_free_rate": 3, "long_only": long_only}
    found = api.post(f"{model}/portfolio", body | {"expected_returns": dict(zip(NAMES, means, strict=True))})
    bounds = [(0, None)] * 6 + [(0, 0 if long_only else None)] * 6
    expected = independent(matrix, ("eq", lambda w, _: w @ (means - 3) - 7), bounds=bounds)
    assert_allclose([*found["weights"].values(), found["risk_free_weight"]], [*expected, 1 - expected.sum()], atol=1e-5)


def test_hedge_ratios_and_risk_parity(served):
    api, model, matrix = served
    found = api.post(f"{model}/portfolio", {"objective": "hedge", "positions": {"S000": 1e6}, "instruments": NAMES[4:]})
    assert_allclose(list(found["hedge_ratios"].values()), 1e6 * np.linalg.solve(matrix[4:, 4:], matrix[4:, 0]))
    assert found["betas"]["S005"] == pytest.approx(1e6 * matrix[0, 5] / matrix[5, 5])
    weights = np.array(list(api.post(f"{model}/portfolio", {"objective": "risk_parity"})["weights"].values()))
    assert_allclose(weights * (matrix @ weights), weights @ matrix @ weights / 6)


def test_the_formula_revalues_a_position_at_the_points_of_its_tail(served):
    api, model, matrix = served
    found = api.post(f"{model}/risk", {"positions": {"S001": -2e6}, "confidence": 0.975, "method": "parametric"})
    volatility, dof = np.sqrt(matrix[1, 1]) / 100, found["dof"]
    law = stats.t(dof, scale=volatility * ((dof - 2) / dof) ** 0.5)
    rises = np.expm1(
        [
            law.ppf(0.975),
            volatility * stats.t(dof).expect(lb=stats.t(dof).ppf(0.975), conditional=True) * ((dof - 2) / dof) ** 0.5,
        ]
    )
    measures = ["volatility", "value_at_risk", "expected_shortfall"]
    assert_allclose([found[name] for name in measures], 2e6 * np.array([volatility, *rises]))
    assert found["money"] == {name: found[name] for name in measures}


def test_a_hedge_s_volatilities_are_money(served):
    api, model, matrix = served
    found = api.post(f"{model}/portfolio", {"objective": "hedge", "positions": {"S000": 1e6}, "benchmark": {"S000": 1}})
    assert found["units"] == "decimal" and found["unhedged_volatility"] == pytest.approx(1e4 * matrix[0, 0] ** 0.5)
    assert sum(found["contributions"].values()) == pytest.approx(found["volatility"])
    assert found["volatility"] == pytest.approx(1e4 / np.linalg.inv(matrix)[0, 0] ** 0.5)
    assert found["tracking_error"] ** 2 == pytest.approx(found["unhedged_volatility"] ** 2 - found["volatility"] ** 2)


def test_a_budget_of_zero_gets_no_weight(served):
    api, model, matrix = served
    budgets = np.array([1, 0, 2, 0, 1, 1])
    body = {"objective": "risk_parity", "budgets": dict(zip(NAMES, budgets.tolist(), strict=True))}
    weights = np.array(list(api.post(f"{model}/portfolio", body)["weights"].values()))
    assert_allclose(weights * (matrix @ weights), weights @ matrix @ weights * budgets / 5)
    assert (weights[budgets == 0] == 0).all() and weights.sum() == pytest.approx(1)
    assert "above 0" in api.post(f"{model}/portfolio", body | {"budgets": dict.fromkeys(NAMES, 0)}, 422)["detail"]


def test_the_term_structure_and_the_history_are_made_of_forecasts(served):
    api, model, _ = served
    ahead = api.get(f"{model}/term-structure", horizon=9, pairs="S004:S001")
    past = api.get(f"{model}/history", last=30, horizon=2, pairs="S004:S001")
    for path, query in ((ahead, {"horizon": 7}), (past, {"horizon": 2, "as_of": past["dates"][6]})):
        forecast = api.get(f"{model}/forecast", **query)
        assert_allclose(path["volatility"][6], forecast["volatility"])
        assert path["correlations"][0]["values"][6] == pytest.approx(forecast["correlation"][4][1])
