"""Record a database whose jobs are still queued, with the results that this release gives them.

Run `python -m tests.promises.freeze_queue NAME` whenever what a job stores changes, and keep every earlier record.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

from tests.support.service import WAIT, Service
from tests.support.simulated import as_json, market

QUEUED = Path(__file__).parent / "queued"
_VARYING = ("created_at", "code_version", "parameters", "diagnostics")


def results(service, jobs):
    """What each job leads to, once it has ended."""
    ended = {job: service.call("GET", f"/v1/jobs/{job}", headers=WAIT) for job in jobs}
    assert [job["state"] for job in ended.values()] == ["succeeded"] * len(jobs), ended
    found = {job: service.get(ended[job]["result"]) for job in jobs}
    return {job: {key: value for key, value in one.items() if key not in _VARYING} for job, one in found.items()}


def freeze(name):
    rows, spec = market(140, 2), {"model": "ewma"}
    requests = {
        "/v1/models": {"name": "simulated", "panel": "simulated", "spec": spec},
        "/v1/forecast": {**as_json(rows), "spec": spec, "horizon": 5, "long_only": True},
        "/v1/backtests": {"panel": "simulated", "specs": [spec, {"model": "sample"}], "window": 120, "refit_every": 10},
    }
    QUEUED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        with Service({}, Path(folder), workers=0) as service:
            service.post("/v1/panels", {"name": "simulated", **as_json(rows)}, 201)
            jobs = [
                service.call("POST", path, 202, json=body, headers={"Prefer": "wait=0"})["id"]
                for path, body in requests.items()
            ]
            service.stop()
        sqlite3.connect(f"{folder}/covcast-data/covcast.db").execute(f"VACUUM INTO '{folder}/copy.db'")
        (QUEUED / f"{name}.db.gz").write_bytes(gzip.compress(Path(folder, "copy.db").read_bytes(), mtime=0))
        with Service({}, Path(folder)) as service:
            record = json.dumps(results(service, jobs))
    (QUEUED / f"{name}.json.gz").write_bytes(gzip.compress(record.encode(), mtime=0))


if __name__ == "__main__":
    freeze(sys.argv[1])
