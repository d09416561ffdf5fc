"""One small panel, saved in many ways."""

import gzip
import io
import zipfile
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from models_core import InputError
from tests.support.files import codes, dataset, read

DAYS = [date(2024, 1, 11), date(2024, 1, 12), date(2024, 1, 15)]
NAMES, PRICES = ("Société", "LOW"), [[1234.5, 20.25], [1240.125, 20.123456789012], [1236.0, 21.0]]


def text(separator=",", day="{:%Y-%m-%d}", number=repr, end="\n", corner="date"):
    rows = [[corner, *NAMES], *([day.format(d), *map(number, row)] for d, row in zip(DAYS, PRICES, strict=True))]
    return end.join(separator.join(row) for row in rows) + end


def frame():
    return pl.DataFrame(PRICES, schema=NAMES, orient="row").with_columns(Date=pl.Series(DAYS))


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(buffer, far=False):
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "Exported prices")
        sheet = book.add_worksheet("Prices")
        sheet.write(1, 1, "Closing prices")
        for index, row in enumerate([["Dates", *NAMES], *([d, *row] for d, row in zip(DAYS, PRICES, strict=True))]):
            sheet.write_row(3 + index, 1, row)
        if far:
            sheet.write(1_000_000, 16_000, 1)


def archive(buffer):
    with zipfile.ZipFile(buffer, "w") as zipped:
        zipped.writestr("prices.csv", text())


