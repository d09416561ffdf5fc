"""Which answers tell of a finding, and that no model passes a doubted value on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, codes, simulated_prices

PRICES = simulated_prices(900, 4)
SPLIT = PRICES.times("S001", slice(400, None), 0.25)


@pytest.mark.parametrize("model", ["dcc", "factor", "auto"])
def test_a_withheld_asset_leaves_the_others_as_a_gap_would(api, model):
    book, twin = (Book(api, PRICES[:400], model) for _ in range(2))
    book.append(SPLIT[400:401])
    twin.append(PRICES.put("S001", 400, np.nan)[400:401])
    others = book.forecast()["assets"]
    assert others == ["S000", "S002", "S003"] and book.suspects() == ["S001"] and book.suspects(assets=["S000"]) == []
    assert_allclose(book.volatility(), twin.volatility(others), rtol=1e-12)


def test_a_jump_warns_for_days_and_not_for_months(api):
    prices = PRICES.times("S002", slice(400, None), 0.76)
    book = Book(api, prices[:390], "auto")
    book.append(prices[390:440])
    assert book.open_findings() == [("jump", "S002", prices.day(400))]
    assert book.suspects(as_of=prices.day(403)) == ["S002"] and book.suspects() == []


def test_a_weekly_model_knows_which_week_a_finding_is_in(api):
    book = Book(api, SPLIT[:410], "ewma", frequency="weekly")
    assert book.suspects() == ["S001"] and book.suspects(as_of=PRICES.day(395)) == []
    assert "refit_started" in codes(book.post_remedies()) and book.forecast()["excluded"] == []


def test_a_withheld_asset_is_not_scored(api):
    book, twin = (Book(api, SPLIT[:400], "ewma") for _ in range(2))
    book.append(SPLIT[400:406])
    twin.append(SPLIT.put("S001", slice(400, None), np.nan)[400:406])
    days = [[day["volatility"] for day in one.scorecard(detail=True)["days"]] for one in (book, twin)]
    assert_allclose(*days, rtol=0.01)


def test_a_forecast_in_one_call_has_the_same_doubts(api):
    body = SPLIT.put("S003", slice(380, None), SPLIT.column("S003")[379])[:405].json()
    answer = api.post("/v1/forecast", body)
    assert codes(answer)["suspect_data"]["assets"] == ["S001", "S003"] and list(answer["weights"]) == ["S000", "S002"]
    assert api.post("/v1/forecast", body | {"strict": True}, 409)["code"] == "suspect_data"
    assert api.post("/v1/forecast", PRICES.json() | {"strict": True}, 409)["code"] == "stale_data"
    assert np.isfinite(api.post("/v1/forecast", PRICES.json() | {"strict": True, "dates": None})["volatility"]).all()
