"""A value in doubt never reaches a number, in the service or in the library. The measure is an undamaged twin."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError
from tests.support.book import Prices, real_prices, simulated_prices
from tests.support.desks import LibraryDesk, ServiceDesk
from tests.support.service import NO_REFITS

PRICES = simulated_prices(460, 4)


def refusal(action, *arguments, **options):
    with pytest.raises(InputError) as raised:
        action(*arguments, **options)
    return raised.value


def advised_events(error):
    return [json.loads(text) for text in re.findall(r"\{.*?\}", error.detail)]


def real_split(until):
    """Six stocks with AAPL's raw closes, around its split of 7 for 1, and the same with adjusted ones."""
    raw = real_prices("sp500_2004_2014/unadjusted_close_20.csv.gz")
    clean = real_prices().select(["AAPL", "IBM", "JNJ", "KO", "PG", "XOM"])
    return tuple(one.until(until)[-500:] for one in (clean.put("AAPL", slice(None), raw.column("AAPL")), clean))


def test_on_the_day_of_a_split_its_asset_is_withheld_and_the_advised_split_restores_it(desk):
    raw, clean = real_split("2014-06-09")
    book, twin = (desk(one[:-1]).append(one[-1:]) for one in (raw, clean))
    others, error = raw.assets[1:], refusal(book.value_at_risk)
    assert book.withheld() == ["AAPL"] and error.code == "excluded_asset"
    blank = desk(clean[:-1]).append(clean.put("AAPL", -1, np.nan)[-1:])
    for method in ("parametric", "simulation"):
        found, expected = (one.value_at_risk(others, method=method) for one in (book, blank))
        assert found == pytest.approx(expected, rel=0.005)
    split, confirm = advised_events(error)
    assert (
        split == {"kind": "split", "asset": "AAPL", "date": "2014-06-09", "ratio": 7} and confirm["kind"] == "confirm"
    )
    assert book.post(split).value_at_risk() == pytest.approx(twin.value_at_risk(), rel=0.02)


def test_a_split_that_is_never_settled_stays_out_of_the_risk(desk):
    raw, clean = real_split("2014-12-09")
    book, twin = (desk(one[:-140]).append(one[-140:]) for one in (raw, clean))
    assert book.value_at_risk() == pytest.approx(twin.value_at_risk(), rel=0.02)


@pytest.mark.parametrize("model", ["auto", "dcc"])
def test_a_fit_that_has_seen_a_split_is_made_again_once_the_split_is_posted(desk, model):
    prices = PRICES.times("S001", slice(-21, None), 1 / 7)
    book, right = desk(prices, model=model), desk(PRICES, model=model).value_at_risk()
    assert right != pytest.approx(book.value_at_risk(), rel=1e-6) and book.value_at_risk() == pytest.approx(
        right, rel=0.05
    )
    book.post({"kind": "split", "asset": "S001", "date": PRICES.day(-21), "ratio": 7})
    assert book.value_at_risk() == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize("table", ["prices", "returns"])
def test_an_asset_is_withheld_for_ten_of_its_own_rows_and_is_right_after_them(desk, table):
    sent = (lambda one: one) if table == "prices" else Prices.as_returns
    damaged, clean = sent(PRICES.times("S002", slice(420, None), 2 / 3)), sent(PRICES)
    damaged, first = damaged.put("S002", slice(-38, -35), np.nan), len(damaged) - 40
    book, twin, withheld = desk(damaged[:first], table), desk(clean[:first], table).append(clean[first:]), []
    for day in range(first, first + 14):
        withheld.append(book.append(damaged[day : day + 1]).withheld())
    assert withheld == [["S002"]] * 13 + [[]]
    book.append(damaged[first + 14 :])
    assert book.value_at_risk(["S002"]) == pytest.approx(twin.value_at_risk(["S002"]), rel=0.1)


@pytest.mark.parametrize("table", ["prices", "returns"])
@pytest.mark.parametrize(("factor", "fitted"), [(10, -2), (10, -1), (1.27, -1)])
def test_one_wrong_price_is_a_gap_once_it_is_undone_even_if_the_fit_has_seen_it(desk, table, factor, fitted):
    sent = (lambda one: one) if table == "prices" else Prices.as_returns
    damaged = sent(PRICES.times("S000", -2, factor))
    book = desk(damaged[:fitted], table, "ewma").append_daily(damaged[fitted:])
    assert book.withheld() == [] and np.isnan(book.returns()[-2:, 0]).all()
    assert book.value_at_risk(["S000"]) == pytest.approx(desk(PRICES, model="ewma").value_at_risk(["S000"]), rel=0.08)


