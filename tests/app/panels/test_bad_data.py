"""A real book whose feed goes wrong, beside what the undamaged rows give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import shared
from tests.support.book import Book, Prices, codes, real_prices, six_stocks
from tests.support.faults import complete_stocks, errors_of, fault_of, is_named


def clean_book(api, history):
    book = Book(api, six_stocks()[:-history], "auto")
    book.append(six_stocks()[-history:])
    return book


def answers(book, status=200, **query):
    service, risk = book.service, {"positions": {"KO": 1e6}}
    reads = [service.get(f"{book.model}/{route}", status, **query) for route in ("forecast", "weights", "history")]
    return [
        *reads,
        *(service.post(f"{book.model}/{r}", b | query, status) for r, b in (("portfolio", {}), ("risk", risk))),
    ]


@pytest.mark.parametrize("appended", [True, False])
def test_a_frozen_price_is_a_gap_until_it_is_confirmed(api, appended):
    prices = six_stocks().put("JPM", slice(-60, None), six_stocks().column("JPM")[-61])
    book = Book(api, prices[:-60] if appended else prices, "auto")
    if appended:
        said = ["suspect_data" in codes(answer) for answer in book.append_daily(prices[-60:])]
        assert not any(said[:2]) and all(said[3:])
    (finding,) = book.findings()
    assert book.open_findings() == [("frozen", "JPM", prices.day(-60))] and finding["end"] == prices.day(-1)
    weights = api.get(f"{book.model}/weights", long_only=True)
    assert weights["excluded"] == [{"asset": "JPM", "reason": "inactive"}] and max(weights["weights"].values()) < 0.5
    assert "count as gaps" in codes(weights)["suspect_data"]["detail"]
    assert "frozen" in api.post(f"{book.model}/risk", {"positions": {"JPM": 1}}, 422)["detail"]
    assert book.suspects(assets=["IBM", "KO"]) == []
    assert np.array(book.table("prices")["values"]).tolist() == prices.values.tolist()

    book.post({"kind": "confirm", "asset": "JPM", "date": finding["date"]})
    book.refit()
    assert (book.returns()[-60:, 2] == 0).all() and book.open_findings() == [] and book.suspects() == []
    assert "JPM" in book.forecast(strict=True, as_of=prices.day(-1))["assets"] and not book.findings()[0]["open"]


def test_cash_a_peg_and_a_thin_stock_are_not_frozen(api):
    prices, generator = six_stocks(), np.random.default_rng(0)
    traded = np.maximum.accumulate(np.arange(1000) * (generator.random(1000) < 0.55))
    peg = 7.8 + 0.0001 * np.cumsum(generator.choice([-1, 0, 1], 1000, p=[0.1, 0.8, 0.1]))
    more = np.column_stack([np.ones(1000), 1.0001 ** np.arange(1000), peg, prices.column("KO")[traded]])
    prices = Prices((*prices.assets, "CASH", "BILLS", "PEG", "THIN"), prices.dates, np.hstack([prices.values, more]))
    book = Book(api, prices[:-40])
    book.append_daily(prices[-40:])
    assert book.findings() == [] and not np.isnan(book.returns()).any()


def test_a_split_in_an_append_withholds_its_asset_from_every_answer_until_its_remedy_restores_the_clean_numbers(api):
    prices = six_stocks().times("IBM", slice(-3, None), 0.25)
    book = Book(api, prices[:-3], "auto")
    assert codes(book.append_daily(prices[-3:])[0])["suspect_data"]["assets"] == ["IBM"]
    (finding,) = book.findings()
    assert finding["code"] == "probable_split"
    assert finding["remedy"] == {"kind": "split", "asset": "IBM", "date": prices.day(-3), "ratio": 4}
    assert [codes(answer)["suspect_data"]["assets"] for answer in answers(book)[:4]] == [["IBM"]] * 4
    assert [answer["excluded"] for answer in answers(book)] == [[{"asset": "IBM", "reason": "suspect_data"}]] * 5
    assert [refusal["code"] for refusal in answers(book, 409, strict=True)] == [*["suspect_data"] * 4, "stale_data"]
    assert book.suspects(as_of=prices.day(-4), strict=True) == []

    assert codes(book.post_remedies()).keys() == set()
    assert_allclose(book.forecast()["covariance"], clean_book(api, 3).forecast()["covariance"], rtol=1e-9)
    assert not any("suspect_data" in codes(answer) for answer in answers(book, strict=True, as_of=prices.day(-1)))
    assert (
        book.suspects(panel_version=4) == ["IBM"] and book.table("prices")["values"][-1] == prices.values[-1].tolist()
    )


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("ex_date", [-1, -3, -5])
def test_a_download_that_was_adjusted_again_is_chained_on(api, ex_date, overwrite):
    clean = six_stocks()
    stored = clean.times("KO", slice(ex_date, None), 0.97).times("IBM", slice(ex_date, None), 0.5)
    book = Book(api, stored[:-6], "auto")
    book.append(stored[-6:-1])
    download = clean[-6:].times("KO", slice(None), 0.97).times("IBM", slice(None), 0.5)
    assert codes(book.append(download, overwrite=overwrite))["prices_rebased"]["assets"] == ["IBM", "KO"]
    assert_allclose(book.returns(), clean.returns(), atol=1e-12)
    assert_allclose(book.volatility(), clean_book(api, 6).volatility(), rtol=1e-9)
    assert book.open_findings() == [] and "no_change" in codes(book.append(download))


def test_one_price_a_hundred_times_too_large_is_a_spike(api):
    prices = six_stocks().times("PG", -5, 100)
    book = Book(api, prices[:-5], "auto")
    book.append(prices[-5:-4])
    assert book.open_findings() == [("scale_change", "PG", prices.day(-5))]
    book.append(prices[-4:])
    assert book.open_findings() == [("spike", "PG", prices.day(-5))]
    book.refit()
    assert codes(api.post(f"{book.model}/risk", {"positions": {"PG": 1}}))["suspect_data"]["assets"] == ["PG"]
    assert "refit_started" in codes(book.post_remedies())
    assert_allclose(book.volatility(), clean_book(api, 1).volatility(), rtol=0.1)
    assert {"suspect_data", "rows_changed"}.isdisjoint(codes(book.forecast()))


@pytest.mark.parametrize(("assets", "by_row"), [(1, 6), (2, 3), (6, 2)])
def test_decimal_rows_in_a_panel_of_percent_are_refused_or_found(api, assets, by_row):
    prices = six_stocks().select(six_stocks().assets[:assets])
    decimal = Prices(prices.assets, prices.dates[1:], prices.returns())
    book = Book(api, Prices(prices.assets, decimal.dates, 100 * decimal.values)[:-20].json("returns"), "ewma")
    assert book.append(decimal[-20:].json("returns"), 422)["code"] == "inconsistent_units"
    for day in range(-20, -20 + by_row):
        book.append(decimal[day : day + 1].json("returns"), units="percent")
    assert book.open_findings() == [("scale_change", asset, decimal.day(-20)) for asset in prices.assets]
    assert (
        book.forecast(422)["code"] == "excluded_asset" and "'units' and overwrite=true" in book.findings()[0]["detail"]
    )
    book.append(decimal[-20:].json("returns"), units="decimal", overwrite=True)
    assert book.findings() == [] and book.suspects() == []


def test_a_row_of_2062_is_refused_and_any_other_slip_is_undone(api):
    prices = six_stocks()
    book, last = Book(api, prices[:-1], "auto"), prices[-1:].json()
    before = book.forecast()
    assert book.append(last | {"dates": ["2062-05-30"]}, 422)["code"] == "future_date"
    book.append(last | {"dates": ["2016-05-30"]})
    assert book.revert(1)["end"] == prices.day(-2) and book.forecast()["covariance"] == before["covariance"]
    book.append(last)
    assert_allclose(book.volatility(), clean_book(api, 1).volatility(), rtol=1e-12)


@pytest.mark.parametrize("others", [("IBM", "JNJ", "JPM", "KO", "PG", "XOM"), ("KO",), ()])
def test_aig_s_real_fall_is_a_jump_at_most_and_stays_in_the_risk(api, others):
    prices = real_prices().select(["AIG", *others])
    prices = prices[prices.dates <= np.datetime64("2008-09-15")]
    book = Book(api, prices[:-3], "auto")
    book.append_daily(prices[-3:], units="decimal")
    assert {code for code, _, date in book.open_findings() if date == "2008-09-15"} <= {"jump"}
    assert book.returns()[-1, 0] == pytest.approx(-0.936, abs=1e-3) and book.volatility()[0] > 0.15


def test_smoothed_marks_are_found_and_warned_of_until_confirmed(api):
    prices = six_stocks()
    returns = prices.returns()
    for row in range(1, len(returns)):
        returns[row, 3] = 0.6 * returns[row - 1, 3] + 0.4 * returns[row, 3]
    book = Book(api, Prices(prices.assets, prices.dates[1:], returns).json("returns"), "ewma")
    assert [found[:2] for found in book.open_findings()] == [("smoothed", "KO")]
    assert book.suspects() == ["KO"] and book.suspects(assets=["IBM", "PG"]) == []
    book.post_remedies()
    book.append(Prices(prices.assets, prices.dates[-1:] + 3, returns[-1:] / 2).json("returns"))
    assert book.open_findings() == [] and book.suspects() == []


def test_markets_that_close_at_other_hours_are_asynchronous(api):
    book = Book(api, real_prices("global8/prices.csv.gz"))
    late = {asset for code, asset, _ in book.open_findings() if code == "asynchronous"}
    assert {"NIKKEI", "HSI"} <= late and "SP500" not in late


def test_every_real_split_is_found_and_its_remedy_gives_the_adjusted_volatility(api):
    raw, splits = (
        real_prices("sp500_2004_2014/unadjusted_close_20.csv.gz"),
        shared.frame("sp500_2004_2014/splits_20.csv"),
    )
    book, adjusted = Book(api, raw, missing="keep"), real_prices().select(raw.assets)
    found = [one for one in book.findings() if one["code"] == "probable_split"]
    assert sorted((one["date"], one["asset"], one["ratio"]) for one in found) == sorted(splits.rows())
    book.post(*(one["remedy"] for one in found))
    assert_allclose(np.nanstd(book.returns(), axis=0), np.nanstd(adjusted.returns(), axis=0), rtol=0.01)
    again = Book(api, raw, missing="keep")
    api.call("POST", f"{again.path}/events", content=shared.path("sp500_2004_2014/splits_20.csv").read_bytes())
    assert again.table() == book.table()


def test_real_prices_through_2008_raise_few_findings(api):
    prices = complete_stocks()
    prices = prices[prices.dates <= np.datetime64("2008-12-31")].select(prices.assets[:200])
    others = [found for found in Book(api, prices).open_findings() if found[0] != "jump"]
    assert len(others) <= 200 * len(prices) / 252 / 100


def test_planted_faults_are_found(api):
    assert sum(is_named(api, fault_of(seed)) for seed in range(24)) >= 23


@pytest.mark.parametrize(("seed", "withheld"), [(0, 10), (1, 10), (2, 0), (3, 0)])
def test_a_planted_fault_that_is_never_settled_hardly_moves_what_is_served(api, seed, withheld):
    factors, count = errors_of(api, fault_of(seed))
    assert (factors < 1.15).mean() > 0.97 and factors.max() < 2 and count in (withheld, withheld + 1)
