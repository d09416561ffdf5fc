"""Databases' exports, files without a header, and R's tables, in the forms that they take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from models_core import InputError
from tests.support.files import codes, read

DAYS = ["2024-01-11", "2024-01-12", "2024-01-15"]
PRICES = [[50.5, 20.25], [50.75, 19.5], [49.5, 20.5]]


def lines(header, row, separator=","):
    rows = [
        row.format(n=n + 1, day=DAYS[n], digits=DAYS[n].replace("-", ""), a=a, b=b) for n, (a, b) in enumerate(PRICES)
    ]
    return "\n".join([header, *rows]).replace(",", separator)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("AAA,BBB", "{day},{a},{b}"),
        ('"AAA","BBB"', '"{day}",{a},{b}'),
        ("Date,AAA,BBB", "{n},{day},{a},{b}"),
        ('"Date","AAA","BBB"', '"{n}","{day}",{a},{b}'),
        ('"date","AAA","BBB"', '"{n}",{digits},{a},{b}'),
        ("AAA,BBB,when", "{n},{a},{b},{day}"),
        ("AAA,BBB", "{n},{a},{b}"),
        ('"AAA","BBB"', '"{n}",{a},{b}'),
    ],
)
def test_r_s_header_is_one_cell_short(header, row, separator):
    table = read(lines(header, row, separator), "file").tables["prices"]
    assert (table.columns, table.values.tolist()) == (("AAA", "BBB"), PRICES)


@pytest.mark.parametrize(
    "data",
    [
        lines("PERMNO,DlyCalDt,Ticker,DlyPrc,DlyVol", "1,{day},AAA,{a},100\n2,{day},BBB,{b},100"),
        lines(
            "gvkey,iid,datadate,tic,conm,ajexdi,cshoc,prccd,trfd",
            "1690,01,{digits},AAA,A INC,1,9000,{a},\n12141,01,{digits},BBB,B CORP,1,7000,{b},",
        ),
        lines("Name,AAA,BBB,AAA - MARKET VALUE\nCode,U:AAA(P),U:BBB(P),U:AAA(MV)", "{day},{a},{b},9100"),
        lines(",AAA,,,BBB,\n,Date,PX_LAST,,Date,PX_LAST", ",{day},{a},,{day},{b}"),
        lines("date,AAA,date,BBB", "{day},{a},{day},{b}"),
        lines("<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>", "AAA,D,{digits},000000,{a},5\nBBB,D,{digits},000000,{b},7"),
    ],
    ids=range(6),
)
def test_exports_of_databases(data):
    table = read(data, "file").tables["prices"]
    assert (table.columns, table.dates.astype(str).tolist(), table.values.tolist()) == (("AAA", "BBB"), DAYS, PRICES)


def test_compustat_s_factors_remove_a_split_and_add_a_dividend():
    data = "gvkey,datadate,tic,prccd,ajexdi,trfd\n1,20240111,A,100,2,1.5\n1,20240112,A,51,1,1.5\n1,20240115,A,50,1,1.53"
    assert_allclose(read(data, "file").panel.returns[:, 0], np.log([1.02, 1]), atol=1e-12)


def test_a_security_of_crsp_is_followed_through_a_change_of_ticker():
    data = "PERMNO,date,TICKER,RET\n7,20240111,FB,0.01\n7,20240112,META,-0.02\n7,20240115,META,-66\n7,20240116,,0.03"
    found = read(data, "file", missing="keep", units="decimal")
    assert (found.panel.assets, found.schema.return_type) == (("META",), "simple")
    assert_allclose(found.panel.returns[:, 0], [0.01, -0.02, np.nan, 0.03])
    assert {"tickers_changed", "missing_code"} <= set(codes(found))


def test_a_bid_and_an_ask_give_their_midpoint():
    found = read("Date,Bid,Ask\n2024-01-11,1.25,1.75\n2024-01-12,1.5,1.75\n", "file")
    assert found.tables["prices"].values.tolist() == [[1.5], [1.625]] and "quote_midpoints" in codes(found)


def test_dates_that_cannot_be_read_are_not_passed_over():
    data = "Date,A\n11 tammi 2024,5.5\n12 tammi 2024,5.75\n15 tammi 2024,5.25\n"
    with pytest.raises(InputError, match="date_format"):
        read(data, "file")
    assert read(data, "file", date_format="%d tammi %Y").tables["prices"].dates.astype(str).tolist() == DAYS
    with pytest.raises(InputError, match="date_format=%d%m%Y"):
        read(data := "date,A\n11012024,5.5\n12012024,5.75\n15012024,5.25\n")
    assert read(data, date_format="%d%m%Y").tables["prices"].dates.astype(str).tolist() == DAYS


def test_a_first_row_with_a_bad_date_is_not_taken_for_a_header():
    rows = [f"{1_704_067_200 + 86_400 * day},{50.5 + day},{20.25 + day % 3}" for day in range(30)]
    assert len(read("\n".join(rows), assets=["A", "B"]).panel) == 29
    with pytest.raises(InputError, match="line 1: 'about"):
        read("about " + "\n".join(rows), assets=["A", "B"])


def test_crsp_s_codes_may_stand_in_the_first_column():
    data = "RET,date,PERMNO\nC,20240111,7\n0.01,20240112,7\nB,20240111,8\n-0.02,20240112,8\n"
    assert read(data, "file", units="decimal").panel.returns.tolist() == [[0.01, -0.02]]
