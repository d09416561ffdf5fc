"""Made-up files that are easy to misread. Each is read rightly, or refused with advice that works."""

import io
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal

from models_core import Panel, fit
from tests.support.files import advised, codes, dataset, read, refusal
from tests.support.service import unique

CASES = Path(__file__).with_name("cases")


def text(name):
    return (CASES / "prices" / name).read_text()


def frame(name):
    return pd.read_csv(io.StringIO(text(name)), index_col=0, parse_dates=True, dtype={"symbol": str})


def served(name, table="file", **options):
    found = read((CASES / "prices" / name).read_bytes(), table, name, **options)
    return found.panel, codes(found)


def in_python(name, table="prices", **options):
    panel = Panel.from_frame(**{table: frame(name)}, **options)
    return panel, [notice.code for notice in panel.warnings]


both_ways = pytest.mark.parametrize("way", [served, in_python])


def on(panel, date):
    return panel.returns[panel.dates == np.datetime64(date)][0]


def correlation(panel, one=0, other=1):
    return pd.DataFrame(panel.returns).corr().iloc[one, other]


@both_ways
@pytest.mark.parametrize(
    ("name", "rows", "date", "returns", "warning"),
    [
        ("dividend_not_in_adjusted.csv", 59, "2026-12-21", [0.008006], "dividends_applied"),
        ("capital_gain_counted_twice.csv", 119, "2026-12-17", [0.005266], "dividends_applied"),
        ("additive_adjusted.csv", 299, "2025-11-07", [-0.038057], "dividends_applied"),
        ("weekly_extra_row.csv", 29, "2026-12-14", [-0.013280, 0.043513], "repeated_rows"),
        ("long_mixed_codes.csv", 7, "2026-12-23", [0.009261, -0.002224, 0.005179], "units_inferred"),
        ("two_zones.csv", 59, "2026-12-23", [-0.017405, -0.008458], "dates_shifted"),
        ("berlin_in_utc.csv", 29, "2026-12-23", [-0.005452, 0.017529], "dates_shifted"),
        ("one_ticker_bars.csv", 69, "2026-12-23", [-0.005337], "units_inferred"),
        ("weekends_filled.csv", 396, "2026-12-25", [-0.015744, -0.014625], "weekends_dropped"),
    ],
)
def test_the_service_and_the_library_give_the_right_returns(way, name, rows, date, returns, warning):
    panel, warnings = way(name)
    assert len(panel) == rows and warning in warnings and not np.isnan(panel.returns).any()
    assert_allclose(on(panel, date), returns, atol=1e-6)
    assert_allclose(panel.returns, served(name)[0].returns)


@pytest.mark.parametrize(
    ("name", "assets", "rows", "end", "last", "per_year"),
    [
        ("contents_sheet_first.xlsx", 1, 11, "2026-12-23", 0.003525, 252),
        ("excel_swapped_dates.xlsx", 1, 249, "2025-12-31", 0.004785, 252),
        ("klines_ms_then_us.csv", 1, 89, "2025-02-15", 0.005728, 365),
        ("two_series_one_symbol.csv", 2, 79, "2026-12-30", -0.022907, 252),
        ("stamps_and_labels.json", 1, 109, "2026-04-03", 0.016213, 252),
    ],
)
def test_files_without_a_frame_like_them(name, assets, rows, end, last, per_year):
    panel = (found := read((CASES / "prices" / name).read_bytes(), "file", name)).panel
    assert (len(panel.assets), len(panel), str(panel.dates[-1])) == (assets, rows, end)
    assert (panel.returns[-1, 0], found.schema.periods_per_year) == (pytest.approx(last, abs=1e-6), per_year)
    assert panel.returns[:, 0].std() < 0.03


def prices_of(rows=120, seed=0):
    values = 50 * np.exp(np.random.default_rng(seed).normal(0, 0.01, (rows, 2)).cumsum(axis=0))
    return pd.DataFrame(values.round(4), pd.bdate_range("2025-01-01", periods=rows, name="date"), ["AAA", "BBB"])


PRICES = prices_of()
RETURNS = np.diff(np.log(PRICES.to_numpy()), axis=0)


@pytest.mark.parametrize("sort", [False, True])
def test_days_and_months_that_a_spreadsheet_swapped_are_put_back(sort):
    swapped = PRICES.set_axis(
        [day.replace(day=day.month, month=day.day) if day.day < 13 else day for day in PRICES.index]
    )
    swapped = swapped.sort_index() if sort else swapped
    for panel in (read(swapped.to_csv()).panel, Panel.from_frame(prices=swapped)):
        assert_allclose(panel.returns, RETURNS)


