"""A file of holdings gives the same book however it is written, or is refused at its line."""

import gzip
from pathlib import Path

import pytest

from tests.support.files import advised, holdings, refusal
from tests.support.simulated import market

CASES = Path(__file__).with_name("cases") / "holdings"
HELD = {"BRK.B": 1250000.5, "7203": -300.0}


def case(name, **options):
    return holdings((CASES / name).read_bytes(), name, **options)


@pytest.mark.parametrize(
    ("name", "positions", "cash", "worth", "currency", "left_out"),
    [
        ("side_column.csv", [50_000, -50_000], 0, 0, None, []),
        ("currency_column.csv", [3100, 5000], 0, 8100, "GBP", []),
        ("future_notional.csv", [50_000, 90_000], 0, 50_000, None, []),
        ("amount_is_a_count.csv", [5210, 1890], 0, 7100, None, []),
        ("euros_pasted.txt", [250_000, 75_500], 0, 325_500, "EUR", []),
        ("dollars_pasted.txt", [250_000, 75_500], 0, 325_500, "USD", []),
        ("schwab_like.csv", [5210, 1890], 900, 8000, "USD", [1, 7]),
        ("units_and_total.csv", [5210, -1890], 0, 3320, "USD", [2, 5]),
        ("fidelity_like.csv", [5731, 1890], 1150, 8771, "USD", [8, 10]),
        ("ishares_like.csv", [5210, 1890, 850], 900, 8000, "USD", [1, 2, 3, 4, 5, 6, 7, 8, 16]),
        ("flex_query_like.csv", [5210, -1890], 0, 3320, "USD", []),
        ("degiro_like.csv", [4689, 1890], 900, 7479, "EUR", []),
    ],
)
def test_statements_and_pasted_lists(name, positions, cash, worth, currency, left_out):
    book = case(name)
    assert list(book.positions.values()) == positions and next(iter(book.positions)) in ("AAA", "XX0000000011")
    assert sum(one.amount for one in book.holdings if one.cash == currency is not None) == cash
    assert (book.worth, book.currency, [one.line for one in book.left_out]) == (worth, currency, left_out)


def test_counts_and_weights_are_no_money():
    for name, quantities in (("units_heading.csv", [100, -50]), ("spdr_like.xlsx", [100, 40])):
        book = case(name)
        assert [(one.quantity, one.amount) for one in book.holdings] == [(count, None) for count in quantities]
        assert book.positions is None
    assert book.weights == {"AAA": 0.7338, "BBB": 0.2662} and book.columns["Shares Held"] == "quantity"
    assert case("units_heading.csv", columns={"amount": "position"}).positions == {"AAA": 100, "BBB": -50}


def test_several_currencies_are_never_added():
    assert "currency=USD,JPY" in refusal(case, "currency_signs.csv").detail
    book = case("currency_signs.csv", currency="USD,JPY")
    assert [(one.amount, one.currency) for one in book.holdings] == [(3100, "GBP"), (5000, "USD"), (900_000, "JPY")]
    assert book.positions is book.worth is None
    assert case("dollars_pasted.txt", currency="CAD").currency == "CAD"


@pytest.mark.parametrize(
    ("values", "currencies"),
    [((1000, 2000), ["EUR", "USD"]), ((1080, 2000), ["USD", "USD"]), ((10, 2000), ["GBP", "USD"])],
)
def test_quantity_times_price_shows_which_currency_an_amount_is_in(values, currencies):
    code = "GBX" if values[0] == 10 else "EUR"
    data = f"Symbol,Currency,Quantity,Price,Value\nAAA,{code},100,10,{values[0]}\nBBB,USD,100,20,{values[1]}\n"
    assert [one.currency for one in holdings(data).holdings] == currencies


