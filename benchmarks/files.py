"""What ten times the rows cost to read, in time and in memory, for each container. The prices are simulated."""

import io
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from benchmarks.common import heading, row, timed

ROWS, ASSETS = 5_000, 10


def contents(rows):
    """Return the same number of prices in each form."""
    import numpy as np
    import polars as pl
    import xlwt

    rng, names = np.random.default_rng(0), [f"S{number}" for number in range(ASSETS)]
    prices = np.round(100 * np.exp(np.cumsum(0.005 * rng.standard_normal((rows, ASSETS)), axis=0)), 4)
    dates = np.busday_offset("2024-03-20", np.arange(1 - rows, 1)).astype(str)
    wide = pl.DataFrame(prices, schema=names).insert_column(0, pl.Series("date", dates))
    close, spread = prices[:, 0], np.exp(0.004 * rng.random((2, rows)))
    opening = np.append(close[0], close[:-1]) * np.exp(0.001 * rng.standard_normal(rows))
    high, low = np.maximum(opening, close) * spread[0], np.minimum(opening, close) / spread[1]
    bars = pl.DataFrame({"qa": dates, "qb": low, "qc": close, "qd": high, "qe": opening})
    arrow, zipped, excel, book = io.BytesIO(), io.BytesIO(), io.BytesIO(), xlwt.Workbook()
    wide.write_ipc(arrow, compression="zstd")
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(f"{name}.csv", wide.select("date", Close=name).write_csv())
    sheet = book.add_sheet("Prices")
    for line, cells in enumerate([wide.columns, *wide.rows()]):
        for column, cell in enumerate(cells):
            sheet.write(line, column, cell)
    book.save(excel)
    return {
        "wide CSV": wide.write_csv().encode(),
        "long CSV": wide.unpivot(index="date", variable_name="tic", value_name="prccd").write_csv().encode(),
        "bars under unknown headings": bars.write_csv().encode(),
        "JSON": wide.write_json().encode(),
        "Feather": arrow.getvalue(),
        "xls": excel.getvalue(),
        "zip": zipped.getvalue(),
    }


def memory(field):
    return next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if field in line)


def measure(path):
    """Print the seconds, and the megabytes that the first reading adds to a process that has read a small file."""
    from app.ingest import File, ReadOptions, Upload, read_upload
    from app.settings import Settings

    def read(data):
        return read_upload(Upload(ReadOptions(), files=[File("file", "a", data)]), Settings())

    read(path.with_suffix(".small").read_bytes())
    data, before = path.read_bytes(), memory("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    read(data)
    added = (memory("VmHWM") - before) / 1024
    print(timed(lambda: read(data), seconds=1), added)


def main():
    heading(f"{ROWS:,} and {10 * ROWS:,} rows", "form", "seconds", "times as long", "MB", "times the memory")
    small, *sizes = (contents(rows) for rows in (50, ROWS, 10 * ROWS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices"
        for form in small:
            path.with_suffix(".small").write_bytes(small[form])
            costs = []
            for files in sizes:
                path.write_bytes(files[form])
                printed = subprocess.check_output([sys.executable, "-m", "benchmarks.files", path])
                costs.append([float(word) for word in printed.split()])
            (seconds, megabytes), (longer, larger) = costs
            row(form, longer, longer / seconds, larger, larger / megabytes)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if len(sys.argv) > 1 else main()
