"""Send every route the costliest request that its schema and the limits allow, to a service that has 4 GB.

A request that can grow is sent from its largest size down, until it is no longer refused. Meanwhile another process
appends single rows to another panel, and asks for /readyz. All data are simulated.
"""

from benchmarks.common import heading, row

# isort: split
import argparse
import io
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from contextlib import suppress
from itertools import combinations, islice
from pathlib import Path

import httpx
import numpy as np
import orjson
import polars as pl
import psutil

from tests.support.oversized import one_long_text, sparse_ticks
from tests.support.service import Service, database, until

CAP, TIMES_IDLE = 4 * 10**9, 5
WAIT, CSV = {"Prefer": "wait=3600"}, {"Accept": "text/csv"}
ARROW = {"Accept": "application/vnd.apache.arrow.file"}


def names(assets):
    return [f"S{number:04}" for number in range(assets)]


def falling(largest, step=0.8):
    return (int(largest * step**power) for power in range(int(np.log(largest) / -np.log(step)) + 1))


def parquet(values, columns, first=1):
    table = pl.DataFrame(values, schema=columns, orient="row").fill_nan(None)
    table.insert_column(0, pl.Series("date", np.arange(first, first + len(values)))).write_parquet(
        buffer := io.BytesIO()
    )
    return "a.parquet", buffer.getvalue()


def returns(rows, assets, first=1, seed=0, gaps=0.002):
    generator = np.random.default_rng(seed)
    values = generator.standard_normal((rows, assets), np.float32) + generator.standard_normal((rows, 1), np.float32)
    values *= 0.01 * np.exp(0.3 * np.sin(np.arange(rows, dtype=np.float32)[:, None] / 30))
    values[generator.random(values.shape, np.float32) < gaps] = np.nan
    return {"returns": parquet(values, names(assets), first)}


def realized(rows, assets):
    generator, (left, right) = np.random.default_rng(0), np.tril_indices(assets)
    sizes = 0.01 * np.exp(0.2 * generator.standard_normal((rows, assets)))
    pairs = [f"S{one:04}:S{other:04}" for one, other in zip(left, right, strict=True)]
    values = sizes[:, left] * sizes[:, right] * np.where(left == right, 1, generator.uniform(0.2, 0.6, (rows, 1)))
    return {"realized_covariance": parquet(values.astype(np.float32), pairs)} | returns(rows, assets, gaps=0)


def as_json(rows, assets):
    values = np.random.default_rng(0).standard_normal((rows, assets)).round(2)
    body = {"name": "a", "assets": names(assets), "units": "percent", "returns": values}
    return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)


def probe(url, pid, samples):
    """Time an append and a /readyz twenty times a second, and add up the service's memory."""
    generator, service = np.random.default_rng(0), psutil.Process(pid)
    with httpx.Client(base_url=url, timeout=600, trust_env=False) as http:
        body = {"assets": names(4), "units": "percent"}
        http.post("/v1/panels", json=body | {"name": "other", "returns": generator.normal(size=(500, 4)).tolist()})
        while not time.sleep(0.05):
            began, rows = time.monotonic(), generator.normal(size=(1, 4)).tolist()
            appended, middle = http.post("/v1/panels/other/rows", json=body | {"returns": rows}), time.monotonic()
            ready, ended, memory = http.get("/readyz"), time.monotonic(), 0
            for process in (service, *service.children(recursive=True)):
                with suppress(psutil.Error):
                    memory += (info := process.memory_info()).rss - info.shared
            samples.put((began, middle - began, ended - middle, memory, appended.is_success and ready.is_success))