@pytest.mark.parametrize("assets", [["S001"], PRICES.assets])
def test_a_feed_that_turns_to_decimals_is_withheld(desk, assets):
    clean = damaged = PRICES.as_returns(100)
    for asset in assets:
        damaged = damaged.times(asset, slice(-30, None), 0.01)
    book = desk(damaged[:-30], "returns", "ewma").append_daily(damaged[-30:])
    error = refusal(book.value_at_risk, ["S001"])
    assert error.code == "excluded_asset" and "suspect_data" in error.detail and "overwrite=true" in error.detail
    if hasattr(book, "path"):
        book.append(damaged[-30:].select(assets), units="decimal", overwrite=True)
        assert book.value_at_risk() == pytest.approx(desk(clean, "returns", "ewma").value_at_risk(), rel=0.01)
    else:
        assert "scale_change" in refusal(desk, damaged.select(assets), "returns").detail


def test_a_real_crash_is_served_at_once_when_it_is_confirmed(desk):
    crashed = PRICES.times("S003", slice(-1, None), 0.5)
    book = desk(crashed[:-1]).append(crashed[-1:])
    calm = desk(PRICES).value_at_risk(["S003"])
    book.post(advised_events(refusal(book.value_at_risk))[1])
    assert book.withheld() == [] and book.returns()[-1, 3] < -0.6
    assert 1.5 * calm < book.value_at_risk(["S003"]) < 2.5 * calm


@pytest.mark.parametrize("event", [{"kind": "split", "ratio": 1.25}, {"kind": "dividend", "amount": 12.0}])
def test_an_event_that_the_prices_allow_for_already_is_refused(desk, event):
    book, event = desk(PRICES, model="ewma"), event | {"asset": "S001", "date": PRICES.day(-9)}
    before = book.value_at_risk()
    assert refusal(book.post, event).code == "split_not_seen" and book.value_at_risk() == before
    book.post(event, {"kind": "confirm", "asset": "S001", "date": event["date"]})
    assert book.value_at_risk() > 1.2 * before


def test_a_fall_that_stays_is_mended_by_a_break_and_not_by_ignoring_it(desk):
    book = desk(PRICES.times("S002", slice(-30, None), 0.78), model="ewma")
    place = {"asset": "S002", "date": PRICES.day(-30)}
    error = refusal(book.post, {"kind": "ignore"} | place)
    assert error.code == "move_not_undone" and "'break'" in error.detail
    right = PRICES.returns()
    right[-30, 2] = np.nan
    assert_allclose(book.post({"kind": "break"} | place).returns(), right, atol=1e-12)
    assert book.post({"kind": "confirm"} | place).returns()[-30, 2] < -0.2


def test_a_dividend_gives_the_total_return_and_an_amount_of_zero_withdraws_it(desk):
    close = PRICES.column("S000")[-5]
    paid = PRICES.times("S000", slice(-5, None), 1 - 2.5 / close)
    event = {"kind": "dividend", "asset": "S000", "date": PRICES.day(-5), "amount": 2.5}
    book = desk(paid, model="ewma")
    assert_allclose(book.post(event).returns(), PRICES.returns(), atol=1e-12)
    assert_allclose(book.post(event | {"amount": 0}).returns(), paid.returns(), atol=1e-12)
    assert refusal(desk(paid.as_returns(), "returns", "ewma").post, event).code == "missing_table"


@pytest.mark.parametrize("simple", [True, False])
@pytest.mark.parametrize("ratio", [2, 3, 0.1])
def test_returns_of_no_stated_type_get_the_split_that_fits_either(desk, simple, ratio):
    """The day is a quiet one. A log return of 2 for 1 on a day that gains 2.6% is a simple return of 3 for 1."""
    day = -1 - int(np.abs(PRICES.returns()[:-10:-1]).max(axis=1).argmin())
    book = desk(PRICES.times("S001", slice(day, None), 1 / ratio).as_returns(simple=simple), "returns", "ewma")
    split = advised_events(refusal(book.value_at_risk))[0]
    assert split["ratio"] == ratio
    assert_allclose(book.post(split).returns(), PRICES.as_returns(simple=simple).values, atol=1e-12)


def test_findings_are_confirmed_together_by_code_or_by_date(desk):
    prices = PRICES.times("S000", slice(200, None), 0.5).times("S001", slice(300, None), 0.5).times("S002", 400, 1.3)
    book = desk(prices.times("S003", slice(300, None), 3), model="ewma")

    def gaps():
        return np.isnan(book.returns()).sum(axis=0).tolist()

    assert gaps() == [1, 1, 2, 1]
    book.post({"kind": "confirm", "date": PRICES.day(300)})
    assert gaps() == [1, 0, 2, 0]
    book.post({"kind": "confirm", "code": "spike"})
    assert gaps() == [1, 0, 0, 0]
    book.post({"kind": "confirm", "code": "probable_split", "date": PRICES.day(0), "end": PRICES.day(199)})
    assert gaps() == [1, 0, 0, 0] and refusal(book.post, {"kind": "confirm"}).code == "invalid_value"


