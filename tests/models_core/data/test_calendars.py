"""Calendars, held against exchange-calendars' own sessions and against dates that can be looked up."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models_core import InputError, Panel, fit, risk
from models_core.library.portfolios import ViewOptions, view_of
from tests.support import world

PRICES = world.prices()
BLANK, FILLED = (world.with_holidays(PRICES, filled) for filled in (False, True))
DESCRIBED = world.attributes(calendars=True)


def panel_of(table, **options):
    return Panel.from_frame(prices=table, attributes=[one for one in DESCRIBED if one["asset"] in table], **options)


def codes(found):
    return {one.code for one in found.warnings}


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_a_price_that_repeats_on_a_holiday_is_no_return_and_a_holiday_is_no_gap(frequency):
    blank, filled = (panel_of(table, frequency=frequency) for table in (BLANK, FILLED))
    assert_array_equal(filled.returns, blank.returns)
    assert (blank.spans == 1).all() and (filled.spans == 1).all() and "gaps_kept" not in codes(blank)


def test_a_return_of_zero_on_a_holiday_is_none_in_a_panel_and_in_an_update():
    zeros, described = np.log(FILLED[list(world.STOCKS)]).diff().dropna(), DESCRIBED[:6]
    panel = Panel.from_frame(zeros, attributes=described)
    assert_allclose(panel.returns, panel_of(BLANK[list(world.STOCKS)]).returns[-len(panel) :], atol=1e-12)
    first = fit(panel[:300], "ewma")
    later = zeros[zeros.index > first.as_of]
    assert_allclose(first.update(later).forecast().covariance, first.update(panel[300:]).forecast().covariance)


def test_a_missed_session_is_a_gap_that_the_next_return_covers():
    table = BLANK[["US1", "US2"]].dropna().drop(pd.Timestamp("2024-07-03"))
    table.loc["2024-11-27", "US2"] = np.nan
    panel = panel_of(table)
    spans = pd.DataFrame(panel.spans, panel.dates)
    assert spans[(spans != 1).any(axis=1)].T.to_dict("list") == {
        pd.Timestamp("2024-07-05"): [2, 2],
        pd.Timestamp("2024-11-29"): [1, 2],
    }
    assert {"periods_missed", "gaps_kept"} <= codes(panel)


def test_one_market_s_holidays_are_no_rows_and_a_long_one_is_no_frozen_run():
    dates = pd.bdate_range("2018-06-01", "2019-06-28")
    table = PRICES[["US1", "US2"]].iloc[: len(dates)].set_axis(dates)
    table = table[world.is_session("XTKS", dates)].reindex(dates).ffill()
    assert "frozen" in Panel.from_frame(prices=table).warnings[-1].detail
    panel = Panel.from_frame(prices=table, calendar="xtks")
    assert_array_equal(panel.dates, dates[world.is_session("XTKS", dates)][1:].to_numpy("datetime64[D]"))
    assert panel.seen("returns").all() and (panel.spans == 1).all() and codes(panel) == {"units_inferred"}


def test_a_price_that_moves_on_holidays_is_kept_with_a_warning():
    panel = panel_of(PRICES)
    assert_array_equal(panel.returns, Panel.from_frame(prices=PRICES, attributes=world.attributes()).returns)
    assert "open_on_holidays" in codes(panel) and (panel.spans == 1).all()


@pytest.mark.parametrize(
    ("missing", "rows"), [("reject", 599), ("drop_assets", 599), ("drop_dates", len(BLANK.dropna()) - 1)]
)
def test_only_drop_dates_drops_holidays(missing, rows):
    for table in (BLANK, FILLED):
        panel = panel_of(table, missing=missing)
        assert (len(panel), len(panel.assets)) == (rows, 12)
    with pytest.raises(InputError, match="1 gaps"):
        panel_of(BLANK.assign(US1=BLANK.US1.drop(BLANK.index[-2])), missing="reject")


def test_each_asset_s_year_has_its_own_sessions():
    found = view_of(fit(panel_of(FILLED), "sample"), ViewOptions(annualize=True, horizon=1)).forecast
    for place, name in enumerate(world.STOCKS):
        own = np.log(BLANK[name].dropna()).diff().dropna()
        sessions = world.is_session(world.CALENDARS[world.STOCKS[name]], pd.bdate_range("2014-12-21", "2024-12-20"))
        assert found.volatility[place] == pytest.approx(own.std() * np.sqrt(sessions.sum() / 10), rel=0.003)


@pytest.mark.parametrize(
    ("assets", "frequency", "until", "horizon", "target"),
    [
        (["US1"], None, "2024-12-26", 3, "2024-12-26"),
        (["US1"], None, "2024-12-25", 2, "2024-12-24"),
        (["US1"], None, "2025-01-10", 12, "2025-01-10"),  # Without the day of mourning, on the 9th.
        (["DE1"], None, "2024-12-27", 2, "2024-12-27"),
        (["US1", "JP1"], None, "2025-01-01", 7, "2024-12-31"),
        (["US1"], "weekly", "2025-04-17", 17, "2025-04-18"),
        (["US1"], "weekly", "2025-01-07", 2, "2025-01-03"),
        (["DE1"], "monthly", "2024-12-30", 1, "2024-12-31"),
    ],
)
def test_until_counts_the_sessions_and_the_answer_has_its_date(assets, frequency, until, horizon, target):
    model = fit(panel_of(BLANK[assets], frequency=frequency), "ewma")
    found = model.forecast(until=until)
    assert (found.horizon, found.target_date, model.forecast(horizon).target_date) == (horizon, target, target)


def test_a_week_ends_on_the_thursday_before_good_friday():
    table = BLANK.loc[:"2024-03-28", ["US1"]]
    assert str(panel_of(table, frequency="weekly").dates[-1]) == "2024-03-29"
    assert str(Panel.from_frame(prices=table, frequency="weekly").dates[-1]) == "2024-03-22"


def test_a_holding_period_has_each_asset_s_own_sessions():
    model = fit(panel_of(BLANK), "sample")
    one, fortnight = model.forecast(), model.forecast(until="2025-01-03", cumulative=True)
    assert fortnight.horizon == 9
    assert_allclose((fortnight.volatility / one.volatility)[[0, 2, 5, 6]] ** 2, [8, 5, 6, 9])
    for method in ("parametric", "simulation"):
        found = risk(model, {"DE1": 1.0}, until="2025-01-03", method=method)
        assert found.volatility == pytest.approx(one.volatility[2] * 5**0.5, rel=0.03)


def test_a_closed_market_lacks_no_value():
    assert "latest_missing" not in codes(fit(panel_of(BLANK[:"2024-07-04"]), "ewma").forecast())
    table = BLANK[:"2024-07-05"].assign(US1=BLANK.US1[:"2024-07-03"])
    (notice,) = fit(panel_of(table), "ewma").forecast().warnings
    assert notice.detail.endswith("US1 (1).")


def test_dates_beyond_a_calendar_get_a_clear_message():
    model = fit(panel_of(BLANK), "ewma")
    with pytest.raises(InputError, match=r"XNYS is known from 1970-01-01 to 2099-12-31.*'horizon'"):
        model.forecast(until="2150-01-01")
    far = model.forecast(30_000)
    assert far.target_date is None and "beyond_calendar" in codes(far)
    old = panel_of(PRICES[["JP1"]].set_axis(pd.bdate_range(end="1996-12-20", periods=600)))
    assert "XTKS is known from 1997-01-01" in old.warnings[0].detail and len(old) == 599


@pytest.mark.parametrize(
    ("options", "until", "code"),
    [
        ({}, "2025-01-10", "no_calendar"),
        ({"calendar": "XNYZ"}, "2025-01-10", "unknown_calendar"),
        ({"calendar": "24/5"}, "2024-12-22", "invalid_date"),
        ({"calendar": "24/5"}, "20250110", "invalid_date"),
    ],
)
def test_an_until_that_cannot_be_counted_is_refused(options, until, code):
    with pytest.raises(InputError) as refusal:
        fit(Panel.from_frame(prices=PRICES[["US1"]], **options), "ewma").forecast(until=until)
    assert refusal.value.code == code


def test_pandas_is_imported_only_once_an_exchange_is_named():
    script = """
import sys, numpy as np, polars as pl, app.main, app.cli
from models_core import Panel, fit
table = pl.DataFrame({"date": np.arange("2024-01-01", "2024-03-01", dtype="M8[D]"), "A": 2 + np.cos(np.arange(60))})
for calendar in ("24/7", "XNYS"):
    fit(Panel.from_frame(prices=table, calendar=calendar), "ewma").forecast(until="2024-04-02")
    print({"pandas", "exchange_calendars"} <= set(sys.modules), "pandas" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "False", "True", "True"], done.stderr
