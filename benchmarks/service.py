"""The running service: reads, small fits, appends, backtests and uploads. Reads need `wrk` on the path."""

from benchmarks.common import FILES, data_folder, dataset, heading, row, timed, timed_once

# isort: split
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from fastapi import FastAPI

from app.panels import PanelVersion
from app.settings import Settings
from app.store.database import Database
from models_core import fit
from models_core.utils import usable_cores
from tests.support.service import Service, database, until
from tests.support.simulated import as_json, market
from tests.support.wide import as_file, peak_memory, reset_peak_memory, wide_table

empty = FastAPI()


@empty.get("/")
async def nothing():
    return None


@contextmanager
def running(workers=1, kind="sqlite", threads="1"):
    with (
        tempfile.TemporaryDirectory() as name,
        database(kind, Path(name)) as found,
        Service(found | {"COVCAST_THREADS": threads}, Path(name), workers=workers) as service,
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


def send(service, path, files, status=200, **fields):
    """Return the seconds, the most bytes that it adds to the API or to its readers, and the slowest health check."""
    before, began, slowest = reset_peak_memory(service.process.pid), time.perf_counter(), 0.0
    idle = largest = service.readers_megabytes()
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(service.call, "POST", path, status, data=fields, files=files)
        while not wait([sent], 0.02).done:
            slowest = max(slowest, service.http.get("/healthz").elapsed.total_seconds())
            largest = max(largest, service.readers_megabytes())
        sent.result()
    return time.perf_counter() - began, max(peak(service) - before, int((largest - idle) * 2**20)), slowest


def peak(service):
    return peak_memory(service.process.pid)


@contextmanager
def warmed():
    with running(threads=str(usable_cores())) as service:
        service.call("POST", "/v1/panels", 201, data={"name": "warm"}, files={"prices": "date,A\n1,1.5\n2,2.5"})
        yield service


def uploads():
    """A ragged table has gaps and a frozen run, and its numbers have their full precision. Others have 7 decimals."""
    heading("Uploads", "table", "form", "rows", "assets", "s", "MB", "bytes a cell", "slowest health check, s")
    shapes = {"realized_covariance": ((252, 100), (2520, 100)), "long CSV": ((500, 700), (5000, 700))}
    cases = [(table, "CSV", gaps) for table in ("returns", "prices", "realized_covariance") for gaps in (False, True)]
    for table, form, gaps in (*cases, *(("prices", form, True) for form in ("gzip", "Parquet", "Arrow", "long CSV"))):
        for days, assets in shapes.get(table) or shapes.get(form) or ((500, 2000), (5000, 2000)):
            data, cells = as_file(wide_table(table, days, assets, gaps, None if gaps else 7), form)
            with warmed() as service:
                seconds, added, slowest = send(service, "/v1/panels", {table: data}, 201, name="a")
            row("ragged " * gaps + table, form, days, assets, seconds, added >> 20, round(added / cells), slowest)


def whole_market():
    """Loading is what a fit or a first forecast starts with. It runs in a new process."""
    heading("Ragged CSV of 5,000 assets by 2,500 rows", "table", "step", "s", "peak of the process, MB")
    for table in ("returns", "prices"):
        frame = wide_table(table, 2501, 5000, gaps=True)
        history, last = (as_file(part, "CSV")[0] for part in (frame[:-1], frame[-1:]))
        with warmed() as service:
            row(table, "upload", send(service, "/v1/panels", {table: history}, 201, name="a")[0], peak(service) >> 20)
            row(table, "append", send(service, "/v1/panels/a/rows", {table: last})[0], peak(service) >> 20)
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                row(table, "load", *pool.submit(load_panel, service.variables["COVCAST_DATA_DIR"]).result())


def load_panel(folder):
    with Database(Settings(data_dir=folder).url).read() as session:
        return timed_once(lambda: PanelVersion.named(session, "a").rows(session)), peak_memory("self") >> 20


if __name__ == "__main__":
    for part in sys.argv[2:] or ("reads", "writes", "backtests", "uploads", "whole_market"):
        globals()[part]()
