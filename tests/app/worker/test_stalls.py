"""Faults that would leave a job open, or a worker without processes, for good."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import sqlalchemy

from app.settings import Settings
from models_core.numerics.kernels import compiler
from models_core.numerics.kernels.compiler import _cache_folder, compile_all
from tests.support.service import Process, Service, environment, unique, until
from tests.support.simulated import market

pytestmark = pytest.mark.slow

QUICK = {"COVCAST_DEAD_WORKER_SECONDS": "4"}


def execute(variables, *statements):
    settings = Settings(
        data_dir=variables.get("COVCAST_DATA_DIR", "."), database_url=variables.get("COVCAST_DATABASE_URL")
    )
    engine = sqlalchemy.create_engine(settings.url)
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement.replace("dbos.", "" if settings.database_url is None else "dbos."))
        left = connection.exec_driver_sql(
            f"SELECT count(*) FROM {'dbos.' * bool(settings.database_url)}workflow_status"
        ).scalar()
    engine.dispose()
    return left


def submit(service, panel, model="ewma", **options):
    body = {"name": unique(), "panel": panel, "spec": {"model": model, **options}}
    return service.call("POST", "/v1/models", 202, json=body)["id"]


def test_a_job_whose_place_in_the_queue_is_lost_still_runs(variables, tmp_path):
    with Service(variables | QUICK, tmp_path, workers=0) as service:
        panel = service.panel(market(), "returns")
        losses = [f"UPDATE dbos.workflow_status SET status = '{end}'" for end in ("ERROR", "CANCELLED", "SUCCESS")]
        losses += [
            "UPDATE dbos.workflow_status SET status = 'PENDING', executor_id = 'gone'",
            "DELETE FROM dbos.workflow_status",
        ]
        jobs = [submit(service, panel) for _ in losses]
        execute(
            variables,
            *(f"{loss} WHERE substr(workflow_uuid, 1, 32) = '{job}'" for loss, job in zip(losses, jobs, strict=True)),
        )
        body = {"panel": panel, "specs": [{"model": "ewma"}], "window": 650}
        jobs.append(service.call("POST", "/v1/backtests", 202, json=body)["id"])
        execute(variables, "UPDATE dbos.workflow_status SET status = 'ERROR' WHERE status = 'ENQUEUED'")
        assert "CovcastJobStaysOpen" in service.alerts()
        with Process(variables | QUICK, tmp_path, "worker", "--workers", "1"):
            service.all_succeed(jobs)
            until(lambda: execute(variables) == 0)


def test_requeueing_a_dead_worker_s_job_is_tried_until_it_works(tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path)} | QUICK
    with Service(variables, tmp_path, workers=0) as service:
        job = submit(service, service.panel(market(900, 30), "returns"), "r1dcc", likelihood="full")
        with Process(variables, tmp_path, "worker", "--workers", "1") as doomed:
            until(lambda: service.get(f"/v1/jobs/{job}")["state"] == "running")
            doomed.stop(signal.SIGKILL)
        refusals = [
            f"CREATE TRIGGER no_{verb} BEFORE {verb} ON workflow_status BEGIN SELECT RAISE(ABORT, 'no'); END"
            for verb in ("insert", "update")
        ]
        execute(variables, *refusals)
        with Process(variables, tmp_path, "worker", "--workers", "1") as worker:
            worker.printed('"chore": "recovery"')
            until(lambda: "CovcastWorkerFault" in service.alerts())
            execute(variables, "DROP TRIGGER no_insert", "DROP TRIGGER no_update")
            service.all_succeed([job])
            until(lambda: "CovcastWorkerFault" not in service.alerts())


def test_a_process_that_has_ended_its_job_has_time_to_report_before_it_is_replaced(tmp_path):
    with Service(variables := {"COVCAST_DATA_DIR": str(tmp_path)}, tmp_path) as service:
        job = submit(service, service.panel(market(900, 30), "returns"), "r1dcc", likelihood="full")
        until(lambda: service.get(f"/v1/jobs/{job}")["state"] == "running")
        (fitting,) = service.fitting()
        fitting.suspend()
        execute(variables, "UPDATE jobs SET state = 'succeeded', claim = NULL")
        ended = time.monotonic()
        until(lambda: not fitting.is_running())
        assert time.monotonic() - ended > 3


def test_a_worker_that_cannot_start_a_process_takes_no_job_and_recovers(tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path)} | QUICK
    with (
        Service(variables, tmp_path, workers=0) as service,
        Process(variables, tmp_path, "worker", "--workers", "1") as worker,
    ):
        panel, pid = service.panel(market(), "returns"), worker.process.pid
        service.model(panel, "ewma")
        limits, (fitting,) = resource.prlimit(pid, resource.RLIMIT_NOFILE), worker.fitting()
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        fitting.kill()
        worker.printed("could not be started")
        job = submit(service, panel)
        until(lambda: {"CovcastWorkerFault", "CovcastNoFittingProcess"} <= service.alerts())
        assert [service.get(f"/v1/jobs/{job}")[field] for field in ("state", "attempts")] == ["queued", 0]
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        service.all_succeed([job])


@pytest.mark.parametrize("fault", ["index", "code", "full"])
def test_a_kernel_runs_in_spite_of_a_damaged_or_full_cache(fault, tmp_path):
    compile_all()
    cache = Path(_cache_folder())
    shutil.copytree(cache, tmp_path / cache.name)
    files = list(tmp_path.rglob(f"recursions.*.{'nbc' if fault == 'code' else 'nbi'}"))
    for file in files:
        os.truncate(file, file.stat().st_size // 2 * (fault != "full"))
    code = (
        "import resource, signal; from models_core.numerics.kernels import compiler, recursions\n"
        + "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))\n"
        * (fault == "full")
        + "[one.compile() for one in vars(recursions).values() if isinstance(one, compiler.Kernel)]\n"
        + "print(compiler.cache_works())"
    )

    def run():
        variables = environment({"COVCAST_CACHE_DIR": str(tmp_path)})
        return subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, check=True)

    done = run()
    assert files and "cache" in done.stderr and done.stdout.split() == [str(fault != "full")]
    assert fault == "full" or not run().stderr


def test_a_deleted_cache_is_one_to_fill_and_one_that_has_failed_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: str(tmp_path / "deleted"))
    monkeypatch.setattr(compiler, "_CACHE_FAILED", failed := threading.Event())
    assert compiler.cache_is_empty()
    failed.set()
    assert not compiler.cache_is_empty()