@pytest.mark.parametrize(
    "data",
    [
        "asset,amount\nBRK.B,1250000.5\n7203,-300\n",
        "BRK.B,1250000.5\r\n7203,-300",
        'Positions at the close\nTicker,Market value\nBRK.B,"$1,250,000.50"\n\n7203,(300.00)\n',
        "\ufeffTitel;Wert\nBRK.B;1.250.000,50\n7203;-300\n",
        "asset\tamount\nBRK.B\t1250000.5\n7203\t-300\n".encode("utf-16"),
        gzip.compress(b"asset,value_2024\nBRK.B,1250000.5\n7203,-300\n", mtime=0),
        "shares,Market Value,sector,Symbol\n10,1250000.5,,BRK.B\n-1,-300,cars,7203\n",
        "\tBRK.B \t$ 1,250,000.50\n\t7203\t$ (300.00)\n",
        "Symbol,Market Value (USD)\nBRK.B,1250000.5\n7203,300-\n",
        "Symbol,Value (USD 000s)\nBRK.B,1250.0005\n7203,-0.3\n",
        "Symbol,Type,Value\nBRK.B,LONG,1250000.5\n7203,SHORT,300\nTotal,,1249700.5\n",
        "Symbol,Qty,Value\nBRK.B,10,1250000.5\n7203,-3,300\n",
        "Symbol,Value\nLong positions\nBRK.B,1250000.5\nTotal long,1250000.5\nShort positions\n7203,300\n",
        "Symbol,Value\nTotal,1249700.5\nBRK.B,1250000.5\nSymbol,Value\n7203,-300\nSource: us, with care\n",
        "Nimi;Kogus;Hind;Väärtus\nBRK.B;10;125000,05;1250000,5\n7203;-3;100;-300\nKokku;;;1249700,5\n",
        "Symbol,Class,Quantity,Price,Multiplier\nBRK.B,Stock,10,125000.05,\n7203,Future,-3,2,50\n",
        "BRK.B,1250000.5\nCash\u00a0balance,5\n7203,-300\n",
        "1,BRK.B,USD 1250000.5\n2,7203,-300 USD\n",
        '{"BRK.B": 1250000.5, "7203": -300}',
        '{"positions": {"BRK.B": 1250000.5, "7203": -300}}',
        '[{"asset": "BRK.B", "amount": 1250000.5}, {"asset": "7203", "amount": -300}]',
    ],
)
def test_each_spelling_gives_the_same_positions(data):
    assert holdings(data).positions == pytest.approx(HELD)


def test_lots_are_added_up_and_a_dash_beside_a_sign_is_zero():
    for data in ("A,1\nB,2\nA,4\nC,0", '{"A": 1, "B": 2, "A": 4, "C": 0}', "A,€1\nB,€2\nA,€4\nC,€ -"):
        book = holdings(data)
        assert (book.positions, [one.code for one in book.warnings]) == ({"A": 5, "B": 2, "C": 0}, ["positions_summed"])


@pytest.mark.parametrize(
    "data",
    ["Ticker,Value\nVOD,£725\nBP,45000p\n".encode("cp1252"), "Symbol,Quantity,Price (p)\nVOD,1000,72.5\nBP,100,450\n"],
)
def test_pence_become_pounds(data):
    book = holdings(data)
    assert (book.positions, book.currency) == ({"VOD": 725, "BP": 450}, "GBP")


def test_a_total_that_adds_up_every_column_is_no_holding():
    data = "Symbol,Quantity,Price,Value\nAAA,20,5.5,110\nBBB,10,70,700\nTotal,30,75.5,810\n"
    assert holdings(data).positions == {"AAA": 110, "BBB": 700}


def test_a_company_that_is_named_like_cash_or_a_total_is_a_holding():
    data = "Symbol,Price,Value\nAAA,5,100\nCASH,70.5,100\nTOTAL,60,200\nTotal Bond Market,,50\n"
    assert holdings(data).positions == {"AAA": 100, "CASH": 100, "TOTAL": 200, "Total Bond Market": 50}


