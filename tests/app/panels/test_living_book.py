"""A book in which assets list, halt and leave, beside what the undamaged rows give."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import shared
from tests.support.book import Book, Prices, codes, real_prices, simulated_prices, six_stocks
from tests.support.replay import eventful, replay


@cache
def clean(api, history):
    """The volatilities at the end, under a fit that was made `history` rows earlier."""
    book = Book(api, six_stocks()[:-history], "auto")
    book.append(six_stocks()[-history:])
    return book.volatility()


def test_a_blank_cell_is_stored_as_a_gap(api):
    book = Book(api, six_stocks()[:-1], "auto")
    assert codes(book.append(six_stocks()[-1:].put("KO", 0, np.nan)))["gaps_kept"]["assets"] == ["KO"]
    assert book.table("prices")["values"][-1][3] is None
    assert codes(book.forecast())["latest_missing"]["assets"] == ["KO"]
    assert_allclose(book.volatility(), clean(api, 1), rtol=0.1)


@pytest.mark.parametrize("appended", [True, False])
def test_a_halt_costs_the_others_nothing_and_its_return_spans_it(api, appended):
    prices = six_stocks().put("JPM", slice(-62, -2), np.nan)
    book = Book(api, prices[:-62] if appended else prices, "auto")
    if appended:
        assert codes(book.append_daily(prices[-62:])[-2])["gap_ended"]["assets"] == ["JPM"]
    table, others = book.table(), [0, 1, 3, 4, 5]
    assert len(table["dates"]) == 999 and table["spans"][-2] == [1, 1, 61, 1, 1, 1]
    assert table["values"][-2][2] == pytest.approx(np.log(prices.column("JPM")[-2] / prices.column("JPM")[-63]))
    assert_allclose(book.volatility()[others], clean(api, 62 if appended else 1)[others], rtol=0.12)
    assert_allclose(book.volatility()[2], clean(api, 62)[2], rtol=0.35)


def test_missed_days_are_not_taken_for_one_and_can_be_sent_later(api):
    prices = six_stocks()
    book = Book(api, prices[:-21], "auto")
    assert "periods_missed" in codes(book.append(prices[-1:])) and "periods_missed" in codes(book.forecast())
    assert_allclose(book.volatility().mean(), clean(api, 21).mean(), rtol=0.25)
    spans = np.array(book.table()["spans"])
    assert (spans[:-1] == 1).all() and 21 <= spans[-1, 0] <= 22  # One of the missed weekdays was a holiday.
    book.append(prices[-21:])
    assert "periods_missed" not in codes(book.forecast()) and "spans" not in book.table()
    assert_allclose(book.volatility(), clean(api, 21), rtol=1e-12)


def test_an_absent_asset_is_excluded_after_ten_rows_and_the_others_go_on(api):
    prices = six_stocks()
    book, rest = Book(api, prices[:-10], "auto"), prices.without("KO")
    book.append_daily(rest[-10:-1])
    assert "KO" in book.forecast()["assets"] and book.assets()["KO"]["active"]
    book.append(rest[-1:])
    for route in ("forecast", "weights", "term-structure", "history"):
        answer = api.get(f"{book.model}/{route}")
        assert (answer["assets"], answer["excluded"]) == (list(rest.assets), [{"asset": "KO", "reason": "inactive"}])
    assert_allclose(book.volatility(), np.delete(clean(api, 10), 3), rtol=0.1)
    dates = prices.dates.astype(str)
    assert book.assets()["KO"] == {"first": dates[1], "last": dates[-11], "rows": 989, "active": False, "kind": "price"}
    for refusal in (book.forecast(422, assets="KO"), api.post(f"{book.model}/risk", {"positions": {"KO": 1}}, 422)):
        assert refusal["code"] == "excluded_asset" and "inactive" in refusal["detail"]
    standing = {"bounds": {"KO": {"max": 0.2}}, "groups": [{"assets": ["KO", "PG"], "min": 0.5}]}
    assert api.post(f"{book.model}/portfolio", standing)["weights"]["PG"] >= 0.5 - 1e-9


def test_a_new_stock_is_forecast_after_the_next_fit_and_earlier_answers_stay(service):
    prices = six_stocks("MMM")
    book = Book(service, prices.without("MMM")[:-1], "auto", {"refit": None})
    before = book.forecast()
    assert "add_assets=true" in book.append(prices[-61:], 422)["detail"]
    book.append(prices[-61:], add_assets=True)
    waiting = book.forecast()
    assert waiting["excluded"] == [{"asset": "MMM", "reason": "not_in_fit"}] and "rows_changed" not in codes(waiting)
    assert "Refit" in book.forecast(422, assets="MMM")["detail"]
    book.refit()
    assert_allclose(book.volatility(["MMM"]), Book(service, prices, "auto").volatility(["MMM"]), rtol=0.3)
    assert book.gives_again(before) and book.gives_again(waiting) and "MMM" not in book.assets(version=1)


def test_an_asset_that_becomes_eligible_starts_a_scheduled_model_s_refit(service):
    prices = simulated_prices().put("S005", slice(-21), np.nan)
    book = Book(service, prices.without("S005")[:-21], "dcc", {"refit": {"cron": "0 6 1 1 *"}})
    book.append(prices[-21:-1], add_assets=True)
    assert book.forecast()["excluded"] == [{"asset": "S005", "reason": "too_few_rows"}]
    assert len(service.get(f"{book.model}/fits")["items"]) == 1
    book.append(prices[-1:])
    book.wait_for_fit(2)
    assert book.forecast()["assets"] == list(prices.assets)


def test_a_coin_s_weekend_returns_join_monday_s(api):
    dates, generator = np.datetime64("2019-01-07") + np.arange(1400), np.random.default_rng(0)
    returns = generator.normal(0, [0.04, 0.01, 0.012], (1400, 3))
    returns[~np.is_busday(dates), 1:] = np.nan
    rows = Prices(("COIN", "A", "B"), dates, returns)
    book = Book(api, rows[:1300].json("returns"), missing="drop_dates")
    assert "returns_joined" in codes(book.created) and book.created["periods_per_year"] == 252
    for day in range(1300, 1400):
        book.append(rows[day : day + 1].json("returns"))
    assert_allclose(book.returns()[5], [returns[5:8, 0].sum(), *returns[7, 1:]])
    assert book.returns()[:, 0].sum() == pytest.approx(returns[:-2, 0].sum())
    yearly = api.get(f"{api.model(book.name, 'sample', span=1000)}/forecast", annualize=True)["volatility"]
    assert_allclose(yearly, [0.04 * 365**0.5, 0.01 * 252**0.5, 0.012 * 252**0.5], rtol=0.06)


@pytest.mark.parametrize("rows", [12, 60])
def test_a_few_monthly_rows_get_a_forecast_with_a_warning(api, rows):
    months = (np.datetime64("2015-02") + np.arange(rows)).astype("datetime64[D]") - 1
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(12), 16 * (0.4 + 0.6 * np.eye(12)), rows)
    answer = api.post("/v1/forecast", Prices(tuple("ABCDEFGHIJKL"), months, returns).json("returns"))
    assert "short_sample" in codes(answer) and np.linalg.eigvalsh(answer["covariance"])[0] > 0
    assert_allclose(np.mean(answer["volatility"]), 4, rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sp500_2004_2014/adjusted_close.csv.gz", "sp500_2013_2018/prices.csv.gz"])
def test_an_index_s_constituents_are_forecast_as_they_were_saved(api, name):
    panel, prices = api.upload([("file", shared.path(name))]), real_prices(name)
    seen, model = ~np.isnan(prices.values), api.model(panel["name"], "auto")
    usable = np.array(prices.assets)[(seen.sum(axis=0) > 20) & seen[-10:].any(axis=0)].tolist()
    forecast, weights = api.get(f"{model}/forecast"), api.get(f"{model}/weights", long_only=True)["weights"]
    assert "gaps_kept" in codes(panel) and forecast["assets"] == list(weights) == usable
    assert np.linalg.eigvalsh(forecast["covariance"])[0] > 0 and sum(weights.values()) == pytest.approx(1)


def test_a_daily_job_goes_on_and_every_answer_can_be_asked_for_again(service):
    prices = eventful(simulated_prices(220, 8), 60, seed=0, movers=2)
    book, answers = replay(service, prices, 60, every_rows=21)
    assert {one["reason"] for answer in answers for one in answer["excluded"]} >= {"inactive", "too_few_rows"}
    assert len(answers[-1]["assets"]) == 6 and answers[-1]["fit"] >= 3
    assert all(map(book.gives_again, answers))
