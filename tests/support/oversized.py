"""Requests that pass a limit, and would take gigabytes to read. Each is small, or is made as it is sent."""

import gzip
import io
import zipfile
from contextlib import contextmanager
from functools import partial
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import polars as pl
import xlsxwriter


def gzipped(parts):
    with gzip.GzipFile(fileobj=(buffer := io.BytesIO()), mode="wb", compresslevel=1) as file:
        file.writelines(parts)
    return buffer.getvalue()


def zipped(parts, name="a.csv", others=()):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for other in others:
            archive.writestr(*other)
        with archive.open(name, "w") as file:
            file.writelines(parts)
    return buffer.getvalue()


def wide(rows=9000, assets=6000):
    yield ("date," + ",".join(f"S{number}" for number in range(assets)) + "\n").encode()
    yield from (b"%d%b\n" % (row + 1, b",1" * assets) for row in range(rows))


def tall(rows=25_000_000, line=b"2020-01-02,1\n"):
    return chain([b"date,A\n"], repeat(line * 100_000, rows // 100_000))


def long(assets, rows=12_000_000):
    return pl.select(n=pl.int_range(rows)).select(
        day=pl.col("n") // assets + 1, asset="S" + (pl.col("n") % assets).cast(str), value=1
    )


def written(table, method, **options):
    getattr(table, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zeros(rows, assets):
    return pl.select(date=pl.int_range(1, rows + 1)).with_columns(
        **{f"S{n}": pl.lit(1, pl.Int8) for n in range(assets)}
    )


def workbook(rows, assets):
    with xlsxwriter.Workbook(empty := io.BytesIO()) as book:
        book.add_worksheet()
    with zipfile.ZipFile(empty) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "worksheets/" not in name}
    header = "".join(f'<c t="inlineStr"><is><t>S{number}</t></is></c>' for number in range(assets))
    lines = repeat(b"<row>" + b"<c><v>1.5</v></c>" * assets + b"</row>", rows)
    sheet = chain([f"<worksheet><sheetData><row>{header}</row>".encode()], lines, [b"</sheetData></worksheet>"])
    return zipped(sheet, "xl/worksheets/sheet1.xml", parts.items())


def one_long_text(rows, columns=10):
    """Every cell of this workbook is one shared string."""
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet, cells = book.add_worksheet(), ["x" * 32_000] * columns
        for row in range(rows):
            sheet.write_row(row, 0, cells)
    return buffer.getvalue()


def far_cell():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        (sheet := book.add_worksheet()).write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    return buffer.getvalue()


def long_texts(count):
    """They are written a few at a time, since together they would fill the memory."""
    text = pl.col("n").cast(str).str.pad_end(10**6, "x")
    parts = [pl.LazyFrame({"n": range(first, first + 100)}).select(text) for first in range(0, count, 100)]
    return written(pl.concat(parts), "sink_parquet", compression="zstd", row_group_size=100)


def json_rows(rows, assets):
    row = b"[" + b"1," * (assets - 1) + b"1],"
    return chain([b'{"name": "a", "returns": ['], repeat(row * (batch := 10**6 // len(row)), rows // batch), [b"[1]]}"])


def sparse_ticks(days, assets):
    """Three prices a day, which a grid of seconds turns into 23,400."""
    dates = np.busday_offset("2005-01-03", np.arange(days))
    times = [f"{date} {time}" for date in dates for time in ("09:30:00", "12:00:00", "16:00:00")]
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.005, (len(times), assets)).cumsum(axis=0))
    table = pl.DataFrame(prices.round(3), schema=[f"S{number}" for number in range(assets)], orient="row")
    return written(table.insert_column(0, pl.Series("time", times)), "write_csv")


FILES = {
    "59 million newlines, gzipped": lambda: gzipped(repeat(b"\n" * 10**6, 59)),
    "9,000 by 6,000, gzipped": lambda: gzipped(wide()),
    "600 by 90,000, gzipped": lambda: gzipped(wide(600, 90_000)),
    "9,000 by 6,000, plain": lambda: b"".join(wide()),
    "9,000 by 6,000, zipped twice": lambda: zipped([zipped(wide())], "a.zip"),
    "9,000 by 6,000 in UTF-16": lambda: gzipped(line.decode().encode("utf-16-le") for line in wide()),
    "one line of 50 million cells": lambda: gzipped(repeat(b"1," * 10**6, 50)),
    "25 million rows, gzipped": lambda: gzipped(tall()),
    "25 million rows that end with a return": lambda: gzipped(tall(line=b"2020-01-02,1\r")),
    "a long table of 6,000 assets": lambda: written(long(6000), "write_csv"),
    "a long table of 6 million dates": lambda: written(long(2), "write_csv"),
    "Parquet of 25 million rows": lambda: written(zeros(25_000_000, 1), "write_parquet"),
    "Parquet of 6,000 assets": lambda: written(zeros(9000, 6000), "write_parquet"),
    "Parquet, long, of 6,000 assets": lambda: written(long(6000), "write_parquet"),
    "Feather of 25 million rows": lambda: written(zeros(25_000_000, 1), "write_ipc", compression="zstd"),
    "an Arrow stream of 6,000 assets": lambda: written(zeros(9000, 6000), "write_ipc_stream", compression="zstd"),
    "xlsx of 6,000 assets": partial(workbook, 2000, 6000),
    "xlsx of 1,040,000 rows": partial(workbook, 1_040_000, 8),
    "xlsx of 200,000 copies of a long text": partial(one_long_text, 20_000),
    "xlsx with a cell in its far corner": far_cell,
    "Parquet of 5,000 texts of 1 MB": partial(long_texts, 5000),
    "a JSON file of 25 million rows": lambda: gzipped(json_rows(25_000_000, 1)),
    "a JSON file of 6,000 assets": lambda: gzipped(json_rows(9000, 6000)),
}
BODIES = {
    "a JSON body of 25 million rows": ("/v1/panels", partial(json_rows, 25_000_000, 1)),
    "a JSON body of 6,000 assets": ("/v1/panels", partial(json_rows, 9000, 6000)),
    "900 MB to /risk": ("/v1/models/a/risk", lambda: repeat(b" " * 10**6, 900)),
    "900 MB of events": ("/v1/panels/a/events", lambda: repeat(b" " * 10**6, 900)),
    "1.1 GB to /panels": ("/v1/panels", lambda: repeat(b" " * 10**6, 1100)),
}


def megabytes(pid, field):
    return (
        next(int(line.split()[1]) for line in Path(f"/proc/{pid}/status").read_text().splitlines() if field in line)
        / 1024
    )


@contextmanager
def growth(service):
    """Yield a function that gives the most megabytes that the API has added since the block began."""
    pid = service.process.pid
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # This resets the peak.
    before = megabytes(pid, "VmRSS")
    yield lambda: megabytes(pid, "VmHWM") - before


def refusal(service, path, **request):
    """Return the detail of the 413, and the most memory that the service added meanwhile."""
    with growth(service) as added:
        return service.call("POST", path, 413, headers={"Idempotency-Key": "a"}, **request)["detail"], added()
