"""The scorecard, beside a direct calculation from the answers that were served day by day."""

import numpy as np
import pytest
from scipy.stats import norm, t

from models_core import Panel
from tests.support.book import Book, codes, simulated_prices
from tests.support.service import until
from tests.support.simulated import as_json, market, wide_market


def test_it_equals_a_direct_calculation_through_refits_pins_gaps_events_and_a_revert(service):
    clean = simulated_prices(350, 4).put("S002", 310, np.nan)
    prices = clean.times("S001", slice(320, None), 0.5)
    book, served = Book(service, prices[:300], "auto"), []
    changes = {
        305: book.refit,
        308: lambda: service.call("PATCH", book.model, json={"pinned_fit": 1}),
        312: book.refit,
        316: lambda: service.call("PATCH", book.model, json={"pinned_fit": None}),
        323: book.post_remedies,
        330: lambda: (book.append(prices[330:333].times("S000", 0, 1.1)), book.refit(), book.revert(32)),
        340: lambda: book.append(prices[335:336].times("S003", 0, 1.01), overwrite=True),
    }
    for day in range(300, 350):
        changes.get(day, lambda: None)()
        served.append((book.forecast(), service.get(f"{book.model}/weights"), service.get(book.model)["fit"]))
        book.append(prices[day : day + 1])
    assert [served[day - 300][0]["fit"] for day in (304, 305, 308, 312, 316, 330)] == [1, 2, 1, 1, 3, 3]

    table, rows = book.table(), []
    for (forecast, weights, fit), returns, spans in zip(
        served, book.returns()[-50:], table["spans"][-50:], strict=True
    ):
        covered = np.isin(prices.assets, forecast["assets"])
        returns, seen = returns[covered], (~np.isnan(returns) & (np.array(spans) == 1))[covered]
        matrix, returns = np.array(forecast["covariance"])[np.ix_(seen, seen)], returns[seen]
        least = np.linalg.solve(matrix, np.ones(len(returns)))
        dof = next(row["estimate"] for row in fit["parameters"] if row["name"] == "dof")
        whole = returns.mean() / np.sqrt(matrix.mean())
        loss = np.log(np.linalg.det(matrix)) + returns @ np.linalg.inv(matrix) @ returns
        breach = np.expm1(returns).mean() / np.sqrt(matrix.mean()) < t.ppf(0.1, dof) * np.sqrt((dof - 2) / dof)
        expected = (
            np.array(list(weights["weights"].values())) @ returns / weights["expected_volatility"]
            if seen.all()
            else np.nan
        )
        rows.append((whole**2, (least @ returns) ** 2 / (least @ matrix @ least), loss, breach, expected**2))
    whole, least, loss, breaches, expected = np.array(rows, dtype=float).T

    card = book.scorecard(confidence=0.9)
    assert (card["forecasts"], card["start"], card["end"]) == (50, prices.day(299), prices.day(348))
    assert card["bias"] == pytest.approx(
        {"equally_weighted": whole.mean() ** 0.5, "minimum_variance": least.mean() ** 0.5}
    )
    assert card["return_loss"] == pytest.approx(loss.mean()) and card["value_at_risk"]["breaches"] == breaches.sum() > 0
    assert book.scorecard(last=35)["expected_volatility_bias"] == pytest.approx(expected[-35:].mean() ** 0.5)
    assert book.scorecard(last=1)["return_loss"] == pytest.approx(loss[-1])


def constant(seed, rows, sizes=1.0):
    shocks = np.random.default_rng(seed).standard_normal((rows, 5))
    return Panel(assets=list("ABCD"), dates=market(rows).dates, returns=(shocks[:, :1] + shocks[:, 1:]) * sizes)


def test_it_calls_a_right_model_sound_and_says_when_there_are_too_few_dates(api):
    rows = constant(0, 700)
    book = Book(api, as_json(rows[:400], "returns"), "sample")
    assert (book.scorecard()["forecasts"], book.scorecard()["bias"]) == (0, None)
    book.append(as_json(rows[400:410], "returns"))
    assert book.scorecard()["status"] == "too_few_dates" and "too few dates" in book.scorecard()["verdict"]
    book.append(as_json(rows[410:], "returns"))
    card = book.scorecard()
    assert (card["forecasts"], card["status"], card["warnings"]) == (300, "sound", []) and "sound" in card["verdict"]
    window, later = rows.returns[:400], rows.returns[400:]
    plain = window.T @ window / 404
    np.fill_diagonal(plain, (window**2).mean(axis=0))
    direct = np.log(np.linalg.det(plain)) + np.trace(np.linalg.inv(plain) @ later.T @ later) / 300
    assert card["baseline_return_loss"] == pytest.approx(direct)
    assert card["value_at_risk"]["expected"] == pytest.approx(300 * norm.cdf(norm.ppf(0.01)))