class Trial:
    def __init__(self, service):
        self.service, self.faults, self.during = service, [], []
        self._queue, self._samples = multiprocessing.get_context("spawn").Queue(), []
        arguments = service.url, service.process.pid, self._queue
        self.prober = multiprocessing.get_context("spawn").Process(target=probe, args=arguments, daemon=True)
        self.prober.start()
        until(lambda: self._queue.qsize() > 120)
        self.idle = np.median(self._since(0)[20:, 1:3], axis=0)
        print(f"Idle, an append takes {1000 * self.idle[0]:.1f} ms, and /readyz {1000 * self.idle[1]:.1f} ms.")
        timings = [f"{what}: {which}" for what in ("append", "/readyz") for which in ("median", "worst")]
        heading("Times are over the idle median", "request", "refused", "status", "s", "MB", "service, GB", *timings)

    def _since(self, began):
        """Return the samples that end after a time, up to the first that begins after now."""
        now = time.monotonic()
        while not self._samples or self._samples[-1][0] < now:
            self._samples.append(self._queue.get(timeout=600))
        return np.array([one for one in self._samples if sum(one[:3]) >= began], dtype=float)

    def _send(self, method, path, **request):
        with self.service.http.stream(method, path, timeout=3700, **request) as answer:
            if answer.status_code < 300 and int(answer.headers.get("content-length", 0)) > 2**20:
                return answer.status_code, sum(map(len, answer.iter_raw())), {}
            found = answer.json() if answer.read() and "json" in answer.headers["content-type"] else {}
        failure = found.get("error") if "attempts" in found else None  # A job's error counts as its request's.
        return (failure or {}).get("status", answer.status_code), len(answer.content), failure or found

    def __call__(self, label, method, path, requests=({},)):
        """Send one request after another, until one is not refused for its size. Return that one's answer."""
        began, refused = time.monotonic(), 0
        for request in [requests] if isinstance(requests, dict) else requests:
            last = time.monotonic()
            status, size, found = self._send(method, path, **request)
            seconds = time.monotonic() - last
            if status != 413 and found.get("code") != "horizon_too_long":
                break
            refused += 1
        own, every = self._since(last), self._since(began)
        medians, worst = np.median(own[:, 1:3], axis=0) / self.idle, every[:, 1:3].max(axis=0) / self.idle
        self.during += own[:-1, 1:3].tolist()
        figures = seconds, size / 1e6, every[:, 3].max() / 1e9, medians[0], worst[0], medians[1], worst[1]
        row(label, refused, f"{status} {found.get('code', '')}".strip(), *(float(f"{one:.3g}") for one in figures))
        slow = len(own) >= 5 and medians.max() > TIMES_IDLE
        if status >= 500 or status == 409 or slow or not every[:, 4].all() or every[:, 3].max() > CAP:
            self.faults.append(label)
        return found

    def get(self, label, path, queries=({},), headers=None):
        queries = [queries] if isinstance(queries, dict) else queries
        return self(label, "GET", path, ({"params": query, "headers": headers} for query in queries))

    def post(self, label, path, bodies, headers=WAIT):
        bodies = [bodies] if isinstance(bodies, dict) else bodies
        return self(label, "POST", path, ({"json": body, "headers": headers} for body in bodies))

    def upload(self, label, path, files, headers=None, **fields):
        data = {"units": "decimal", **fields}
        return self(label, "POST", path, ({"files": one, "data": data, "headers": headers} for one in files))


def models_of(service, panel):
    """A model whose job ran out of memory has taken its name, so it is deleted before the next try."""
    for rows in falling(service.get(f"/v1/panels/{panel}")["rows"], 0.7):
        service.http.delete(f"/v1/models/{panel}")
        yield {"name": panel, "panel": panel, "window": rows}


def panels(trial):
    for name, files in (
        ("widest", (returns(rows, 5000) for rows in falling(12_000))),
        ("longest", (returns(1_000_000, assets) for assets in falling(60))),
        ("realized", (realized(2500, assets) for assets in falling(154, 0.95))),
    ):
        path = f"/v1/panels/{name}"
        made = trial.upload(f"the {name} panel", "/v1/panels", files, name=name)
        table = made["tables"][-1] if made else "returns"
        for form, headers in (("JSON", None), ("CSV", CSV), ("Arrow", ARROW)):
            ends = ({"end": rows} for rows in falling(1_000_000 if name == "longest" else 8000, 0.7))
            trial.get(f"its table as {form}", f"{path}/tables/{table}", ends, headers)
        trial.get("its statistics", f"{path}/statistics")
        trial.post("a model of it", "/v1/models", models_of(trial.service, name))
        trial("deleting the model", "DELETE", f"/v1/models/{name}")
        trial("deleting the panel", "DELETE", path)
    bodies = ({"content": as_json(rows, 5000), "params": {"dry_run": True}} for rows in falling(4000))
    trial("the largest JSON", "POST", "/v1/panels", bodies)
    ticks = ({"intraday": ("a.csv", sparse_ticks(days, 50))} for days in falling(4000))
    trial.upload("ticks on a grid of seconds", "/v1/panels", ticks, name="a", interval_seconds=1, dry_run=True)
    books = (b"asset,amount\n" + b"".join(b"S%d,1\n" % one for one in range(lines)) for lines in falling(400_000, 0.5))
    trial("holdings", "POST", "/v1/positions", ({"content": one} for one in (one_long_text(20_000), *books)))


