"""Announcements over HTTP: posted ahead or afterwards, on every read, and in what a model has served."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import fit
from tests.support.book import Book, Prices, codes
from tests.support.news import announcement, stocks
from tests.support.service import WAIT

STOCKS = stocks()
ROWS, DATES = Prices(tuple(STOCKS.assets), STOCKS.dates, STOCKS.returns), STOCKS.dates


def book_of(service, rows, model, events=(), **settings):
    book = Book(service, ROWS[:rows].json("returns"), model, {"refit": None} | settings, units="decimal")
    if events:
        post(book, *events)
    return book


def post(book, *events):
    return book.service.call("POST", f"{book.path}/events", json={"events": events}, headers=WAIT)


def variances(answer):
    return np.square(answer["volatility"])


@pytest.mark.parametrize("model", ["auto", "dcc"])
def test_one_posted_ahead_is_in_every_read_at_once_and_needs_no_refit(service, model):
    book, event = book_of(service, 400, model), announcement("S001", DATES[401], "after_close", move=0.08)
    held = {"positions": {"S001": 1e6}, "horizon": 5}

    def reads():
        path = service.get(f"{book.model}/term-structure", horizon=300)
        return book.forecast(horizon=5, cumulative=True), path, service.post(f"{book.model}/risk", held)

    before = reads()
    assert "refit_started" not in codes(post(book, event))
    week, path, risk = after = reads()
    assert all(one["announcements"] == [{"asset": "S001", "date": str(DATES[401]), "move": 0.08}] for one in after)
    assert all(one["fit"] == 1 for one in after) and before[0]["announcements"] == []
    assert_allclose(variances(week) - variances(before[0]), 0.08**2 * np.eye(8)[1], atol=1e-12)
    assert_allclose(variances(path) - variances(before[1]), 0.08**2 * np.outer(np.eye(300)[2], np.eye(8)[1]), atol=1e-9)
    assert risk["method"] == "simulation" and risk["volatility"] / 1e6 == pytest.approx(week["volatility"][1], rel=0.05)
    assert book.forecast(horizon=5, cumulative=True, assets="S000")["announcements"] == []
    (listed,) = service.get(f"{book.path}/events")["items"]
    assert {name: value for name, value in listed.items() if value is not None} == event

    post(book, event | {"cancel": True})
    assert reads()[0]["covariance"] == before[0]["covariance"] and service.get(f"{book.path}/events")["items"] == []
    assert (
        book.forecast(horizon=5, cumulative=True, panel_version=week["panel_version"])["covariance"]
        == week["covariance"]
    )


def test_past_ones_refit_the_model_and_it_then_equals_the_library_s(service):
    book, panel = book_of(service, 640, "auto", STOCKS.events()), STOCKS.panel()
    book.append(ROWS[640:663].json("returns"))
    found, expected = book.forecast(), fit(panel[:640]).update(panel[640:663]).forecast()
    assert found["fit"] == 2 and [one["asset"] for one in found["announcements"]] == ["S000"]
    assert_allclose(found["covariance"], expected.covariance, rtol=1e-9)


def test_a_fit_without_announcements_gives_the_same_whichever_dates_were_read_before(api):
    books, event = [book_of(api, 640, "dcc") for _ in range(2)], announcement("S000", DATES[663])
    for book in books:
        book.append(ROWS[640:660].json("returns"))
        assert book is books[1] or book.forecast()
        post(book, event)
        book.append(ROWS[660:663].json("returns"))
    warm, cold = (book.forecast() for book in books)
    assert warm["covariance"] == cold["covariance"] and 0.03 < warm["announcements"][0]["move"] < 0.09


def test_a_new_name_keeps_its_asset_s_announcements(api):
    book = book_of(api, 400, "ewma", [announcement("S001", DATES[400]), {"kind": "rename", "asset": "S001", "to": "N"}])
    assert [one["asset"] for one in book.forecast()["announcements"]] == ["N"]


def test_the_scorecard_has_those_that_were_known_and_none_that_came_afterwards(api):
    coming = STOCKS.events()[len(STOCKS.events(600)) :]
    told, late = book_of(api, 600, "ewma", coming), book_of(api, 600, "ewma")
    for book in (told, late):
        book.append(ROWS[600:].json("returns"))
    before = late.scorecard()["return_loss"]
    post(late, *coming)
    assert late.scorecard()["return_loss"] == before and told.scorecard()["return_loss"] < before - 1


def test_a_backtest_heeds_them(api):
    books = book_of(api, 700, None, STOCKS.events()), book_of(api, 700, None)
    request = {"specs": [{"model": "factor"}], "window": 500, "refit_every": 200, "confidences": []}
    told, untold = (api.get(api.post("/v1/backtests", request | {"panel": one.name})["result"]) for one in books)
    losses = [next(row["mean"] for row in one["losses"] if row["loss"] == "return_loss") for one in (told, untold)]
    assert losses[0] < losses[1] - 0.8 and "announcements_known" in codes(told)


def test_a_file_of_announcements_as_a_desk_keeps_it(api):
    book = book_of(api, 400, None)
    text = "Earnings\nAsset;Date;Time;Move\n\nS000;19.07.2021;AMC;4,5%\n"
    text += "S001;20.07.2021;Before open;\nS002;21.07.2021;;0,03\n"
    api.call("POST", f"{book.path}/events", files={"file": ("earnings.csv", text)})
    assert [(one["date"], one.get("time"), one.get("move")) for one in api.get(f"{book.path}/events")["items"]] == [
        ("2021-07-19", "after_close", 0.045),
        ("2021-07-20", "before_open", None),
        ("2021-07-21", None, 0.03),
    ]
