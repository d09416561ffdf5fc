"""Holdings become exposures: each kind of line, each refusal with its advice, and the sums by group."""

import numpy as np
import pandas as pd
import pytest

from models_core import InputError, Panel, fit, portfolio, risk, stress
from tests.support import world

PRICES = world.prices()
CHANGES = {"US1": {"aliases": ["US0001"], "tags": {"sector": "Banks"}}, "DE1": {"tags": {"Sector": "Banks"}}}
MODEL = fit(Panel.from_frame(prices=PRICES, attributes=world.attributes(**CHANGES)), "sample")
VOLATILITY = dict(zip(MODEL.assets, MODEL.forecast().volatility, strict=True))
EURO = PRICES.EURUSD.iloc[-1]
PROXIED = {"asset": "PRIVATE", "quantity": 5, "price": 9, "proxy": "US1"}


def measured(*holdings, **options):
    return risk(MODEL, holdings=list(holdings), **{"currency": "USD", "method": "parametric"} | options)


@pytest.mark.parametrize(
    ("line", "volatility", "net"),
    [
        ({"asset": "us0001", "amount": -100}, 100 * VOLATILITY["US1"], -100),
        ({"asset": "FUT", "quantity": 2, "price": 4000, "multiplier": 25}, 2e5 * EURO * VOLATILITY["FUT"], 2e5 * EURO),
        ({"cash": "EUR", "amount": 100}, 100 * VOLATILITY["EURUSD"], 100),
        ({"cash": "EUR", "amount": 100, "currency": "EUR"}, 100 * EURO * VOLATILITY["EURUSD"], 100 * EURO),
        ({"cash": "USD", "amount": 100}, 0, 100),
        ({"asset": "NOTE", "dv01": 7}, 7 * PRICES.NOTE.diff().std(ddof=0), 0),
        ({"asset": "BUND", "dv01": 7}, 7 * EURO * 100 * PRICES.BUND.diff().std(ddof=0), 0),
        ({"asset": "BUND", "dv01": 7, "currency": "USD"}, 7 * 100 * PRICES.BUND.diff().std(ddof=0), 0),
        ({"asset": "PRIVATE", "amount": 100, "proxy": "US2", "beta": 1.5}, 150 * VOLATILITY["US2"], 100),
    ],
)
@pytest.mark.parametrize("method", ["parametric", "simulation"])
def test_each_kind_of_line_has_its_own_risk_and_worth(line, volatility, net, method):
    found = measured(line, method=method)
    assert found.volatility == pytest.approx(volatility, rel=0.01 if method == "simulation" else 2e-3)
    assert (found.currency, found.net, found.gross) == ("USD", pytest.approx(net), pytest.approx(abs(net)))


def test_a_dv01_loses_when_the_rate_rises_and_its_tail_is_linear():
    assert stress(MODEL, {"NOTE": 0.0001}, holdings=[{"asset": "NOTE", "dv01": 7}]).profit == pytest.approx(-7)
    long, short = (measured({"asset": "NOTE", "dv01": size}, horizon=250) for size in (7, -7))
    assert long.money == pytest.approx(short.money, rel=1e-12)


def test_lines_of_one_asset_add_up_and_a_frame_serves_as_a_list():
    lines = [{"asset": "US1", "amount": 300}, {"asset": "US0001", "quantity": -2, "price": 50}]
    for given in (lines, pd.DataFrame(lines), pd.DataFrame(lines).set_index("asset")):
        found = risk(MODEL, holdings=given)
        assert (found.money, found.currency, found.gross) == (risk(MODEL, {"US1": 200}).money, "USD", 400)


@pytest.mark.parametrize(
    ("line", "words", "mended"),
    [
        ({"asset": "NOTE", "amount": 1e7}, "give 'dv01'", {"asset": "NOTE", "dv01": 1900}),
        ({"asset": "US1", "quantity": 5}, "no 'price'", {"asset": "US1", "quantity": 5, "price": 9}),
        ({"asset": "US1", "dv01": 5}, "is no rate", {"asset": "US1", "amount": 5}),
        (PROXIED, "no known currency", PROXIED | {"currency": "GBX"}),
        ({"amount": 5}, "'asset' or 'cash'", {"cash": "EUR", "amount": 5}),
        ({"asset": "US1", "amount": 5, "quantity": 1}, "just one", {"asset": "US1", "amount": 5}),
        ({"asset": "US1", "amount": 5, "multiplier": 9}, "leave 'price' and", {"asset": "US1", "amount": 5}),
        ({"asset": "US1", "amount": 5, "beta": 2}, "no 'proxy'", {"asset": "US1", "amount": 5, "proxy": "US2"}),
    ],
)
def test_a_line_that_cannot_be_measured_is_refused_and_its_advice_works(line, words, mended):
    with pytest.raises(InputError, match=f"Holding 2.*{words}.*Holding 3") as refusal:
        measured(mended, line, line, uncovered="skip")
    assert refusal.value.code == "invalid_holding" and measured(mended).value_at_risk > 0


