"""Answers with no option given, on real data. The figures are those that the right options gave."""

import numpy as np
import pytest
from scipy.signal import lfilter

from models_core import Panel, backtest, fit, risk
from tests.support import shared
from tests.support.book import Book, Prices, real_prices
from tests.support.simulated import wide_market


def dow(until="2009-12-31"):
    rows = shared.dow10()
    return Prices(rows.assets, rows.dates, rows.returns).until(until)


def test_a_million_on_a_panel_in_percent(desk):
    book = desk(dow()[-1000:], "returns", units="percent")
    assert book.value_at_risk() / 10 == pytest.approx(29_308, rel=0.05)
    assert book.value_at_risk(horizon=10) / 10 == pytest.approx(93_150, rel=0.01)
    assert book.value_at_risk(horizon=10, cumulative=False) / 10 == pytest.approx(35_392, rel=0.05)


def test_a_bank_in_january_2009_cannot_lose_more_than_it_is_worth(api):
    book = Book(api, dow("2009-01-30")[-1000:].json("returns"), "auto", units="percent")
    long, short = (api.post(f"{book.model}/risk", {"positions": {"BAC": side}, "horizon": 21}) for side in (1e6, -1e6))
    assert [long["value_at_risk"], short["value_at_risk"]] == pytest.approx([759_000, 1_939_000], rel=0.04)


def test_a_long_short_book_of_100_stocks_has_a_lighter_tail_than_its_stocks():
    fitted = fit(shared.frame("sp500_2013_2018/returns.csv.gz")[-750:, :101], inference=False)
    held = {asset: 1e6 * (-1) ** place for place, asset in enumerate(fitted.forecast().assets)}
    formula, reverse = risk(fitted, held, method="parametric"), {asset: -one for asset, one in held.items()}
    either_side = np.mean([risk(fitted, book).expected_shortfall for book in (held, reverse)])
    assert formula.dof > 1.5 * fitted.dof
    assert formula.expected_shortfall == pytest.approx(either_side, rel=0.12)


def test_a_model_of_january_2007_follows_the_crisis_and_keeps_its_past(api):
    rows, held = dow("2008-12-31"), {"positions": dict.fromkeys(dow().assets, 1e6)}
    first = len(rows.until("2007-01-03"))
    book = Book(api, rows[:first].json("returns"), "dcc", units="percent")
    for row in range(first, len(rows), 21):
        book.append(rows[row : row + 21].json("returns"))
    for date in ("2008-09-12", "2008-12-31"):
        found = api.post(f"{book.model}/risk", held | {"as_of": date, "horizon": 21})
        end = api.get(f"{book.model}/fits/{found['fit']}")["end"]
        assert 0 <= len(rows.until(date)) - len(rows.until(end)) < 21 and end <= date
        fresh = Book(api, rows.until(date).json("returns"), "dcc", units="percent")
        right = api.post(f"{fresh.model}/risk", held | {"horizon": 21})["value_at_risk"]
        assert found["value_at_risk"] == pytest.approx(right, rel=0.05)


def test_a_smoothed_fund_of_property_has_its_own_annual_volatility_and_no_great_weight(api):
    true = real_prices("etf18/returns.csv.gz")[-1500:]
    smoothed = true.put("VNQ", slice(None), lfilter([0.2], [1, -0.8], true.column("VNQ")))
    books = [Book(api, rows.json("returns"), "auto", return_type="simple") for rows in (true, smoothed)]
    right, found = (book.forecast(annualize=True, assets="VNQ")["volatility"][0] for book in books)
    assert found == pytest.approx(right, rel=0.15)
    held, close = (api.get(f"{books[1].model}/weights", **more)["weights"]["VNQ"] for more in ({}, {"horizon": 1}))
    assert held < 0 < 0.25 < close


def test_a_backtest_of_intraday_prices_prefers_the_model_that_knows_of_the_night(api):
    files = [("intraday", shared.path("tech3_15min/intraday.csv.gz"))]
    specs = [{"model": "re-dcc"}, {"model": "re-dcc", "target": "realized", "label": "too low"}]
    body = {"panel": api.upload(files)["name"], "specs": specs, "window": 750, "refit_every": 250, "confidences": []}
    tests = api.get(api.post("/v1/backtests", body)["result"])["tests"]["diebold_mariano"]
    assert next(one for one in tests if one["loss"] == "qlike")["statistic"] > 2


def test_a_backtest_judges_the_formula_that_is_served():
    rows = shared.dow10()
    rows = Panel(assets=rows.assets, dates=rows.dates, returns=rows.returns)[1600:2000]
    tests = backtest(rows, ["ewma"], window=300, refit_every=100, confidences=[0.9]).tests
    fitted, ratios = fit(rows[:300], "ewma"), []
    for row in range(300, 400):
        found = risk(fitted, dict.fromkeys(rows.assets, 1.0), confidence=0.9, method="parametric")
        if (loss := -np.expm1(rows.returns[row] / 100).sum()) > found.value_at_risk:
            ratios.append(loss / found.expected_shortfall)
        fitted = fitted.update(rows[row : row + 1])
    assert tests["value_at_risk"][0]["breaches"] == tests["tail_risk"][0]["breaches"] == len(ratios) > 5
    assert tests["tail_risk"][0]["shortfall_ratio"] == pytest.approx(np.mean(ratios), rel=1e-6)


@pytest.mark.slow
def test_5000_positions_are_answered(api):
    rows = wide_market(520, 5000)
    panel = api.panel(rows, "returns", units="percent")
    api.post(f"/v1/panels/{panel}/events", {"events": [{"kind": "confirm", "code": "probable_split"}]})
    model = api.model(panel, "auto")
    for count, method in ((5000, "parametric"), (100, "simulation")):
        found = api.post(f"{model}/risk", {"positions": dict.fromkeys(rows.assets[:count], 1e6), "horizon": 10})
        assert found["method"] == method and 2 < found["value_at_risk"] / found["volatility"] < 3
