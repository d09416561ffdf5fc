"""The main job: upload, fit, append, read."""

import io
import json
import subprocess

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from models_core import fit, minimum_variance
from tests.support import shared
from tests.support.service import WAIT, Service, covcast
from tests.support.simulated import as_csv, as_json, market, rescaled


def codes(document):
    return [warning["code"] for warning in document["warnings"]]


def test_curl_alone_gives_the_same_numbers_after_a_restart(variables, tmp_path):
    folder = shared.path("nss_dow10")

    def curl(service, path, *arguments):
        command = ["curl", "-sS", "--fail-with-body", "--noproxy", "*", service.url + path, *arguments]
        return json.loads(subprocess.run(command, capture_output=True, check=True, cwd=folder).stdout)

    def read(service):
        paths = [*(f"forecast?horizon={steps}" for steps in (1, 5, 22)), "weights?long_only=true"]
        return [curl(service, f"/v1/models/heavy/{path}") for path in paths]

    with Service(variables, tmp_path) as service:
        files = ("-F", "returns=@returns.csv", "-F", "realized_covariance=@realized_covariance.csv.gz")
        panel = curl(service, "/v1/panels", "-F", "name=dow", *files)
        assert (panel["rows"], panel["units"], panel["end"]) == (2242, "percent", "2009-12-31")
        body = '{"name": "heavy", "panel": "dow", "spec": {"model": "dcc-heavy"}}'
        assert curl(service, "/v1/models", "-H", "Prefer: wait=300", "-d", body)["state"] == "succeeded"
        before = read(service)
        assert service.stop() == 0
    with Service(variables, tmp_path) as service:
        assert read(service) == before
    assert_allclose(before[2]["covariance"], fit(shared.dow10(), "dcc-heavy").forecast(22).covariance, rtol=1e-6)
    assert min(before[3]["weights"].values()) >= 0


def test_appends_move_the_forecast_without_a_refit_and_old_versions_keep_theirs(service):
    rows = market()
    single, whole = service.panel(rows[:690]), service.panel(rows[:690])
    one, other = service.model(single, "dcc-heavy"), service.model(whole, "dcc-heavy")
    first = service.get(f"{one}/forecast")
    for day in range(690, 700):
        service.post(f"/v1/panels/{single}/rows", as_json(rows[day : day + 1]))
        latest = service.get(f"{one}/forecast")
        assert (latest["as_of"], latest["fit"]) == (str(rows.dates[day]), 1)
    service.post(f"/v1/panels/{whole}/rows", as_json(rows[690:]))
    assert service.get(f"{other}/forecast")["covariance"] == latest["covariance"]
    expected = fit(rows[:690], "dcc-heavy").update(rows[690:]).forecast().covariance
    assert_allclose(latest["covariance"], expected, rtol=1e-6)
    service.post(f"{one}/fits")
    assert service.get(f"{one}/forecast")["fit"] == 2
    assert service.get(f"{one}/forecast", panel_version=1) == first | {"warnings": []}


def test_a_correction_needs_overwrite_and_leaves_earlier_dates_alone(service):
    rows = market()
    panel = service.panel(rows[:650], "returns")
    model, path = service.model(panel), f"/v1/panels/{panel}/rows"
    service.post(path, as_json(rows[650:], "returns"))
    assert service.post(path, as_json(rows[690:], "returns"))["version"] == 2
    early, late = service.get(f"{model}/forecast", as_of=str(rows.dates[679])), service.get(f"{model}/forecast")
    corrected = as_json(rescaled(rows[680:681], 3), "returns")
    assert service.post(path, corrected, 409)["code"] == "row_conflict"
    assert service.post(path, corrected | {"overwrite": True})["version"] == 3
    assert service.get(f"{model}/forecast", as_of=early["as_of"])["covariance"] == early["covariance"]
    assert service.get(f"{model}/forecast")["covariance"] != late["covariance"]
    assert service.get(f"{model}/forecast", panel_version=2) == late | {"warnings": []}
    assert "in_sample" in codes(service.get(f"{model}/forecast", as_of=str(rows.dates[300])))


