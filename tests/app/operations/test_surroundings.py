"""The machine that the service finds itself on: its folders, its disks, its cores and its variables."""

import os
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress

import pytest

from app.settings import Settings
from app.store.postgresql import connection_options
from tests.support import oversized
from tests.support.book import Book, simulated_prices
from tests.support.service import Service, covcast, until
from tests.support.shared import need

PRICES = simulated_prices()


@contextmanager
def small_disk(folder):
    """Yield a function that fills the disk, and returns the file that it wrote."""

    def fill():
        with suppress(OSError), (folder / "filler").open("ab", buffering=0) as file:
            while file.write(bytes(4096)):
                pass
        return folder / "filler"

    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]
    need(
        shutil.which("mount") and not subprocess.run(command, capture_output=True).returncode, "needs to mount a tmpfs"
    )
    try:
        yield fill
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.slow
def test_a_full_disk_is_named_by_the_refusal_the_gauges_and_readiness(tmp_path):
    variables = {"COVCAST_DATA_DIR": str(tmp_path / "data"), "COVCAST_DEAD_WORKER_SECONDS": "2"}
    with small_disk(tmp_path / "data") as fill, Service(variables, tmp_path) as service:
        book = Book(service, PRICES[:100], "ewma", {"refit": None})
        before, filler, days = book.forecast(), fill(), iter(range(100, 300))
        path = f"{book.path}/rows"
        refused = until(lambda: (one := service.http.post(path, json=PRICES[: next(days) + 1].json())).is_error and one)
        assert refused.status_code == 503 and "disk is full" in refused.json()["detail"]
        until(lambda: service.metrics()["covcast_warm_processes"] == 0)
        assert "disk is full" in service.get("/readyz", 503)["detail"] and book.gives_again(before)
        assert service.metrics()["covcast_database_writable"] == 0 and service.alerts() == {"CovcastDiskFull"}
        filler.unlink()
        assert book.append(PRICES)["rows"] == len(PRICES) - 1 and service.metrics()["covcast_database_writable"] == 1
        until(lambda: service.http.get("/readyz").is_success)


@pytest.mark.slow
def test_a_full_temporary_folder_is_named(tmp_path):
    table = b"".join(oversized.wide(3000, 300))
    requests = [
        {"files": {"prices": ("a.csv", data)}, "data": {"name": f"p{len(data)}"}}
        for data in (table, oversized.gzipped([table]))
    ]
    requests.append({"json": {"name": "json", **simulated_prices(3000, 30).json()}})
    with small_disk(tmp_path / "scratch") as fill, Service({"TMPDIR": str(tmp_path / "scratch")}, tmp_path) as service:
        service.call("POST", "/v1/panels?dry_run=true", **requests[0])
        filler = fill()
        for request in requests:
            problem = service.call("POST", "/v1/panels", 507, **request)
            assert problem["code"] == "disk_full" and "TMPDIR" in problem["detail"]
        assert service.alerts() == {"CovcastDiskFull"} and service.metrics()["covcast_database_writable"] == 1
        filler.unlink()
        for request in requests:
            service.call("POST", "/v1/panels", 201, **request)


@pytest.mark.parametrize("name", ["a%20b", "a?b#c", "a b@c:d"])
def test_the_database_is_in_the_very_folder_that_is_named_and_is_private(name, tmp_path):
    (parent := tmp_path / "parent").mkdir()
    variables = {"COVCAST_DATA_DIR": str(parent / name)}
    with Service(variables, tmp_path) as service:
        assert Book(service, PRICES, "ewma").forecast()
        files = {str(path.relative_to(parent)): path.stat().st_mode & 0o777 for path in parent.rglob("*.db*")}
        assert files == {f"{name}/covcast.db{suffix}": 0o600 for suffix in ("", "-wal", "-shm")}
        assert covcast("backup", tmp_path / "copy", variables=variables).returncode == 0
    assert [path.name for path in parent.iterdir()] == [name]


def test_the_port_that_kubernetes_sets_for_a_service_is_not_taken_for_a_setting(monkeypatch):
    monkeypatch.setenv("COVCAST_PORT", "tcp://10.96.0.7:80")
    assert Settings().port == 8000
    monkeypatch.setenv("COVCAST_PORT", "80a")
    with pytest.raises(ValueError, match="port"):
        Settings()


@pytest.mark.parametrize(("cores", "workers", "lanes"), [(1, 1, 1), (2, 2, 1), (12, 4, 3)])
def test_workers_and_lanes_follow_the_cores_that_the_process_may_use(cores, workers, lanes, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)
    assert (Settings().workers, Settings().costly_requests) == (workers, lanes)


def test_the_limit_on_memory_follows_that_of_the_process(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (2**28 if kind == resource.RLIMIT_AS else -1, -1))
    assert Settings().max_memory == 2**27


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("u:p%40,@a:1,b:2/d?sslmode=require", {"password": "p@,", "host": "a,b", "port": "1,2", "sslmode": "require"}),
        ("u@[::1]:1,b/d", {"host": "::1,b", "port": "1,", "target_session_attrs": "read-write"}),
        ("u:a,b@host:1/d", {"password": "a,b", "host": "host", "port": 1}),
    ],
)
def test_an_address_is_read_as_libpq_reads_it(address, expected):
    found = connection_options(Settings(database_url=f"postgres://{address}").url)
    assert {name: found[name] for name in (*expected, "user", "dbname")} == expected | {"user": "u", "dbname": "d"}
