"""Small made-up files in the layouts of real ones, each sent with no option. They all hold the same prices."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError
from tests.support.files import codes, read

CASES = Path(__file__).with_name("cases")
LAST_RETURNS = [-0.009756, 0.014599]
ASSETS = {
    "compustat.csv": ("AAA",),
    "crsp_quote_midpoint.csv": ("AAA", "BBB"),
    "crsp_split.csv": ("AAA", "BBB"),
    "datastream.csv": ("AAA", "BBB"),
    "dates_for_each_security.csv": ("AAA US Equity", "BBB LN Equity"),
    "japanese_bars.csv": ("japanese_bars",),
    "names_by_case.csv": ("AAA", "Café"),
    "one_bad_bar.csv": ("one_bad_bar",),
    "pandas.feather": ("AAA", "BBB"),
    "pandas.json": ("AAA", "BBB"),
    "short_header.csv": ("AAA", "BBB"),
    "tokyo_midnight_in_utc.csv": ("AAA", "BBB"),
    "two_files.zip": ("AAA", "BBB"),
    "unknown_language_bars.csv": ("unknown_language_bars",),
}


def case(name, table="file", **options):
    return read((CASES / name).read_bytes(), table, name, **options)


def detail(found, code):
    return next(notice.detail for notice in found.notices if notice.code == code)


@pytest.mark.parametrize("name", ASSETS)
def test_each_gives_its_assets_and_their_returns(name):
    found = case(name)
    last = found.panel.returns[-1]
    assert (found.panel.assets, len(found.panel), str(found.panel.dates[-1])) == (ASSETS[name], 7, "2024-03-20")
    assert_allclose(
        np.log1p(last) if found.schema.return_type == "simple" else last, LAST_RETURNS[: len(last)], atol=1e-6
    )


def test_the_answer_says_what_each_column_was():
    assert case("crsp_split.csv").files[0]["columns"] == {
        **{"date": "date", "TICKER": "asset", "RET": "return"},
        **dict.fromkeys(["PERMNO", "PRC", "VOL"], "ignored"),
    }
    assert list(case("datastream.csv").files[0]["columns"].values()) == ["date", *["adjusted_close"] * 2, "ignored"]
    assert "names_merged" in codes(case("names_by_case.csv"))


def test_each_security_keeps_its_own_dates():
    panel = case("dates_for_each_security.csv").panel
    row, asset = np.argwhere(~panel.seen("returns"))[0]
    assert (str(panel.dates[row]), panel.assets[asset]) == ("2024-03-13", "BBB LN Equity")


def test_local_midnights_in_utc_take_a_time_zone_or_are_corrected_with_a_warning():
    told = case("tokyo_midnight_in_utc.csv", timezone="Asia/Tokyo")
    assert str(told.panel.dates[-1]) == "2024-03-20" and "dates_shifted" not in codes(told)
    assert "dates_shifted" in codes(case("tokyo_midnight_in_utc.csv"))
    assert str(case("tokyo_midnight_in_utc.csv", timezone="UTC").panel.dates[-1]) == "2024-03-19"


@pytest.mark.parametrize("table", ["file", "prices"])
def test_a_bad_bar_is_named_whichever_field_the_file_came_in(table):
    assert "2024-03-14" in detail(case("one_bad_bar.csv", table), "bad_bars")


@pytest.mark.parametrize("table", ["file", "ohlc"])
def test_a_bad_bar_is_refused_or_made_a_gap(table):
    with pytest.raises(InputError, match=r"2024-03-14.*bad_bars=gap"):
        case("one_bad_bar.csv", table, bad_bars="reject")
    found = case("one_bad_bar.csv", table, bad_bars="gap")
    assert "2024-03-14" in detail(found, "bad_bars")
    assert (len(found.panel), found.panel.seen("ranges").sum()) == (7, 6)


@pytest.mark.parametrize("table", ["file", "returns"])
def test_levels_that_cross_zero_are_not_returns(table):
    with pytest.raises(InputError, match="differences as 'returns'"):
        case("spread_through_zero.csv", table)
    rows = [line.split(",") for line in (CASES / "spread_through_zero.csv").read_text().split()[1:]]
    steps = np.diff(np.array([row[1:] for row in rows], dtype=float), axis=0)
    data = "date,A,B\n" + "".join(f"{row[0]},{a},{b}\n" for row, (a, b) in zip(rows[1:], steps, strict=True))
    assert_allclose(read(data, "returns").panel.returns, steps)
