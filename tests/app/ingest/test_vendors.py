"""Real downloads, against values read from them by other means."""

import csv
import re
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from models_core import InputError
from tests.support import shared
from tests.support.files import read


def lines(name, **options):
    return list(csv.reader(shared.path(f"raw/{name}").read_text("latin-1").splitlines(), **options))


def expected(rows, day, columns, number=float, gaps=("null", ".", "", "-99.99")):
    whole = [row for row in rows if not {row[column].strip() for column in columns} & set(gaps)]
    return sorted((day(row[0]), [number(row[column]) for column in columns]) for row in whole)


def dated(form):
    return lambda text: datetime.strptime(text, form).date()


def plain(text):
    return float(re.sub("[$,]", "", text))


def month_end(text):
    return (dated("%Y%m")(text) + timedelta(31)).replace(day=1) - timedelta(1)


def workbook_rows():
    sheet = zipfile.ZipFile(shared.path("raw/bloomberg_weekly.xlsx")).read("xl/worksheets/sheet1.xml").decode()
    return [cells for row in sheet.split("<row ")[2:] if (cells := re.findall("<v>(.*?)</v>", row))]


ISO = date.fromisoformat
VENDORS = {
    "yfinance_multi_ticker.csv": ("AAPL", "SPY", lambda name: expected(lines(name)[3:], ISO, [1, 2, 3])),
    "yahoo_null_rows_DAX.csv": (None, None, lambda name: expected(lines(name)[1:], ISO, [5])),
    "investing_com_sp500_dayfirst.csv": (None, None, lambda n: expected(lines(n)[1:], dated("%d/%m/%Y"), [1], plain)),
    "nasdaq_com_AAPL.csv": (None, None, lambda name: expected(lines(name)[1:], dated("%m/%d/%Y"), [1], plain)),
    "ken_french_49_industry_monthly.CSV": (
        "Agric",
        "Other",
        lambda n: expected(lines(n)[12:], month_end, range(1, 50)),
    ),
    "fred_DEXUSEU.csv": ("DEXUSEU", "DEXUSEU", lambda name: expected(lines(name)[1:], ISO, [1])),
    "nbp_semicolon_decimal_comma.csv": (
        *("1THB", "1XDR"),
        lambda n: expected(
            lines(n, delimiter=";")[2:-4], dated("%Y%m%d"), range(1, 36), lambda t: float(t.replace(",", "."))
        ),
    ),
    "r_write_csv_EuStockMarkets.csv": ("DAX", "FTSE", lambda name: expected(lines(name)[1:], int, range(2, 6))),
    "bloomberg_weekly.xlsx": (
        *("S&P 500", "Bond"),
        lambda _: expected(workbook_rows(), lambda t: date(1899, 12, 30) + timedelta(float(t)), range(1, 10)),
    ),
}


@pytest.mark.parametrize("name", VENDORS)
def test_assets_dates_and_values(name):
    first, last, rows = VENDORS[name]
    kind, stem = "returns" if "french" in name else "prices", name.removesuffix(".csv")
    table = read(shared.path(f"raw/{name}").read_bytes(), kind, name, missing="drop_dates").tables[kind]
    assert (table.columns[0], table.columns[-1]) == (first or stem, last or stem)
    assert list(zip(table.dates.tolist(), table.values.tolist(), strict=True)) == rows(name)


def test_505_stocks_with_gaps_under_each_choice():
    data = shared.path("sp500_2013_2018/prices.csv.gz").read_bytes()
    complete = shared.frame("sp500_2013_2018/returns.csv.gz")
    found = read(data, missing="drop_assets").panel
    assert list(found.assets) == complete.columns[1:]
    doubted = np.isnan(found.returns)
    np.testing.assert_allclose(found.returns[~doubted], complete[:, 1:].to_numpy()[~doubted], atol=1e-6)
    assert doubted.sum() < 60
    assert len(read(data, missing="drop_dates").panel.assets) == 505
    assert read(data).panel.returns.shape == (1258, 505)
    with pytest.raises(InputError, match="APTV"):
        read(data, missing="reject")


@pytest.mark.parametrize(
    ("name", "table", "rows", "first", "last", "last_return"),
    [
        ("coingecko_sol-usd-max.csv", "prices", 1739, "2020-04-12", "2025-01-14", -0.028414110),
        ("netease_600519_gbk.csv", "ohlc", 1280, "2015-12-10", "2021-03-15", -0.025267185),
        ("nse_ADANIPORTS.csv", "ohlc", 739, "2017-01-03", "2020-01-01", 0.031334507),
        ("metatrader_EURUSD1440.csv", "ohlc", 2047, "2005-08-11", "2013-06-26", -0.0048272627),
        ("binance_klines_BTCUSDT_daily.csv", "ohlc", 193, "2020-01-02", "2020-07-12", -0.0024678386),
        ("investing_com_pt_ibovespa.csv", "ohlc", 501, "2023-07-03", "2025-07-04", 0.0023813585),
        ("polygon_AAPL_hourly.csv", "ohlc", 5, "2021-12-02", "2021-12-08", 0.011293045),
        ("alpha_vantage_AAPL.json", "ohlc", 99, "2018-08-29", "2019-01-22", -0.011544510),
        ("legacy_SP500.xls", "ohlc", 502, "2018-07-19", "2020-07-16", -0.0034119152),
    ],
)
def test_one_asset_among_many_columns(api, name, table, rows, first, last, last_return):
    files, options = [("file", shared.path(f"raw/{name}"))], {"encoding": "gb18030"} if "gbk" in name else {}
    assert not options or "gb18030" in api.upload(files, 422)["detail"]
    panel = api.upload(files, **options)
    assert (len(panel["assets"]), panel["rows"], panel["start"], panel["end"]) == (1, rows, first, last)
    assert table in panel["tables"]
    returns = api.get(f"/v1/panels/{panel['name']}/tables/returns", start=last)["values"]
    assert returns == [[pytest.approx(last_return, abs=1e-9)]]
