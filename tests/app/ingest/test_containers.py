"""JSON, Arrow, xls and archives: the same prices in each, and their limits."""

import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime

import polars as pl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from models_core import InputError
from tests.support.files import codes, read

DAYS = [date(2024, 1, 11), date(2024, 1, 12), date(2024, 1, 15)]
ISO = [str(day) for day in DAYS]
SECONDS = [int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()) for day in DAYS]
MILLISECONDS = [1000 * second for second in SECONDS]
PRICES = {"AAA": [50.0, 50.625, 49.9], "BBB": [20.25, 19.8, 20.3]}
ROWS = [list(row) for row in zip(*PRICES.values(), strict=True)]
RECORDS = [{"date": day, "AAA": a, "BBB": b} for day, (a, b) in zip(ISO, ROWS, strict=True)]
FRAME = pl.DataFrame({"date": DAYS} | PRICES)


def written(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def xls(far=False):
    book = xlwt.Workbook()
    sheet, style = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    for column, (name, values) in enumerate(FRAME.to_dict(as_series=False).items()):
        sheet.write(0, column, name)
        for row, value in enumerate(values, start=1):
            sheet.write(row, column, value, *[style] * (name == "date"))
    if far:
        sheet.write(65_000, 250, 1)
    return written(book.save)


def own_file(asset):
    return "Date,Close\n" + "".join(f"{day},{price}\n" for day, price in zip(ISO, PRICES[asset], strict=True))


def bars(asset, keys, times):
    """The keys are those of the time, open, high, low, close and volume."""
    rows = ([time, p - 0.1, p + 0.5, p - 0.5, p, 1200] for time, p in zip(times, PRICES[asset], strict=True))
    return [dict(zip(keys, row, strict=True)) for row in rows]


WORDS = ("date", "open", "high", "low", "close", "volume")
DOCUMENTS = {
    "records": RECORDS,
    "columns": {asset: dict(zip(map(str, MILLISECONDS), prices, strict=True)) for asset, prices in PRICES.items()},
    "columns with a counted index": {key: dict(enumerate(row[key] for row in RECORDS)) for key in RECORDS[0]},
    "index": {f"{row['date']}T00:00:00.000": {asset: row[asset] for asset in PRICES} for row in RECORDS},
    "split": {"columns": list(PRICES), "index": MILLISECONDS, "data": ROWS},
    "table": {"schema": {"fields": [{"name": key, "type": "any"} for key in RECORDS[0]]}, "data": RECORDS},
    "arrays": {"date": ISO} | PRICES,
    "bars by symbol": {"bars": {asset: bars(asset, "tohlcv", ISO) for asset in PRICES}, "next_page_token": None},
    "a list of symbols": {"data": [{"symbol": asset, "historical": bars(asset, WORDS, ISO)} for asset in PRICES]},
    "long records": [{"ticker": asset} | bar for asset in PRICES for bar in bars(asset, WORDS, ISO)],
}
FORMS = {name: json.dumps(document).encode() for name, document in DOCUMENTS.items()} | {
    "json lines": "\n".join(map(json.dumps, RECORDS)).encode(),
    "feather": written(FRAME.write_ipc),
    "feather with lz4": written(FRAME.write_ipc, compression="lz4"),
    "arrow stream": written(FRAME.write_ipc_stream, compression="zstd"),
    "xls": xls(),
    "zip": zipped({"a/AAA.csv": own_file("AAA"), "a/BBB.csv.gz": gzip.compress(own_file("BBB").encode(), mtime=0)}),
    "zip with litter": zipped(
        {f"{asset}.txt": own_file(asset) for asset in PRICES} | {"README": "Prices", "__MACOSX/._AAA.txt": "\0"}
    ),
    "zip of years": zipped({"1.csv": FRAME[:2].write_csv(), "2.parquet": written(FRAME[2:].write_parquet)}),
}
AAA = PRICES["AAA"]
QUOTE = {key: [bar[key] for bar in bars("AAA", WORDS, ISO)] for key in WORDS[1:]}
ONE_ASSET = {
    "chart": {
        "chart": {"result": [{"meta": {"symbol": "AAA"}, "timestamp": SECONDS, "indicators": {"quote": [QUOTE]}}]}
    },
    "pairs for each field": {
        "prices": list(zip(MILLISECONDS, AAA, strict=True)),
        "market_caps": [(time, 1e9 * price) for time, price in zip(MILLISECONDS, AAA, strict=True)],
        "total_volumes": [(time, 1e7) for time in MILLISECONDS],
    },
    "aggregates": {"ticker": "AAA", "results": bars("AAA", "tohlcv", MILLISECONDS), "status": "OK"},
    "observations": {
        "count": 3,
        "observations": [
            {"realtime_start": "2024-02-01", "realtime_end": "2024-02-01", "date": day, "value": str(price)}
            for day, price in zip(ISO, AAA, strict=True)
        ],
    },
    "data set": {"dataset": {"column_names": WORDS, "data": [list(bar.values()) for bar in bars("AAA", WORDS, ISO)]}},
    "series": dict(zip(map(str, MILLISECONDS), AAA, strict=True)),
}


def closes(found):
    table = next(iter(found.tables.values()))
    assert table.dates.tolist() == DAYS
    return dict(
        zip(table.columns, (table.values[..., 3] if table.values.ndim > 2 else table.values).T.tolist(), strict=True)
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_prices(form):
    assert closes(read(FORMS[form], "file")) == PRICES


@pytest.mark.parametrize("form", ONE_ASSET)
def test_vendors_json_for_one_asset(form):
    assert closes(read(json.dumps(ONE_ASSET[form]), "file", "AAA.json")) == {"AAA": AAA}


def test_files_that_were_not_read_are_named():
    found = read(FORMS["zip with litter"], "file", "all.zip")
    assert [file["file"] for file in found.files] == ["all.zip/AAA.txt", "all.zip/BBB.txt"]
    assert "files_ignored" in codes(found)


def test_a_vendor_s_error_is_shown():
    with pytest.raises(InputError, match="call frequency"):
        read('{"Note": "Our standard call frequency is 5 calls per minute."}', "file")


ZEROS = pl.DataFrame({"a": pl.zeros(10**6, eager=True)})
LONG_TEXT = pl.DataFrame({"a": ["x" * 10**7]})


@pytest.mark.parametrize(
    ("data", "limits", "code"),
    [
        (written(ZEROS.write_ipc, compression="zstd"), {"max_cells": 10**5}, "too_large"),
        (written(ZEROS.write_ipc_stream, compression="lz4"), {"max_cells": 10**5}, "too_large"),
        (written(LONG_TEXT.write_ipc, compression="zstd"), {"max_bytes": 10**6}, "too_large"),
        (xls(far=True), {"max_cells": 10**6}, "too_large"),
        (json.dumps([[1] * 1000] * 200), {"max_cells": 10**5}, "too_large"),
        (json.dumps([{f"k{n}": 1} for n in range(2000)]), {"max_cells": 10**5}, "too_large"),
        ("[" * 10**5, {}, "too_deep"),
        (zipped({f"{n}.csv": "0" * 10**5 for n in range(20)}), {"max_bytes": 10**6}, "too_large"),
        (zipped({f"{n}.csv": "0" for n in range(20)}), {"max_assets": 10}, "too_large"),
        (zipped({"a.csv.gz": gzip.compress(b"0" * 10**7)}), {"max_bytes": 10**6}, "too_large"),
        (zipped({"a.zip": zipped({"b.zip": FORMS["zip"]})}), {}, "too_deep"),
    ],
    ids=range(11),
)
def test_limits_hold_in_every_container(data, limits, code):
    with pytest.raises(InputError) as refused:
        read(data, "file", settings=limits)
    assert refused.value.code == code


SEEDS = [*FORMS.values(), *(json.dumps(document).encode() for document in ONE_ASSET.values())]
PIECES = st.sampled_from([b"", b"[", b"]", b"{}", b"[]", b"null", b'"', b",", b"\xff\xff\xff\x7f", b"\0", b"1e999"])


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 10**4), PIECES | st.binary(max_size=2)), max_size=2))
def test_a_damaged_container_gives_a_panel_or_a_refusal(data, cuts):
    for place, piece in cuts:
        place %= len(data)
        data = data[:place] + piece + data[place + len(piece) :]
    try:
        assert len(read(data, "file").panel)
    except InputError as error:
        assert error.detail
