"""A file of positions gives the same amounts however it is written, or is refused at its line."""

import gzip

import pytest

from app.ingest import ANY_TABLE, File, ReadOptions, read_positions
from app.settings import Settings
from models_core import InputError

HELD = {"BRK.B": 1250000.5, "7203": -300.0}


def read(data, **options):
    notices, data = [], data.encode() if isinstance(data, str) else data
    found = read_positions(File(ANY_TABLE, "held.csv", data), ReadOptions(**options), Settings(), notices)
    return found, [notice.code for notice in notices]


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
        '{"BRK.B": 1250000.5, "7203": -300}',
        '{"positions": {"BRK.B": 1250000.5, "7203": -300}}',
        '[{"asset": "BRK.B", "amount": 1250000.5}, {"asset": "7203", "amount": -300}]',
    ],
)
def test_each_spelling_gives_the_same_positions(data):
    assert read(data)[0] == HELD


def test_lots_are_added_up_and_shares_are_doubted():
    assert read("A,1\nB,2\nA,4\n") == read('{"A": 1, "B": 2, "A": 4}') == ({"A": 5, "B": 2}, ["positions_summed"])
    assert read("asset,shares\nA,100\n")[1] == ["amounts_assumed"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("asset,amount\nA,1\nB,\n", "line 3"),
        ("A,n/a\nB,1\n", "line 1"),
        ("A,1O0\nB,1\n", "line 1"),
        ("asset,amount\nA,60%\nB,40%\n", "no amount of money"),
        ("asset,shares,price\nA,1,2\n", "two columns"),
        ("asset,amount\nA,1,000\n", "line 2"),
        ("asset,amount\n", "no positions"),
        ("A;1.250\nB;300\n", "decimal"),
        ('{"A": NaN}', "held.csv"),
        ("", "held.csv"),
    ],
)
def test_what_is_in_doubt_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        read(data)


def test_the_advice_on_a_doubtful_mark_works():
    assert read("A;1.250\nB;300\n", decimal=",")[0] == {"A": 1250, "B": 300}


def test_the_service_reads_a_file_of_positions_and_its_advice_works(api):
    found = api.call("POST", "/v1/positions", content="A\t1,000,000\nB\t(250.5)\nA\t5")
    assert (found["positions"], found["warnings"][0]["code"]) == ({"A": 1_000_005, "B": -250.5}, "positions_summed")
    doubtful = {"file": ("held.csv", "A;1,250\nB;2,500")}
    assert "decimal" in api.call("POST", "/v1/positions", 422, files=doubtful)["detail"]
    assert api.call("POST", "/v1/positions?decimal=.", files=doubtful)["positions"] == {"A": 1250, "B": 2500}
