import io

import numpy as np
import polars as pl
import pytest

from models_core import Panel
from tests.support import shared
from tests.support.service import until
from tests.support.simulated import as_json, market, with_gaps

ROWS = market()


def run(service, panel, models, **design):
    job = service.post("/v1/backtests", {"panel": panel, "specs": [{"model": model} for model in models], **design})
    assert (job["state"], job["progress"]) == ("succeeded", 1), job
    return job["result"], service.get(job["result"])


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_backtest_scores_what_the_service_would_have_served(service, cumulative):
    design = {"window": 600, "refit_every": 30, "horizons": [1, 5], "cumulative": cumulative}
    path, result = run(service, service.panel(ROWS), ["dcc", "dcc-heavy"], **design)
    assert result["forecasts"] == 100 and len(result["portfolios"]) == 8
    panel = service.panel(ROWS[:630])
    model = service.model(panel, "dcc-heavy", {"window": 600})
    service.post(f"/v1/panels/{panel}/rows", as_json(ROWS[630:647]))
    served = service.get(f"{model}/forecast", horizon=5, cumulative=cumulative)
    table = pl.read_csv(io.BytesIO(service.http.get(f"{path}/losses", headers={"Accept": "text/csv"}).content))
    scored = table.filter(model="dcc-heavy", horizon=5)
    rows = range(647 if cumulative else 651, 652)
    scales = [np.sqrt((ROWS.returns[: t + 1] ** 2).sum(0) / ROWS.realized_variance[: t + 1].sum(0)) for t in rows]
    proxy = sum(ROWS.realized_covariance[t] * np.outer(scale, scale) for t, scale in zip(rows, scales, strict=True))
    expected = np.linalg.norm(served["covariance"] - proxy)
    assert scored.filter(as_of=served["as_of"])["frobenius"].item() == pytest.approx(expected, rel=1e-12)
    (line,) = [r for r in result["losses"] if (r["model"], r["horizon"], r["loss"]) == ("dcc-heavy", 5, "frobenius")]
    assert line["mean"] == pytest.approx(scored["frobenius"].mean())


@pytest.mark.slow
def test_a_window_with_a_flat_price_is_reported_and_the_rest_go_on(api):
    returns = ROWS.returns.copy()
    returns[300:450, 1] = 0
    panel = api.panel(Panel(assets=ROWS.assets, dates=ROWS.dates, returns=returns), "returns")
    _, result = run(api, panel, ["ccc", "dcc"], window=150, refit_every=150)
    assert [(row["model"], row["code"]) for row in result["failed_windows"]] == [
        ("ccc", "constant_series"),
        ("dcc", "constant_series"),
    ]
    assert "S001" in result["failed_windows"][0]["detail"] and result["forecasts"] == 400
    assert "suspect_data" in [warning["code"] for warning in result["warnings"]]
    (finding,) = api.get(f"/v1/panels/{panel}/findings")["items"]
    api.post(f"/v1/panels/{panel}/events", {"events": [finding["remedy"]]})
    assert run(api, panel, ["ccc", "dcc"], window=150, refit_every=150)[1]["failed_windows"] == []


def test_weekly_proxies_come_from_the_daily_rows(api):
    panel = api.upload(
        [("ohlc", shared.path("cwl_indices/ohlc.csv"))], frequency="weekly", units="percent", missing="drop_dates"
    )["name"]
    for proxy in ({"proxy": "daily_returns"}, {"proxy": "implied", "proxy_spec": {"model": "dcc"}}):
        _, result = run(api, panel, ["dcc", "range-dcc"], window=400, refit_every=50, **proxy)
        (line,) = [row for row in result["losses"] if (row["model"], row["loss"]) == ("range-dcc", "rmse_covariance")]
        assert line["ratio"] < 0.95


def test_a_backtest_lets_a_refit_through_and_can_be_cancelled(service):
    panel = service.panel(market(2500))
    body = {"panel": panel, "specs": [{"model": "adcc-heavy"}], "window": 1500, "refit_every": 1}
    path = f"/v1/jobs/{service.call('POST', '/v1/backtests', 202, json=body)['id']}"
    until(lambda: service.get(path)["progress"] > 0)
    service.model(panel, "dcc")
    assert service.get(path)["progress"] < 0.5
    assert service.post(f"{path}/cancel")["state"] == "cancelled"
    assert not service.get("/v1/jobs", kind="backtest_part", state="queued")["items"]


def test_backtests_that_cannot_start(api):
    body = {"panel": api.panel(ROWS, "returns"), "specs": [{"model": "dcc"}], "window": 600}
    for change, code in [
        ({"window": 700}, "window_too_long"),
        ({"window": 40}, "too_few_rows"),
        ({"proxy": "realized_covariance"}, "missing_table"),
        ({"specs": [{"model": "dcc"}] * 2}, "duplicate_label"),
    ]:
        assert api.post("/v1/backtests", body | change, 422)["code"] == code


@pytest.mark.slow
def test_a_ragged_panel_is_scored_on_the_assets_that_were_served(api):
    missing = np.zeros((700, 4), dtype=bool)
    missing[:615, 2] = missing[650:, 1] = True
    rows = with_gaps(ROWS, missing)
    path, result = run(
        api, api.panel(rows), ["dcc", "dcc-heavy", "auto"], window=600, refit_every=70, proxy="realized_covariance"
    )
    assert (result["forecasts"], result["failed_windows"]) == (100, [])
    served = api.get(f"{api.model(api.panel(rows[70:670]), 'dcc')}/forecast")
    table = pl.read_csv(io.BytesIO(api.http.get(f"{path}/losses", headers={"Accept": "text/csv"}).content))
    expected = np.linalg.norm(served["covariance"] - rows.select(served["assets"]).realized_covariance[670])
    assert served["assets"] == ["S000", "S002", "S003"]
    assert table.filter(model="dcc", as_of=served["as_of"])["frobenius"].item() == pytest.approx(expected, rel=1e-9)
