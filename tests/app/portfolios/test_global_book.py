"""A book in several currencies on the running service, simulated and real."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import Panel, fit, portfolio, risk, stress
from tests.support import shared, world
from tests.support.service import WAIT, covcast, unique

PRICES = world.with_holidays(world.prices(), filled=True)
DESCRIBED = world.attributes(calendars=True, US1={"tags": {"sector": "Banks"}})
HELD = [
    {"asset": "US1", "amount": 1e6},
    {"asset": "UK1", "quantity": 1e5, "price": 900},
    {"cash": "JPY", "amount": 1e8, "currency": "JPY"},
    {"asset": "BUND", "dv01": 900},
    {"asset": "PRIVATE", "amount": 2e5, "proxy": "DE1", "beta": 1.5},
]


@pytest.fixture(scope="module")
def model(services):
    api = services("sqlite")
    return api.model(world.upload(api, PRICES, DESCRIBED)["name"], "ewma")


def test_a_refusal_of_very_many_lines_counts_them_and_keeps_its_advice(api, model):
    body = {"positions": {"US1": 1} | {f"LOST{number}": 1 for number in range(400)}}
    detail = api.post(f"{model}/risk", body, 422)["detail"]
    named = detail.count("(unknown_asset)")
    assert named >= 100 and f"and {400 - named} more" in detail and detail.endswith("uncovered=skip for the rest.")
    assert len(api.post(f"{model}/risk", body | {"uncovered": "skip"})["uncovered"]) == 400


def test_the_routes_give_what_the_library_does(api, model):
    fitted = fit(Panel.from_frame(prices=PRICES, attributes=DESCRIBED), "ewma")
    book = {"holdings": HELD, "currency": "EUR", "until": "2025-01-10"}
    hedge = book | {"objective": "hedge", "instruments": ["EURUSD", "FUT"]}
    for route, call, body, field in (
        ("risk", risk, book, "value_at_risk_contributions"),
        ("stress", stress, book | {"shocks": {"BUND": 0.01}}, "contributions"),
        ("portfolio", portfolio, hedge, "hedge_ratios"),
    ):
        served, own = api.post(f"{model}/{route}", body), call(fitted, **body)
        assert served[field] == pytest.approx(getattr(own, field), rel=1e-6)
        assert (served["currency"], served["target_date"], served["net"]) == (
            "EUR",
            "2025-01-10",
            pytest.approx(own.net),
        )
    assert api.get(f"{model}/weights", currency="EUR")["weights"] == pytest.approx(
        portfolio(fitted, currency="EUR").weights
    )


def test_every_read_is_in_the_currency(api, model):
    query = {"currency": "USD", "assets": "JP1,DE1", "horizon": 3}
    found = api.get(f"{model}/forecast", **query)
    assert found["volatility"] != api.get(f"{model}/forecast", **query | {"currency": "EUR"})["volatility"]
    for route in ("term-structure", "history"):
        assert_allclose(api.get(f"{model}/{route}", **query)["volatility"][-1], found["volatility"], rtol=1e-9)
    drawn = api.post(f"{model}/scenarios", query | {"assets": ["JP1", "DE1"]})["returns"]
    assert_allclose(
        np.std(drawn, axis=0), api.get(f"{model}/forecast", **query, cumulative=True)["volatility"], rtol=0.05
    )
    table = api.http.get(f"{model}/forecast", params=query | {"format": "csv"})
    assert (table.headers["covcast-currency"], table.text.splitlines()[0]) == ("USD", "asset,JP1,DE1")
    assert api.get(f"{model}/forecast", 422, format="xml")["code"] == "invalid_value"


def test_a_past_date_has_its_own_spot_rates(api, model):
    body = {"holdings": HELD[2:3], "currency": "USD", "as_of": "2024-06-14"}
    assert api.post(f"{model}/risk", body)["net"] == pytest.approx(1e8 / PRICES.USDJPY["2024-06-14"])


def test_a_missing_exchange_rate_is_refused_and_adding_it_as_advised_works(service):
    name = world.upload(service, PRICES.drop(columns="USDJPY"), DESCRIBED)["name"]
    model, body = service.model(name, "ewma"), {"positions": {"JP1": 1e6}, "currency": "USD"}
    for refusal in (service.post(f"{model}/risk", body, 422), service.get(f"{model}/forecast", 422, currency="USD")):
        assert (
            refusal["code"] == "no_exchange_rate"
            and "Add JPYUSD to the panel with the attribute kind=fx" in refusal["detail"]
        )
    added = {"add_assets": True, "attributes": json.dumps([{"asset": "JPYUSD", "kind": "fx"}])}
    files = {"file": ("yen.csv", world.csv_of(pd.DataFrame({"JPYUSD": 1 / PRICES.USDJPY})))}
    service.call("POST", f"/v1/panels/{name}/rows", files=files, data=added, headers=WAIT)
    whole = fit(Panel.from_frame(prices=PRICES, attributes=DESCRIBED), "ewma")
    assert service.post(f"{model}/risk", body)["volatility"] == pytest.approx(risk(whole, **body).volatility, rel=0.01)


def test_one_call_a_backtest_and_the_scorecard_hold_investments_alone(api):
    files = {"prices": ("prices.csv", world.csv_of(PRICES)), "attributes": ("assets.json", json.dumps(DESCRIBED))}
    refusal = api.call("POST", "/v1/forecast", 422, files=files, data={"spec": "ewma"})
    once = api.call("POST", "/v1/forecast", files=files, data={"spec": "ewma", "until": "2024-12-27", **refusal["fix"]})
    assert (list(once["weights"]), once["horizon"]) == ([*world.STOCKS, "FUT"], 5)
    name = world.upload(api, PRICES[:-3], DESCRIBED)["name"]
    job = api.post("/v1/backtests", {"panel": name, "specs": [{"model": "ewma"}], "window": 570, "currency": "EUR"})
    assert (found := api.get(job["result"]))["currency"] == "EUR" and len(found["portfolios"]) == 4
    model = api.model(name, "ewma")
    api.call("POST", f"/v1/panels/{name}/rows", files={"prices": ("today.csv", world.csv_of(PRICES[-3:]))})
    outcomes = [day["outcome"] for day in api.get(f"{model}/scorecard", detail=True)["days"]]
    assert_allclose(outcomes, np.log(PRICES[[*world.STOCKS, "FUT"]]).diff()[-3:].mean(axis=1))


def test_the_command_takes_a_file_of_every_kind_of_line(api, model, tmp_path):
    pd.DataFrame(HELD).to_csv(tmp_path / "held.csv", index=False)
    (tmp_path / "held.json").write_text(json.dumps({"holdings": HELD}))
    (tmp_path / "index.csv").write_text("Ticker,Weight (%)\nUS1,60\nDE1,40\n")
    body = {"holdings": HELD, "currency": "USD", "by": ["currency", "sector"], "benchmark": {"US1": 0.6, "DE1": 0.4}}
    expected = api.post(f"{model}/risk", body)

    def run(file, *flags):
        given = "--positions", file, "--by", "currency,sector", "--benchmark", "index.csv", "--url", api.url
        return covcast("get", "risk", model.rpartition("/")[2], *given, *flags, folder=tmp_path)

    for file in ("held.csv", "held.json"):
        done = run(file, "--currency", "USD", "--fit", "1", "--panel-version", "1", "--limit", "1e9")
        assert done.returncode == 0, done.stderr
        assert all(json.loads(done.stdout)[name] == expected[name] for name in ("money", "groups"))
    over = run("held.csv", "--currency", "USD", "--limit", "100", "--output", "risk.txt")
    assert over.returncode == 4 and "standalone" in (tmp_path / "risk.txt").read_text()
    assert run("held.csv").returncode == 1
    assert run("held.csv", "--currency", "USD", "--output", "risk.xlsx").returncode == 2


@pytest.fixture(scope="module")
def real(services):
    parts = (("file", "prices.csv.gz"), ("attributes", "assets.csv"))
    return services("sqlite").upload([(field, shared.path(f"world/{name}")) for field, name in parts])["name"]


def test_the_real_world_in_dollars_is_a_h_a_and_a_hedge_leaves_the_conditional_risk(api, real):
    model, currencies = api.model(real, "auto"), world.real()[2]
    local, dollars = api.get(f"{model}/forecast"), api.get(f"{model}/forecast", currency="USD")
    matrix = world.to_dollars(local["assets"], currencies)
    assert_allclose(dollars["covariance"], matrix @ local["covariance"] @ matrix.T, rtol=1e-10)
    (own, both), (_, rate) = api.get(f"{model}/forecast", assets="SAP.DE,EURUSD")["covariance"]
    hedge = {"objective": "hedge", "positions": {"SAP.DE": 1e6}, "instruments": ["EURUSD"], "currency": "USD"}
    assert api.post(f"{model}/portfolio", hedge)["volatility"] == pytest.approx(1e6 * np.sqrt(own - both**2 / rate))


def test_the_real_world_s_complete_days_equal_prices_that_were_converted_by_hand(api):
    table, described, currencies = world.real()
    files = {"file": world.csv_of(table.dropna()), "attributes": described.drop(columns="calendar").to_csv()}
    name = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files=files)["name"]
    api.post(f"/v1/panels/{name}/events", {"events": [{"kind": "confirm", "code": "frozen"}]})  # Holidays, as sent.
    found = api.get(f"{api.model(name, 'sample')}/forecast", currency="USD", assets=list(currencies))
    by_hand = world.upload(api, world.in_dollars(table.dropna(), currencies)[list(currencies)], [])["name"]
    assert_allclose(found["covariance"], api.get(f"{api.model(by_hand, 'sample')}/forecast")["covariance"], rtol=1e-9)


def test_the_real_world_has_no_frozen_holiday_and_each_asset_has_the_volatility_of_its_sessions(api, real):
    table, described, _ = world.real()
    assert "frozen" not in {one["code"] for one in api.get(f"/v1/panels/{real}/findings")["items"]}
    found = api.get(f"{api.model(real, 'sample')}/forecast", annualize=True)
    for name, volatility in zip(found["assets"], found["volatility"], strict=True):
        own, calendar = table[name].dropna(), described.calendar[name]
        own = own[world.is_session(calendar, own.index)] if isinstance(calendar, str) else own
        moves = own.diff() / 100 if described.kind[name] == "rate" else np.log(own).diff()
        years = (own.index[-1] - own.index[0]).days / 365.25
        assert volatility == pytest.approx(moves.std() * np.sqrt(len(own) / years), rel=0.02), name


@pytest.mark.slow
def test_the_real_world_s_dollar_book_passes_its_value_at_risk_as_often_as_it_should():
    table, described, _ = world.real()
    panel = Panel.from_frame(prices=table, attributes=described)

    def until(date):
        return int(panel.dates.searchsorted(np.datetime64(date.date()), "right"))

    def value_at_risk(model, date, request):
        return risk(model.update(panel[model.rows : until(date)]), **request).value_at_risk

    days = world.walk_real_book(value_at_risk, lambda date: fit(panel[: until(date)], inference=False))
    assert 0.005 <= np.mean([loss > limit for limit, loss in days]) <= 0.016