def test_sorting_must_make_prices_smoother():
    wrong = PRICES.set_axis(PRICES.index[np.arange(120).reshape(8, 15).T.ravel()])
    assert "2025-01-02 follows" in refusal(read, wrong.to_csv()).detail
    assert_allclose(read(PRICES.sample(frac=1, random_state=0).to_csv()).panel.returns, RETURNS)


@pytest.mark.parametrize("columns", [["Close", "Dividends"], ["Close", "Adj Close", "Dividends"]])
@pytest.mark.parametrize("adjusted", [False, True])
def test_a_dividend_counts_once_whether_or_not_the_close_allows_for_it(columns, adjusted):
    whole = PRICES["AAA"]
    close = whole * np.where((np.arange(120) >= 60) & (not adjusted), 0.92, 1)
    file = pd.DataFrame({"Close": close, "Adj Close": close, "Dividends": 0.08 * whole * (np.arange(120) == 60)})
    assert_allclose(read(file[columns][::-1].to_csv(), "file").panel.returns[:, 0], RETURNS[:, 0], atol=1e-12)


def test_an_adjusted_close_that_is_another_series_is_refused_and_the_advice_works():
    file = PRICES.set_axis(["Close", "Adj Close"], axis=1)
    error = refusal(read, file.to_csv())
    assert error.code == refusal(Panel.from_frame, prices=file).code
    assert_allclose(read(file.to_csv(), columns=advised(error)).panel.returns[:, 0], RETURNS[:, 0])


def test_futures_rolls_are_breaks():
    rolls = [{"kind": "break", "asset": "HOGS", "date": f"2026-{day}"} for day in ("06-29", "08-26", "10-23", "12-22")]
    panel = in_python("futures_rolls.csv", events=rolls)[0]
    assert fit(panel).forecast().volatility[0] == pytest.approx(0.0121, rel=0.05)


@both_ways
@pytest.mark.parametrize("name", ["negative_price.csv", "negative_price_short.csv"])
def test_a_negative_price_is_refused_and_a_gap_serves(way, name):
    error = refusal(way, name)
    assert error.code == "invalid_price" and "blank" in error.detail and "returns" not in error.detail
    last = np.log(frame(name)["OIL"].to_numpy()[-2:])
    assert read(text(name).replace("-11.4", ""), "file").panel.returns[-1, 0] == pytest.approx(last[1] - last[0])


@both_ways
def test_columns_in_different_units_are_refused(way):
    assert "different units" in refusal(way, "stock_and_yield_bp.csv", "returns").detail
    assert read((frame("stock_and_yield_bp.csv") * [1, 1e-4]).to_csv(), "returns").schema.units == "decimal"
    bills = pd.DataFrame({"STOCK": 300 * RETURNS[:, 0], "BILLS": 0.015 + RETURNS[:, 1]}, PRICES.index[1:])
    assert read(bills.to_csv(), "returns").schema.units == "percent"


@both_ways
def test_a_monthly_fund_among_daily_prices(way):
    assert "frequency=monthly" in refusal(way, "one_asset_monthly.csv").detail
    months = np.log(frame("one_asset_monthly.csv").resample("ME").last()).diff()[1:-1]
    assert_allclose(way("one_asset_monthly.csv", frequency="monthly")[0].returns[: len(months)], months)


def test_months_that_are_dated_by_their_starts_and_by_their_ends():
    files = [("file", name, text(name)) for name in ("month_start_AAA.csv", "month_end_BBB.csv")]
    assert "frequency=monthly" in refusal(dataset, *files).detail
    panel = dataset(*files, frequency="monthly").panel
    assert (len(panel), correlation(panel)) == (59, pytest.approx(0.83, abs=0.01))
    assert_allclose(panel._per_period().returns.std(axis=0, ddof=1) * 12**0.5, [0.193, 0.226], atol=1e-3)


@both_ways
def test_zeros_before_a_listing_are_a_gap(way):
    panel = way("zeros_before_listing.csv", "returns")[0]
    assert np.isnan(panel.returns[:, 2]).sum() == 340 and correlation(panel, 0, 2) == pytest.approx(0.6, abs=0.1)
    blank = frame("zeros_before_listing.csv")
    blank.iloc[:340, 2] = np.nan
    assert_allclose(fit(panel).forecast().covariance, fit(blank).forecast().covariance)


