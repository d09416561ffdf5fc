"""Replays and historical risk against a ledger of the prices, and shocks to groups."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import FittedModel, InputError, Panel, fit, risk, stress
from tests.support import sectors, world

MARKET = sectors.market()
PRICES = world.with_holidays(world.prices(), filled=False)
HOLDINGS = [
    *(
        {"asset": name, "amount": amount}
        for name, amount in zip(world.STOCKS, [9e5, -4e5, 3e5, 2e5, 5e5, -2e5], strict=True)
    ),
    {"asset": "FUT", "amount": -3e5},
    {"cash": "EUR", "amount": 1e6},
    {"asset": "BUND", "dv01": 900, "currency": "USD"},
    {"asset": "NOTE", "dv01": -400},
]
HELD = {"S0000": 1e6, "S0001": -4e5, "S0002": 2e5}
YEAR = ["2023-06-30", "2024-06-28"]


def ledger(start, end, horizon=None):
    """The dollar book's profit over every run of so many rows, or over them all."""
    marks = world.in_dollars(PRICES.ffill())[start:end].assign(**{"cash:EUR": lambda table: table.EURUSD})
    returns, changes = marks.pct_change(horizon := horizon or len(marks) - 1), marks.diff(horizon)
    profits = sum(line["amount"] * returns[line.get("asset", "cash:EUR")] for line in HOLDINGS[:8])
    return (profits - 900 * 100 * changes.BUND + 400 * changes.NOTE).to_numpy()[horizon:]


@pytest.fixture(scope="module", params=[False, True], ids=["no calendars", "calendars"])
def of_world(request):
    return fit(Panel.from_frame(prices=PRICES, attributes=world.attributes(request.param)), "ewma")


def with_prices(change, model="ewma", **options):
    prices = MARKET.prices.copy()
    change(prices)
    return fit(replace(MARKET, prices=prices).panel(**options), model, inference=False), prices


def test_a_replay_is_the_ledger_s_profit(of_world):
    days = np.random.default_rng(0).integers(5, len(PRICES), (40, 2))
    for start, end in [
        *PRICES.index[np.sort(days).ravel()].to_numpy().astype("M8[D]").reshape(-1, 2),
        ("2023-12-29", "2024-01-02"),
        ("2024-05-03", "2024-05-06"),
    ]:
        found = stress(of_world, period=[start, end], holdings=HOLDINGS, currency="USD")
        assert found.profit == pytest.approx(ledger(str(start), str(end))[0], rel=1e-9)
        assert found.period == [str(start), str(end)] and "history_filled" not in {one.code for one in found.warnings}


@pytest.mark.parametrize(("horizon", "confidence"), [(1, 0.99), (10, 0.975)])
def test_a_historical_value_at_risk_is_numpy_s_quantile_of_the_ledger(of_world, horizon, confidence):
    found = risk(
        of_world,
        holdings=HOLDINGS,
        currency="USD",
        method="historical",
        period=YEAR,
        horizon=horizon,
        confidence=confidence,
    )
    profits = ledger(*YEAR, horizon)
    assert (found.value_at_risk, found.volatility) == pytest.approx(
        (-np.quantile(profits, 1 - confidence), profits.std()), rel=1e-9
    )
    assert sum(found.value_at_risk_contributions.values()) == pytest.approx(found.value_at_risk)
    assert (found.method, found.period, found.paths) == ("historical", YEAR, None)
    assert found.value_at_risk < found.expected_shortfall < -profits.min()


@pytest.mark.parametrize(
    "panel",
    [
        lambda prices: Panel.from_frame(100 * prices.pct_change()[1:], units="percent", return_type="simple"),
        lambda prices: Panel(returns=np.log(prices).diff()[1:]),
        lambda prices: Panel.from_frame(prices=prices, frequency="weekly"),
        lambda prices: Panel.from_frame(
            prices=prices.set_axis(prices.index + pd.to_timedelta(960 + np.arange(600) % 2, "m"))
        ),
    ],
    ids=["simple", "plain", "weekly", "times"],
)
def test_every_kind_of_panel_replays_alike(panel):
    found = stress(fit(panel(MARKET.prices), "ewma"), period=[pd.Timestamp("2023-07-01").date(), "2024-06-30"])
    assert_allclose(list(found.returns.values()), MARKET.prices.loc[YEAR[1]] / MARKET.prices.loc[YEAR[0]] - 1)


