"""A panel of simple returns describes the same prices as one of log returns, whatever is done to it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import shared
from tests.support.book import Book, codes, simulated_prices
from tests.support.simulated import with_nulls

PRICES = simulated_prices(300, 3)


def returns(prices, return_type):
    logs = prices.returns()
    values = 100 * (logs if return_type == "log" else np.expm1(logs))
    return replace(prices[1:], values=values).json("returns") | {"return_type": return_type, "units": "percent"}


def same_prices(log, simple):
    assert_allclose(simple.returns(), 100 * np.expm1(log.returns() / 100), atol=1e-11)


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_simple_returns_compound_over_periods_and_dropped_dates(api, frequency):
    def book(return_type):
        body = returns(PRICES, return_type)
        values = np.array(body["returns"])
        values[[50, 51, 200], [0, 1, 2]] = np.nan
        return Book(api, body | {"returns": with_nulls(values)}, frequency=frequency, missing="drop_dates")

    log, simple = book("log"), book("simple")
    assert (log.created["return_type"], simple.created["return_type"]) == ("log", "simple")
    same_prices(log, simple)


def test_a_split_is_found_and_mended_in_simple_returns(api):
    book = Book(api, returns(PRICES.times("S001", slice(250, None), 1 / 3), "simple"))
    assert [(one["code"], one["ratio"]) for one in book.findings()] == [("probable_split", 3)]
    book.post_remedies()
    same_prices(Book(api, returns(PRICES, "log")), book)


@pytest.mark.parametrize(("stored", "sent"), [("log", "simple"), ("simple", "log")])
def test_an_append_of_the_other_type_is_converted(api, stored, sent):
    book = Book(api, returns(PRICES[:281], stored))
    assert "return_type_converted" in codes(book.append(returns(PRICES[280:291], sent)))
    assert "return_type_converted" not in codes(book.append(returns(PRICES[290:], stored) | {"return_type": None}))
    assert_allclose(book.returns(), returns(PRICES, stored)["returns"], atol=1e-11)


def test_what_cannot_be_a_simple_return_is_refused(api):
    assert (
        api.post("/v1/panels", {"name": "x", **PRICES.json(), "return_type": "simple"}, 422)["code"] == "invalid_value"
    )
    body = returns(PRICES, "simple")
    body["returns"][9][1] = -120
    assert f"S001 on {PRICES.day(10)}" in api.post("/v1/panels", {"name": "x", **body}, 422)["detail"]
    assert Book(api, body, return_type="log").created["rows"] == 299
    body["returns"][9][1] = -100
    assert Book(api, body, frequency="monthly").returns()[0, 1] == pytest.approx(-100)


def test_ken_french_s_returns_are_marked_simple(api):
    files = [("returns", shared.path("raw/ken_french_49_industry_monthly.CSV"))]
    found = api.upload(files)
    assert found["return_type"] == "simple" and "return_type_inferred" in codes(found)
    assert api.upload(files, return_type="log")["return_type"] == "log"


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("Made with the 202409 CRSP database", "simple"),
        ("Daily simple returns", "simple"),
        ("Log returns from CRSP", "log"),
        ("French stocks", "log"),
    ],
)
def test_a_title_can_say_that_returns_are_simple(api, tmp_path, title, expected):
    body = returns(PRICES, "simple")
    lines = [",".join(map(str, [date, *row])) for date, row in zip(body["dates"], body["returns"], strict=True)]
    (path := tmp_path / "returns.csv").write_text("\n".join([title, "date,A,B,C", *lines]))
    assert api.upload([("returns", path)])["return_type"] == expected


def test_a_marked_file_is_converted_for_a_log_panel(api):
    book = Book(api, returns(PRICES[:299], "log"))
    text = "Simple returns\ndate,S000,S001,S002\n" + f"{PRICES.day(299)},2.0,-1.0,0.5\n"

    def send(**options):
        return api.call("POST", f"{book.path}/rows", files={"returns": ("today.csv", text)}, data=options)

    assert "return_type_converted" in codes(send()) and book.returns()[-1, 0] == pytest.approx(100 * np.log(1.02))
    send(return_type="log", overwrite="true")
    assert book.returns()[-1, 0] == 2