@pytest.mark.parametrize("name", ["thirty_seconds_three_digits.csv", "thirty_seconds_dash.csv"])
def test_thirty_seconds_are_refused_and_decimals_serve(name):
    assert "32nds" in refusal(served, name).detail
    decimals = re.sub(r",(\d+)['-](\d\d)0?", lambda found: f",{int(found[1]) + int(found[2]) / 32}", text(name))
    assert read(decimals).panel.returns[-1, 0] == pytest.approx(-0.003022, abs=1e-6)


def test_a_thousands_separator_must_be_proved_or_given():
    days = "date\tA\n2024-01-02\t{}\n2024-01-03\t{}\n"
    for cells, mark, right in ((("113'200", "113'100"), ".", 113_100), (("998", "1.002"), ",", 1002)):
        assert "decimal" in refusal(read, days.format(*cells)).detail
        assert read(days.format(*cells), decimal=mark).tables["prices"].values[-1, 0] == right
    assert read(days.format("113'200", "113'900")).tables["prices"].values[-1, 0] == 113_900


def test_two_series_at_nearly_one_price_are_refused_and_the_advice_works():
    long = pd.concat({"NSE": PRICES["AAA"], "BSE": PRICES["AAA"] + 0.01}, names=["Venue"]).rename("Close").reset_index()
    error = refusal(read, data := long.assign(Symbol="AAA").to_csv(index=False))
    assert "duplicates=" not in error.detail and read(data, columns=advised(error)).panel.assets == (
        "AAA NSE",
        "AAA BSE",
    )
    assert "duplicates=" not in refusal(read, long.drop(columns="Venue").to_csv(index=False)).detail


def test_captions_without_a_year_are_no_dates():
    assert "no year" in refusal(read, "label,A\nApr 27,1.5\nApr 28,1.6\nApr 29,1.7\n").detail
    assert str(read("label,A\nApr-17,1.5\nMay-17,1.6\nJun-17,1.7\n").panel.dates[-1]) == "2017-06-30"


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("start", ["1979-06-25", "1969-12-20", "1975-01-06"])
def test_early_unix_times(start, unit):
    days = np.append(np.datetime64(start) + np.arange(30), np.datetime64("1980-01-02" if start < "1970" else "1976"))[
        : 30 + (start < "1970")
    ]
    data = "timestamp,A\n" + "".join(f"{86_400 * unit * day},{5 + day % 3}.5\n" for day in days.astype(int))
    assert_array_equal(read(data).tables["prices"].dates, days)


@pytest.mark.parametrize("period", ["Dly", "Mth"])
def test_crsp_s_present_headings(period):
    data = f"PERMNO,{period}CalDt,{period}Prc,{period}CumFacPr\n1,2024-01-02,100,2\n1,2024-01-03,-51,1\n"
    assert read(data, "file").panel.returns[0, 0] == pytest.approx(np.log(1.02))
    sent = pd.read_csv(io.StringIO(data), index_col=1, parse_dates=True)
    assert Panel.from_frame(prices=sent).returns.tolist() == [[pytest.approx(np.log(1.02))]]


def test_a_hidden_sheet_is_passed_over_and_a_new_error_is_a_gap():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        for scale in (2, 1):
            (sheet := book.add_worksheet()).write_row(0, 0, ["date", "AAA", "BBB"])
            for row, (day, prices) in enumerate(PRICES[:9].iterrows(), start=1):
                sheet.write_row(row, 0, [str(day.date()), *(prices * scale)])
        sheet.write_formula(3, 1, "=1/0", None, "#DIV/0!")
        sheet.write_formula(5, 2, "=1/0", None, "#NUM!")
        sheet.activate()
        book.worksheets()[0].hide()
    with zipfile.ZipFile(buffer) as sent, zipfile.ZipFile(copy := io.BytesIO(), "w") as changed:
        for name in sent.namelist():
            changed.writestr(name, sent.read(name).replace(b"#DIV/0!", b"#SPILL!").replace(b"#NUM!", b"#GETTING_DATA"))
    right = PRICES[:9].to_numpy().copy()
    right[[2, 4], [0, 1]] = np.nan
    assert_array_equal(read(copy.getvalue()).tables["prices"].values, right)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def test_a_damaged_member_is_refused_and_a_spark_folder_is_one_table():
    data = zipped({"a.csv": PRICES.to_csv()}, zipfile.ZIP_LZMA)
    assert refusal(read, data[:44] + b"\xff" * 20 + data[64:]).code == "unreadable_file"
    parts = {f"t/part-0000{n}-c000.csv": PRICES[["AAA"]][60 * n : 60 * n + 60].to_csv() for n in (1, 0)}
    panel = read(zipped(parts | {"t/_SUCCESS": "", "t/._SUCCESS.crc": "crc"})).panel
    assert panel.assets == ("AAA",) and np.allclose(panel.returns, RETURNS[:, :1])


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("months.parquet", "2024-01-31"),
        ("weeks.feather", "2024-01-12"),
        ("quarters.feather", "2024-03-31"),
        ("weekdays.parquet", "2024-01-11"),
        ("fixed_zone.parquet", "2024-01-09"),
        ("fixed_zone.feather", "2024-01-09"),
    ],
)
def test_periods_and_fixed_zones_of_pandas(name, first):
    table = read((CASES / "pandas" / name).read_bytes()).tables["prices"]
    assert (str(table.dates[0]), table.columns, table.values[-1].tolist()) == (first, ("AAA", "BBB"), [50.2, 20.1])


