"""The running service: reads, small fits, starts, appends, backtests and uploads. Reads need `wrk` on the path."""

from benchmarks.common import FILES, data_folder, dataset, heading, row, timed, timed_once

# isort: split
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from fastapi import FastAPI

from models_core import fit
from tests.support.service import Service, database, until
from tests.support.simulated import as_json, market

empty = FastAPI()


@empty.get("/")
async def nothing():
    return None


@contextmanager
def running(workers=1, kind="sqlite"):
    with (
        tempfile.TemporaryDirectory() as name,
        database(kind, Path(name)) as found,
        Service(found | {"COVCAST_THREADS": "1"}, Path(name), workers=workers) as service,
    ):
        until(lambda: service.http.get("/readyz").json().get("workers") == workers)
        yield service


def dow(service):
    return service.upload([(table, data_folder() / "nss_dow10" / name) for table, name in FILES["nss_dow10"].items()])[
        "name"
    ]


def load(url, connections=8):
    """Requests a second, and the 99th percentile in milliseconds."""
    text = subprocess.check_output(["wrk", "-t1", f"-c{connections}", "-d5s", "--latency", url], text=True)
    assert "Non-2xx" not in text, text
    number, unit = re.search(r"99%\s+([0-9.]+)(us|ms|s)", text).groups()
    return float(re.search(r"Requests/sec:\s+(\S+)", text)[1]), float(number) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit]


def reads():
    command = [sys.executable, "-m", "uvicorn", "benchmarks.service:empty", "--port", "0", "--no-access-log"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        bare = load(next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line))))[0]
        server.terminate()
    heading(
        f"Forecast reads; an empty route serves {bare:.0f} a second",
        "database",
        "ratio",
        "p99 idle, ms",
        "p99 busy",
        "uncached, ms",
    )
    for kind in ("sqlite", "postgresql")[: 1 + ("COVCAST_TEST_POSTGRES" in os.environ)]:
        with running(2, kind) as service:
            panel = dow(service)
            path = f"{service.model(panel, 'dcc-heavy')}/forecast"
            load(service.url + path)  # To warm it.
            (rate, idle), years = load(service.url + path), iter(range(2010, 9999))
            fresh = timed(lambda: service.get(path, as_of=f"{next(years)}-01-01"))  # noqa: B023
            body = {
                "panel": panel,
                "specs": [{"model": "adcc-heavy"}, {"model": "r1dcc"}],
                "window": 1000,
                "refit_every": 1,
            }
            job = f"/v1/jobs/{service.call('POST', '/v1/backtests', 202, json=body)['id']}"
            until(lambda: service.get(job)["state"] == "running")  # noqa: B023
            busy = load(service.url + path)[1]
            assert service.get(job)["state"] == "running"
            row(kind, rate / bare, idle, busy, 1000 * fresh)


def starts():
    with tempfile.TemporaryDirectory() as name:
        for label in ("First start", "Restart"):
            began = time.perf_counter()
            with Service({"COVCAST_CACHE_DIR": f"{name}/cache"}, Path(name), "--demo", workers=2) as service:
                until(lambda: service.http.get("/v1/models/demo/forecast").is_success)
                print(f"\n{label} to first forecast: {time.perf_counter() - began:.1f} s.")
                service.stop()


def writes():
    with running() as service:
        model, rows = service.model(dow(service), "dcc"), dataset("nss_dow10")
        times = sorted(timed_once(lambda: service.post(f"{model}/fits")) for _ in range(11))
        print(f"\nHTTP adds {times[5] - timed(lambda: fit(rows, 'dcc')):.3f} s to a fit (median).")
        costs = []

        def append(path, history, later):
            day = next(later)
            service.post(path, as_json(history[day : day + 1]))

        for days in (1000, 20_000):
            history = market(days + 600, 10)
            path, later = f"/v1/panels/{service.panel(history[:days])}/rows", iter(range(days, days + 600))
            costs.append(timed(partial(append, path, history, later), 1))
        print(f"\nAn append to 20,000 rows over one to 1,000: {costs[1] / costs[0]:.2f} ({1000 * costs[0]:.1f} ms).")


def backtests():
    specs, seconds = [{"model": model, "mean": "zero"} for model in ("dcc", "dcc-heavy")], []
    for workers in (1, 2, 1, 2):
        with running(workers) as service:
            body = {"panel": dow(service), "specs": specs, "window": 1486, "refit_every": 1, "horizons": [1, 5, 22]}
            began = time.perf_counter()
            assert service.post("/v1/backtests", body)["state"] == "succeeded"
            seconds.append(time.perf_counter() - began)
    rows = dataset("nss_dow10")[-1486:]
    whole, bare = (timed(lambda i=i: [fit(rows, inference=i, **spec) for spec in specs]) for i in (True, False))
    seconds = min(seconds[::2]), min(seconds[1::2])
    each = seconds[0] / 756
    print(f"\nXu's 756 refits take {seconds[0]:.1f} s; two workers are {seconds[0] / seconds[1]:.2f} times as fast.")
    print(f"Each costs {each / whole:.2f} of a cold fit, or {each / bare:.2f} of one without standard errors.")


def uploads():
    heading("Uploads of CSV", "table", "rows", "assets", "s", "MB of memory", "slowest health check, s")
    pairs = [f"S{i}:S{j}" for i in range(100) for j in range(i + 1)]
    for table, sizes, columns in (
        ("returns", (500, 5000), [f"S{i}" for i in range(2000)]),
        ("realized_covariance", (252, 2520), pairs),
    ):
        for days in sizes:
            values = np.random.default_rng(0).normal(0, 0.01, (days, len(columns))) + [
                len(set(name.split(":"))) == 1 and ":" in name for name in columns
            ]
            dates = pl.Series("date", np.busday_offset("2000-01-03", np.arange(days)))
            data = pl.DataFrame(values.round(7), schema=columns).insert_column(0, dates).write_csv().encode()
            with running() as service, ThreadPoolExecutor(1) as pool:
                service.call("POST", "/v1/panels", 201, data={"name": "warm"}, files={"prices": "date,A\n1,1.5\n2,2.5"})
                before, began, slowest = peak(service), time.perf_counter(), 0.0
                sent = pool.submit(service.call, "POST", "/v1/panels", 201, data={"name": "a"}, files={table: data})
                while not wait([sent], 0.02).done:
                    slowest = max(slowest, service.http.get("/healthz").elapsed.total_seconds())
                row(
                    table,
                    days,
                    len(sent.result()["assets"]),
                    time.perf_counter() - began,
                    peak(service) - before,
                    slowest,
                )


def peak(service):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[1]) // 1024


if __name__ == "__main__":
    for part in sys.argv[2:] or ("reads", "starts", "writes", "backtests", "uploads"):
        globals()[part]()