def test_a_period_may_span_the_whole_panel_and_no_more():
    fitted, (first, last) = fit(MARKET.panel(), "ewma"), MARKET.prices.index[[0, -1]]
    whole = stress(fitted, period=[first, last + pd.Timedelta(days=2)])
    assert whole.returns["S0000"] == pytest.approx(MARKET.prices.S0000[last] / MARKET.prices.S0000[first] - 1)
    for period in (
        [first - pd.offsets.BDay(), last],
        [first, last + pd.offsets.BDay()],
        YEAR[::-1],
        ["2024-06-28", "2024-06-30"],
    ):
        with pytest.raises(InputError) as refusal:
            stress(fitted, period=period)
        assert refusal.value.code == "invalid_period"


def test_rows_outside_the_fit_come_from_the_window():
    panel = MARKET.panel()
    stored = FittedModel.from_bytes(fit(panel[-100:], "ewma").to_bytes())
    for fitted in (stored, fit(panel[-100:], "ewma")):
        with pytest.raises(InputError, match="window=panel"):
            stress(fitted, period=YEAR)
        assert stress(fitted, period=YEAR, window=panel).returns == stress(fit(panel, "ewma"), period=YEAR).returns


@pytest.mark.parametrize("model", ["ewma", "factor"])
@pytest.mark.parametrize(
    ("blank", "filled"),
    [
        (slice("2023-09-28"), 65),
        (slice("2023-05-01", "2023-09-28"), 65),
        (slice("2024-06-25", "2024-08-01"), 4),
        (slice("2024-01-01", "2024-03-01"), 0),
    ],
)
def test_an_asset_with_no_history_gets_its_conditional_mean(model, blank, filled):
    """One is not listed yet, two are halted across an end of the period, and one inside it, which a ledger covers."""

    def change(prices):
        prices.loc[blank, "S0000"] = np.nan

    fitted, prices = with_prices(change, model)
    found, covariance = stress(fitted, period=YEAR, positions=HELD), fitted.forecast().covariance
    logs = np.log(prices if filled else prices.ffill())[YEAR[0] : YEAR[1]].diff()[1:]
    means = logs.iloc[:, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    assert found.returns["S0000"] == pytest.approx(np.expm1(logs.S0000.fillna(means).sum()))
    assert [
        (one.assets, f"S0000 ({filled})" in one.detail) for one in found.warnings if one.code == "history_filled"
    ] == [(("S0000",), True)] * bool(filled)


def test_a_bad_price_is_passed_over():
    def change(prices):
        prices.loc["2024-02-01", "S0000"] *= 0.4

    fitted, prices = with_prices(change)
    panel = replace(MARKET, prices=prices).panel()
    cut = fit(panel[: int(panel.dates.searchsorted(np.datetime64("2024-02-02")))], "ewma")
    assert abs(stress(cut, period=["2024-01-31", "2024-02-01"]).returns["S0000"]) < 0.05
    clean = MARKET.prices[list(HELD)][YEAR[0] : YEAR[1]].copy()
    found = stress(fitted, period=YEAR, positions=HELD)
    assert found.profit == pytest.approx((clean.iloc[-1] / clean.iloc[0] - 1) @ list(HELD.values()))
    assert "S0000 (spike, 2024-02-01)" in found.warnings[0].detail
    clean.loc["2024-02-01", "S0000"] = clean.loc["2024-01-31", "S0000"]
    assert risk(fitted, HELD, period=YEAR).value_at_risk == pytest.approx(
        -np.quantile(clean.pct_change()[1:] @ list(HELD.values()), 0.01)
    )


def test_a_held_move_that_may_be_a_split_is_refused_until_an_event_says_which():
    def change(prices):
        prices.loc["2024-02-01":, "S0000"] /= 2

    fitted, halved = with_prices(change)
    for ask in (stress, risk):
        with pytest.raises(InputError, match="S0000 on 2024-02-01") as refusal:
            ask(fitted, period=YEAR, positions=HELD)
    assert stress(fitted, period=["2024-02-01", "2024-03-01"], positions=HELD).profit
    assert abs(stress(fitted, period=["2024-01-31", "2024-02-01"], positions={"S0001": 1}).returns["S0000"]) < 0.05
    for event, prices in zip(re.findall("{.*?}", refusal.value.detail), (halved, MARKET.prices), strict=True):
        found = stress(with_prices(change, events=[json.loads(event)])[0], period=YEAR, positions=HELD)
        assert found.returns["S0000"] == pytest.approx(prices.S0000[YEAR[1]] / prices.S0000[YEAR[0]] - 1)


def test_a_period_too_short_for_its_tail_is_refused_with_a_level_that_it_shows():
    fitted, period = fit(MARKET.panel(), "ewma"), ["2024-01-02", "2024-03-28"]
    with pytest.raises(InputError, match="62 returns") as refusal:
        risk(fitted, HELD, period=period)
    assert (
        refusal.value.fix == {"confidence": 0.98}
        and risk(fitted, HELD, period=period, **refusal.value.fix).method == "historical"
    )
    for options in (
        {"method": "historical"},
        {"period": YEAR, "method": "parametric"},
        {"period": YEAR, "seed": 1},
        {"period": YEAR, "annualize": True},
    ):
        with pytest.raises(InputError, match=r"'period'|'seed'|'annualize'"):
            risk(fitted, HELD, **options)


@pytest.mark.parametrize("model", ["ewma", "factor"])
def test_a_group_s_equally_weighted_book_earns_its_shock(model):
    fitted = fit(MARKET.panel(), model, inference=False)
    found = stress(fitted, {"Sector:g0": -0.3, "size:L": 0.1, "S0003": -0.5})
    returns, books = (
        np.array(list(found.returns.values())),
        np.array([np.arange(30) % 3 == 0, np.arange(30) >= 20, np.arange(30) == 3]),
    )
    assert books @ returns / books.sum(axis=1) == pytest.approx([-0.3, 0.1, -0.5], abs=1e-11)
    logs, pulls = np.log1p(returns), fitted.forecast().covariance @ books.T
    assert_allclose(logs, pulls @ np.linalg.solve(books @ pulls, books @ logs), atol=1e-10)


def test_a_group_of_rates_is_shifted_and_an_asset_s_name_goes_before_a_group_s():
    curve = {"tags": {"curve": "all"}}
    described = world.attributes(BUND=curve, NOTE=curve, US1={"aliases": ["currency:EUR"]})
    fitted = fit(Panel.from_frame(prices=world.prices(), attributes=described), "ewma")
    returns = stress(fitted, {"curve:all": 0.01, "currency:EUR": -0.2, "currency:JPY": 0.1}, currency="USD").returns
    assert (returns["BUND"] + returns["NOTE"], returns["US1"], returns["JP1"]) == pytest.approx((0.02, -0.2, 0.1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shocks": {"sector:G9": -0.1}}, "G0, G1, G2"),
        ({"shocks": {"country:DE": -0.1}}, "names no asset, and no group"),
        ({"shocks": {"sector:G0": -0.1, "sector:g0": -0.2}}, "no room"),
        ({"shocks": {"sector:G0": -0.5, "S0000": 20}}, "no room"),
        ({"shocks": {"S0000": -0.1}, "period": YEAR}, "either"),
        ({}, "either"),
    ],
)
def test_shocks_that_cannot_hold_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        stress(fit(MARKET.panel(), "ewma"), **options)


def test_a_book_of_nothing_has_no_historical_risk():
    assert risk(fit(MARKET.panel(), "ewma"), {"S0000": 0}, period=YEAR).value_at_risk == 0