@pytest.mark.parametrize(
    "other", [{"asset": "DE1"}, {"asset": "FUT"}, {"cash": "EUR"}, {"asset": "US2", "currency": "EUR"}]
)
def test_money_in_two_currencies_is_refused_without_one(other):
    lines = [{"asset": "US1", "amount": 1}, other | {"amount": 1}]
    for call in (risk, lambda model, **given: stress(model, {"US1": -0.1}, **given)):
        with pytest.raises(InputError, match="several currencies") as refusal:
            call(MODEL, holdings=lines)
        assert call(MODEL, holdings=lines, **refusal.value.fix).currency in ("USD", "EUR")


def test_pence_and_pounds_are_one_currency():
    found = risk(MODEL, holdings=[{"asset": "UK1", "quantity": 100, "price": 900}, {"cash": "GBP", "amount": 100}])
    assert (found.currency, found.net, found.money) == ("GBP", 1000, risk(MODEL, {"UK1": 900}).money)


def test_every_uncovered_line_is_named_at_once_and_may_be_skipped_or_given_a_proxy():
    table = PRICES.drop(columns="USDJPY").assign(US2=PRICES.US2.iloc[:-30])
    model = fit(Panel.from_frame(prices=table, attributes=world.attributes()), "ewma")
    good = {"asset": "DE1", "amount": 100}
    bad = [{"asset": name, "amount": 5} for name in ("NONE", "US2", "JP1")] + [
        {"cash": "CHF", "amount": 5, "currency": "CHF"}
    ]
    with pytest.raises(InputError, match=r"NONE.*US2.*JP1.*cash:CHF.*CHFUSD, JPYUSD") as refusal:
        risk(model, holdings=[good, *bad], currency="USD")
    found = risk(model, holdings=[good, *bad], currency="USD", **refusal.value.fix)
    reasons = ["unknown_asset", "inactive", "no_exchange_rate", "no_exchange_rate"]
    assert [(one.amount, one.reason) for one in found.uncovered] == list(zip([5, 5, 5, None], reasons, strict=True))
    assert (found.money, found.gross) == (risk(model, holdings=[good], currency="USD").money, 100)
    assert "holdings_skipped" in {one.code for one in found.warnings}
    assert risk(model, holdings=[good, *(one | {"proxy": "US1"} for one in bad[:3])], currency="USD").gross == 115
    with pytest.raises(InputError, match="NONE"):
        risk(model, holdings=bad, currency="USD", uncovered="skip")
    with pytest.raises(InputError, match=".*".join(f"LOST{number} " for number in range(60))):
        risk(model, {"DE1": 1} | {f"LOST{number}": 1 for number in range(60)})


BOOK = [
    *({"asset": name, "amount": 1e6 * (-1) ** place} for place, name in enumerate(world.STOCKS)),
    *({"cash": code, "amount": 4e5} for code in ("USD", "EUR")),
    {"asset": "BUND", "dv01": 900},
]


@pytest.mark.parametrize("method", ["parametric", "simulation"])
def test_groups_sum_to_the_totals_and_each_has_its_own_value_at_risk(method):
    found = measured(*BOOK, by=["sector", "currency"], method=method, horizon=5)
    for groups in found.groups.values():
        totals = pd.DataFrame(map(vars, groups.values())).sum().iloc[:4].to_dict()
        assert totals == pytest.approx({"exposure": found.net} | found.money, rel=1e-9)
    assert list(found.groups["sector"]) == ["Banks", "none", "cash"] and found.groups["sector"]["Banks"].exposure == 2e6
    alone = measured(*(BOOK[place] for place in (2, 3, 7, 8)), method=method, horizon=5)
    assert found.groups["currency"]["EUR"].standalone_value_at_risk == pytest.approx(alone.value_at_risk)
    with pytest.raises(InputError, match="Did you mean 'sector'"):
        measured(*BOOK, by=["sectr"])


def test_a_benchmark_is_bought_with_the_worth_and_not_with_a_notional():
    lines = [{"cash": "USD", "amount": 100}, {"asset": "FUT", "amount": 100}]
    assert measured(*lines, benchmark={"FUT": 1}).tracking_error == pytest.approx(0, abs=1e-9)
    matrix = MODEL.forecast(currency="USD").select(["FUT", "DE1"]).covariance
    assert measured(*lines, benchmark={"DE1": 1}).tracking_error == pytest.approx(
        100 * np.sqrt([1, -1] @ matrix @ [1, -1])
    )


def test_a_hedge_takes_a_rate_s_risk_but_no_rate_or_exchange_rate_unasked():
    found = portfolio(MODEL, "hedge", holdings=[{"asset": "NOTE", "dv01": 1}], currency="USD")
    assert list(found.hedge_ratios) == [*world.STOCKS, "FUT"] and "NOTE" not in found.weights
    assert (
        found.unhedged_volatility == pytest.approx(1e4 * VOLATILITY["NOTE"])
        and found.volatility < found.unhedged_volatility
    )
    with pytest.raises(InputError, match="no instrument"):
        portfolio(MODEL, "hedge", positions={"US1": 1}, instruments=["NOTE"])
    with pytest.raises(InputError, match="several currencies"):
        portfolio(MODEL, "hedge", positions={"US1": 1})
