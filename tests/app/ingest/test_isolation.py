"""A reader that runs out of memory or time, or dies, costs one request and nothing else."""

import signal
import time
from contextlib import suppress

import psutil
import pytest

from app.ingest import File, Readers
from app.settings import Settings
from models_core import InputError
from tests.support import oversized
from tests.support.service import Service, unique, until

PRICES = {"file": ("a.csv", "date,A\n2024-01-02,1.5\n2024-01-03,1.6\n")}
FILES = [File("file", "a.csv", b"abc" * 10**6), File("file", "b.csv", b"")]


@pytest.fixture(scope="module")
def readers():
    return Readers(Settings(max_read_seconds=1, max_read_memory=2**26))


def have_ended(processes):
    with suppress(psutil.NoSuchProcess):
        return all(not one.is_running() or (one.status(), one.num_threads()) == ("zombie", 1) for one in processes)


def contents(files):
    return [(file.name, file.open().seek(0), file.open().read()) for file in files]


def hangs(_):
    time.sleep(600)


def swells(_):
    return len(bytearray(2**28))


def fails(_):
    return 1 / 0


@pytest.mark.parametrize(("task", "words"), [(hangs, "MAX_READ_SECONDS"), (swells, "MAX_READ_MEMORY"), (fails, "Zero")])
def test_the_next_file_is_read_whatever_became_of_the_last(readers, task, words):
    with pytest.raises(RuntimeError if task is fails else InputError, match=words):
        readers.run(task, FILES[1:])
    assert readers.run(contents, FILES) == [(file.name, 0, file.data) for file in FILES]


def test_small_files_that_swell_are_refused_and_killed_readers_are_replaced(tmp_path):
    with Service({}, tmp_path, workers=0) as service:
        for path, data in (
            ("/v1/positions", oversized.one_long_text(5000)),
            ("/v1/panels?name=a", oversized.far_cell()),
        ):
            detail, added = oversized.refusal(service, path, files={"file": ("a.xlsx", data)})
            assert "COVCAST_MAX_READ_MEMORY" in detail and added < 100
        for victims in (slice(1, None), slice(None)):
            service.call("POST", "/v1/panels", 201, data={"name": unique()}, files=PRICES)
            for process in (killed := service.readers()[victims]):
                process.kill()
            until(lambda killed=killed: have_ended(killed))
        service.call("POST", "/v1/panels", 201, data={"name": unique()}, files=PRICES)
        left = service.readers()
        assert len(left) > 1 and "memory allocation" not in service.log.read_text()
        service.stop(signal.SIGKILL)
        until(lambda: have_ended(left))


def test_a_large_body_and_a_small_file_of_large_tables_are_read_whole(api):
    rows = [[0.01 * (-1) ** (row // 2 + asset) * (1 + row % 7) for asset in range(100)] for row in range(3000)]
    body = {"name": unique(), "assets": [f"S{n}" for n in range(100)], "returns": rows, "dry_run": True}
    assert api.post("/v1/panels", body | {"units": "decimal"})["preview"]["values"] == rows[-5:]
    assert "returns[2999]" in api.post("/v1/panels", body | {"returns": [*rows[:-1], [1]]}, 422)["detail"]
    files = {"prices": oversized.written(oversized.zeros(12_000, 100), "write_parquet")}
    assert api.call("POST", "/v1/panels?dry_run=true", data={"name": "a"}, files=files)["rows"] == 11_999
