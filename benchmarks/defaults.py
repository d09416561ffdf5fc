"""What a user gets with no option, each beside a peer or a bare version of the same work.

BASELINE may name the `covcast` command of another installation, whose restarts then take turns with this one's.
"""

from benchmarks.common import dataset, heading, row, side_by_side

# isort: split
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import httpx
import polars as pl
from multigarch import DCC

import models_core
from benchmarks.fits import percent
from tests.support.service import WAIT
from tests.support.simulated import as_json
from tests.support.wide import as_file, wide_table

COMMAND = str(Path(sys.executable).with_name("covcast"))


@contextmanager
def serving(folder, *options, command=COMMAND):
    """A client of a service that was started as a user starts it, and may use every core."""
    variables = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    with (
        (log := Path(folder, "log")).open("w") as output,
        subprocess.Popen(
            [command, "serve", "--port", "0", *options], cwd=folder, env=variables, stdout=output, stderr=output
        ) as service,
    ):
        try:
            while not (found := re.search(r"serving on (\S+)", log.read_text())):
                assert service.poll() is None, log.read_text()
                time.sleep(0.02)
            with httpx.Client(base_url=found[1], headers=WAIT, timeout=330, trust_env=False) as client:
                yield client
        finally:
            service.terminate()


def multigarch(returns, **options):
    return DCC(mean="constant", method="cl" if returns.shape[1] > 50 else "full", n_jobs=1, **options).fit(returns)


def fits():
    dow, stocks = dataset("dji30")[-2000:], dataset("sp500_2013_2018")
    heading("A fit of `auto`", "assets", "s", "multigarch, s", "ratio", "ratio to its `low_memory`")
    for panel in (percent(dow, 10), percent(dow, 30), percent(stocks, 100), percent(stocks, 470)):
        theirs = partial(multigarch, panel.returns)
        ours, peer, lean = side_by_side(
            partial(models_core.fit, panel), theirs, partial(theirs, low_memory=True), seconds=8
        )
        row(len(panel.assets), ours, peer, peer / ours, lean / ours)


def upload():
    data, names = as_file(wide_table("prices", 4000, 1000, gaps=True), "CSV")[0], count()
    with tempfile.TemporaryDirectory() as folder, serving(folder) as client:

        def send():
            client.post("/v1/panels", data={"name": f"p{next(names)}"}, files={"prices": data}).raise_for_status()

        ours, bare = side_by_side(send, lambda: pl.read_csv(data), least=6)
    print(f"\nAn upload of {len(data) / 1e6:.0f} MB takes {ours:.2f} s, or {ours / bare:.1f} times polars.read_csv.")


def until_forecast(client):
    while not client.get("/v1/models/demo/forecast").is_success:
        time.sleep(0.02)


def command():
    with tempfile.TemporaryDirectory() as folder, serving(folder, "--demo") as client:
        until_forecast(client)
        url = str(client.base_url).rstrip("/")
        commands = (
            [COMMAND, "get", "forecast", "demo", "--url", url],
            [sys.executable, "-c", f"import httpx; print(httpx.get('{url}/v1/models/demo/forecast').text)"],
        )
        ours, bare = side_by_side(
            *(partial(subprocess.check_output, one, stderr=subprocess.STDOUT) for one in commands)
        )
    print(f"\n`covcast get forecast` takes {ours:.2f} s, or {ours / bare:.2f} times a bare request from a new Python.")


def backtest():
    columns = "window", "service, s", "multigarch's fits, s", "ratio", "ratio of the library, on one core"
    heading("A backtest of `auto`: 10 stocks, 1000 origins, 48 fits", *columns)
    dow = dataset("dji30")
    with tempfile.TemporaryDirectory() as folder, serving(folder) as client:

        def walk(name, design):
            body = {"panel": name, "specs": [{"model": "auto"}], **design}
            assert client.post("/v1/backtests", json=body).json()["state"] == "succeeded"

        def bare_fits(returns, window):
            return [multigarch(100 * returns[first : first + window]) for first in range(0, 1000, 21)]

        for window in (1000, 2000):
            panel, design = dow[-1000 - window :].select(dow.assets[:10]), {"window": window, "refit_every": 21}
            client.post("/v1/panels", json={**as_json(panel, "returns"), "name": f"p{window}"}).raise_for_status()
            served, alone, peer = side_by_side(
                partial(walk, f"p{window}", design),
                partial(models_core.backtest, panel, "auto", **design),
                partial(bare_fits, panel.returns, window),
                least=2,
            )
            row(window, served, peer, served / peer, alone / peer)


def restart():
    def seconds(folder, command):
        began = time.perf_counter()
        with serving(folder, "--demo", "--workers", "2", command=command) as client:
            until_forecast(client)
            return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        os.environ["COVCAST_CACHE_DIR"] = f"{ours}/cache"
        starts = [(ours, COMMAND), *([(theirs, os.environ["BASELINE"])] if "BASELINE" in os.environ else [])]
        first, *later = ([seconds(*one) for one in starts] for _ in range(8))
    heading("From `serve --demo` to the first forecast", "start", "s", *["baseline, s", "ratio"] * len(first[1:]))
    for name, times in (("first", first), ("restart", [min(own) for own in zip(*later, strict=True)])):
        row(name, *times, *(times[0] / other for other in times[1:]))


if __name__ == "__main__":
    for part in sys.argv[2:] or ("fits", "upload", "command", "backtest", "restart"):
        globals()[part]()
