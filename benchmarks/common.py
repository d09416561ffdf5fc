"""What the benchmarks share. Import it before NumPy, so that everything runs on one core unless it says otherwise."""

import os
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1", COVCAST_THREADS="1")


def data_folder():
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(f"usage: python -m benchmarks.{Path(sys.argv[0]).stem} DATA_FOLDER (see docs/performance.md)")
    return Path(sys.argv[1])


def load(folder, frequency=None, units=None, missing="drop_dates", **files):
    """A panel, through the service's own readers. Its large moves stay in, so that the models are judged on them."""
    from app.ingest import File, ReadOptions, Upload
    from app.panels import read_dataset
    from app.settings import Settings
    from models_core.data import apply_marks, derive

    parts = [File(table, name, (folder / name).read_bytes()) for table, name in files.items()]
    found = read_dataset(
        Upload(ReadOptions(frequency=frequency, units=units, missing=missing), files=parts), Settings()
    )
    return derive(apply_marks(found.tables, found.marks.without_doubts, found.schema), found.schema)


def timed_once(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timed(work, seconds=2.0):
    return side_by_side(work, seconds=seconds)[0]


def side_by_side(*works, seconds=4.0, least=3):
    """The best warm time of each. They take turns, so that a slow spell of the machine falls on all."""
    rounds = [[timed_once(work) for work in works]]
    while len(rounds) <= least or sum(map(sum, rounds)) < seconds:
        rounds.append([timed_once(work) for work in works])
    return [min(times) for times in zip(*rounds, strict=True)]


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


FILES = {
    "nss_dow10": {"returns": "returns.csv", "realized_covariance": "realized_covariance.csv.gz"},
    "dji30": {"returns": "returns.csv.gz"},
    "cwl_indices": {"ohlc": "ohlc.csv"},
    "tech3_15min": {table: f"{table}.csv" for table in ("returns", "realized_covariance", "realized_quarticity")},
    "sp500_2013_2018": {"returns": "returns.csv.gz"},
}


def _complete_days(name, file):
    """Percent log returns of the days on which every column has a value. The 300 stocks are those without a gap."""
    import numpy as np
    import polars as pl

    from models_core import Panel

    table = pl.read_csv(data_folder() / name / file, infer_schema_length=None)
    if name == "sp500_2004_2014":
        table = table.select([column.name for column in table if not column.null_count()][:301])
    dates, values = (table := table.drop_nulls())[:, 0].to_list(), table[:, 1:].to_numpy()
    returns = np.log1p(values) if file.startswith("returns") else np.diff(np.log(values), axis=0)
    return Panel(assets=table.columns[1:], dates=dates[-len(returns) :], returns=100 * returns)


SIMPLE_OR_PRICES = {
    "etf18": "returns.csv.gz",
    "stocks25": "returns.csv.gz",
    "global8": "prices.csv.gz",
    "sp500_2004_2014": "adjusted_close.csv.gz",
}


def dataset(name, **options):
    if name in SIMPLE_OR_PRICES:
        return _complete_days(name, SIMPLE_OR_PRICES[name])
    return load(data_folder() / name, **options, **FILES[name])


def unit_of(returns):
    """The data sets are in decimals or in percent."""
    return 100 if returns.std() > 0.1 else 1


def backtest(panel, design, specs, proxy=None):
    """The service's own walk and summary, in this process. `specs` maps labels to specs."""
    from models_core.evaluation.summary import summarise
    from models_core.evaluation.walk import walk_forward
    from models_core.library.fitting import fit_converged

    design, windows = replace(design, unit=unit_of(panel.returns)), design.windows(len(panel))
    records = {
        label: walk_forward(panel, partial(fit_converged, spec=spec), design, windows, proxy)
        for label, spec in specs.items()
    }
    return summarise(panel, design, records).report


def loss(report, model, name, horizon=1, field="mean"):
    return next(r[field] for r in report["losses"] if (r["model"], r["loss"], r["horizon"]) == (model, name, horizon))
