"""A rate has differences, and a yield is never taken for a price."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import InputError, Panel, backtest, fit, risk
from models_core.data import vocabulary
from tests.support import world

PRICES = world.prices()
RATES = {"attributes": world.attributes()}


@pytest.mark.parametrize(("units", "size"), [("decimal", 1), ("percent", 100)])
@pytest.mark.parametrize("frequency", [None, "weekly"])
def test_a_rate_s_return_is_the_change_in_its_level_as_a_decimal(units, size, frequency):
    assert (PRICES.BUND < 0).any()
    found = Panel.from_frame(prices=PRICES, **RATES, units=units, frequency=frequency).to_pandas()
    levels = PRICES.resample("W-FRI").last() if frequency else PRICES
    assert_allclose(found[["BUND", "NOTE"]], levels[["BUND", "NOTE"]].diff().dropna() / [100, 1e4] * size, atol=1e-13)


def test_a_rate_s_range_is_its_high_less_its_low():
    close = PRICES[["BUND"]]
    panel = Panel.from_frame(ohlc={"open": close, "high": close + 0.03, "low": close - 0.02, "close": close}, **RATES)
    assert_allclose(panel.ranges, 0.0005)
    with pytest.raises(InputError, match="between low and high"):
        Panel.from_frame(ohlc={"open": close, "high": close - 0.03, "low": close - 0.05, "close": close}, **RATES)


@pytest.mark.parametrize(("asset", "quote"), [("BUND", "decimal"), ("BUND", "basis_points"), ("NOTE", "percent")])
def test_a_wrong_quote_is_refused(asset, quote):
    with pytest.raises(InputError, match=f"{asset}.*'quote'"):
        Panel.from_frame(prices=PRICES, attributes=world.attributes(**{asset: {"quote": quote}}))


def test_a_quote_is_inferred_only_where_no_other_could_be_meant():
    described = [{"asset": "NOTE", "kind": "rate"}]
    assert Panel.from_frame(prices=PRICES[["NOTE"]] / 100, attributes=described).attributes.quote == {"NOTE": "percent"}
    for size in (1, 10_000):
        with pytest.raises(InputError, match="attribute 'quote'"):
            Panel.from_frame(prices=PRICES[["NOTE"]] / size, attributes=described)


def test_among_returns_a_rate_s_changes_are_in_the_panel_s_units():
    changes = Panel.from_frame(prices=PRICES, **RATES).to_pandas()[["US1", "BUND", "NOTE"]]
    held = [{"asset": "NOTE", "dv01": 1}]
    for size in (1, 100):
        found = risk(fit(Panel.from_frame(changes * size, **RATES), "sample"), holdings=held, method="parametric")
        assert found.volatility == pytest.approx(PRICES.NOTE.diff().std(), rel=0.01)
    with pytest.raises(InputError, match=r"0\.0001 for a basis point"):
        Panel.from_frame(changes * [1, 1, 1e4], **RATES)


def test_a_slip_in_a_rate_is_a_spike_and_a_rate_has_no_split():
    table = PRICES.copy()
    table.loc["2024-06-12", "NOTE"] += 100
    panel = Panel.from_frame(prices=table, **RATES)
    assert "NOTE (spike, 2024-06-12)" in panel.warnings[-1].detail and np.nanmax(np.abs(panel.returns[:, -1])) < 0.002
    with pytest.raises(InputError, match="A rate has no split"):
        Panel.from_frame(
            prices=PRICES, **RATES, events=[{"kind": "split", "asset": "NOTE", "date": "2024-06-12", "ratio": 2}]
        )


@pytest.mark.parametrize("name", ["10 Yr", "3-month bill", "Bund yield", "EURIBOR 6M", "Rendite 10J", "US 10Y", "2Y"])
@pytest.mark.parametrize("shift", [0, -4])
def test_a_column_that_says_it_is_a_yield_is_refused_and_the_fix_works(name, shift):
    table = PRICES[["US1"]].assign(**{name: PRICES.NOTE / 100 + shift})
    with pytest.raises(InputError, match="kind=rate") as refusal:
        Panel.from_frame(prices=table)
    assert_allclose(
        Panel.from_frame(prices=table, **refusal.value.fix).returns[:, 1], np.diff(PRICES.NOTE) / 1e4, atol=1e-13
    )


def test_a_symbol_that_may_be_a_yield_is_withheld_until_it_has_a_kind():
    table = PRICES[["US1"]].assign(DE10Y=PRICES.NOTE / 100)
    model = fit(panel := Panel.from_frame(prices=table), "ewma")
    assert [(one.asset, one.reason) for one in model.forecast().excluded] == [("DE10Y", "unknown_kind")]
    for refused in (lambda: risk(model, {"DE10Y": 1e7}), lambda: backtest(panel, ["ewma"], window=590)):
        with pytest.raises(InputError, match="kind=rate"):
            refused()
    fund = Panel.from_frame(prices=table, attributes=[{"asset": "DE10Y", "kind": "price"}])
    assert fit(fund, "ewma").forecast().assets == ("US1", "DE10Y")


def test_shares_and_funds_are_no_yields():
    names = ["BP", "BP.L", "OAS", "YLD", "3M", "High Yield", "Dividend Yield", "0050", "130A.T", "S1", "Exchange Rate"]
    assert vocabulary.yield_headings(names) == []
    fund = PRICES[["US1"]].assign(**{"Treasury 7-10 Year": PRICES.US2 + 50})
    assert Panel.from_frame(prices=fund).attributes.like_yields == ()


def test_an_update_must_read_its_rates_as_the_fit_did():
    table = PRICES[["US1", "NOTE"]]
    model = fit(Panel.from_frame(prices=table[:-5], **RATES), "ewma")
    with pytest.raises(InputError, match="same 'attributes'"):
        model.update(Panel.from_frame(prices=table[-6:]))
    assert model.update(Panel.from_frame(prices=table[-6:], **RATES)).as_of == "2024-12-20"


def test_attributes_may_be_a_frame_with_tags_exposures_and_aliases():
    columns = {"Currency": ["usd", "GBp"], "sector": ["NA", None], "value": [0.5, np.nan], "aliases": ["A; B", None]}
    panel = Panel.from_frame(prices=PRICES[["US1", "UK1"]], attributes=pd.DataFrame(columns, index=["us1", "UK1"]))
    assert panel.attributes.of("UK1") == {"currency": "GBX"}
    assert panel.attributes.of("US1") == {
        "currency": "USD",
        "tags": {"sector": "NA"},
        "exposures": {"value": 0.5},
        "aliases": ["A", "B"],
    }
    last = panel[-1:].to_pandas()
    model = fit(panel[:-1], "ewma")
    assert_allclose(
        model.update(last.rename(columns={"US1": "B"})).forecast().covariance, model.update(last).forecast().covariance
    )
