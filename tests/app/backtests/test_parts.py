"""A backtest's result owes nothing to how it was cut into parts, and it belongs to one panel."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support.book import Book
from tests.support.service import WAIT, Process, Service, database, until
from tests.support.simulated import as_json, market, random_gaps, with_gaps

ROWS = with_gaps(market(700, 4), random_gaps(3, 700, 4))


def result_of(service, panel, **design):
    body = {"panel": panel, "specs": [{"model": "ewma"}], "window": 650} | design
    job = service.http.post("/v1/backtests", json=body, headers=WAIT).json()
    while job.get("state") in ("queued", "running"):  # On a busy machine, it outlasts one wait.
        job = service.http.get(f"/v1/jobs/{job['id']}", headers=WAIT).json()
    assert job["state"] == "succeeded", job
    return job["result"]


@pytest.mark.slow
def test_in_parts_on_postgresql_with_two_workers_it_equals_that_on_sqlite_with_one(api, tmp_path):
    def run(service):
        design = {"specs": [{"model": "dcc-heavy"}, {"model": "dcc"}], "refit_every": 1, "horizons": [1, 5]}
        path = result_of(service, Book(service, as_json(ROWS)).name, window=540, **design)
        return service.get(path) | dict.fromkeys(("id", "created_at", "panel")), service.get(f"{path}/losses")

    def parts(**query):
        return len(service.get("/v1/jobs", kind="backtest_part", limit=1000, **query)["items"])

    def send(processes, number):
        for process in processes:
            with suppress(psutil.NoSuchProcess):  # Its worker replaces one that stays stopped after its job.
                process.send_signal(number)

    with database("postgresql", tmp_path) as variables, ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        service = stack.enter_context(Service(variables, tmp_path, workers=0))
        workers = [stack.enter_context(Process(variables, tmp_path, "worker", "--workers", "1")) for _ in range(2)]
        until(lambda: service.http.get("/readyz").json().get("workers") == 2)
        shared = pool.submit(run, service)
        until(lambda: parts(state="succeeded"))
        first = parts()
        while parts() == first and not shared.done():  # A part that is held up for long enough cuts itself in two.
            fitting = [one for worker in workers for one in worker.fitting()]
            send(fitting, signal.SIGSTOP)
            time.sleep(10)
            send(fitting, signal.SIGCONT)
            time.sleep(0.5)
        for expected, found in zip(run(api), shared.result(), strict=True):
            assert [name for name in expected if found[name] != expected[name]] == []
        assert parts() > first and all('"kind": "backtest_part"' in worker.log.read_text() for worker in workers)


def test_a_new_panel_has_none_of_the_backtests_of_a_deleted_one_of_its_name(service):
    def listed():
        return [one["panel"] for one in service.get("/v1/backtests")["items"] if book.name in one["panel"]]

    book = Book(service, as_json(ROWS, "returns"))
    before = service.get(old := result_of(service, book.name))
    service.call("DELETE", book.path, 204)
    service.post("/v1/panels", {"name": book.name, **as_json(ROWS, "returns")}, 201)
    assert listed() == [f"{book.name} (deleted)"] and service.get(old) == before | {"panel": listed()[0]}
    result_of(service, book.name)
    assert listed() == [book.name, f"{book.name} (deleted)"]


def test_a_quick_backtest_has_few_parts_since_each_waits_for_the_queue(service):
    job = result_of(service, Book(service, as_json(ROWS, "returns")).name, refit_every=1).rpartition("/")[2]
    jobs = service.get("/v1/jobs", kind="backtest_part", limit=1000)["items"]
    created = service.get(f"/v1/jobs/{job}")["created_at"]
    assert sum(part["created_at"] >= created for part in jobs) == 4