THREE = PRICES.assign(CCC=prices_of(seed=1)["AAA"])
FIELDS = pd.concat({"Close": THREE, "Volume": (THREE * 0 + 1000).astype(int)}, axis=1, names=["Price", "Ticker"])


@pytest.mark.parametrize(
    "columns",
    [{"price": ["AAA", "BBB"]}, {"close": ["AAA Close", "bbb close"]}, {"price": [2, 3]}, {"a.csv": {"close": [2, 3]}}],
)
def test_columns_can_leave_a_ticker_out(columns):
    panel = read(FIELDS.to_csv(), "file", columns=columns).panel
    assert panel.assets == ("AAA", "BBB") and np.allclose(panel.returns, RETURNS)


def test_each_file_has_its_own_columns_and_the_advice_builds_them_up():
    twins = [PRICES[[name]].assign(x=PRICES[name]).set_axis(["Price", "Last"], axis=1) for name in PRICES]
    files, columns = [("file", f"{name}.csv", one.to_csv()) for name, one in zip(PRICES, twins, strict=True)], None
    for _ in files:
        columns = advised(refusal(dataset, *files, columns=columns))
    assert set(columns) == {"AAA.csv", "BBB.csv"} and np.allclose(
        dataset(*files, columns=columns).panel.returns, RETURNS
    )
    assert "AAA.csv" in refusal(dataset, *files, columns=columns | {"AAA.cvs": {"price": 2}}).detail


@pytest.mark.parametrize("zone", ["localtime", "../UTC", "America"])
def test_a_zone_that_is_none_is_refused(api, zone):
    files = {"file": text("berlin_in_utc.csv")}
    assert (
        "time zone" in api.call("POST", "/v1/panels", 422, data={"name": "a", "timezone": zone}, files=files)["detail"]
    )


@pytest.mark.parametrize("table", ["prices", "ohlc", "realized_covariance"])
@pytest.mark.parametrize("form", ["text/csv", "application/vnd.apache.arrow.file"])
def test_a_panel_s_own_export_is_read_back_as_it_was(api, table, form):
    assets, values = ["@ES", "-X", "'=A", "0050"], np.hstack([PRICES, prices_of(seed=2)])[:30]
    contents = {
        "prices": values.tolist(),
        "ohlc": {
            field: (values + more).tolist() for field, more in (("open", 0), ("high", 1), ("low", -1), ("close", 0))
        },
        "realized_covariance": [np.diag(row / 50).tolist() for row in values],
    }
    body = {"assets": assets, "dates": PRICES.index[:30].astype(str).tolist(), table: contents[table]}
    api.post("/v1/panels", {"name": (first := unique()), **body}, 201)
    export = api.http.get(f"/v1/panels/{first}/tables/{table}", headers={"Accept": form}).content
    api.call("POST", "/v1/panels", 201, data={"name": (second := unique())}, files={table: export})
    assert api.get(f"/v1/panels/{second}/tables/{table}") | {"panel": first} == api.get(
        f"/v1/panels/{first}/tables/{table}"
    ) | {"panel": first}


@pytest.mark.parametrize(
    "name",
    [
        "weekends_filled.csv",
        "weekly_extra_row.csv",
        "two_zones.csv",
        "two_series_one_symbol.csv",
        "dividend_not_in_adjusted.csv",
    ],
)
def test_rows_that_come_a_day_at_a_time_are_read_as_the_whole_file_is(api, name):
    (header, *lines), panel = text(name).splitlines(), unique()
    step = 2 if name.startswith("two") else 1
    api.call("POST", "/v1/panels", 201, data={"name": panel}, files={"file": "\n".join([header, *lines[: -10 * step]])})
    for first in range(len(lines) - 10 * step, len(lines), step):
        api.call("POST", f"/v1/panels/{panel}/rows", files={"file": "\n".join([header, *lines[first : first + step]])})
    assert_allclose(api.get(f"/v1/panels/{panel}/tables/returns")["values"], served(name)[0].returns, atol=1e-5)
    api.call("POST", f"/v1/panels/{panel}/rows", files={"file": text(name)})
    assert_allclose(api.get(f"/v1/panels/{panel}/tables/returns")["values"], served(name)[0].returns, atol=1e-5)


