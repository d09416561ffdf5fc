"""Processes are killed, stopped and started."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support.service import Service, unique, until
from tests.support.simulated import as_json, market
from tests.support.soak import Soak

pytestmark = pytest.mark.slow

ROWS = market()


def gone(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def slow_fit(service):
    """The path of a running job that takes many seconds."""
    spec = {"model": "r1dcc", "likelihood": "full"}
    body = {"name": unique(), "panel": service.panel(market(900, 70), "returns"), "spec": spec}
    until(lambda: service.http.get("/readyz").is_success)
    path = f"/v1/jobs/{service.call('POST', '/v1/models', 202, json=body)['id']}"
    until(lambda: service.get(path)["state"] == "running")
    return path


def test_nothing_acknowledged_is_lost_or_doubled_by_kill_9(variables, tmp_path):
    with Soak(variables, tmp_path, days=36, assets=10) as soak:
        seen = soak.run(victims=["fitting process", "api", "worker", "api", "fitting process", "worker"])
        soak.check()
    until(lambda: gone(seen), 10)


def test_a_cancelled_fit_stops_at_once_and_a_terminated_worker_hands_its_job_back(variables, tmp_path):
    with Service(variables | {"COVCAST_DRAIN_SECONDS": "1"}, tmp_path) as service:
        path, children = slow_fit(service), service.fitting()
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
        service.fitting()[0].kill()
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
