"""Attribution, changes, past periods, the limits by attribute, and backtests of holdings, on the running service."""

import io
from dataclasses import asdict

import pandas as pd
import polars as pl
import pytest
from sqlalchemy import select

from app.store.database import Database
from app.store.tables import JobRow
from models_core import backtest, fit, portfolio, risk, stress
from tests.support import sectors, world
from tests.support.service import WAIT, covcast, settings_of

MARKET = sectors.market(600, 12)
DATES = MARKET.prices.index.strftime("%Y-%m-%d")
HELD = {"S0000": 1234567.0, "S0001": -4e5, "S0005": 2e5}
EXPLAINED = {
    "positions": HELD,
    "by": ["sector"],
    "factors": {"tags": ["sector"], "exposures": ["value"]},
    "benchmark": {"S0002": 0.5, "S0003": 0.5},
    "compare_to": {"as_of": DATES[-30], "holdings": [{"asset": "S0000", "amount": 1e6}]},
}


@pytest.fixture(scope="module")
def model(services):
    api = services("sqlite")
    return api.model(world.upload(api, MARKET.prices, MARKET.attributes)["name"], "dcc")


def flat(value):
    return pd.json_normalize({"value": value}).select_dtypes("number").iloc[0].to_dict()


def test_the_routes_give_what_the_library_does(api, model):
    fitted, period = fit(MARKET.panel(), "dcc"), [DATES[50], DATES[350]]
    explanations = "groups", "attribution", "active_attribution", "change", "tracking_error_contributions"
    limits = {
        "net": {"min": 0, "max": 0},
        "groups": [{"tag": "sector", "max": 0.05}],
        "exposure_limits": {"value": {"min": 1}},
    }
    for route, call, body, fields in (
        ("risk", risk, EXPLAINED | {"horizon": 5}, explanations),
        ("risk", risk, EXPLAINED | {"method": "historical", "period": period}, (*explanations, "value_at_risk")),
        ("stress", stress, {"positions": HELD, "period": period}, ("returns", "profit")),
        ("stress", stress, {"shocks": {"sector:G1": -0.2}}, ("returns",)),
        ("portfolio", portfolio, limits, ("weights",)),
    ):
        served, own = api.post(f"{model}/{route}", body), asdict(call(fitted, **body))
        for field in fields:
            assert flat(served[field]) == pytest.approx(flat(own[field]), rel=1e-4, abs=1e-9), field
        differing = {one["code"] for one in served["warnings"]} ^ {one["code"] for one in own["warnings"]}
        assert differing <= {"stale_data", "units_inferred"}


def test_the_earlier_risk_is_the_one_that_was_served_then(api):
    panel = world.upload(api, MARKET.prices[:-30], MARKET.attributes, calendar="24/5")["name"]
    path, body = api.model(panel, "dcc"), {"positions": HELD}
    then = api.post(f"{path}/risk", body | {"horizon": 5})
    api.call(
        "POST", f"/v1/panels/{panel}/rows", files={"prices": ("a.csv", world.csv_of(MARKET.prices[-30:]))}, headers=WAIT
    )
    now = api.post(f"{path}/risk", body | {"until": "2024-12-27", "compare_to": {"as_of": then["as_of"]}})
    assert (now["fit"], now["change"]["earlier_value_at_risk"]) == (2, then["value_at_risk"])
    assert now["change"]["total"] == pytest.approx(now["volatility"] - then["volatility"])
    later = api.post(f"{path}/risk", body | {"as_of": DATES[-20], "compare_to": {"as_of": DATES[-10]}}, 422)
    assert later["code"] == "invalid_as_of" and DATES[-20] in later["detail"]


def test_each_explanation_is_a_table(api, model):
    served = api.post(f"{model}/risk", EXPLAINED)

    def table(name, form="csv"):
        return io.BytesIO(
            api.http.post(f"{model}/risk", params={"table": name, "format": form}, json=EXPLAINED).content
        )

    factors, assets = pl.read_ipc(table("attribution", "arrow")), pl.read_csv(table("assets"))
    assert factors["factor"].to_list() == [*served["attribution"]["factors"], "specific"]
    assert factors["contribution"].sum() == pytest.approx(served["volatility"])
    assert assets.columns[-2:] == ["expected_shortfall_money", "tracking_error"]
    assert [assets["tracking_error"].sum(), pl.read_csv(table("groups"))["tracking_error"].sum()] == pytest.approx(
        [served["tracking_error"]] * 2
    )
    assert pl.read_csv(table("change")).to_dicts() == [pytest.approx(served["change"])]
    refused = api.call(
        "POST", f"{model}/risk", 422, params={"table": "change", "format": "csv"}, json={"positions": HELD}
    )
    assert "'compare_to'" in refused["detail"]


def test_one_request_backtests_a_book_and_the_holdings_are_not_kept(service):
    panel, profits = world.upload(service, MARKET.prices, MARKET.attributes)["name"], dict.fromkeys(DATES[-10:], -1e9)
    design = {
        "specs": [{"model": "dcc"}, {"model": "ewma"}],
        "window": 540,
        "refit_every": 30,
        "positions": HELD,
        "profits": profits,
    }
    job = service.post("/v1/backtests", {"panel": panel} | design)
    found, own = service.get(job["result"]), backtest(MARKET.panel(), **design)
    days = pd.read_csv(io.BytesIO(service.http.get(f"{job['result']}/books?format=csv").content))
    pd.testing.assert_frame_equal(days, own.to_pandas("books").fillna(float("nan")), rtol=1e-5, check_dtype=False)
    assert [(one["model"], one["periods"], one["actual"]["breaches"]) for one in found["books"]] == [
        ("dcc", 59, 10),
        ("ewma", 59, 10),
    ]
    assert (found["recommendation"], found["gross"]) == (own.recommendation, 1834567)
    first = service.model(world.upload(service, MARKET.prices[:541], MARKET.attributes)["name"], "dcc")
    assert found["books"][0]["days"][0]["value_at_risk"] == pytest.approx(
        service.post(f"{first}/risk", {"positions": HELD})["value_at_risk"], rel=1e-9
    )
    with Database(settings_of(service.variables).url).read() as session:
        row = session.scalars(select(JobRow).where(JobRow.id == job["id"])).one()
        assert row.input is None and "1234567" not in str(row.arguments)
    unknown = service.post("/v1/backtests", {"panel": panel} | design | {"positions": HELD | {"LOST": 1}}, 422)
    assert (unknown["code"], unknown["fix"]) == ("unknown_asset", {"uncovered": "skip"})


def test_the_command_shows_a_historical_risk_by_group(api, model, tmp_path):
    (tmp_path / "held.csv").write_text("asset,amount\nS0000,1000000\n")
    (tmp_path / "index.csv").write_text("asset,weight\nS0001,1\n")
    options = f"--positions held.csv --benchmark index.csv --by sector --format table --period {DATES[0]},{DATES[250]}"
    shown = covcast("get", "risk", model.rpartition("/")[2], "--url", api.url, *options.split(), folder=tmp_path).stdout
    assert f"{-1e6 * MARKET.prices.S0000[:251].pct_change().quantile(0.01):,.2f}" in shown
    assert "tracking" in shown and f"from {DATES[0]} to {DATES[250]}" in " ".join(shown.split())
