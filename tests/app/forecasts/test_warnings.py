"""A doubt travels with the numbers that it moves, for as long as it moves them."""

import numpy as np
import pytest

from tests.support.book import Book, codes, simulated_prices

PRICES = simulated_prices(900, 4)
SPLIT = PRICES.times("S001", slice(400, None), 0.25)


def test_a_finding_bears_until_its_effect_on_the_state_has_faded(api):
    book, clean = (Book(api, prices[:390], "ewma") for prices in (SPLIT, PRICES))
    book.append(SPLIT[390:])
    clean.append(PRICES[390:])
    warned = []
    for day in range(400, 700, 10):
        spoilt, right = (one.forecast(as_of=PRICES.day(day)) for one in (book, clean))
        error = spoilt["volatility"][1] / right["volatility"][1] - 1
        warned.append("suspect_data" in codes(spoilt))
        assert warned[-1] if error > 0.12 else not warned[-1] or error > 0.05
    assert warned[5] and not warned[-1] and book.open_findings()
    book.refit()
    assert book.suspects(strict=True) == []


def test_a_finding_bears_on_the_estimates_until_it_leaves_the_window(api):
    book = Book(api, SPLIT, "dcc")
    assert book.suspects() == ["S001"] and book.suspects(assets=["S000", "S002"]) == []
    assert "suspect_data" not in codes(api.post(f"{book.model}/risk", {"positions": {"S000": 1}, "strict": True}))
    api.call("PATCH", book.model, json={"window": 450})
    book.refit()
    assert book.suspects() == []


@pytest.mark.parametrize(("model", "suspects"), [("dcc", []), ("factor", ["S001"])])
def test_a_model_that_passes_a_fault_on_to_other_assets_passes_on_the_doubt(api, model, suspects):
    book = Book(api, SPLIT[:400], model)
    book.append(SPLIT[400:401])
    assert book.suspects(assets=["S000"]) == suspects


def test_a_jump_warns_for_days_and_not_for_months(api):
    prices = PRICES.times("S002", slice(400, None), 0.76)
    book = Book(api, prices[:390], "auto")
    book.append(prices[390:440])
    assert book.open_findings() == [("jump", "S002", prices.day(400))]
    assert book.suspects(as_of=prices.day(403)) == ["S002"] and book.suspects() == []


def test_a_weekly_model_knows_which_week_a_finding_is_in(api):
    book = Book(api, SPLIT[:403], "ewma", frequency="weekly")
    assert book.suspects() == ["S001"] and book.suspects(as_of=PRICES.day(395)) == []
    assert "refit_needed" in codes(book.post_remedies()) and "rows_changed" in codes(book.forecast())


def test_a_forecast_in_one_call_has_the_same_doubts(api):
    body = SPLIT.put("S003", slice(380, None), SPLIT.column("S003")[379])[:410].json()
    answer = api.post("/v1/forecast", body)
    assert codes(answer)["suspect_data"]["assets"] == ["S001", "S003"] and "S003" not in answer["weights"]
    assert api.post("/v1/forecast", body | {"strict": True}, 409)["code"] == "suspect_data"
    assert np.isfinite(api.post("/v1/forecast", PRICES.json() | {"strict": True})["volatility"]).all()
