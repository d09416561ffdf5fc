"""Record what a release promises: `python -m tests.promises.freeze NAME`. Keep every earlier record."""

import gzip
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

import numpy as np

from models_core.catalog import CATALOG
from tests.support.book import Book, simulated_prices
from tests.support.service import Service
from tests.support.simulated import as_json, market, with_nulls

HERE = Path(__file__).parent
VARIANTS = [
    {"model": "sample", "shrink": True},
    {"model": "dcc", "distribution": "t"},
    {"model": "varfima", "exogenous": True},
]


def body(rows):
    close = 100 * np.exp(rows.returns / 100)
    bars = {"open": close, "high": close * np.exp(rows.ranges / 100), "low": close, "close": close}
    more = {
        "ohlc": {name: with_nulls(values) for name, values in bars.items()},
        "exogenous": {"fear": rows.exogenous["fear"].tolist()},
    }
    return as_json(rows, "returns", "realized_covariance", "realized_quarticity") | more


def fill(service):
    """The paths whose answers must last."""
    rows, paths = market(140, 2), ["/v1/panels/simulated", "/v1/panels/simulated/tables/ohlc?start=2020-07-01"]
    service.post("/v1/panels", {"name": "simulated", **body(rows[:130])}, 201)
    for spec in [*({"model": name} for name in CATALOG), *VARIANTS]:
        model = service.model("simulated", settings={"refit": {"every_rows": 50}}, **spec)
        paths += [f"{model}/forecast?horizon=5&panel_version={version}" for version in (1, 2)]
    service.post("/v1/panels/simulated/rows", body(rows[130:]))
    backtest = service.post("/v1/backtests", {"panel": "simulated", "specs": [{"model": "dcc"}], "window": 120})[
        "result"
    ]
    return [*paths, model, backtest, f"{backtest}/losses?loss=qlike", *living_book(service), *faulty_book(service)]


def living_book(service):
    """A late listing, a halt, a delisting, missed days and an added asset."""
    prices = simulated_prices(160, 5).put("S000", slice(90), np.nan).put("S001", slice(110, 125), np.nan)
    prices = prices.put("S002", slice(145, None), np.nan)
    book = Book(service, prices.without("S004")[:140])
    models = [service.model(book.name, name) for name in ("auto", "factor", "dcc", "ewma", "sample")]
    book.append(prices[100:150], add_assets=True)
    book.append(prices[-5:])
    service.post(f"{models[0]}/fits")
    paths = [f"{model}/forecast?horizon=5&panel_version={version}" for model in models for version in (1, 2, 3)]
    return [*paths, book.path, f"{book.path}/assets", f"{book.path}/tables/returns?start=2020-06-01"]


def faulty_book(service):
    """A split, a frozen price, a chained download, every kind of event, and a revert."""
    prices = simulated_prices(160, 4).times("S000", slice(130, None), 0.5)
    prices = prices.put("S001", slice(140, 147), prices.column("S001")[139])
    book = Book(service, prices[:125], "auto")
    book.append(prices[125:150])
    book.append(prices[147:].times("S002", slice(None), 0.97))
    kinds = {"ignore": {"end": prices.day(61)}, "confirm": {}, "delist": {"date": prices.day(155)}}
    events = [{"kind": kind, "asset": "S003", "date": prices.day(60)} | more for kind, more in kinds.items()]
    book.post(book.findings()[0]["remedy"], *events, {"kind": "rename", "asset": "S002", "to": "NEW"})
    book.revert(2)
    paths = [f"{book.model}/forecast?panel_version={version}" for version in range(1, 6)] + [f"{book.model}/scorecard"]
    return [*paths, f"{book.path}/versions", f"{book.path}/findings?version=4", f"{book.path}/tables/returns?version=4"]


def freeze(name):
    with tempfile.TemporaryDirectory() as folder, Service({}, Path(folder)) as service:
        record = {"answers": {path: service.get(path) for path in fill(service)}}
        service.stop()
        sqlite3.connect(f"{folder}/covcast-data/covcast.db").execute(f"VACUUM INTO '{folder}/copy.db'")
        (HERE / f"{name}.db.gz").write_bytes(gzip.compress(Path(folder, "copy.db").read_bytes(), mtime=0))
    (HERE / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))


if __name__ == "__main__":
    freeze(sys.argv[1])
