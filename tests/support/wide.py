"""Large simulated tables, as the files that users send, and the memory that they take."""

import gzip
import io
import re
from pathlib import Path

import numpy as np
import polars as pl

from tests.support.shared import need


def peak_memory(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1]) * 1024


def reset_peak_memory(process):
    """Return the bytes that the process holds now."""
    need((switch := Path(f"/proc/{process}/clear_refs")).exists(), "needs Linux")
    switch.write_text("5")
    return peak_memory(process)


def _with_gaps(values, rng):
    """A tenth of the assets list late, a twentieth halt, one is frozen for a month, and a few cells are blank."""
    days, assets = values.shape
    values[rng.random(values.shape) < 0.002] = np.nan
    for column in range(1, assets, 10):
        values[: rng.integers(days // 2), column] = np.nan
    for column in range(3, assets, 20):
        first = rng.integers(days - 60)
        values[first : first + rng.integers(5, 60), column] = np.nan
    values[100:120, 2] = np.nanmean(values[90:100, 2])
    return values


def wide_table(table, days, assets, gaps=False, digits=None):
    """Return a frame with a row for each date. Without `digits`, its numbers have their full precision."""
    rng, names = np.random.default_rng(0), [f"S{number}" for number in range(assets)]
    if table == "realized_covariance":
        rows, columns = np.tril_indices(assets)
        values = rng.normal(0, 0.01, (days, len(rows))) + (rows == columns)
        if gaps:
            blank = np.isnan(_with_gaps(np.ones((days, assets)), rng))
            values[blank[:, rows] | blank[:, columns]] = np.nan
        names = [f"S{row}:S{column}" for row, column in zip(rows, columns, strict=True)]
    else:
        values = 0.01 * (rng.standard_t(5, (days, assets)) + 0.7 * rng.standard_normal((days, 1)))
        values = 100 * np.exp(values.cumsum(axis=0)) if table == "prices" else values
        values = _with_gaps(values, rng) if gaps else values
    frame = pl.DataFrame(values if digits is None else values.round(digits), schema=names, nan_to_null=True)
    return frame.insert_column(0, pl.Series("date", np.busday_offset("2000-01-03", np.arange(days))))


def as_file(frame, form):
    """Return the bytes of a wide table in one of five forms, and how many cells they hold."""
    if form == "long CSV":
        frame = frame.unpivot(index="date", variable_name="ticker", value_name="close").drop_nulls()
    file = io.BytesIO()
    {"Parquet": frame.write_parquet, "Arrow": frame.write_ipc}.get(form, frame.write_csv)(file)
    return gzip.compress(file.getvalue(), 1) if form == "gzip" else file.getvalue(), frame.height * frame.width
