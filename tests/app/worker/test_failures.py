"""Processes are killed, and the database goes away."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import yaml

from tests.support.service import Process, Service, database, unique, until
from tests.support.shared import ROOT, need
from tests.support.simulated import as_json, market

ROWS = market()
QUICK = {"COVCAST_DEAD_WORKER_SECONDS": "4"}


def fitting(process):
    with suppress(psutil.Error):
        return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
    return []


def gone(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def slow_fit(service):
    """The path of a running job that takes many seconds."""
    spec = {"model": "r1dcc", "likelihood": "full"}
    body = {"name": unique(), "panel": service.panel(market(900, 70), "returns"), "spec": spec}
    until(lambda: service.http.get("/readyz").is_success)
    path = f"/v1/jobs/{service.call('POST', '/v1/models', 202, json=body)['id']}"
    until(lambda: service.get(path)["state"] == "running")
    return path


def test_nothing_acknowledged_is_lost_to_kill_9(variables, tmp_path):
    variables, chance, seen = variables | QUICK | {"COVCAST_JOB_ATTEMPTS": "20"}, random.Random(1), []
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        starters = {
            "api": lambda: stack.enter_context(Service(variables, tmp_path, workers=0)),
            "worker": lambda: stack.enter_context(Process(variables, tmp_path, "worker", "--workers", "1")),
        }
        running = {name: start() for name, start in starters.items()}
        panel = running["api"].panel(market(2100, 8)[:2000])
        model, jobs = running["api"].model(panel, "adcc-heavy"), set()

        def insist(path, body):
            key = {"Idempotency-Key": unique()}
            while True:
                with suppress(httpx.TransportError):
                    return running["api"].http.post(path, json=body, headers=key).raise_for_status().json()
                time.sleep(0.1)

        def load():
            for day in range(2000, 2050):
                insist(f"/v1/panels/{panel}/rows", as_json(market(2100, 8)[day : day + 1]))
                jobs.add(insist(f"{model}/fits", None)["id"])
                time.sleep(0.25)

        sender = pool.submit(load)
        for victim in ("fit", "api", "worker", "api", "fit", "worker", "api"):
            until(lambda: running["api"].http.get("/readyz").is_success and fitting(running["worker"]))
            time.sleep(chance.uniform(0.2, 2.5))
            seen += running["worker"].children()
            if victim == "fit":
                until(lambda: fitting(running["worker"]))[0].kill()
            else:
                running[victim].stop(signal.SIGKILL)
                running[victim] = starters[victim]()
        sender.result()
        api = running["api"]
        until(lambda: all(api.get(f"/v1/jobs/{job}")["state"] == "succeeded" for job in jobs), 60)
        assert len(jobs) == 50 and len(api.get(f"{model}/fits")["items"]) == len(api.get("/v1/jobs")["items"]) == 51
        assert api.get(f"/v1/panels/{panel}/tables/returns")["values"] == market(2100, 8).returns[:2050].tolist()
        seen += running["worker"].children()
    until(lambda: gone(seen), 10)


def test_a_cancelled_fit_stops_at_once_and_a_terminated_worker_hands_its_job_back(variables, tmp_path):
    with Service(variables | {"COVCAST_DRAIN_SECONDS": "1"}, tmp_path) as service:
        path, children = slow_fit(service), fitting(service)
        assert service.post(f"{path}/cancel")["state"] == "cancelled"
        until(lambda: gone(children), 2)
        path, children = slow_fit(service), service.children()
        assert service.stop() == 0
        until(lambda: gone(children), 5)
    with Service(variables, tmp_path, workers=0) as service:
        assert [service.get(path)[field] for field in ("state", "attempts")] == ["queued", 0]


def test_deadlines_bounded_retries_a_full_queue_and_pruning(tmp_path):
    limits = {"JOB_SECONDS": "3", "JOB_ATTEMPTS": "1", "MAX_QUEUED": "1", "KEEP_JOBS_DAYS": str(5 / 86_400)}
    with Service({f"COVCAST_{name}": value for name, value in limits.items()}, tmp_path) as service:
        panel = service.panel(ROWS)
        path = slow_fit(service)
        refused = service.http.post("/v1/models", json={"name": "m", "panel": panel})
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "10")
        assert until(lambda: service.get(path)["error"])["code"] == "deadline_exceeded"
        service.model(panel)
        path = slow_fit(service)
        fitting(service)[0].kill()
        assert until(lambda: service.get(path)["error"])["code"] == "worker_died"
        until(lambda: not service.get("/v1/jobs")["items"], 30)


def test_replicas_start_together_and_share_everything(variables, tmp_path):
    folders = [tmp_path / name for name in "ab"]
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        for folder in folders:
            folder.mkdir()
        one, other = map(stack.enter_context, pool.map(lambda folder: Service(variables, folder), folders))
        panel = one.panel(ROWS[:699])
        path = f"{other.model(panel)}/forecast"
        assert one.get(path) == other.get(path)
        other.post(f"/v1/panels/{panel}/rows", as_json(ROWS[699:]))
        assert one.get(path)["as_of"] == str(ROWS.dates[-1])


@contextmanager
def own_postgresql():
    """Its address, and a function that gives it a command. It will not run as root."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")) or [shutil.which("pg_ctl")]
    need(found[-1], "needs PostgreSQL's pg_ctl")
    port, user = free_port(), "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)

        def control(*command):
            where = ["-D", f"{folder}/data", "-l", f"{folder}/log"]
            return subprocess.run([found[-1], *where, *command], user=user, cwd=folder, stdout=subprocess.DEVNULL)

        def start():
            control("start", "-o", f"-p {port} -k {folder} -h 127.0.0.1").check_returncode()

        control("init", "-o", "-A trust -U covcast -N").check_returncode()
        start()
        try:
            yield f"postgresql://covcast@127.0.0.1:{port}/postgres", start, lambda: control("stop", "-m", "immediate")
        finally:
            control("stop", "-m", "immediate")


