"""A model is refitted unasked, and a past date is answered as it was then."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import shared
from tests.support.book import Book, Prices, codes, simulated_prices

PRICES = simulated_prices(400, 3)
HELD = {"positions": {"S000": 1e6, "S001": -5e5}}


def fit_ends(book):
    return sorted(one["end"] for one in book.service.get(f"{book.model}/fits", limit=100)["items"])


def answers(book, held, **point):
    """Leave out what only says how the request was put, or how old it is."""
    found = [
        book.forecast(**point),
        book.service.get(f"{book.model}/weights", **point),
        book.service.post(f"{book.model}/risk", held | point),
    ]
    return [one | {"panel_version": None, "warnings": sorted(codes(one).keys() - {"stale_data"})} for one in found]


def replay(book, days, held):
    served = {}
    for day in range(len(days)):
        book.append(days[day : day + 1])
        served[days.day(day)] = answers(book, held)
    for date, then in served.items():
        assert answers(book, held, as_of=date) == then, date
    history = book.service.get(f"{book.model}/history", last=len(days))
    assert history["dates"] == list(served) and "in_sample" not in codes(history)
    assert_allclose(history["volatility"], [then[0]["volatility"] for then in served.values()], rtol=1e-10)


def test_a_model_is_refitted_every_21_rows_unless_it_says_null(service):
    book = Book(service, PRICES[:300], "ewma")
    never = service.model(book.name, "ewma", {"refit": None})
    assert [service.get(path)["refit"] for path in (book.model, never)] == [{"every_rows": 21}, None]
    for first, last, fit in ((300, 320, 1), (320, 321, 2), (321, 341, 2), (341, 400, 3)):
        book.append(PRICES[first:last])
        assert book.forecast()["fit"] == fit and service.get(f"{never}/forecast")["fit"] == 1
    assert not any(one["pruned"] for one in service.get(f"{book.model}/fits")["items"])


def test_each_day_is_answered_again_as_it_was_though_later_rows_put_it_in_doubt(service):
    prices = PRICES.times("S000", 323, 1.27).put("S002", slice(330, 338), PRICES.column("S002")[329])
    book = Book(service, prices[:300], "auto")
    replay(book, prices[300:350], HELD)
    assert {code for code, *_ in book.open_findings()} == {"spike", "frozen"} and len(fit_ends(book)) >= 3
    assert book.forecast(as_of=prices.day(345))["panel_version"] == 51
    book.append(PRICES[323:324], overwrite=True)
    mended = book.forecast(as_of=prices.day(323))
    clean = Book(service, PRICES[:300], "auto")
    clean.append(PRICES[300:321])
    clean.append(PRICES[321:324])
    assert mended["panel_version"] == 52 and mended["volatility"] == pytest.approx(clean.volatility().tolist())


def test_a_lag_that_shows_later_does_not_reach_back(api):
    rows = simulated_prices(700, 3).as_returns(100)
    values = rows.column("S001").copy()
    for row in range(250, len(values)):
        values[row] = 0.8 * values[row - 1] + 0.6 * values[row]
    rows = rows.put("S001", slice(None), values)
    book = Book(api, rows[:330].json("returns"), "auto", units="percent")
    assert book.open_findings() == []
    then = answers(book, HELD)
    book.append(rows[330:].json("returns"))
    assert [code for code, *_ in book.open_findings()] == ["smoothed"]
    assert answers(book, HELD, as_of=rows.day(329)) == then


def test_which_fit_answers_a_date(service):
    book = Book(service, PRICES[:300], "ewma", {"window": 100})
    for first in (300, 325, 350):
        book.append(PRICES[first : first + 25])

    def fit_at(row, **more):
        found = book.forecast(as_of=PRICES.day(row), **more)
        return found["fit"], "in_sample" in codes(found)

    assert [fit_at(row) for row in (299, 323, 324, 373, 374)] == [(number, False) for number in (1, 1, 2, 3, 4)]
    assert [fit_at(290), fit_at(210), fit_at(330, fit=4)] == [(4, True), (1, True), (4, True)]
    assert fit_at(330, panel_version=3) == (2, False) and book.forecast(422, as_of=PRICES.day(150))
    history = service.get(f"{book.model}/history", start=PRICES.day(1))
    assert history["dates"][0] == PRICES.day(200) and "in_sample" in codes(history)
    for place in (10, 90, 130):
        assert history["volatility"][place] == pytest.approx(book.forecast(as_of=history["dates"][place])["volatility"])
    service.call("PATCH", book.model, json={"pinned_fit": 2})
    assert [fit_at(360), fit_at(310)] == [(2, False), (1, False)]
    service.call("PATCH", book.model, json={"pinned_fit": None, "keep_fits": 2})
    assert book.forecast(410, as_of=PRICES.day(330))["code"] == "fit_pruned" and fit_at(330, fit=3) == (3, True)
    history = service.get(f"{book.model}/history", last=50)
    assert history["dates"][0] == PRICES.day(349) and "fits_pruned" in codes(history)


def test_a_fit_that_a_revert_undid_answers_no_date(api):
    book = Book(api, PRICES[:300], "ewma")
    book.append(PRICES.times("S000", slice(310, None), 1.05)[300:325])
    book.revert(1)
    book.append(PRICES[300:360])
    assert [book.forecast(as_of=PRICES.day(row))["fit"] for row in (330, 359)] == [1, 3]


def test_a_newcomer_costs_the_other_assets_none_of_their_history(api):
    book = Book(api, PRICES.without("S002")[:300], "ewma")
    book.append(PRICES.without("S002")[300:310])
    then = book.forecast()
    book.append(PRICES[:312], add_assets=True)
    history = api.get(f"{book.model}/history", last=3)
    assert history["volatility"][0][:2] == pytest.approx(then["volatility"])
    assert history["correlations"][0]["values"][0] == pytest.approx(then["correlation"][0][1])
    assert codes(history)["in_sample"]["assets"] == ["S002"]
    assert "name a later 'fit'" in book.forecast(422, as_of=then["as_of"], assets="S002")["detail"]
    later = book.forecast(as_of=then["as_of"], fit=2)
    assert history["volatility"][0][2] == pytest.approx(later["volatility"][2])


@pytest.mark.slow
def test_250_real_days_to_the_end_of_2008(api):
    rows = shared.dow10()
    prices = Prices(rows.assets, rows.dates, 50 * np.exp(np.cumsum(rows.returns / 100, axis=0))).until("2008-12-31")
    book = Book(api, prices[-1250:-250], "auto")
    replay(book, prices[-250:], {"positions": dict.fromkeys(["IBM", "XOM", "KO"], 1e6)})
    assert len(fit_ends(book)) >= 12