def living_market(trial):
    path = "/v1/panels/market"
    trial.upload("5000 assets by 3000 rows", "/v1/panels", [returns(3000, 5000)], name="market")
    trial.post("a model of it", "/v1/models", {"name": "market", "panel": "market", "refit": None})
    trial.upload("a year's rows", f"{path}/rows", [returns(250, 5000, 3001, 1)])
    trial("a refit", "POST", "/v1/models/market/fits", {"headers": WAIT})
    trial("a window, and pruning", "PATCH", "/v1/models/market", {"json": {"window": 3200, "keep_fits": 1}})
    trial("pinning", "PATCH", "/v1/models/market", {"json": {"pinned_fit": 2, "keep_fits": None}})
    rows = (returns(rows, 5000, seed=2) for rows in falling(3000))
    trial.upload("overwriting its rows", f"{path}/rows", rows, overwrite=True)
    cells = [{"kind": "ignore", "asset": f"S{one % 5000:04}", "date": 100 + one // 7} for one in range(20_000)]
    trial.post("20,000 events", f"{path}/events", {"events": cells})
    trial.get("listing them", f"{path}/events", headers=CSV)
    tags = ({f"tag{one}": "x" for one in range(count)} for count in falling(40, 0.7))
    bodies = ({"json": {"assets": [{"asset": name, "tags": some} for name in names(5000)]}} for some in tags)
    trial("tags for every asset", "PATCH", f"{path}/assets", bodies)
    for version in (2, 4, 2):
        trial.post(f"a revert to version {version}", f"{path}/revert", {"version": version})
    for route in ("", "/assets"):
        trial.get(f"the panel{route}", path + route)
    for route in ("/versions", "/findings"):
        trial.get(f"the panel{route}", path + route, {"limit": 1000})


def reads(trial, name, assets):
    path, far, everyone = f"/v1/models/{name}", {"horizon": 10_000, "cumulative": True}, names(assets)
    held, pairs = (
        dict.fromkeys(everyone, 1 / assets),
        [":".join(two) for two in islice(combinations(everyone, 2), 3000)],
    )
    horizons = [far | {"horizon": horizon} for horizon in falling(10_000, 0.6)]
    for form, headers in (("JSON", None), ("CSV", CSV), ("Arrow", ARROW)):
        some = ({"assets": ",".join(everyone[:count])} if count < assets else {} for count in falling(assets, 0.9))
        trial.get(f"{name}: the matrix as {form}", f"{path}/forecast", some, headers)
    trial.get(f"{name}: a far forecast", f"{path}/forecast", (one | {"assets": everyone[:500]} for one in horizons))
    trial.get(f"{name}: in factor form", f"{path}/forecast", far | {"form": "factor"})
    trial.get(f"{name}: weights", f"{path}/weights", {"long_only": True, "max_weight": 2 / assets})
    trial.get(f"{name}: a term structure", f"{path}/term-structure", (one | {"pairs": pairs} for one in horizons))
    dates = ({"last": last, "pairs": pairs} for last in falling(10_000, 0.6))
    trial.get(f"{name}: a history", f"{path}/history", dates)
    trial.get(f"{name}: a far history", f"{path}/history", (one | {"last": 10} for one in horizons))
    trial.get(f"{name}: the scorecard", f"{path}/scorecard", ({"last": last, "detail": True} for last in falling(300)))
    groups = [{"assets": everyone[first : first + 20], "max": 0.1} for first in range(200)]
    limits = {"max_gross": 1.5, "max_turnover": 1, "current": held, "groups": groups}
    trial.post(
        f"{name}: a portfolio", f"{path}/portfolio", (limits | {"assets": everyone[:n]} for n in falling(assets))
    )
    trial.post(f"{name}: risk parity", f"{path}/portfolio", {"objective": "risk_parity"})
    paths = ({"positions": held, "horizon": 10, "paths": paths, "bins": 1000} for paths in falling(2**31 - 1, 0.7))
    trial.post(f"{name}: simulated risk", f"{path}/risk", paths)
    trial.post(f"{name}: scenarios", f"{path}/scenarios", ({"paths": paths} for paths in falling(2**31 - 1, 0.7)))
    lines = [{"asset": everyone[line % assets], "quantity": 1, "price": 1} for line in range(50_000)]
    trial.post(f"{name}: the risk of 50,000 lines", f"{path}/risk", {"holdings": lines, "by": ["currency"]})
    shocks = {"shocks": dict.fromkeys(everyone[1:], -0.01), "positions": held}
    trial.post(f"{name}: a stress test", f"{path}/stress", shocks)
    trial.get(f"{name}: a comparison", f"{path}/comparison", {"other": name})
    for route in ("", "/fits", "/fits/1", "/servings"):
        trial.get(f"{name}: the model{route}", path + route)


def dense_model(trial):
    """Return the number of assets of the widest model that holds whole matrices."""
    for assets in falling(5000):
        trial.upload(f"{assets} assets by 150 rows", "/v1/panels", [returns(150, assets, gaps=0)], name="dense")
        body = {"name": "dense", "panel": "dense", "spec": {"model": "dcc-nl"}, "refit": None}
        if trial.post("dcc-nl of it", "/v1/models", body).get("state") == "succeeded":
            trial.upload("more rows", "/v1/panels/dense/rows", [returns(50, assets, 151, 1, gaps=0)])
            return assets
        trial.service.call("DELETE", "/v1/panels/dense", 204)


def jobs(trial):
    trial.upload("a one-call forecast", "/v1/forecast", (returns(60, assets) for assets in falling(5000, 0.9)), WAIT)
    job = trial.service.get("/v1/jobs", kind="forecast")["items"][0]
    trial.get("its result as CSV", job["result"], headers=CSV)
    trial.upload("470 assets by 1258 rows", "/v1/panels", [returns(1258, 470, gaps=0)], name="stocks")
    specs = [{"model": "dcc", "likelihood": "full", "label": f"{number:100}"} for number in range(32)]
    body = {"panel": "stocks", "specs": specs, "window": 500, "refit_every": 1, "horizons": [*range(1, 13)]}
    job = trial.post("a backtest of weeks", "/v1/backtests", (body | {"specs": specs[:n]} for n in falling(32)), {})
    trial.get("waiting for it", f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=20"})
    trial.post("a fit beside it", "/v1/models", {"name": "other", "panel": "other", "refit": None})
    trial.get("its parts", "/v1/jobs", {"limit": 1000, "kind": "backtest_part"})
    trial("cancelling it", "POST", f"/v1/jobs/{job['id']}/cancel")
    trial.upload("3 assets by 1000 rows", "/v1/panels", [returns(1000, 3, gaps=0)], name="few")
    specs = [{"model": "ewma", "decay": 0.9 + number / 400, "label": f"{number:100}"} for number in range(32)]
    body |= {"panel": "few", "specs": specs, "window": 100, "refit_every": 900, "confidences": []}
    path = trial.post("a backtest of the most models and horizons", "/v1/backtests", body)["result"]
    for route, headers in (("", None), ("/losses", None), ("/losses", CSV)):
        trial.get(f"the backtest{route}", path + route, headers=headers)
    for route in ("panels", "models", "backtests", "jobs"):
        trial.get(f"all {route}", f"/v1/{route}", {"limit": 1000})
    trial("deleting the backtest", "DELETE", path)
    for path in ("/v1/catalog", "/healthz", "/readyz", "/metrics"):
        trial.get(path, path)


def main():
    parts = {
        "panels": panels,
        "market": lambda trial: (living_market(trial), reads(trial, "market", 5000)),
        "dense": lambda trial: reads(trial, "dense", dense_model(trial)),
        "jobs": jobs,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgresql"], default="sqlite")
    parser.add_argument("--only", choices=list(parts), nargs="+")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, database(options.database, Path(folder)) as variables:
        resource.setrlimit(resource.RLIMIT_DATA, (CAP, resource.RLIM_INFINITY))  # The service inherits it.
        with Service(variables, Path(folder), workers=len(os.sched_getaffinity(0))) as service:
            resource.setrlimit(resource.RLIMIT_DATA, (resource.RLIM_INFINITY,) * 2)
            until(lambda: service.http.get("/readyz").is_success)
            trial = Trial(service)
            for name in options.only or parts:
                parts[name](trial)
            trial.prober.kill()
            log, metrics = service.log.read_text(), service.http.get("/metrics").text
            paths = service.get("/openapi.json")["paths"]
    routes = [f'method="{method.upper()}",route="{path}"' for path in paths for method in paths[path]]
    trial.faults += [f"no request for {route}" for route in routes if route not in metrics and not options.only]
    trial.faults += [line[-2000:] for line in log.splitlines() if " crashed" in line or " died" in line]
    heading("Over all the answered requests", "quantile", "append", "/readyz")
    for quantile in (0.5, 0.95, 0.99, 1):
        row(quantile, *(np.quantile(trial.during, quantile, axis=0) / trial.idle).tolist())
    sys.exit("\n".join(["These failed:", *trial.faults]) if trial.faults else None)


if __name__ == "__main__":
    main()
