"""Risk in money: the simulation, its scenarios, and stress tests."""

import io
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from models_core import Panel
from tests.support.book import Book, codes, simulated_prices
from tests.support.simulated import market, rescaled

ROWS = market(700, 4)
HELD = {"S002": 2e6, "S000": -1e6}
SIMULATED = {"method": "simulation", "positions": HELD, "horizon": 10}
MEASURES = {
    "volatility": "contributions",
    "value_at_risk": "value_at_risk_contributions",
    "expected_shortfall": "expected_shortfall_contributions",
}


@pytest.fixture(scope="module")
def model(services):
    api = services("sqlite")
    return api.model(api.panel(ROWS, "returns", units="percent"), "dcc")


@pytest.fixture(scope="module")
def coin(services):
    """Independent normal log returns of 7% a day."""
    api, returns = services("sqlite"), 0.07 * np.random.default_rng(0).standard_normal((1500, 2))
    rows = Panel(assets=["COIN", "OTHER"], dates=market(1500, 2).dates, returns=returns)
    return api.model(api.panel(rows, "returns", units="decimal"), "dcc")


def test_money_is_the_same_in_any_units_and_contributions_add_up(api, model):
    decimal = api.model(api.panel(rescaled(ROWS, 0.01), "returns", units="decimal"), "dcc")
    one, other = (api.post(f"{path}/risk", SIMULATED) for path in (model, decimal))
    for measure, parts in MEASURES.items():
        assert one[measure] == pytest.approx(other[measure], rel=1e-6) and one["money"][measure] == one[measure]
        assert one[parts] == pytest.approx(other[parts], rel=1e-5)
        assert sum(one[parts].values()) == pytest.approx(one[measure], rel=1e-12) and one[parts]["S001"] == 0
    assert (one["units"], one["cumulative"], one["paths"], one["seed"]) == ("decimal", True, 10_000, 0)
    assert api.post(f"{model}/risk", SIMULATED) == one
    reseeded = api.post(f"{model}/risk", SIMULATED | {"seed": 1})["value_at_risk"]
    assert 0 < abs(reseeded / one["value_at_risk"] - 1) < 0.1


@pytest.mark.parametrize("side", [1, -1])
def test_ninety_wild_days_follow_the_lognormal_formula(api, coin, side):
    volatility = api.get(f"{coin}/forecast", horizon=90, cumulative=True)["volatility"][0]
    body = {"method": "simulation", "positions": {"COIN": side * 1e6}, "horizon": 90, "paths": 50_000}
    found = api.post(f"{coin}/risk", body)["value_at_risk"]
    assert found == pytest.approx(-side * 1e6 * np.expm1(-side * stats.norm.ppf(0.99) * volatility), rel=0.04)
    assert found < 1e6 if side > 0 else found > 2e6


@pytest.mark.parametrize("side", [1, -1])
def test_the_formula_revalues_as_the_simulation_does(api, coin, side):
    body = {"positions": {"COIN": side * 1e6}, "horizon": 90, "method": "parametric"}
    found, simulated = (api.post(f"{coin}/risk", body | more) for more in ({}, {"method": None, "paths": 50_000}))
    assert found["value_at_risk"] == pytest.approx(simulated["value_at_risk"], rel=0.06)
    assert found["expected_shortfall"] < 1e6 if side > 0 else found["value_at_risk"] > 2e6


def test_the_horizon_is_the_holding_period_unless_one_period_is_asked_for(api, model):
    amounts = np.array([-1e6, 0, 2e6, 0]) / 100
    for fields, method, cumulative in [
        ({}, "simulation", True),
        ({"method": "parametric"}, "parametric", True),
        ({"cumulative": False}, "parametric", False),
    ]:
        found = api.post(f"{model}/risk", {"positions": HELD, "horizon": 10} | fields)
        matrix = api.get(f"{model}/forecast", horizon=10, cumulative=cumulative)["covariance"]
        assert (found["method"], found["cumulative"], found["units"]) == (method, cumulative, "decimal")
        assert found["volatility"] == pytest.approx(np.sqrt(amounts @ matrix @ amounts), rel=0.04)
        assert 2 < found["value_at_risk"] / found["volatility"] < 3 and list(codes(found)) == ["stale_data"]


def test_scenarios_revalued_by_hand_give_the_risk(api, model):
    found = api.post(f"{model}/scenarios", {"horizon": 10})
    returns, forecast = np.array(found["returns"]), api.get(f"{model}/forecast", horizon=10, cumulative=True)
    assert returns.shape == (10_000, 4) and found["assets"] == forecast["assets"]
    assert_allclose(100 * returns.std(axis=0), forecast["volatility"], rtol=0.05)
    losses = np.sort(-returns @ [HELD.get(asset, 0) for asset in found["assets"]])
    risk = api.post(f"{model}/risk", SIMULATED | {"benchmark": {"S002": 0.5, "S003": 0.5}})
    assert_allclose([risk[name] for name in MEASURES], [losses.std(), np.quantile(losses, 0.99), losses[-100:].mean()])
    assert risk["tracking_error"] == pytest.approx((returns @ [-1e6, 0, 1.5e6, -0.5e6]).std())


