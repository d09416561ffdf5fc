"""Real market data and peers' results. They are not part of the project, so tests that need them skip without them."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from models_core import Panel

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("COVCAST_TEST_SHARED", ROOT.parent / "shared"))


def need(condition, reason):
    """Skip; but fail where everything is meant to run."""
    if not condition:
        (pytest.fail if os.environ.get("COVCAST_TEST_ALL") else pytest.skip)(reason)


def path(name):
    need((SHARED / "data").is_dir(), "needs the real data: set COVCAST_TEST_SHARED")
    return SHARED / "data" / name


def reference(name):
    return json.loads((path("").parent / "reference" / f"{name}.json").read_text())


def frame(name):
    return pl.read_csv(path(name), infer_schema_length=None)


def matrices(name):
    table = frame(name)
    k = int((2 * (table.width - 1)) ** 0.5)
    rows, columns = np.tril_indices(k)
    values = np.empty((len(table), k, k))
    values[:, rows, columns] = values[:, columns, rows] = table[:, 1:].to_numpy()
    return values


@cache
def dow10():
    table = frame("nss_dow10/returns.csv")
    return Panel(
        assets=table.columns[1:],
        dates=table[:, 0].to_list(),
        returns=table[:, 1:].to_numpy(),
        realized_covariance=matrices("nss_dow10/realized_covariance.csv.gz"),
    )


@cache
def dji30(assets=30, rows=2000):
    """In percent."""
    table = frame("dji30/returns.csv.gz").tail(rows)
    return Panel(assets=table.columns[1 : assets + 1], returns=100 * table[:, 1 : assets + 1].to_numpy())


def estimates(fitted, block, name, field="estimate"):
    return np.array([getattr(row, field) for row in fitted.parameters if (row.block, row.name) == (block, name)])


@cache
def indices():
    """Weekly, in percent, with the bond's return as minus the change in its yield."""
    table, assets = frame("cwl_indices/ohlc_weekly.csv"), ["SP500", "NASDAQ", "TNX"]
    high, low, close = (
        100 * np.log(table.pivot("asset", index="date", values=field)[assets].to_numpy())
        for field in ("high", "low", "close")
    )
    return Panel(assets=assets, returns=np.diff(close, axis=0) * [1, 1, -1], ranges=(high - low)[1:])