@pytest.mark.parametrize("date", ["1999-06-01", "2062-06-01"])
def test_a_split_far_outside_the_panel_is_refused(desk, date):
    error = refusal(desk(PRICES, model="ewma").post, {"kind": "split", "asset": "S000", "date": date, "ratio": 2})
    assert error.code == "invalid_date" and PRICES.day(0) in error.detail


def test_strict_refuses_a_finding_in_the_last_five_rows_and_stale_data(desk):
    today = np.busday_offset("today", np.arange(-459, 1), roll="backward")
    for age, code in ((4, "suspect_data"), (5, None)):
        book = desk(
            Prices(PRICES.assets, today, PRICES.times("S002", slice(-1 - age, None), 0.78).values), model="ewma"
        )
        assert book.value_at_risk(["S000"], strict=True) > 0
        assert refusal(book.value_at_risk, strict=True).code == code if code else book.value_at_risk(strict=True)
    assert refusal(desk(PRICES, model="ewma").value_at_risk, strict=True).code == "stale_data"


def test_the_return_after_a_stale_run_covers_it_and_the_one_after_wrong_values_does_not(desk):
    stale = PRICES.times("S001", slice(-3, None), 1.1).put("S001", slice(-7, -3), PRICES.column("S001")[-8])
    sent, right = stale.as_returns(), desk(stale, model="ewma").volatility()
    assert desk(sent[:-9], "returns", "ewma").append_daily(sent[-9:]).volatility() == pytest.approx(right, rel=5e-3)
    small = PRICES.as_returns().times("S001", slice(-45, -15), 0.01)
    book = desk(small, "returns", "ewma")
    before = book.volatility()
    book.post({"kind": "ignore", "asset": "S001", "date": small.day(-45), "end": small.day(-16)})
    assert book.volatility() == pytest.approx(before, rel=1e-9)


def eventful(seed):
    """A late listing, blank cells, a halt, holidays, a hole, and a fault in every asset but the last."""
    generator, prices = np.random.default_rng(seed), simulated_prices(420, 6, seed)
    split, spike, frozen, slip, halt, hole = generator.integers(305, 400, 6)
    prices = prices.times("S000", slice(split, None), 1 / generator.choice([1.5, 2, 7, 0.2]))
    prices = prices.times("S001", spike, generator.choice([0.7, 1.3, 10])).times("S003", slice(slip, None), 100)
    prices = prices.put("S002", slice(frozen, frozen + 8), prices.column("S002")[frozen - 1])
    values = prices.put("S004", slice(halt, halt + 12), np.nan).put("S005", slice(150), np.nan).values
    values[generator.random(values.shape) < 0.01] = np.nan
    values[generator.integers(2, 410, 4)] = np.nan
    return Prices(prices.assets, prices.dates, values)[np.delete(np.arange(420), np.arange(hole, hole + 6))]


@pytest.mark.parametrize("table", ["prices", "returns"])
@pytest.mark.parametrize("seed", [0, 1, 21, 28])
def test_a_ragged_history_with_faults_gives_one_forecast_however_it_arrives(api, seed, table):
    rows = eventful(seed) if table == "prices" else eventful(seed).as_returns(100)
    cuts = [290, *sorted(np.random.default_rng(seed).choice(np.arange(291, len(rows)), 25, replace=False)), len(rows)]
    pieces, updated = (
        ServiceDesk(api, rows[:290], table, "dcc", settings=NO_REFITS),
        LibraryDesk(rows[:290], table, "dcc"),
    )
    at_once = ServiceDesk(api, rows[:290], table, "dcc", settings=NO_REFITS).append(rows[290:])
    for first, last in pairwise(cuts):
        if not np.isnan(rows.values[first:last]).all():
            pieces.append(rows[first:last])
            updated.append(rows[first:last])
    assert_same(at_once, pieces, updated)
    api.post(f"{pieces.model}/fits")
    assert_same(ServiceDesk(api, rows, table, "dcc"), pieces, LibraryDesk(rows, table, "dcc"))


def assert_same(first, *others):
    expected = first.forecast()
    for found in (one.forecast() for one in others):
        assert found["excluded"] == list(expected["excluded"]) and list(found["assets"]) == expected["assets"]
        assert_allclose(found["covariance"], expected["covariance"], rtol=1e-6)


def test_three_repeats_are_a_gap_while_they_go_on_and_are_real_once_they_have_ended(desk):
    prices = PRICES.put("S001", slice(-4, -1), PRICES.column("S001")[-5])
    book = desk(prices[:-4], model="ewma").append_daily(prices[-4:-1])
    assert np.isnan(book.returns()[-3:, 1]).all()
    assert (book.append(prices[-1:]).returns()[-4:-1, 1] == 0).all()
    assert book.volatility() == pytest.approx(desk(prices, model="ewma").volatility(), rel=5e-3)