def test_scenarios_come_as_tables_too(api, model):
    body = {"horizon": 3, "paths": 7, "seed": 5, "assets": ["S003", "S001"]}
    expected = api.post(f"{model}/scenarios", body)["returns"]
    for kind, read in (("text/csv", pl.read_csv), ("application/vnd.apache.arrow.stream", pl.read_ipc_stream)):
        reply = api.http.post(f"{model}/scenarios", json=body, headers={"Accept": kind})
        table = read(io.BytesIO(reply.content))
        assert (table.columns, table.to_numpy().tolist()) == (body["assets"], expected)
        assert reply.headers["Covcast-units"] == "decimal"


def test_the_mean_is_left_out_unless_asked_for(api, model):
    plain, drifting = (
        np.log1p(api.post(f"{model}/scenarios", {"horizon": 5, "paths": 3, "include_mean": flag})["returns"])
        for flag in (False, True)
    )
    means = [one["estimate"] for one in api.get(f"{model}/fits/1")["parameters"] if one["name"] == "mu"]
    assert_allclose(100 * (drifting - plain), np.tile(5 * np.array(means), (3, 1)))


@pytest.mark.parametrize("route", ["risk", "scenarios"])
def test_too_large_a_request_is_told_a_size_that_fits(api, route):
    narrow = api.model(api.panel(ROWS.select(["S000"]), "returns"), "ewma")
    body = {"horizon": 5000, "paths": 10**9} | (
        {"method": "simulation", "positions": {"S000": 1}} if route == "risk" else {}
    )
    most = int(re.search(r"paths=(\d+)", api.post(f"{narrow}/{route}", body, 413)["detail"])[1])
    assert api.post(f"{narrow}/{route}", body | {"paths": most})["paths"] == most
    api.post(f"{narrow}/{route}", body | {"paths": most + 1}, 413)


def test_a_tail_that_cannot_be_shown_is_refused_and_otherwise_comes_from_the_formula(api, model):
    def asked(path, status=200, **body):
        return api.post(f"{path}/risk", {"positions": HELD} | body, status)

    assert "paths=250" in asked(model, 422, paths=249)["detail"] and asked(model, paths=250)["paths"] == 250
    assert [asked(model, confidence=level)["method"] for level in (0.99, 0.995)] == ["simulation", "parametric"]
    assert asked(model, confidence=0.995, method="simulation")["method"] == "simulation"
    short = api.model(api.panel(ROWS[:60], "returns", units="percent"), "auto")
    for horizon in (1, 10):
        found = [asked(short, confidence=level, horizon=horizon) for level in (0.99, 0.999)]
        figures = [one[name] for one in found for name in ("value_at_risk", "expected_shortfall")]
        assert {one["method"] for one in found} == {"parametric"} and (np.diff(figures) > 0.1 * figures[0]).all()
        refusal = asked(short, 422, horizon=horizon, method="simulation")
        assert refusal["code"] == "thin_tail" and "leave 'method' and 'paths' out" in refusal["detail"]


def test_no_figure_rests_on_a_few_paths(api, coin):
    body = {"positions": {"COIN": 1}, "horizon": 2000, "paths": 5000}
    found = [api.post(f"{coin}/risk", body | {"seed": seed}) for seed in (0, 1)]
    assert found[0]["volatility"] == found[1]["volatility"] and 0.99 < found[0]["value_at_risk"] < 1
    assert "a few paths decide" in api.post(f"{coin}/risk", body | {"positions": {"COIN": -1}}, 422)["detail"]


def test_realized_covariance_alone_gives_no_risk_unless_the_model_says_that_it_is_meant(api):
    panel, body = api.panel(ROWS, "realized_covariance", units="percent"), {"positions": HELD}
    for name in ("auto", "re-dcc"):
        refusal = api.post(f"{api.model(panel, name)}/risk", body, 422)
        assert refusal["code"] == "trading_hours_only" and "target=realized" in refusal["detail"]
        found = api.post(f"{api.model(panel, name, target='realized')}/risk", body)
        assert (found["method"], found["target"]) == ("parametric", "realized")
    both = api.panel(ROWS, "returns", "realized_covariance", units="percent")
    assert api.post(f"{api.model(both, 're-dcc')}/risk", body)["target"] == "returns"
    spec = {"model": "auto", "target": "realized"}
    assert api.post("/v1/models", {"name": "other", "panel": both, "spec": spec}, 422)["code"] == "invalid_option"


