"""A simulated book is kept for many days, while processes are killed at random moments."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import numpy as np

from tests.support.book import Prices
from tests.support.replay import eventful
from tests.support.service import Process, Service, unique, until

HISTORY, KEEP_FITS = 500, 5
PANEL = "/v1/panels/book"
MODELS = {"daily": ("factor", 1), "monthly": ("dcc", 21)}


def simulated_book(days, assets):
    """One factor and moving volatility; blank cells, halts, listings and delistings; and a split every 60 days."""
    rng, rows = np.random.default_rng(0), HISTORY + days
    volatility = np.exp(0.4 * np.sin(np.arange(rows)[:, None] / 25 + rng.uniform(0, 1, assets)))
    returns = 0.008 * volatility * (rng.standard_normal((rows, 1)) + rng.standard_normal((rows, assets)))
    names = tuple(f"S{number:03}" for number in range(assets))
    prices = Prices(names, np.busday_offset("2005-01-03", np.arange(rows)), 50 * np.exp(np.cumsum(returns, axis=0)))
    prices = eventful(prices, days, seed=0, movers=assets // 10)
    for row in range(HISTORY + 20, rows, 60):
        prices = prices.times(names[-1 - row % (assets // 2)], slice(row, None), 0.5)
    return prices


def as_file(prices):
    rows = (",".join([prices.day(row), *map(str, values)]) for row, values in enumerate(prices.values.tolist()))
    return {"prices": ("prices.csv", "\n".join([",".join(["date", *prices.assets]), *rows]).replace("nan", ""))}


class Soak(ExitStack):
    def __init__(self, variables, folder, days, assets):
        super().__init__()
        self.variables = variables | {"COVCAST_DEAD_WORKER_SECONDS": "4", "COVCAST_JOB_ATTEMPTS": "100"}
        self.variables["COVCAST_MAX_QUEUED"] = str(2 * days + 100)
        self.folder, self.prices, self.days = folder, simulated_book(days, assets), days
        self.jobs, self.versions, self.running, self.day, self.kills = set(), [], {}, 0, 0

    def start(self, name):
        arguments = (self.variables, self.folder)
        process = Service(*arguments, workers=0) if name == "api" else Process(*arguments, "worker", "--workers", "1")
        self.running[name] = self.enter_context(process)

    @property
    def api(self):
        return self.running["api"]

    def insist(self, method, path, **request):
        """Send a request until it is answered, always with the same key."""
        key = {"Idempotency-Key": unique()}

        def answer():
            with suppress(httpx.TransportError):
                response = self.api.http.request(method, path, headers=key, **request)
                assert response.is_success, response.text
                return response

        return until(answer).json()

    def create(self, name, prices):
        self.insist("POST", "/v1/panels", data={"name": name, "missing": "keep"}, files=as_file(prices))
        for label, (model, rows) in MODELS.items():
            body = {"name": f"{name}-{label}", "panel": name, "spec": {"model": model}, "keep_fits": KEEP_FITS}
            self.api.all_succeed([self.insist("POST", "/v1/models", json=body | {"refit": {"every_rows": rows}})["id"]])

    def settle_findings(self, panel=PANEL):
        if findings := self.insist("GET", f"{panel}/findings", params={"open": True, "limit": 1000})["items"]:
            return self.insist("POST", f"{panel}/events", json={"events": [one["remedy"] for one in findings]})

    def live_one_day(self):
        row = HISTORY + self.day
        answer = self.insist("POST", f"{PANEL}/rows", files=as_file(self.prices[row : row + 1]))
        self.versions.append(answer["version"])
        if self.day % 10 == 9:
            self.jobs.add(self.insist("POST", "/v1/models/book-daily/fits")["id"])
            self.versions += [settled["version"]] if (settled := self.settle_findings()) else []
        assert self.insist("GET", "/v1/models/book-monthly/forecast")["panel_version"] == self.versions[-1]
        self.day += 1

    def open_jobs(self):
        return sum(
            len(self.insist("GET", "/v1/jobs", params={"state": state})["items"]) for state in ("queued", "running")
        )

    def fits_made(self):
        return self.running["worker"].log.read_text().count("job ended")

    def kill(self, victim):
        children = self.running["worker"].children()
        if victim == "fitting process":
            until(self.running["worker"].fitting)[0].kill()
        else:
            self.running[victim].stop(signal.SIGKILL)
            self.start(victim)
        self.kills += 1
        return children

    def run(self, victims=(), each_day=lambda soak: None):
        """Each kill falls at a random moment of its share of the days. Return the worker's children that were seen."""
        self.start("api")
        self.start("worker")
        self.create("book", self.prices[:HISTORY])

        def live(last):
            while self.day < last:
                until(lambda: victims or self.open_jobs() < 3, progress=self.open_jobs)
                self.live_one_day()
                each_day(self)

        chance, seen, made = random.Random(1), [], 0
        with ThreadPoolExecutor(1) as pool:
            for number, victim in enumerate(victims, start=1):
                if victim != "api" and chance.random() < 0.7:  # The other kills may fall into a start.
                    until(lambda made=made: self.fits_made() > made or not self.open_jobs())
                days = (last := self.days * number // len(victims)) - self.day
                living = pool.submit(live, last)
                time.sleep(chance.uniform(0, 0.15 * days))
                seen += self.kill(victim)
                made = made if victim == "api" else self.fits_made()
                living.result()
        live(self.days)
        until(lambda: not self.open_jobs(), progress=self.open_jobs)
        return seen + self.running["worker"].children()

    def everything(self, path):
        items, path = [], f"{path}?limit=1000"
        while path:
            page = self.api.get(path)
            items, path = items + page["items"], page["next"]
        return items

    def check(self):
        """Every acknowledged write is there once."""
        assert self.versions == list(range(2, self.api.get(PANEL)["version"] + 1))
        stored = np.array(self.api.get(f"{PANEL}/tables/prices")["values"], dtype=float)
        assert np.array_equal(stored, self.prices.values, equal_nan=True)
        jobs = self.everything("/v1/jobs")
        assert self.jobs <= {job["id"] for job in jobs if job["state"] == "succeeded"}
        assert {job["error"]["code"] for job in jobs if job["state"] != "succeeded"} <= {"not_converged"}
        fits = {
            f"/v1/models/book-{name}/fits/{fit['number']}"
            for name in MODELS
            for fit in self.everything(f"/v1/models/book-{name}/fits")
        }
        assert fits == {job["result"] for job in jobs}  # An attempt that ended twice would leave a fit without a job.
        assert self.api.get("/v1/models/book-daily")["fit"]["end"] == self.prices.day(-1)
