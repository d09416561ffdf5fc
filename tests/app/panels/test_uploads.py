import gzip
import json

import numpy as np
import pytest

from tests.support import shared
from tests.support.service import covcast, unique
from tests.support.simulated import as_csv, as_json, market


def test_intraday_bars_as_they_are_give_forecasts_for_101_assets(api):
    panel = api.upload([("intraday", shared.path("us101_5min/intraday.csv.gz"))])
    for model in ("dcc-heavy", "harq-re-dcc"):
        path = api.model(panel["name"], model)
        forecast = api.get(f"{path}/forecast")
        assert len(forecast["assets"]) == 101 and np.linalg.eigvalsh(forecast["covariance"])[0] > 0
        warnings = {
            warning["code"]: warning["detail"] for warning in api.get(path)["fit"]["warnings"] + forecast["warnings"]
        }
        assert "SPXL and UPRO" in warnings["nearly_identical"] and "condition number" in warnings["nearly_singular"]


def test_intraday_days_can_be_appended(api, tmp_path):
    head, *lines = gzip.decompress(shared.path("tech3_15min/intraday.csv.gz").read_bytes()).decode().splitlines(True)
    parts = {"all": lines[-2700:], "early": lines[-2700:-54], "late": lines[-54:]}
    for name, part in parts.items():
        (tmp_path / name).write_text(head + "".join(part))
    whole, grown = (
        api.upload([("intraday", tmp_path / name)], units="percent", estimator="subsampled")["name"]
        for name in ("all", "early")
    )
    api.call("POST", f"/v1/panels/{grown}/rows", files={"intraday": (tmp_path / "late").read_bytes()})
    for table in ("returns", "realized_covariance", "realized_quarticity", "ohlc"):
        one, other = (api.get(f"/v1/panels/{name}/tables/{table}") for name in (whole, grown))
        assert (one["dates"], one["values"]) == (other["dates"], other["values"])


def test_a_dry_run_says_how_a_file_is_read_and_stores_nothing(api):
    name, files = unique(), {"file": ("kurse.csv", "Datum;A\n13.02.2024;1,5\n14.02.2024;1,75\n".encode("utf-16"))}
    found = api.call("POST", "/v1/panels?dry_run=true", data={"name": name}, files=files)
    assert (
        found["files"][0].items() >= {"encoding": "utf-16", "separator": ";", "decimal": ",", "table": "prices"}.items()
    )
    assert found["preview"]["values"] == [[1.5], [1.75]]
    api.get(f"/v1/panels/{name}", 404)
    api.call("POST", "/v1/panels", 201, data={"name": name}, files=files)
    later = {"prices": "date,a\n2024-02-15,1.8\n"}
    assert api.call("POST", f"/v1/panels/{name}/rows", data={"dry_run": "true"}, files=later)["rows"] == 2
    assert api.get(f"/v1/panels/{name}")["rows"] == 1


def test_splits_stale_prices_and_short_samples_are_fitted_with_warnings(api):
    body = as_json(market()[:300], "returns")
    returns = np.array(body["returns"])
    returns[120, 0], returns[::3, 1] = -69.3, 0
    api.post("/v1/panels", body | {"name": (name := unique()), "returns": returns.tolist()}, 201)
    warnings = {warning["code"]: warning["detail"] for warning in api.get(api.model(name))["fit"]["warnings"]}
    assert (
        f"S000 (probable_split, {body['dates'][120]})" in warnings["suspect_data"] and "extreme_return" not in warnings
    )
    assert "S001" in warnings["many_zero_returns"] and "300 rows" in warnings["short_sample"]


def test_deep_or_broken_json_is_refused(api):
    for path in ("/v1/panels", "/v1/models"):
        assert api.call("POST", path, 422, content="[" * 100_000)["code"] == "too_deep"
        assert api.call("POST", path, 400, content='{"name": ')["code"] == "invalid_json"


def test_the_command_line_tells_prices_from_returns(tmp_path):
    (file := tmp_path / "returns.csv").write_text(as_csv(market()))
    assert json.loads(covcast("forecast", file, "--dry-run").stdout)["tables"] == ["returns"]
    printed = covcast("forecast", shared.path("raw/yfinance_multi_ticker.csv"), "--model", "range-dcc")
    assert printed.returncode == 0 and "MSFT" in printed.stdout
    refused = covcast("forecast", file, "--table", "prices")
    assert refused.returncode == 1 and "not a positive price" in refused.stderr


def bars_file(name, days):
    rows = "".join(f"2024-01-{day:02},100,104,99,{100 + day % 3}\n" for day in days)
    return "file", (name, f"Date,Open,High,Low,Close\n{rows}")


def test_a_file_that_is_named_after_another_asset_is_refused_until_it_is_vouched_for(api):
    name = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files=[bars_file("DAX.csv", [8, 9])])["name"]

    def append(file, day, status=200, **options):
        return api.call("POST", f"/v1/panels/{name}/rows", status, data=options, files=[bars_file(file, [day])])

    assert "give assets=DAX" in append("MIB.csv", 10, 422)["detail"] and append("today.csv", 10)["rows"] == 2
    assert append("^GDAXI.csv", 11, assets="DAX")["rows"] == 3 and append("^GDAXI.csv", 12)["rows"] == 4
    assert append("MIB.csv", 15, assets="MIB", add_assets="true", missing="keep")["assets"] == ["DAX", "MIB"]


@pytest.mark.parametrize("other", ["SH_600036", "SH" + "-20111111" * 21 + "x"])
def test_a_ticker_s_digits_are_not_taken_for_a_date(api, other):
    first = [bars_file("SH_600519.csv", [8, 9])]
    name = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files=first)["name"]
    refusal = api.call("POST", f"/v1/panels/{name}/rows", 422, files=[bars_file(f"{other}.csv", [10])])
    assert refusal["code"] == "asset_mismatch"


@pytest.mark.parametrize("suffix", [" (1)", "_2026-12-24", "-20261224", " - Copy (2)"])
@pytest.mark.parametrize("assets", [["MMM"], ["MMM", "KO"]])
def test_another_copy_of_a_file_is_matched_to_its_asset(api, assets, suffix):
    first, later = (
        [bars_file(f"{one}{end}.csv", days) for one in assets] for end, days in (("", [8, 9]), (suffix, [10]))
    )
    name = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files=first)["name"]
    found = api.call("POST", f"/v1/panels/{name}/rows", files=later)
    assert found["assets"] == assets and found["rows"] == 2
    assert "names_matched" in [warning["code"] for warning in found["warnings"]]