@pytest.mark.parametrize(("size", "status"), [(2, "understates_risk"), (0.5, "overstates_risk")])
def test_it_notices_within_60_rows_that_volatility_has_changed_under_a_pinned_constant_model(api, size, status):
    rows = constant(1, 700, np.where(np.arange(700) < 640, 1, size)[:, None])
    book = Book(api, as_json(rows[:400], "returns"))
    book.model = api.model(book.name, "sample", shrink=True)
    api.call("PATCH", book.model, json={"pinned_fit": 1})
    book.append(as_json(rows[400:640], "returns"))
    assert book.scorecard()["status"] == "sound"
    book.append(as_json(rows[640:], "returns"))
    assert book.scorecard()["status"] == status and "sound" not in book.scorecard()["verdict"]


def test_a_week_is_scored_once_it_is_whole_and_a_doubtful_return_is_named(api):
    prices = simulated_prices(400, 3).times("S001", slice(390, None), 0.25)
    book = Book(api, prices[:372], "ewma", frequency="weekly")
    book.append_daily(prices[372:394])
    assert book.scorecard()["forecasts"] == 4 and codes(book.scorecard())["suspect_data"]["assets"] == ["S001"]
    book.append(prices[394:397])
    assert book.scorecard()["forecasts"] == 5


def test_it_needs_returns(api):
    model = api.model(api.panel(market(150), "realized_covariance"), "re-dcc")
    assert api.get(f"{model}/scorecard", 422)["code"] == "missing_table"


def test_the_days_of_a_scorecard_are_the_served_forecasts_and_the_returns_that_followed(api):
    rows = market(210, 3)
    model = api.model(panel := api.panel(rows[:200], "returns"), "ewma")
    api.post(f"/v1/panels/{panel}/rows", as_json(rows[200:], "returns"))
    card, served = api.get(f"{model}/scorecard", detail=True), api.get(f"{model}/forecast", as_of=str(rows.dates[204]))
    assert "days" not in api.get(f"{model}/scorecard") and len(card["days"]) == card["forecasts"] == 10
    expected = [served["as_of"], np.mean(served["covariance"]) ** 0.5, rows.returns[205].mean(), False]
    assert list(card["days"][5].values()) == pytest.approx(expected)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_pruning_fits_loses_no_scored_day(service, from_the_start):
    prices = simulated_prices(340, 4).put("S002", 310, np.nan)
    whole, pruned = (Book(service, prices[:300], "auto", {"refit": {"every_rows": 8}}) for _ in range(2))
    service.call("PATCH", pruned.model, json={"keep_fits": 1 if from_the_start else None})
    for book in (whole, pruned):
        book.append_daily(prices[300:])
    service.call("PATCH", pruned.model, json={"keep_fits": 1})
    until(lambda: sum(not fit["pruned"] for fit in service.get(f"{pruned.model}/fits")["items"]) == 1)
    for query in ({}, {"confidence": 0.6, "detail": True}, {"confidence": 0.9, "last": 13}):
        expected, found = (book.scorecard(**query) | {"model": ""} for book in (whole, pruned))
        assert found == expected and found["forecasts"] == query.get("last", 40)
    assert 5 < whole.scorecard(confidence=0.6)["value_at_risk"]["breaches"] < 30

    pruned.post({"kind": "break", "asset": "S001", "date": prices.day(305)})
    card = pruned.scorecard(detail=True)
    assert card["forecasts"] == 39 and prices.day(304) not in [day["as_of"] for day in card["days"]]
    assert "1 dates" in codes(card)["fits_pruned"]["detail"]


@pytest.mark.slow
def test_a_year_of_470_assets_is_scored_whole(api):
    rows = wide_market(550, 470)
    book = Book(api, as_json(rows[:300], "returns"), "factor", {"refit": None})
    book.append(as_json(rows[300:], "returns"))
    assert (card := book.scorecard())["forecasts"] == 250 and "latest_dates_only" not in codes(card)


@pytest.mark.slow
def test_a_scorecard_that_leaves_out_early_dates_says_so_and_how_to_have_them(api):
    rows = market(2650, 2)
    book = Book(api, as_json(rows[:100], "returns"), "ewma", {"refit": None})
    book.append(as_json(rows[100:], "returns"))
    detail = codes(card := book.scorecard())["latest_dates_only"]["detail"]
    assert card["forecasts"] == 2500 and f"from {card['start']} on" in detail and "last=2550" in detail
    assert book.scorecard(last=2550)["forecasts"] == 2550