def test_what_cannot_be_answered_is_refused(api, model):
    for route, body, code in [
        ("risk", SIMULATED | {"annualize": True}, "invalid_value"),
        ("risk", {"positions": HELD, "seed": 1, "method": "parametric"}, "invalid_value"),
        ("risk", SIMULATED | {"cumulative": False}, "invalid_value"),
        ("risk", {"positions": {"S000": 1, "S001": -1}, "benchmark": {"S000": 1}}, "invalid_value"),
        ("risk", SIMULATED | {"positions": {"S009": 1}}, "unknown_asset"),
        ("stress", {"shocks": {"S009": 0.1}}, "unknown_asset"),
    ]:
        assert api.post(f"{model}/{route}", body, 422)["code"] == code
    assert "shocks" in api.post(f"{model}/stress", {"shocks": {"S000": -20}}, 422)["detail"]


def test_a_living_book_is_simulated_with_its_young_assets_and_its_doubts(service):
    prices = simulated_prices(400, 4).put("S001", slice(0, 340), np.nan).put("S002", slice(385, None), np.nan)
    book = Book(service, prices[:380], "auto")
    body = SIMULATED | {"positions": {"S000": 1e6, "S001": 1e6}}
    first = service.post(f"{book.model}/risk", body)
    assert codes(first)["shocks_drawn"]["assets"] == ["S001"]
    assert len(service.get(f"{book.model}/history", last=3)["dates"]) == 3
    book.append(prices.times("S000", slice(399, None), 0.5)[380:])
    assert service.post(f"{book.model}/risk", body, 422)["code"] == "excluded_asset"
    for route, own in (("scenarios", {"paths": 5}), ("stress", {"shocks": {"S003": -0.1}})):
        assert service.post(f"{book.model}/{route}", own | {"strict": True}, 409)["code"] == "suspect_data"
        assert service.post(f"{book.model}/{route}", own)["assets"] == ["S001", "S003"]
    for route, own in (("risk", SIMULATED | {"positions": {"S002": 1}}), ("stress", {"shocks": {"S002": -0.1}})):
        assert "'S002' is excluded as inactive" in service.post(f"{book.model}/{route}", own, 422)["detail"]
    again = service.post(f"{book.model}/risk", body | {key: first[key] for key in ("fit", "panel_version", "as_of")})
    assert again["value_at_risk_contributions"] == first["value_at_risk_contributions"]


def test_an_old_wrong_value_is_not_among_the_days_that_are_drawn_unless_it_is_confirmed(api):
    book = Book(api, simulated_prices(600, 3).times("S000", slice(100, None), 0.5), "ewma")

    def worst():
        returns = np.array(api.post(f"{book.model}/scenarios", {"paths": 600})["returns"])[:, 0]
        return -returns.min() / returns.std()

    before = worst()
    book.post({"kind": "confirm", "code": "probable_split"})
    assert before < 5 < 10 < worst()


@pytest.mark.parametrize("pinned", [None, 1])
def test_a_fit_is_simulated_after_a_revert_has_removed_one_of_its_assets(api, pinned):
    prices = simulated_prices(300, 3)
    book = Book(api, prices.without("S002"))
    book.append(prices, add_assets=True)
    model, body = api.model(book.name, "ewma"), SIMULATED | {"positions": {"S000": 1e6}}
    before = api.post(f"{model}/risk", body)["value_at_risk"]
    api.call("PATCH", model, json={"pinned_fit": pinned})
    book.revert(1)
    found = api.post(f"{model}/risk", body)
    assert found["fit"] == (pinned or 2) and found["value_at_risk"] == pytest.approx(before, rel=0.1)


def test_no_stressed_asset_loses_more_than_it_is_worth(api):
    rows = Panel(assets=["A", "B"], dates=ROWS.dates, returns=ROWS.returns[:, :2] @ [[1, 3], [0, 0.5]])
    path = api.model(api.panel(rows, "returns", units="percent", return_type="simple"), "sample")
    found = api.post(f"{path}/stress", {"shocks": {"A": -0.5}})
    assert found["returns"]["B"] == -1 and codes(found)["loss_capped"]["assets"] == ["B"]


def test_the_histogram_is_that_of_the_scenarios_profits(api):
    model, body = api.model(api.panel(market(300, 3), "returns"), "ewma"), {"horizon": 5, "paths": 2000}
    profits = np.array(api.post(f"{model}/scenarios", body)["returns"]) @ [1e6, 0, -2e5]
    body |= {"positions": {"S000": 1e6, "S002": -2e5}, "bins": 8}
    found = api.post(f"{model}/risk", body | {"method": "simulation"})["profit_histogram"]
    assert np.cumsum(found["shares"]) == pytest.approx([*(np.mean(profits < edge) for edge in found["edges"][1:-1]), 1])
    assert found["edges"][::8] == pytest.approx(np.quantile(profits, [0.001, 0.999]))
    assert (
        "method=simulation" in api.post(f"{model}/risk", body | {"paths": None, "method": "parametric"}, 422)["detail"]
    )
