"""Each route's real answer has the schema that the route declares, and no field besides."""

import inspect
import re
from importlib import import_module
from typing import Any, get_type_hints

import pytest
from jsonschema_rs import Draft202012Validator

from tests.support.service import WAIT, unique, until
from tests.support.simulated import as_csv, as_json, market

ROWS = market(260, 3)
NOT_JSON = {"read_metrics"}


def closed(schema):
    """The same schema, but an object that names its fields may have no others."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | strict


class CheckedClient:
    def __init__(self, service):
        self.http, self.document, self.called = service.http, closed(service.get("/openapi.json")), set()

    def operation(self, method, path):
        for template, operations in self.document["paths"].items():
            if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path) and method.lower() in operations:
                return operations[method.lower()]
        raise AssertionError(f"{method} {path} is not published")

    def faults(self, schema, answer):
        validator = Draft202012Validator(schema | {"components": self.document["components"]})
        return [f"{fault.instance_path}: {fault.message[:200]}" for fault in validator.iter_errors(answer)]

    def __call__(self, method, path, status=200, headers=WAIT, **request):
        response, operation = self.http.request(method, path, headers=headers, **request), self.operation(method, path)
        assert response.status_code == status, response.text
        self.called.add(operation["operationId"])
        declared = operation["responses"].get(str(status)) or operation["responses"][f"{status // 100}XX"]
        if not response.content:
            assert "content" not in declared
            return None
        assert self.faults(declared["content"][response.headers["content-type"]]["schema"], response.json()) == []
        return response.json()


def visit_panels(call, name):
    path, file = f"/v1/panels/{name}", {"file": ("returns.csv", as_csv(ROWS))}
    call("POST", "/v1/panels", data={"name": name, "dry_run": "true"}, files=file)
    call("POST", "/v1/panels", 201, json={"name": name, **as_json(ROWS[:250])})
    call("POST", f"{path}/rows", json=as_json(ROWS[250:]))
    call("POST", "/v1/panels", 409, json={"name": name, **as_json(ROWS)})
    call(
        "POST",
        f"{path}/rows",
        json={
            "assets": ["NEW"],
            "dates": [str(ROWS.dates[-1])],
            "returns": [[1.0]],
            "add_assets": True,
            "missing": "keep",
        },
    )
    call(
        "POST",
        f"{path}/rows",
        json={
            "assets": ["S000"],
            "returns": [[-69.3]],
            "dates": [str(ROWS.dates[-1])],
            "overwrite": True,
            "missing": "keep",
        },
    )
    (finding,) = call("GET", f"{path}/findings")["items"]
    call("POST", f"{path}/events", json={"events": [finding["remedy"]]})
    call("POST", f"{path}/revert", json={"version": 3})
    described = {"asset": "S000", "tags": {"sector": "Banks"}, "exposures": {"value": 0.4}, "aliases": ["FIRST"]}
    call("PATCH", f"{path}/assets", json={"assets": [described]})
    for route in (
        "",
        "/assets",
        "/events",
        "/statistics",
        "/versions",
        "/tables/returns",
        "/tables/realized_covariance",
    ):
        call("GET", path + route)
    call("GET", "/v1/panels")


def visit_models(call, name):
    path, positions = f"/v1/models/{name}", {"S000": 1e6}
    call("POST", "/v1/models", json={"name": name, "panel": name, "spec": {"model": "adcc"}})
    call("POST", "/v1/models", json={"name": f"{name}-2", "panel": name, "spec": {"model": "dcc"}})
    call("PATCH", path, json={"refit": {"cron": "0 6 1 1 *"}})
    job = call("POST", f"{path}/fits")
    call("GET", f"{path}/comparison", params={"other": f"{name}-2"})
    for route in (
        "",
        "/fits",
        "/fits/2",
        "/servings",
        "/forecast",
        "/weights",
        "/term-structure",
        "/history",
        "/scorecard",
    ):
        call("GET", path + route)
    for route in ("/v1/catalog", "/v1/models", "/v1/jobs", f"/v1/jobs/{job['id']}"):
        call("GET", route, params=None if route == "/v1/catalog" or job["id"] in route else {"limit": 1})
    for method in ("parametric", "simulation"):
        call("POST", f"{path}/risk", json={"positions": positions, "method": method, "benchmark": {"S001": 1}})
    call("POST", f"{path}/risk", json={"positions": positions, "method": "simulation", "bins": 5})
    holdings = [{"asset": "FIRST", "amount": 1e6}, {"asset": "OTHER", "dv01": 5}]
    call("POST", f"{path}/risk", json={"holdings": holdings, "uncovered": "skip", "by": ["sector"]})
    call("POST", "/v1/positions", files={"file": ("held.csv", "asset,amount\nS000,5")})
    call("POST", f"{path}/scenarios", json={"paths": 5})
    call("POST", f"{path}/stress", json={"shocks": {"S001": -0.1}, "positions": positions})
    for body in (
        {},
        {"objective": "min_tracking_error", "benchmark": {"S001": 1}, "current": {"S000": 1}},
        {"objective": "hedge", "positions": positions},
        {"objective": "target_return", "target_return": 1},
    ):
        call("POST", f"{path}/portfolio", json=body)
    for model in (path, f"{path}-2"):
        call("DELETE", model, 204)


def visit_jobs(call, name):
    design = {"panel": name, "specs": [{"model": "dcc"}, {"model": "ewma"}], "window": 200}
    book = {"positions": {"S000": 1e6, "LOST": 1}, "uncovered": "skip", "profits": {"2020-11-02": -5e4}}
    backtest = call("POST", "/v1/backtests", json=design | book)["result"]
    for route in ("/v1/backtests", backtest, f"{backtest}/losses", f"{backtest}/books"):
        call("GET", route)
    call("DELETE", backtest, 204)
    slow = call("POST", "/v1/backtests", 202, {}, json=design | {"refit_every": 1})
    call("POST", f"/v1/jobs/{slow['id']}/cancel")
    call("POST", "/v1/forecast", files={"file": ("returns.csv", as_csv(ROWS))})
    job = call("POST", "/v1/forecast", 202, {"Prefer": "wait=0"}, json=as_json(ROWS))
    call("GET", call("GET", f"/v1/jobs/{job['id']}")["result"])


def test_a_real_answer_of_every_route_has_its_declared_schema(api):
    call, name = CheckedClient(api), unique()
    visit_panels(call, name)
    visit_models(call, name)
    visit_jobs(call, name)
    call("DELETE", f"/v1/panels/{name}", 204)
    until(lambda: api.http.get("/readyz").is_success)
    for route in ("/healthz", "/readyz"):
        call("GET", route)
    published = {one["operationId"] for operations in call.document["paths"].values() for one in operations.values()}
    assert call.called == published - NOT_JSON
    health = {"$ref": "#/components/schemas/Health"}
    assert call.faults(health, {"status": "alive", "extra": 1}) and call.faults(health, {"status": 1})


@pytest.mark.parametrize("domain", ["backtests", "forecasts", "models", "panels", "operations", "jobs"])
def test_no_use_case_takes_or_returns_a_loose_dictionary(domain):
    package = import_module(f"app.{domain}")
    functions = [value for name in package.__all__ if inspect.isfunction(value := getattr(package, name))]
    loose = [one.__name__ for one in functions if str(dict[str, Any]) in str(get_type_hints(one))]
    assert functions and loose == []
