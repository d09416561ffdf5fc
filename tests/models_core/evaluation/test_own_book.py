"""A backtest of holdings, against `risk` and a ledger of the prices."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import InputError, Panel, backtest, fit, risk
from tests.support import sectors, world

MARKET = sectors.market(561, 6)
DATES = MARKET.prices.index.strftime("%Y-%m-%d")[1:]
HELD = {"S0000": 1e6, "S0001": -4e5, "S0002": 2e5}
DESIGN = {"window": 500, "confidences": []}


def run(prices=MARKET.prices, specs="ewma", events=None, **options):
    return backtest(replace(MARKET, prices=prices).panel(events=events), specs, **DESIGN | options)


def lines(held):
    return [{"asset": asset, "amount": amount} for asset, amount in held.items()]


def details(found, code):
    return " ".join(one.detail for one in found.warnings if one.code == code)


def test_each_day_is_the_risk_of_its_window_s_fit_and_the_ledger_s_profit():
    prices = world.with_holidays(world.prices(551), filled=False)
    panel = Panel.from_frame(prices=prices, attributes=world.attributes(calendars=True))
    held = [
        {"asset": "US1", "amount": 1e6},
        {"asset": "UK1", "quantity": 1e5, "price": 900},
        {"cash": "JPY", "amount": 3e5},
        {"asset": "BUND", "dv01": 900},
    ]
    found = backtest(panel, "dcc", window=500, refit_every=25, holdings=held, currency="USD")
    marks, days = world.in_dollars(prices.ffill()), found.to_pandas("books")
    returns = marks.assign(JPY=1 / marks.USDJPY).pct_change()
    profits = (
        1e6 * returns.US1
        + 9e5 * marks.GBPUSD.shift() * returns.UK1
        + 3e5 * returns.JPY
        - 9e4 * marks.EURUSD.shift() * marks.BUND.diff()
    )
    assert days.date.tolist() == prices.index[-50:].strftime("%Y-%m-%d").tolist()
    assert_allclose(days.profit, profits[-50:], rtol=1e-9, atol=1e-6)
    for start in (500, 525):
        fitted = fit(panel[start - 500 : start], "dcc", inference=False)
        for origin in range(start, start + 25, 6):
            own = risk(fitted.update(panel[start:origin]), holdings=held, currency="USD")
            assert (own.method, days.value_at_risk[origin - 500]) == (
                "simulation",
                pytest.approx(own.value_at_risk, rel=1e-9),
            )
    assert (found.currency, found.gross) == ("USD", pytest.approx(1.3e6 + 9e5 * marks.GBPUSD.iloc[-2]))


def test_later_rows_and_the_other_options_change_no_earlier_day():
    changed = MARKET.prices.copy()
    changed.iloc[-20:] *= np.exp(np.random.default_rng(0).normal(0, 0.03, (20, 6)).cumsum(axis=0))
    days, others = (run(prices, "auto", positions=HELD).books[0]["days"] for prices in (MARKET.prices, changed))
    assert days[:-20] == others[:-20] and days[-20]["value_at_risk"] == others[-20]["value_at_risk"]
    assert days[-19]["value_at_risk"] != others[-19]["value_at_risk"]
    sparse = {"origin_every": 25, "horizons": [5], "cumulative": True}
    found = run(specs="auto", positions=HELD, **sparse)
    assert found.books[0]["days"] == days
    assert [one["mean"] for one in found.losses] == pytest.approx(
        [one["mean"] for one in run(specs="auto", **sparse).losses]
    )


def test_each_list_stands_from_its_close_and_actual_profits_are_judged_beside():
    profits = pd.Series(-1e9 * (np.arange(560) % 10 == 0), pd.DatetimeIndex(DATES))
    by_date = {DATES[549]: [], pd.Timestamp(DATES[509]): pd.DataFrame(lines(HELD)), DATES[529]: lines({"S0003": 1e6})}
    found = run(holdings_by_date=by_date, profits=pd.concat([profits, pd.Series({pd.Timestamp("2024-12-14"): 1.0})]))
    (book,), returns = found.books, MARKET.prices.pct_change()[1:]
    assert [day["date"] for day in book["days"]] == list(DATES[510:550])
    expected = [*returns[list(HELD)][510:530] @ list(HELD.values()), *1e6 * returns.S0003[530:550]]
    assert [day["profit"] for day in book["days"]] == pytest.approx(expected)
    assert [day["breach"] for day in book["days"]] == [-day["profit"] > day["value_at_risk"] for day in book["days"]]
    assert [day["actual_breach"] for day in book["days"]] == [True, *[False] * 9] * 4
    assert (book["periods"], book["expected"], book["traffic_light"]) == (40, pytest.approx(0.4), "green")
    assert (book["actual"]["breaches"], book["actual"]["traffic_light"]) == (4, "red")
    assert "2024-12-14" in details(found, "profits_skipped") and "in 40 days, which is green" in found.summary()


def test_a_line_that_some_days_do_not_cover_is_refused_or_skipped_on_those_alone():
    prices = MARKET.prices.copy()
    prices.iloc[:510, 1] = np.nan
    with pytest.raises(InputError, match=r"On some days .* S0001 \(too_few_rows\)") as refusal:
        run(prices, positions=HELD)
    found = run(prices, positions=HELD, **refusal.value.fix)
    others = run(prices, holdings_by_date={DATES[0]: lines(HELD | {"S0001": 0})[::2], DATES[529]: lines(HELD)})
    assert found.books == others.books and len(found.books[0]["days"]) == 60 and not details(found, "days_not_judged")
    assert ([(one.asset, one.reason) for one in found.uncovered], found.gross) == ([("S0001", "too_few_rows")], 1.6e6)
    delisted = [{"kind": "delist", "asset": "S0002", "date": DATES[-4]}]
    with pytest.raises(InputError, match=r"S0002 \(inactive\)"):
        run(positions=HELD, events=delisted)
    days = [
        run(positions=held, events=delisted, uncovered="skip").books[0]["days"]
        for held in (HELD, dict(list(HELD.items())[:2]))
    ]
    assert days[0][-3:] == days[1][-3:] and days[0][-4] != days[1][-4]


def test_a_long_holiday_beside_a_coin_is_no_halt():
    prices = MARKET.prices.iloc[:400, :2].set_axis(pd.date_range(end="2024-02-29", periods=400))
    prices["S0000"] = prices.S0000.where(world.is_session("XSHG", prices.index))
    described = [{"asset": "S0000", "calendar": "XSHG"}, {"asset": "S0001", "calendar": "24/7"}]
    panel = Panel.from_frame(prices=prices, attributes=described)
    found = backtest(panel, "ewma", window=len(panel) - 30, refit_every=30, positions={"S0000": 1e6})
    assert (found.books[0]["periods"], prices.S0000["2024-02-09":"2024-02-18"].count()) == (30, 0)


def test_a_move_in_doubt_neither_hides_a_breach_nor_makes_one():
    prices = MARKET.prices.copy()
    prices.loc[DATES[540] :, "S0000"] /= 2
    found = run(prices, positions=HELD)
    assert found.books[0]["periods"] == 59 and DATES[540] in details(found, "days_not_judged")
    small = run(prices, positions=HELD | {"S0000": 100})
    assert small.books[0]["periods"] == 60 and f"in doubt: {DATES[540]}" in details(small, "suspect_data")
    for event, breach in (
        ({"kind": "confirm"}, True),
        ({"kind": "split", "ratio": 2}, False),
        ({"kind": "break"}, False),
    ):
        settled = run(prices, positions=HELD, events=[event | {"asset": "S0000", "date": DATES[540]}])
        assert settled.books[0]["days"][40]["breach"] == breach and settled.books[0]["periods"] == 60


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"positions": {"S000": 1}}, "no asset 'S000'"),
        (
            {"holdings_by_date": {DATES[0]: lines(HELD), DATES[520]: [{"asset": "S0000"}]}},
            f"holdings of {DATES[520]}: Holding 1",
        ),
        ({"holdings_by_date": {DATES[-1]: lines(HELD)}}, "Nothing is held"),
        ({"holdings_by_date": {"3/4/2024": lines(HELD)}}, "a date like"),
        ({"holdings_by_date": {DATES[0]: lines(HELD), f"{DATES[0]} 00:00": []}}, "twice"),
        ({"holdings_by_date": {DATES[0]: lines(HELD)}, "positions": HELD}, "only one"),
        ({"profits": {DATES[-1]: 1}}, "give 'holdings'"),
        ({"profits": {DATES[0]: 1}, "positions": HELD}, "none of the days"),
        ({"positions": HELD, "in_sample": True}, "'in_sample'"),
    ],
)
def test_what_cannot_be_judged_is_refused_before_any_fit(options, words, monkeypatch):
    monkeypatch.setattr("models_core.library.backtests.walk_forward", None)
    with pytest.raises(InputError, match=words):
        run(**options)


def test_a_position_without_a_name_is_refused():
    for ask in (run, partial(risk, fit(MARKET.panel(), "ewma"))):
        with pytest.raises(InputError, match="has no name"):
            ask(positions=HELD | {"": 1})