def test_units_and_column_order_do_not_change_the_weights(api):
    rows, found = market(), {}
    for factor, order in ((1, 1), (0.01, -1), (100, -1)):
        model = api.model(api.panel(rescaled(rows, factor).select(rows.assets[::order])), "dcc-heavy")
        answer = api.get(f"{model}/weights")
        found[answer["units"]] = [*(answer["weights"][asset] for asset in rows.assets), answer["volatility"] / factor]
    assert_allclose(found["decimal"], found["percent"], rtol=1e-6)
    assert_allclose(found["basis_points"], found["percent"], rtol=1e-6)


def test_views_of_a_forecast(api):
    model = api.model(api.panel(market()))
    path = f"{model}/forecast"
    steps = np.array([api.get(path, horizon=step)["covariance"] for step in (1, 2, 3)])
    assert_allclose(api.get(path, horizon=3, cumulative=True)["covariance"], steps.sum(axis=0))
    assert_allclose(api.get(path, horizon=3, cumulative=True, annualize=True)["covariance"], 252 * steps.mean(axis=0))
    assert_allclose(api.get(path, assets="S002,S000")["covariance"], steps[0][np.ix_([2, 0], [2, 0])])
    for kind, read in (("text/csv", pl.read_csv), ("application/vnd.apache.arrow.stream", pl.read_ipc_stream)):
        table = read(io.BytesIO(api.http.get(path, headers={"Accept": kind}).content))
        assert table[:, 1:].to_numpy().tolist() == steps[0].tolist()


def test_one_call_and_the_command_line_agree_with_the_library(service, tmp_path):
    rows, file = market(), tmp_path / "returns.csv"
    file.write_text(as_csv(rows))
    expected = fit(rows, "dcc").forecast(5)
    form = {"spec": "dcc", "horizon": "5"}
    served = service.call("POST", "/v1/forecast", data=form, files={"returns": file.read_bytes()}, headers=WAIT)
    printed = json.loads(covcast("forecast", file, "--model", "dcc", "--horizon", 5, "--format", "json").stdout)
    for found in (served, printed):
        assert_allclose(found["covariance"], expected.covariance, rtol=1e-6)
        assert_allclose(list(found["weights"].values()), list(minimum_variance(expected).weights.values()), rtol=1e-5)


def test_names_pages_and_deletion(service):
    panel = service.panel(market())
    model = service.model(panel, "ewma")
    assert service.post("/v1/panels", {"name": panel, **as_json(market())}, 409)["code"] == "name_taken"
    assert service.call("DELETE", f"/v1/panels/{panel}", 409)["code"] == "panel_in_use"
    service.post(f"{model}/fits")
    first = service.get(f"{model}/fits", limit=1)
    second = service.get(first["next"])
    assert ([fit["number"] for fit in first["items"] + second["items"]], second["next"]) == ([2, 1], None)
    service.call("DELETE", model, 204)
    service.call("DELETE", f"/v1/panels/{panel}", 204)
    assert service.get(model, 404)["code"] == "unknown_model"


@pytest.mark.slow
def test_the_demo_prints_a_line_that_works_and_the_documented_examples_run(tmp_path):
    with Service({}, tmp_path, "--demo") as service:
        assert service.url.startswith("http://127.0.0.1:")
        assert service.get(service.printed(r"curl '(\S+)'")[1])["horizon"] == 5
        assert len(service.get("/v1/panels/demo")["tables"]) == 5
        served, (finding,) = service.get("/v1/models/demo/forecast"), service.get("/v1/panels/demo/findings")["items"]
        assert "SIM_NEWCO" in served["assets"] and served["excluded"] == [{"asset": "SIM_RETAIL", "reason": "inactive"}]
        assert (finding["code"], [one["code"] for one in served["warnings"]]) == ("probable_split", [])
        assert service.get("/v1/models/demo/scorecard")["forecasts"] == 120
        document, ran = service.get("/openapi.json"), 0
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                schema = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema")
                if schema is None:
                    continue
                schema = document["components"]["schemas"].get(schema.get("$ref", "").rpartition("/")[2], schema)
                for example in schema["examples"]:
                    target = path.replace("{name}", "banks" if "panels" in path else "demo")
                    response = service.http.request(method, target, json=example, headers=WAIT)
                    assert response.is_success and not response.json().get("error"), (path, response.text)
                    ran += 1
        assert ran >= 5