def test_a_monthly_asset_cannot_be_added_to_a_daily_panel(api):
    whole, panel = frame("one_asset_monthly.csv"), unique()
    api.call("POST", "/v1/panels", 201, data={"name": panel}, files={"prices": whole[["AAA", "BBB"]].to_csv()})
    more = {"data": {"add_assets": True}, "files": {"prices": whole.to_csv()}}
    assert api.call("POST", f"/v1/panels/{panel}/rows", 422, **more)["code"] == "mixed_frequencies"


def test_a_stock_s_filled_weekends_are_gaps_beside_a_coin():
    days = pd.date_range("2025-01-01", periods=120, name="date")
    table = pd.DataFrame({"COIN": PRICES["AAA"].to_numpy(), "STOCK": PRICES["BBB"].reindex(days).ffill()}, days)
    assert_array_equal(np.isnan(read(table.to_csv()).tables["prices"].values).T, [[False] * 120, days.weekday > 4])


@pytest.mark.parametrize(
    "given",
    [
        PRICES.map(lambda price: Decimal(str(price))),
        pl.DataFrame(
            {"date": PRICES.index.date, **{name: PRICES[name].astype(str).map(Decimal).tolist() for name in PRICES}}
        ),
        FIELDS.drop(columns="CCC", level=1),
        FIELDS.drop(columns="CCC", level=1).swaplevel(axis=1),
        FIELDS.drop(columns="CCC", level=1).stack(),
        PRICES.rename_axis(columns="name").stack().rename("px").reset_index(),
    ],
    ids=range(6),
)
def test_frames_in_other_shapes(given):
    panel = Panel.from_frame(prices=given)
    assert panel.assets == ("AAA", "BBB") and np.allclose(panel.returns, RETURNS)


def test_a_frame_s_columns_are_judged_by_their_values_unless_they_are_named_as_assets():
    bars = frame("additive_adjusted.csv").iloc[:, :4].set_axis(["qa", "qb", "qc", "qd"], axis=1)
    assert_allclose(Panel.from_frame(prices=bars).returns[:, 0], np.diff(np.log(bars["qd"])))
    assert "ranges" in Panel.from_frame(ohlc=frame("one_ticker_bars.csv"), assets=["AAA"]).tables
    assert "assets=" in refusal(Panel.from_frame, prices=bars[["qb", "qc"]]).detail
    assert Panel.from_frame(prices=bars, assets=["qb", "qc"]).assets == ("qb", "qc")


def test_an_update_is_dated_as_the_fit_s_rows_were():
    returns = np.log(frame("berlin_in_utc.csv")).diff()[1:]
    assert fit(returns[:-1], "ewma").update(returns[-1:]).as_of == "2026-12-23"
    assert str(Panel.from_frame(returns, timezone="UTC").dates[-1]) == "2026-12-22"


def test_a_frame_of_realized_covariances_is_read_as_its_file_is():
    pairs = pd.DataFrame({"A:A": 4.0 + np.arange(120), "B:A": 1.0, "B:B": 2 + PRICES["BBB"] / 50}, PRICES.index)
    panel, file = Panel.from_frame(realized_covariance=pairs), read(pairs.to_csv(), "file").panel
    assert panel.assets == ("A", "B") and panel.realized_covariance[3, 0].tolist() == [7, 1]
    assert_array_equal(panel.realized_covariance, file.realized_covariance)


def test_a_first_row_with_a_word_for_its_price_is_no_title():
    assert "line 2" in refusal(read, text("long_mixed_codes.csv").replace("49.72", "Infinity", 1)).detail


def test_a_dividend_that_the_stored_prices_allow_for_is_not_added_in_an_append(api):
    file, panel = pd.DataFrame({"Close": PRICES["AAA"], "Dividends": 3.0 * (np.arange(120) == 119)}), unique()
    api.call("POST", "/v1/panels", 201, data={"name": panel}, files={"file": file[:-1].to_csv()})
    api.call("POST", f"/v1/panels/{panel}/rows", files={"file": file[-1:].to_csv()})
    assert_allclose(api.get(f"/v1/panels/{panel}/tables/returns")["values"], RETURNS[:, :1])
