"""Units, calendars, gaps, types of return and repeated rows, with no option given, in the service and the library."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError, Panel, fit, risk
from models_core.data import Table, infer_units
from tests.app.test_doubtful_values import refusal
from tests.support import shared
from tests.support.book import Book, Prices, codes, real_prices, simulated_prices
from tests.support.desks import LibraryDesk, frame_of

PRICES = simulated_prices(400, 5)
RETURNS = PRICES.as_returns(100)


def walk(dates, daily, seed=0):
    """Prices whose returns have exactly these standard deviations."""
    moves = np.random.default_rng(seed).standard_normal((len(dates), len(daily)))
    moves = (moves - moves.mean(axis=0)) / moves.std(axis=0) * daily
    return Prices(tuple(f"A{number}" for number in range(len(daily))), dates, 100 * np.exp(moves.cumsum(axis=0)))


def weekdays(count, week="1111100"):
    return np.busday_offset("2015-01-01", np.arange(count), roll="forward", weekmask=week)


def coin():
    table = shared.frame("raw/coingecko_sol-usd-max.csv")
    dates = np.array([text[:10] for text in table[:, 0]], dtype="datetime64[D]")
    return Prices(("SOL",), dates, table["price"].to_numpy()[:, None]).until("2021-06-30").as_returns()


@pytest.mark.parametrize(
    ("make", "units"),
    [
        (coin, "decimal"),
        (lambda: walk(weekdays(500), [0.0001, 0.001, 0.012]).as_returns(100), "percent"),
        (lambda: walk(weekdays(500), [0.0001, 0.0002, 0.0003, 0.003]).as_returns(100), "percent"),
        (lambda: walk(weekdays(500), [0.001]).as_returns(10_000), "basis_points"),
    ],
)
def test_units_that_could_be_others_give_a_forecast_but_no_money(api, desk, make, units):
    rows = make()
    error = refusal(lambda: desk(rows, "returns", "ewma").value_at_risk())
    assert error.code == "ambiguous_units" and "'units'" in error.detail
    right = desk(rows, "returns", "ewma", units=units)
    if desk is LibraryDesk:
        found = risk(fit(frame_of(rows), "ewma"), dict.fromkeys(rows.assets, 1e6), units=units)
        assert found.money["value_at_risk"] == pytest.approx(right.value_at_risk(), rel=1e-9)
    else:
        found = api.post("/v1/forecast", rows.json("returns") | {"spec": {"model": "ewma"}})
        assert_allclose(found["volatility"], right.forecast()["volatility"], rtol=1e-9)


def test_bills_in_percent_are_not_taken_for_a_stock_in_decimals():
    returns = 0.012 + 0.015 * np.random.default_rng(0).standard_normal((500, 1))
    found = [infer_units({"returns": Table(np.arange(500), ("A",), part)}, 252) for part in (returns, returns - 0.012)]
    assert [one.ambiguous for one in found] == [True, False]


@pytest.mark.parametrize(
    ("name", "units"),
    [
        *((f"{name}/returns.csv.gz", "decimal") for name in ("dji30", "etf18", "stocks25", "sp500_2013_2018")),
        *((f"{name}/returns.csv", "percent") for name in ("dmbp", "nss_dow10", "us30_derived", "tech3_15min")),
        *((f"{name}/realized_covariance.csv.gz", "percent") for name in ("nss_dow10", "us30_derived")),
        ("nss_dow10/returns_open_to_close.csv", "percent"),
        ("tech3_15min/realized_covariance.csv", "percent"),
        ("spy_banks6/realized_covariance.csv.gz", "decimal"),
        ("raw/ken_french_49_industry_monthly.CSV", "percent"),
    ],
)
def test_real_data_get_their_units(api, name, units):
    assert api.upload([("file", shared.path(name))], 200, dry_run="true")["units"] == units


def test_scattered_blanks_cost_no_date_and_raise_no_volatility(desk):
    prices = walk(weekdays(1000), [0.01] * 50)
    prices.values[1:-1][np.random.default_rng(1).random((998, 50)) < 0.0025] = np.nan
    book = desk(prices, model="sample")
    assert len(book.returns()) == 999 and np.mean(list(book.volatility().values())) == pytest.approx(0.01, rel=0.005)


def test_markets_with_their_own_holidays_have_the_risk_of_their_own_sessions(desk):
    prices = real_prices("global8/prices.csv.gz")[-1500:]
    book = desk(prices, model="sample")
    for asset, yearly in book.volatility(annualize=True).items():
        own = np.diff(np.log(prices.column(asset)[~np.isnan(prices.column(asset))]))
        assert yearly == pytest.approx(own.std() * np.sqrt(252), rel=0.03)
        assert book.volatility()[asset] == pytest.approx(own.std(), rel=0.03)


@pytest.mark.parametrize("table", ["prices", "returns"])
@pytest.mark.parametrize(("week", "sessions"), [("1111111", 365), ("1111001", 252)])
def test_each_asset_has_its_own_week_and_its_own_year(desk, table, week, sessions):
    parts = walk(weekdays(1000), [0.01]), walk(weekdays(200 * week.count("1"), week), [0.03], 1)
    parts = parts if table == "prices" else [part.as_returns() for part in parts]
    dates = np.union1d(*(part.dates for part in parts))
    values = np.column_stack([Table(one.dates, one.assets, one.values).on_dates(dates).values for one in parts])
    book = desk(Prices(("STOCK", "OTHER"), dates, values), table, "sample")
    assert book.volatility() == pytest.approx({"STOCK": 0.01, "OTHER": 0.03}, rel=0.01)
    right = {"STOCK": 0.01 * 252**0.5, "OTHER": 0.03 * sessions**0.5}
    assert book.volatility(annualize=True) == pytest.approx(right, rel=0.01)
    stated = desk(Prices(("STOCK", "OTHER"), dates, values), table, "sample", periods_per_year=100)
    assert stated.volatility(annualize=True) == pytest.approx({"STOCK": 0.1, "OTHER": 0.3}, rel=0.01)


@pytest.mark.parametrize("first", range(5))
def test_sessions_from_sunday_to_thursday_make_a_year_of_252(desk, first):
    book = desk(walk(weekdays(105, "1111001")[first : 101 + 2 * first], [0.01]), model="sample")
    assert book.volatility(annualize=True)["A0"] / book.volatility()["A0"] == pytest.approx(252**0.5)


@pytest.mark.parametrize("table", ["prices", "returns"])
@pytest.mark.parametrize("holes", [[395], [300, 395], [134, 395]], ids=["once", "twice", "yearly"])
def test_a_hole_is_the_same_in_one_upload_and_in_pieces(desk, table, holes):
    """Only a closure that comes again a year later is a holiday, and so one period."""
    kept = np.delete(np.arange(400), [hole - day for hole in holes for day in range(6)])
    rows = PRICES[kept] if table == "prices" else PRICES[kept].as_returns()
    whole, pieces = desk(rows, table, "ewma"), desk(rows[:-4], table, "ewma").append_daily(rows[-4:])
    assert pieces.volatility() == pytest.approx(whole.volatility(), rel=5e-3)
    spans = Panel.from_frame(**{table: frame_of(rows)}).spans
    assert (spans[-4] == (1 if holes[0] == 134 else 7)).all()


def test_a_quiet_day_is_stored(desk):
    rows = walk(weekdays(300), [0.005, 0.005, 0.005, 0.01, 0.025]).as_returns(100)
    rows.values[-1] = [-0.011, 0.010, 0.27, -0.007, 1.74]
    rows.values[-3] = 0.001, -0.002, 0.001, 0.003, 0.002
    book = desk(rows[:-3], "returns", "ewma").append_daily(rows[-3:])
    assert book.forecast()["as_of"] == rows.day(-1) and book.withheld() == []


@pytest.mark.parametrize("day", ["2008-10-10", "2020-03-12", "2020-03-16"])
def test_a_crash_is_stored_however_calm_the_panel_began(desk, day):
    rows = real_prices("etf18/returns.csv.gz").select(["AGG", "PBJ", "XLP", "XLU"]).until(day)
    book = desk(rows[:150], "returns", "ewma", units="decimal").append(rows[150:-1]).append(rows[-1:])
    assert book.forecast()["as_of"] == day


def test_new_rows_are_measured_against_the_latest_ones_too(desk):
    rows = walk(weekdays(400), [0.001] * 4).as_returns()
    rows.values[200:] *= np.linspace(1, 10, 199)[:, None]
    rows.values[-1] = -0.05
    book = desk(rows[:200], "returns", "ewma").append(rows[200:-1]).append(rows[-1:])
    assert book.forecast()["as_of"] == rows.day(-1)


def test_a_short_row_without_a_date_is_not_applied_twice_in_a_row(desk):
    rows = Prices(RETURNS.assets[:2], RETURNS.dates, RETURNS.values[:, :2].round(2))
    book = desk(rows[:-1], "returns", "ewma", dated=False).append(rows[-1:]).append(rows[-1:])
    assert book.forecast()["as_of"] == 399


def test_rows_without_dates_are_never_applied_twice(desk):
    right = desk(RETURNS[:-2], "returns", "ewma", dated=False).append(RETURNS[-2:-1]).value_at_risk()
    book = desk(RETURNS[:-2], "returns", "ewma", dated=False)
    for rows in (*[RETURNS[-2:-1]] * 3, RETURNS[:-1], RETURNS[-3:-2], RETURNS[:-2]):
        assert book.append(rows).value_at_risk() == right and book.forecast()["as_of"] == 398
    book.append(RETURNS)
    assert book.forecast()["as_of"] == 399
    assert book.value_at_risk() == pytest.approx(desk(RETURNS, "returns", "ewma").value_at_risk(), rel=1e-3)


def test_a_price_that_comes_back_is_a_new_row_and_a_corrected_history_is_a_conflict(api):
    book = Book(api, {"assets": ["A"], "prices": [[10.0], [10.1], [10.2]]})
    assert book.append({"assets": ["A"], "prices": [[10.1]]})["rows"] == 3
    book, corrected = Book(api, RETURNS[:-1].json("returns") | {"dates": None}), RETURNS.put("S000", 200, 0.5)
    assert book.append(corrected.json("returns") | {"dates": None}, 409)["code"] == "row_conflict"


def test_yesterday_s_returns_under_today_s_date_are_refused_or_left_out(desk):
    stale = Prices(RETURNS.assets, RETURNS.dates, RETURNS.values[[*range(397), 396, 398]].round(2))
    book = desk(stale[:-2], "returns", "ewma")
    before = book.value_at_risk()
    assert refusal(book.append, stale[-2:-1]).code == "repeated_row" and book.value_at_risk() == before
    right = desk(stale[np.arange(399) != 397], "returns", "ewma").value_at_risk()
    assert desk(stale, "returns", "ewma").value_at_risk() == right
    right = desk(stale[np.arange(399) != 397], "returns", "ewma").forecast()["covariance"]
    assert np.sum(book.append(stale[-2:]).forecast()["covariance"]) ** 0.5 == pytest.approx(
        np.sum(right) ** 0.5, rel=1e-3
    )


def test_a_day_on_which_nothing_moves_twice_is_no_copy(desk):
    rows = Prices(RETURNS.assets, RETURNS.dates, RETURNS.values.copy())
    rows.values[-2:] = 0, 0, 0.1, 0, 0
    assert desk(rows[:-1], "returns", "ewma").append(rows[-1:]).forecast()["as_of"] == rows.day(-1)


@pytest.mark.parametrize(("frequency", "whole", "later"), [("weekly", "07-02", "07-06"), ("monthly", "06-30", "07-13")])
def test_a_part_of_a_period_is_no_row(desk, frequency, whole, later):
    books = [desk(PRICES.until(f"2021-{day}"), model="ewma", frequency=frequency) for day in (whole, later)]
    assert books[1].forecast()["as_of"] == f"2021-{whole}" and books[1].value_at_risk() == books[0].value_at_risk()


def test_a_week_joins_the_forecast_with_its_last_row_or_a_blank_one(api):
    book = Book(api, PRICES.until("2021-07-02"), "ewma", frequency="weekly")
    week = PRICES.until("2021-07-09")[-5:]
    assert "blank row for 2021-07-09 with missing=keep" in codes(book.append(week[:4]))["partial_period"]["detail"]
    assert book.forecast()["as_of"] == "2021-07-02" and "partial_period" in codes(book.forecast())
    book.append(Prices(week.assets, week.dates[4:], np.full((1, 5), np.nan)), missing="keep")
    assert book.forecast()["as_of"] == "2021-07-09" and "partial_period" not in codes(book.forecast())
    assert_allclose(book.returns()[-1], np.log(week.values[3] / PRICES.until("2021-07-02").values[-1]))


def test_rows_that_are_months_already_are_whole_on_any_day():
    rows = walk(np.arange("2015-01", "2020-01", dtype="datetime64[M]").astype("datetime64[D]"), [0.05])
    assert len(Panel.from_frame(prices=frame_of(rows), frequency="monthly")) == 59


def test_simple_returns_are_converted_for_log_ones(desk):
    log, simple = (PRICES.times("S000", -1, 0.93).as_returns(simple=kind) for kind in (False, True))
    book, twin = (desk(log[:-1], "returns", "ewma") for _ in range(2))
    book.append(simple[-1:], return_type="simple")
    assert book.value_at_risk() == pytest.approx(twin.append(log[-1:]).value_at_risk(), rel=1e-12)


def test_a_panel_says_its_own_type_of_return_to_an_update():
    simple = PRICES.as_returns(simple=True)
    fitted = fit(Panel.from_frame(frame_of(simple[:-1]), return_type="simple"), "ewma")
    found = fitted.update(Panel.from_frame(prices=frame_of(PRICES[-2:]))).forecast()
    assert_allclose(found.covariance, fitted.update(frame_of(simple[-1:])).forecast().covariance, rtol=1e-12)
    assert "return_type_converted" in [one.code for one in found.warnings]
    with pytest.raises(InputError, match="Did you mean 'simple'"):
        fitted.update(frame_of(simple[-1:]), return_type="simpel")


def test_returns_are_made_monthly_only_once_their_type_is_known(desk):
    rows = real_prices("etf18/returns.csv.gz").select(["XLF"]).until("2008-10-31")
    assert "return_type=simple" in refusal(desk, rows, "returns", "ewma", frequency="monthly").detail
    book = desk(rows, "returns", "ewma", frequency="monthly", return_type="simple")
    assert book.returns()[-1, 0] == pytest.approx(-0.219, abs=1e-3)