@pytest.mark.parametrize(
    ("data", "words", "mended"),
    [
        ("asset,amount\nA,1\nB,\n", "line 3", "asset,amount\nA,1\nB,2\n"),
        ("A\t\nB\t2\n", "line 1", "A\t1\nB\t2\n"),
        ("Alder Works,\nB,2\n", "line 1", "A,1\nB,2\n"),
        ("A,n/a\nB,1\n", "line 1", None),
        ("A,1O0\nB,1\n", "line 1", None),
        ((CASES / "odd_first_line.txt").read_text(), "line 1", None),
        ("A,1\nasset,amount\nB,2\n", "line 1", None),
        ("asset,amount\nA,1\n,7\nB,2\n", "line 3", None),
        ("asset,amount\nA,1\nB,2\nTotal,30\n", "come to 3.00", "asset,amount\nA,1\nB,2\n"),
        ("asset,side,amount\nA,flat,1\nB,long,2\n", "no side", "asset,side,amount\nA,long,1\nB,long,2\n"),
        ("asset,side,amount\nA,long,-1\nB,short,2\n", "long, but negative", None),
        ("asset,amount\nA,1,000\n", "line 2", None),
        ("A,1,500\nB,2,700\n", "take them out", "A,1\nB,2\n"),
        ("A 250,000\nB 75,500.25\n", "by a tab", "A\t1\nB\t2\n"),
        ("asset,long,short\nA,1,0\nB,0,2\n", "minus sign", None),
        (
            "date,asset,value\n2026-12-22,A,5\n2026-12-23,A,1\n",
            "one date's",
            "date,asset,value\n2026-12-23,A,1\n2026-12-23,B,2",
        ),
        ("asset,amount\n", "no holdings", None),
        ("asset,class,value\nA,Stock,1\nB,Futures,0\n", "Notional", "asset,value,notional\nA,1,1\nB,0,2\n"),
        ('{"A": NaN}', "held.csv", None),
        ("", "held.csv", None),
        ("A,1\n" * 50_001, "50,000 lines", None),
    ],
    ids=range(21),
)
def test_what_is_in_doubt_is_refused_and_the_mended_file_is_read(data, words, mended):
    assert words in refusal(holdings, data).detail
    assert mended is None or holdings(mended).positions == {"A": 1, "B": 2}


@pytest.mark.parametrize("data", ["A;1.250\nB;300\n", "A\t1.250\nB\t300\n"])
def test_the_advice_on_a_doubtful_mark_works(data):
    assert "decimal" in refusal(holdings, data).detail
    assert holdings(data, decimal=",").positions == {"A": 1250, "B": 300}


@pytest.mark.parametrize(
    "data",
    ["A,7,50000\nB,9,20000\n", "Symbol,Amount,Price\nA,50000,52.1\nB,20000,47.25\n", "asset,amount\nA,71%\nB,29%\n"],
)
def test_the_advice_on_columns_works(data):
    book = holdings(data, columns=advised(refusal(holdings, data)))
    assert book.positions == {"A": 50_000, "B": 20_000} or book.weights == {"A": 0.71, "B": 0.29}


def test_the_service_reads_a_file_whose_names_risk_takes_in_any_case(api):
    found = api.call("POST", "/v1/positions", content="s000 \t1,000,000\nS001\t(250.5)\nS000\t5\nCash\t7")
    assert found["holdings"][-1] == {"cash": "XXX", "amount": 7}
    model, right = api.model(api.panel(market(), "returns"), "ewma"), {"S000": 1_000_005, "S001": -250.5}
    hedge = {"objective": "hedge", "instruments": ["S002"]}
    for route, more in (("risk", {}), ("stress", {"shocks": {"S002": -0.1}}), ("portfolio", hedge)):
        read, meant = (api.post(f"{model}/{route}", {"positions": one} | more) for one in (found["positions"], right))
        assert read == meant
    assert api.call("POST", "/v1/positions", content=f'{{"A": {10**25}}}')["positions"] == {"A": 1e25}
    doubtful = {"file": ("held.csv", "A;1,250;1\nB;2,500;7")}
    options = {"decimal": ".", "columns": '{"amount": 2}'}
    assert api.call("POST", "/v1/positions", params=options, files=doubtful)["positions"] == {"A": 1250, "B": 2500}
