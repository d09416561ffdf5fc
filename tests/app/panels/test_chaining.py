"""Downloads on another basis than the stored prices, and the corrections that they must not be taken for."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, codes, simulated_prices

PRICES = simulated_prices(200, 3)
HALVED = PRICES.times("S000", slice(None), 0.5)


def test_one_shared_row_proves_nothing_but_rebase_says_so(api):
    book = Book(api, PRICES[:190])
    assert "rebase=true" in book.append(HALVED[189:191], 409)["detail"]
    assert codes(book.append(HALVED[189:191], rebase=True))["prices_rebased"]["assets"] == ["S000"]
    book.append_daily(HALVED[191:])
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


@pytest.mark.parametrize("length", [3, 6, 200])
def test_a_daily_download_in_cents_is_chained_through_one_dividend_after_another(api, length):
    book, adjusted = Book(api, replace(PRICES, values=PRICES.values.round(2))[:180]), PRICES
    for day in range(180, 200):
        if day % 4 == 0:
            adjusted = adjusted.times(PRICES.assets[day % 3], slice(None), 0.98)
        book.append(replace(adjusted, values=adjusted.values.round(2))[max(day + 1 - length, 0) : day + 1])
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-3)


def test_a_stored_price_that_the_download_lacks_keeps_its_returns(api):
    book = Book(api, PRICES[:199])
    book.append(HALVED.put("S000", 195, np.nan)[190:])
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


def test_a_correction_inside_an_adjusted_download_still_needs_overwrite(api):
    book = Book(api, PRICES.times("S000", 195, 1.03)[:199])
    assert book.append(HALVED[190:], 409)["code"] == "row_conflict"
    assert {"prices_rebased", "rows_corrected"} <= codes(book.append(HALVED[190:], overwrite=True)).keys()
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


@pytest.mark.parametrize(
    ("stored", "sent", "options"),
    [
        (PRICES.times("S000", slice(-3, None), 100), PRICES[-3:], {}),
        (PRICES.times("S000", slice(100, 105), 1.01), PRICES[100:105], {}),
        (PRICES.times("S000", -3, 1.05), PRICES[-3:], {}),
        (PRICES.times("S000", slice(-3, None), 1.01), PRICES[-3:], {"rebase": False}),
    ],
    ids=["rows in cents", "in the past", "the first row alone", "when told so"],
)
def test_a_correction_is_not_chained(api, stored, sent, options):
    book = Book(api, stored)
    assert book.append(sent, 409, **options)["code"] == "row_conflict"
    assert "prices_rebased" not in codes(book.append(sent, overwrite=True, **options))
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)
    assert book.findings() == []
