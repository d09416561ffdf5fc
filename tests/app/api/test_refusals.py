"""Bad input gets a problem that names the cause, and stores nothing."""

import json

import numpy as np
import pytest

from tests.support.service import unique
from tests.support.simulated import as_json, market

ROWS = market()
GOOD = as_json(ROWS[:120])


def changed(table, place, value):
    values = np.array(GOOD[table])
    values[place] = value
    return {table: values.tolist()}


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        ({"returns": (100 + ROWS.returns[:120]).tolist()}, "prices_as_returns", "'prices'"),
        ({"realized_covariance": (ROWS.realized_covariance[:120] / 1e4).tolist()}, "inconsistent_units", "times"),
        ({"assets": ["A", "B", "A", "C"]}, "duplicate_asset", "A"),
        ({"dates": [GOOD["dates"][1], *GOOD["dates"][1:]]}, "duplicate_date", GOOD["dates"][1]),
        ({"dates": ["soon", *GOOD["dates"][1:]]}, "invalid_date", "dates[0]"),
        ({"returns": [[1.0], *GOOD["returns"][1:]]}, "wrong_shape", "returns[0]"),
        (changed("returns", (7, 2), np.nan), "invalid_number", "returns[7][2]"),
        (changed("returns", (7, 2), np.inf), "invalid_number", "returns[7][2]"),
        (changed("realized_covariance", (9, 0, 1), 50), "invalid_realized_covariance", GOOD["dates"][9]),
        (changed("realized_covariance", (9, [0, 1], [1, 0]), 50), "invalid_realized_covariance", "semidefinite"),
        ({"unit": "percent"}, "unknown_field", "'units'"),
    ],
)
def test_bad_panels(api, change, code, named):
    name = unique()
    response = api.http.post("/v1/panels", content=json.dumps({"name": name, **GOOD, **change}))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["code"] == code and named in response.json()["detail"]
    api.get(f"/v1/panels/{name}", 404)


@pytest.mark.parametrize(
    ("body", "spec", "code", "named"),
    [
        (as_json(ROWS[:40]), {}, "too_few_rows", "100"),
        (changed("returns", np.s_[:, 1], 0.5), {}, "constant_series", "S001"),
        (changed("returns", np.s_[:, 1], ROWS.returns[:120, 3]), {}, "identical_series", "S001 and S003"),
        ({"realized_covariance": None}, {"model": "dcc-heavy"}, "missing_table", "sample, ewma, ccc, dcc"),
        ({}, {"model": "dcc-hevy"}, "unknown_model", "'dcc-heavy'"),
        ({}, {"maen": "zero"}, "unknown_option", "'mean'"),
        ({}, {"max_persistence": 1}, "invalid_option", "max_persistence"),
    ],
)
def test_fits_that_cannot_start_are_refused_before_queueing(api, body, spec, code, named):
    name, jobs = unique(), api.get("/v1/jobs", limit=1)["items"]
    api.post("/v1/panels", {"name": name, **GOOD, **body}, 201)
    problem = api.post("/v1/models", {"name": name, "panel": name, "spec": {"model": "dcc"} | spec}, 422)
    assert problem["code"] == code and named in problem["detail"]
    api.get(f"/v1/models/{name}", 404)
    assert api.get("/v1/jobs", limit=1)["items"] == jobs


def test_bad_queries(api):
    model = api.model(api.panel(market(200, 73), "returns"), "ewma")
    for route, query, named in [
        ("forecast", {"horizn": 5}, "'horizon'"),
        ("forecast", {"horizon": 0}, "horizon"),
        ("forecast", {"horizon": 10**6}, "at most"),
        ("forecast", {"assets": "S01"}, "no asset 'S01'"),
        ("forecast", {"as_of": "1999-01-01"}, "before the fit's first row"),
        ("weights", {"min_weight": 0.15}, "73 weights of at least 0.15"),
    ]:
        assert named in api.get(f"{model}/{route}", 422, **query)["detail"]


def test_an_append_in_other_units_or_with_other_assets_changes_nothing(api):
    panel = api.panel(ROWS[:200], "returns")
    later, path = as_json(ROWS[200:205], "returns"), f"/v1/panels/{panel}/rows"
    small = later | {"returns": (ROWS.returns[200:205] / 100).tolist()}
    assert api.post(path, small, 422)["code"] == "inconsistent_units"
    assert "adds X" in api.post(path, later | {"assets": ["X", *ROWS.assets[1:]]}, 422)["detail"]
    assert api.get(f"/v1/panels/{panel}")["version"] == 1
    api.post(path, small | {"units": "decimal"})
    api.post(path, as_json(ROWS[205:210].select(ROWS.assets[::-1]), "returns"))
    np.testing.assert_allclose(api.get(f"/v1/panels/{panel}/tables/returns")["values"], ROWS.returns[:210])


def test_extreme_numbers_are_answered_or_refused(service):
    model = service.model(service.panel(market(), "returns"))
    simulated = {"positions": {"S000": 1e18}, "paths": 1, "bins": 2}
    assert service.post(f"{model}/risk", simulated, 422)["code"] == "thin_tail"
    for amount in (1e18, 5e-324, 0):
        answer = service.post(
            f"{model}/risk", {"positions": {"S000": amount}, "paths": 5, "bins": 1000, "confidence": 0.5}
        )
        assert sum(answer["profit_histogram"]["shares"]) == pytest.approx(1)
    for size in (5e-324, 1e-300, 1e-30):
        for rate in (None, 0):
            expected = dict.fromkeys(market().assets, size) | {"S000": 0}
            body = {"objective": "target_return", "target_return": 1e6, "expected_returns": expected}
            assert (
                service.post(f"{model}/portfolio", body | {"risk_free_rate": rate}, 422)["code"] == "infeasible_limits"
            )
