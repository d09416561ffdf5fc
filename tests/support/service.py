"""covcast as users run it: real processes, a real database, real HTTP."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import yaml

from app.settings import Settings
from tests.support.launch import launch
from tests.support.shared import ROOT, need
from tests.support.simulated import as_json

WAIT = {"Prefer": "wait=300"}
_NOT_FITTING = "resource_tracker|fork_readers"
NO_REFITS = {"refit": None}


def until(condition, seconds=120, progress=lambda: None):
    """Give up once `progress` has stood still for so many seconds, which pass more slowly on a busy machine."""
    waited, reached, then = 0, progress(), time.monotonic()
    while not (result := condition()):
        assert waited < seconds, "gave up waiting"
        time.sleep(0.05)
        waited += (time.monotonic() - then) / max(os.getloadavg()[0] / len(os.sched_getaffinity(0)), 1)
        then = time.monotonic()
        if (now := progress()) != reached:
            waited, reached = 0, now
    return result


def unique():
    return uuid.uuid4().hex[:12]


@contextmanager
def database(kind, folder):
    """The variables that point covcast at a new, empty database."""
    if kind == "sqlite":
        yield {"COVCAST_DATA_DIR": str(folder / "data")}
        return
    server, name = os.environ.get("COVCAST_TEST_POSTGRES"), f"covcast_{unique()}"
    need(server, "needs PostgreSQL: set COVCAST_TEST_POSTGRES=postgresql://user@host/database")
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield {"COVCAST_DATABASE_URL": f"{server.rpartition('/')[0]}/{name}"}
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def settings_of(variables):
    return Settings(**{name.removeprefix("COVCAST_").lower(): value for name, value in variables.items()})


def environment(variables):
    kept = {name: value for name, value in os.environ.items() if name == "COVCAST_CACHE_DIR" or "COVCAST" not in name}
    return kept | {"PYTHONPATH": str(ROOT)} | variables


def covcast(*arguments, variables=None, folder=None):
    """Run a command to its end."""
    with tempfile.TemporaryDirectory() as scratch:
        paths = Path(scratch, "output"), Path(scratch, "errors")
        code = launch(arguments, environment(variables or {}), folder or Path.cwd(), *paths).wait()
        return subprocess.CompletedProcess(arguments, code, *(path.read_text() for path in paths))


class Process:
    """`covcast serve` or `covcast worker`, running."""

    def __init__(self, variables, folder, *arguments):
        self.log = folder / f"{unique()}.log"
        self.process = launch(arguments, environment(variables), folder, self.log, self.log)

    def printed(self, pattern):
        def look():
            found = re.search(pattern, self.log.read_text())
            assert found or self.process.poll() is None, self.log.read_text()
            return found

        return until(look, 240)

    def children(self):
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def fitting(self):
        with suppress(psutil.Error):
            return [child for child in self.children() if not re.search(_NOT_FITTING, " ".join(child.cmdline()))]
        return []

    def processor_seconds(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def readers(self):
        """The process that forks the readers, and those."""
        found = []
        for child in self.children():
            with suppress(psutil.Error):
                found += [child] * ("fork_readers" in " ".join(child.cmdline()))
        return found

    def readers_megabytes(self):
        with suppress(psutil.Error):
            return sum(one.memory_info().rss - one.memory_info().shared for one in self.readers()) / 2**20
        return 0

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        until(lambda: self.process.poll() is not None)
        return self.process.poll()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Service(Process):
    def __init__(self, variables, folder, *arguments, workers=1):
        super().__init__(variables, folder, "serve", "--port", "0", "--workers", str(workers), *arguments)
        self.variables = variables
        self.url = self.printed(r"serving on (\S+)")[1]
        self.http = httpx.Client(base_url=self.url, timeout=330, trust_env=False)

    def call(self, method, path, status=200, **request):
        response = self.http.request(method, path, **request)
        assert response.status_code == status, f"{response.status_code}: {response.text[:1500]}"
        return response.json() if response.content else None

    def get(self, path, status=200, **query):
        return self.call("GET", path, status, params=query or None)

    def post(self, path, body=None, status=200):
        return self.call("POST", path, status, json=body, headers=WAIT)

    @contextmanager
    def abandoned(self, path, **body):
        """GET a path, or POST a body to it, and hang up at the end of the block without reading the answer."""
        request = self.http.build_request("POST" if body else "GET", path, **body)
        lines = [f"{request.method} {path} HTTP/1.1", *map(": ".join, request.headers.items()), "", ""]
        with socket.create_connection(("127.0.0.1", self.http.base_url.port)) as connection:
            connection.sendall("\r\n".join(lines).encode() + request.read())
            yield

    def in_lane(self, lane):
        return float(re.search(rf'lane_requests{{lane="{lane}"}} (\S+)', self.http.get("/metrics").text)[1])

    def all_succeed(self, jobs):
        """Each job that ends is progress, and starts the wait again."""
        for job in jobs:
            until(lambda job=job: self.http.get(f"/v1/jobs/{job}").json().get("state") == "succeeded", 60)

    def metrics(self):
        """Each metric's largest value."""
        found = {}
        for name, value in re.findall(r"(?m)^(\w+)(?:{.*})? (\S+)$", self.http.get("/metrics").raise_for_status().text):
            found[name] = max(found.get(name, 0), float(value))
        return found

    def alerts(self):
        """The shipped rules whose conditions hold now, were their thresholds and delays zero."""
        rules, values = yaml.safe_load((ROOT / "docker/alerts.yaml").read_text())["groups"][0]["rules"], self.metrics()

        def holds(condition):
            found = re.search(r"(covcast_\w+).* (==|>) ", condition)
            return found and found[1] in values and (values[found[1]] > 0) == (found[2] == ">")

        conditions = {rule["alert"]: rule["expr"].partition(" unless ") for rule in rules}
        return {alert for alert, (first, _, second) in conditions.items() if holds(first) and not holds(second)}

    def panel(self, rows, *tables, **options):
        name = unique()
        self.post("/v1/panels", {"name": name, **as_json(rows, *tables), **options}, 201)
        return name

    def upload(self, files, status=201, **options):
        """`files` is pairs of a table and a path."""
        parts = [(table, (path.name, path.read_bytes())) for table, path in files]
        return self.call("POST", "/v1/panels", status, data={"name": unique(), **options}, files=parts)

    def model(self, panel, model="dcc", settings=None, **options):
        """The path of a new, fitted model."""
        name = unique()
        body = {"name": name, "panel": panel, "spec": {"model": model, **options}, **(settings or {})}
        job = self.http.post("/v1/models", json=body, headers=WAIT).json()
        while job.get("state") == "running":  # On a busy machine, a large fit outlasts one wait.
            job = self.http.get(f"/v1/jobs/{job['id']}", headers=WAIT).json()
        assert job.get("state") == "succeeded", job
        return f"/v1/models/{name}"