def test_postgresql_goes_away_and_comes_back(tmp_path):
    with own_postgresql() as (url, start, stop), Service({"COVCAST_DATABASE_URL": url} | QUICK, tmp_path) as service:
        model = service.model(service.panel(market(2100, 8)), "adcc-heavy")
        before = service.get(f"{model}/forecast")
        jobs = [service.call("POST", f"{model}/fits", 202)["id"] for _ in range(5)]
        stop()
        for method, path in (("GET", f"{model}/forecast"), ("POST", f"{model}/fits"), ("GET", "/readyz")):
            assert service.call(method, path, 503)["code"] == "database_unavailable"
        service.get("/healthz")
        time.sleep(6)
        start()
        assert service.get(f"{model}/forecast")["covariance"] == before["covariance"]
        until(lambda: all(service.get(f"/v1/jobs/{job}")["state"] == "succeeded" for job in jobs), 60)
        assert service.post(f"{model}/fits")["result"].endswith("/fits/7")


def test_the_compose_file_s_commands_and_the_image_s_health_check_run(tmp_path):
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    recipe = (ROOT / "docker/Dockerfile").read_text().replace("\\\n", "").splitlines()
    assert all((ROOT / name).exists() for line in recipe if line.startswith("COPY") for name in line.split()[1:-1])
    check = json.loads(next(line for line in recipe if line.startswith("HEALTHCHECK")).partition(" CMD ")[2])
    with database("postgresql", tmp_path) as variables:
        api = Service(variables, tmp_path, *services["api"]["command"][1:])
        with api, Process(variables, tmp_path, *services["worker"]["command"]):
            api.model(api.panel(ROWS))
            command, port = [sys.executable, *check[1:]], {"COVCAST_PORT": api.url.rpartition(":")[2]}
            assert subprocess.run(command, env=port).returncode == 0
        assert subprocess.run(command, env=port, capture_output=True).returncode == 1
