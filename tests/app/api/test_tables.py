"""Every answer that is a table comes as CSV and as Arrow, with the numbers of its JSON."""

import io

import numpy as np
import polars as pl
import pytest

from tests.support.service import WAIT
from tests.support.simulated import as_json, market, with_gaps

ROWS = market(260, 3)


@pytest.fixture(params=["text/csv", "application/vnd.apache.arrow.stream"])
def both(request, api):
    def ask(method, path, body=None):
        response = api.http.request(method, path, json=body, headers=WAIT | {"Accept": request.param})
        assert response.headers["content-type"].startswith(request.param), response.text
        read = pl.read_csv if "csv" in request.param else pl.read_ipc_stream
        return api.call(method, path, json=body), read(io.BytesIO(response.content)), response.headers

    return ask


def by_asset(table, column):
    return dict(table.select("asset", column).rows())


def test_risk_portfolios_and_stress_tests(api, both):
    path, held = api.model(api.panel(ROWS), "ewma"), {"S000": 1e6, "S002": -5e5}
    answer, table, headers = both("POST", f"{path}/risk", {"positions": held})
    assert by_asset(table, "value_at_risk") == pytest.approx(answer["value_at_risk_contributions"])
    assert table["value_at_risk"].sum() == pytest.approx(answer["money"]["value_at_risk"])
    assert table["expected_shortfall_money"].sum() == pytest.approx(answer["money"]["expected_shortfall"])
    assert (headers["Covcast-units"], headers["Covcast-warnings"]) == ("decimal", "stale_data")
    answer, table, _ = both("POST", f"{path}/portfolio", {"current": {"S000": 1}, "assets": ["S001", "S002"]})
    assert by_asset(table, "weight") == pytest.approx(answer["weights"] | {"S000": 0})
    assert by_asset(table, "trade") == pytest.approx(answer["trades"])
    answer, table, _ = both("POST", f"{path}/stress", {"shocks": {"S001": -0.1}, "positions": held})
    assert by_asset(table, "return") == pytest.approx(answer["returns"])
    assert table["contribution"].sum() == pytest.approx(answer["profit"])


def test_a_one_call_forecast(both):
    answer, table, headers = both("POST", "/v1/forecast", as_json(ROWS, "returns") | {"spec": {"model": "ewma"}})
    np.testing.assert_allclose(table.drop("asset").to_numpy(), answer["covariance"])
    assert "stale_data" in headers["Covcast-warnings"] and headers["Covcast-as-of"] == answer["as_of"]


def test_a_panels_lists(api, both):
    name = api.panel(ROWS)
    for route, column in (("assets", "rows"), ("versions", "change"), ("findings", "code")):
        answer, table, _ = both("GET", f"/v1/panels/{name}/{route}")
        assert table[column].to_list() == [item[column] for item in answer["items"]]


@pytest.mark.parametrize("name", ["returns", "realized_covariance", "ohlc"])
def test_a_panels_table_as_csv_can_be_uploaded_again(api, tmp_path, name):
    missing = np.zeros((260, 3), dtype=bool)
    missing[:30, 1] = True
    closes = 50 * np.exp(ROWS.returns.cumsum(axis=0) / 100)
    bars = {"open": closes * 1.001, "high": closes * np.exp(ROWS.ranges / 50), "low": closes * 0.99, "close": closes}
    bars = {field: (prices * (1.01 if field == "high" else 1)).tolist() for field, prices in bars.items()}
    first = api.panel(with_gaps(ROWS, missing), missing="keep", **({"ohlc": bars} if name == "ohlc" else {}))
    path, file = f"/v1/panels/{first}/tables/{name}", tmp_path / "table.csv"
    file.write_bytes(api.http.get(path, headers={"Accept": "text/csv"}).content)
    again = api.get(f"/v1/panels/{api.upload([(name, file)], missing='keep')['name']}/tables/{name}")
    assert [again[part] for part in ("dates", "assets", "values")] == [
        api.get(path)[part] for part in ("dates", "assets", "values")
    ]


def test_a_table_can_be_read_for_some_assets_alone(api):
    rows = market(60, 3)
    path = f"/v1/panels/{api.panel(rows)}/tables"
    for table in ("returns", "realized_covariance"):
        found = api.get(f"{path}/{table}", assets=["S002", "S000"])
        assert (found["assets"], found["values"]) == (
            ["S002", "S000"],
            getattr(rows.select(found["assets"]), table).tolist(),
        )
    assert api.get(f"{path}/returns", 422, assets="S009")["code"] == "unknown_asset"