def long(header="Date,Ticker,Close,Volume"):
    rows = (
        f"{d},{name},{value!r},7"
        for d, row in zip(DAYS, PRICES, strict=True)
        for name, value in zip(NAMES, row, strict=True)
    )
    return "\n".join([header, *rows])


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    **{encoding: text().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"ends {end!r}": text(end=end) for end in ("\r\n", "\r", "\n\n", ",\n,,\n")},
    **{f"separator {sign!r}": text(sign) for sign in ("\t", ";", "|", ", ", "   ")},
    **{
        f"dates {day}": text(";", "{:" + day + "}")
        for day in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y"),
            *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT16:00:00Z", "%m/%d/%Y 04:00 PM"),
        )
    },
    "serial dates": text().replace("2024-01-11", "45302").replace("2024-01-12", "45303").replace("2024-01-15", "45306"),
    "decimal commas": text(";", number=continental),
    "quoted decimal commas": text(number=lambda value: f'"{continental(value)}"'),
    "quoted thousands and dollars": text(", ", number=lambda value: f'"${value:,}"'),
    "upper case": text(corner="DATE"),
    "commas after the rows only": text(corner="Tag", end=",\n").replace("LOW,", "LOW"),
    "no corner": text(corner=""),
    "write.table": text(" ").removeprefix("date "),
    "title and footer": "Prices, as of 2024\n2024-01-15\n\n" + text() + "\nSource: a vendor\nMean,1,2\n",
    "declared separator": "sep=;\n" + text(";"),
    "second header": text().replace("LOW\n", "LOW\n,EUR,USD\n"),
    "newest first": "\n".join([text().split("\n")[0], *text().split("\n")[:0:-1]]),
    "row names": "\n".join(f'"{index or ""}",{line}' for index, line in enumerate(text().splitlines())),
    "gap row": text() + "2024-01-16,#N/A,null\n",
    "fields by ticker": text().replace("date,Société,LOW", "Price,Close,Close\nTicker,Société,LOW\nDate,,"),
    "tickers over fields": text().replace("date,Société,LOW", ",Société,LOW\nDates,PX_LAST,PX_LAST"),
    "joined fields": text().replace("Société,LOW", "Société.Close,LOW.Close"),
    "long": long(),
    "long, other words": long("day,name,level,volume").replace(",7", "").replace(",volume", ""),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "zip": written(archive),
    "xlsx": written(workbook),
    "parquet": written(frame().write_parquet),
    "parquet with times": written(frame().cast({"Date": pl.Datetime("ns")}).write_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    table = read(FORMS[form]).tables["prices"]
    assert (table.columns, table.dates.tolist(), table.values.tolist()) == (NAMES, DAYS, PRICES)


@pytest.mark.parametrize(
    ("data", "code", "named"),
    [
        ("", "empty_file", "a.csv"),
        ("date,A\n", "no_rows", "a.csv"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "unreadable_file", "CSV"),
        (FORMS["gzip"][:-12], "unreadable_file", "damaged"),
        ("date,A\n01/02/2024,1\n02/02/2024,2\n", "ambiguous_dates", "date_format"),
        ('date,A\n2024-01-02,"1,234"\n2024-01-03,"1,236"\n', "invalid_number", "Give 'decimal'"),
        ("date;A\n2024-01-02;1,25\n2024-01-03;1.25\n2024-01-04;1,5", "invalid_number", "line 3"),
        (text().replace("20.25", "2O.25"), "invalid_number", "line 2: '2O.25' under LOW"),
        ("date,A\n2024-01-02,about 5\n2024-01-03,5.5\n2024-01-04,6\n", "invalid_number", "line 2"),
        (text().replace("20.25", "inf"), "invalid_number", "line 2"),
        (text().replace(",20.25", ""), "ragged_row", "line 2"),
        (text().replace("20.25", "20,25"), "ragged_row", "line 2"),
        (text().replace("01-12", "13-12"), "invalid_date", "line 3"),
        (text().replace("2024-01-12", "Friday"), "invalid_date", "line 3"),
        (text().replace("2024-01-11", ""), "invalid_date", "line 2"),
        (text().replace("Société", "LOW"), "duplicate_asset", "LOW"),
        (text().replace("01-12", "01-11"), "duplicate_date", "2024-01-11"),
        (long().replace("01-12", "01-11"), "duplicate_date", "line 4"),
        (text().partition("\n")[2], "no_header", "'assets'"),
        ("from,to,A\n2024-01-02,2024-01-03,2.5\n", "unknown_layout", "different dates"),
        ("asset,2024-01-02,2024-01-03,2024-01-04\nA,1,2,3\n", "unknown_layout", "across"),
    ],
)
def test_faults_are_named(data, code, named):
    with pytest.raises(InputError) as refused:
        read(data)
    assert refused.value.code == code and named in refused.value.detail


def test_options_settle_what_is_ambiguous():
    found = read('date,A\n01/02/2024,"1,234"\n02/02/2024,"1,236"\n', date_format="%d/%m/%Y", decimal=",")
    assert (str(found.panel.dates[0]), found.tables["prices"].values[0, 0]) == ("2024-02-02", 1.234)


def test_monthly_returns_with_codes_for_gaps_and_a_second_table():
    data = "Missing is -99.99\n\n  Monthly\n,Food ,Fun  \n192607, 1.5, -99.99\n192608, -2.5, 3.0\n"
    data += "\n  Annual\n,Food ,Fun\n1927,9,9\n"
    found = read(data, "returns", missing="drop_dates")
    assert (found.panel.assets, found.panel.returns.tolist()) == (("Food", "Fun"), [[-2.5, 3.0]])
    assert str(found.panel.dates[0]) == "1926-08-31" and {"other_tables", "missing_code"} <= set(codes(found))


def test_percent_signs_and_accountants_minus():
    found = read("date,A,B\n2024-01-02,(0.5%),\u22121.25%\n2024-01-03,0.25%,1%\n", "returns")
    assert (found.schema.units, found.panel.returns.tolist()) == ("percent", [[-0.5, -1.25], [0.25, 1]])


def test_rows_without_dates_and_time_as_a_fraction_of_a_year():
    assert read("A,B\n0.1,-0.2\n-0.3,0.1\n", "returns").panel.returns.shape == (2, 2)
    assert "dates_dropped" in codes(read("A,B\n,0.5\n0.1,-0.2\n-0.3,0.1\n0.2,0.3\n", "returns", missing="drop_dates"))
    found = read('"","t","A"\n"1",1991.5,10.5\n"2",1991.75,11\n"3",1992,12\n')
    assert (found.panel.assets, found.schema.periods_per_year) == (("A",), 4)


def test_files_of_one_asset_are_aligned_before_they_are_differenced():
    head = "Date,Open,High,Low,Close,Adj Close,Volume\n"
    one = head + "".join(f"2024-01-{day:02},10,14,8,{10 + day / 4},{5 + day / 8},99\n" for day in range(2, 12))
    other = one.replace("2024-01-05,10,14,8,11.25,5.625,99\n", "")
    found = dataset(("ohlc", "X.csv", one), ("ohlc", "dir/Y.csv.gz", other))
    assert found.panel.assets == ("X", "Y") and "gaps_kept" in codes(found)
    assert_allclose(found.panel.returns[2:4], np.log([[11.25 / 11, np.nan], [11.5 / 11.25, 11.5 / 11]]))
    assert_allclose(found.tables["ohlc"].values[0, 0], [5, 7, 4, 5.25])
    for fault, code in ((",14,8,10.5,", "invalid_bar"), (",10,14,8,10.5", "invalid_price")):
        with pytest.raises(InputError, match="on 2024-01-02") as refused:
            read(one.replace(fault, ",14,8,15," if code == "invalid_bar" else ",10,14,0,10.5"), "ohlc")
        assert refused.value.code == code
    with pytest.raises(InputError, match="'prices'"):
        read(one, "returns")


def test_a_late_listing_is_kept_unless_another_choice_is_made():
    data = "date,OLD,NEW\n" + "".join(f"2024-01-{d:02},{d + 0.5},{d + 0.25 if d > 10 else ''}\n" for d in range(1, 21))
    with pytest.raises(InputError, match="NEW"):
        read(data, missing="reject")
    assert read(data).panel.seen("returns").sum(axis=0).tolist() == [19, 9]
    assert read(data, missing="drop_assets").panel.returns.shape == (19, 1)
    assert read(data, missing="drop_dates").panel.returns.shape == (9, 2)


MATRIX, LABELS = np.array([[4.0, -1.0, 0.5], [-1.0, 3.0, -0.2], [0.5, -0.2, 2.0]]), ["A", "B_1", "C"]
LOWER, UPPER, FULL = np.tril_indices(3), np.triu_indices(3), np.nonzero(MATRIX)


def covariances(places, join=None):
    head = (
        ""
        if join is None
        else "date," + ",".join(LABELS[i] + join + LABELS[j] for i, j in zip(*places, strict=True)) + "\n"
    )
    return head + "".join(f"{day}," + ",".join(map(str, MATRIX[places])) + "\n" for day in DAYS)


@pytest.mark.parametrize(
    "data",
    [
        *(covariances(places, join) for places, join in ((LOWER, ":"), (UPPER, "_"), (FULL, "-"))),
        *(covariances(places) for places in (LOWER, UPPER, FULL)),
        "date,asset,asset,value\n"
        + "".join(f"{d},{LABELS[i]},{LABELS[j]},{MATRIX[i, j]}\n" for d in DAYS for i, j in zip(*LOWER, strict=True)),
    ],
)
def test_layouts_of_realized_covariance(data):
    assert_array_equal(read(data, "realized_covariance", assets=LABELS).panel.realized_covariance, [MATRIX] * 3)


def test_an_order_that_the_data_cannot_prove_is_asked_for():
    data = "2024-01-02,9,1,2,2,1,9\n2024-01-03,9,1,2,2,1,9\n"
    with pytest.raises(InputError, match="element_order"):
        read(data, "realized_covariance", assets=LABELS)
    assert (
        read(data, "realized_covariance", assets=LABELS, element_order="lower_rows").panel.realized_variance[0, 1] == 2
    )


def test_rounding_is_repaired_and_tables_are_matched_by_label():
    returns = ("returns", "r.csv", "date,b,A\n2024-01-02,1.5,-1\n2024-01-03,-1.5,1\n")
    realized = ("realized_covariance", "c.csv", "date,A:A,B:A,B:B\n2024-01-02,1,2.00001,4\n2024-01-03,1,0,4\n")
    found = dataset(returns, realized)
    assert found.panel.realized_variance.tolist() == [[4, 1]] * 2
    assert {"realized_covariance_repaired", "names_matched"} <= set(codes(found))


@pytest.mark.parametrize(
    ("data", "limits", "named"),
    [
        (gzip.compress(b"0" * 10**7), {"max_bytes": 10**6}, "BYTES"),
        (text(), {"max_cells": 8}, "CELLS"),
        (text(), {"max_rows": 2}, "ROWS"),
        (text(), {"max_assets": 1}, "ASSETS"),
        (FORMS["parquet"], {"max_cells": 8}, "CELLS"),
        (written(workbook), {"max_cells": 8}, "CELLS"),
    ],
    ids=range(6),
)
def test_limits(data, limits, named):
    with pytest.raises(InputError, match=named) as refused:
        read(data, settings=limits)
    assert refused.value.status == 413


TRADES = "time,symbol,price\n" + "".join(
    f"{datetime(2024, 1, 2 + n // 6, 10, 7 * (n % 6))},{'AB'[n % 2]},{9 + n % 5}\n" for n in range(12)
)
SEEDS = [*FORMS.values(), covariances(LOWER, ":"), covariances(UPPER), TRADES]
PIECES = st.sampled_from(
    [b"", b",", b";", b"\n", b'"', b"-", b"0", b".", b"e999", b":", b" ", b"%", b"/", b"\xff", b"9" * 20]
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(
    st.integers(0, len(SEEDS) - 1),
    st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 30), PIECES | st.binary(max_size=3)), max_size=4),
    st.sampled_from(["file", "prices", "returns", "ohlc", "realized_covariance", "intraday"]),
)
def test_a_damaged_file_gives_a_panel_or_a_refusal(seed, cuts, table):
    data = SEEDS[seed].encode() if isinstance(SEEDS[seed], str) else SEEDS[seed]
    for place, length, piece in cuts:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + length :]
    try:
        panel = read(data, table).panel
    except InputError as error:
        assert error.detail
    else:
        assert (
            not any(np.isinf(panel.table(name)).any() for name in panel.tables) and panel.seen(panel.main_table).any()
        )
