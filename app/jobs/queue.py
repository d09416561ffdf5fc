"""The DBOS queue. Its tables share the service's database, so a job and its place in the queue commit together.

DBOS only delivers. Whatever it loses, `recovery` queues again from the jobs' own rows.
"""

import uuid
from collections.abc import Callable, Collection
from typing import Any

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer
from dbos._sys_db import SystemDatabase
from sqlalchemy import Engine
from sqlalchemy.orm import Session

from app.store.postgresql import postgresql_engine

_APPLICATION = "covcast"
_VERSION = "1"
"""Fixed, so that a later release runs what an earlier one queued."""
_QUEUE, _LONG_QUEUE = "covcast-jobs", "covcast-long-jobs"
_WORKFLOW = "covcast-job"
_POLL_SECONDS = 0.1
_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]


def _own_engine(url: str, size: int) -> Engine | None:
    """On PostgreSQL, DBOS connects as the rest of the service does. On SQLite it makes its own engine."""
    return None if url.startswith("sqlite") else postgresql_engine(url, size, 0)


def migrate_queue(url: str) -> None:
    """`DBOS.migrate` takes no engine, and its own would use prepared statements behind PgBouncer."""
    engine = _own_engine(url, 2)
    database = SystemDatabase.create(url, {}, engine, "dbos", DBOSPortableJSONSerializer(), None)
    try:
        database.run_migrations()
    finally:
        database.destroy()
        if engine:
            engine.dispose()


class Producer:
    def __init__(self, engine: Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=_APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )

    def enqueue(self, session: Session, job_id: str, priority: int, is_long: bool) -> None:
        options: Any = {
            "workflow_name": _WORKFLOW,
            "queue_name": _LONG_QUEUE if is_long else _QUEUE,
            "workflow_id": f"{job_id}-{uuid.uuid4().hex[:8]}",
            "app_version": _VERSION,
            "priority": priority,
        }
        self._client.enqueue_in_transaction(session, options, job_id)


def _workflows(**filters: Any) -> list[Any]:
    return DBOS.list_workflows(load_input=False, load_output=False, **filters)


class Consumer:
    """Calls `handle(job_id)` for each entry of the two queues, on up to `slots` threads for each. One in a process."""

    def __init__(self, url: str, executor_id: str, slots: int, handle: Callable[[str], None]) -> None:
        self._dbos = DBOS(
            config={
                "name": _APPLICATION,
                "system_database_url": url,
                "system_database_engine": _own_engine(url, slots + 4),
                "application_version": _VERSION,
                "executor_id": executor_id,
                "serializer": DBOSPortableJSONSerializer(),
                "log_level": "WARNING",
                "sys_db_pool_size": slots + 4,
                "run_migrations": False,
                "use_listen_notify": False,
            }
        )
        # A queue from the public `register_queue` has one limit for all executors, stored in the database. This one
        # lives in memory, so each machine takes only as many jobs as it has processes.
        registry = self._dbos._registry
        for name in (_QUEUE, _LONG_QUEUE):
            registry._register_internal_queue(name, worker_concurrency=slots, polling_interval_sec=_POLL_SECONDS)

        @DBOS.workflow(name=_WORKFLOW)
        def run(job_id: str) -> None:
            DBOS.run_step({"name": "handle"}, handle, job_id)

    def start(self) -> None:
        DBOS.launch()
        # DBOS would back off for up to 90 s after an outage, and hold a slot all that while.
        self._dbos._sys_db._retry_connection_errors = False

    def waiting_jobs(self) -> set[str]:
        """Return the ids of the jobs that have a place in the queue."""
        return {workflow.workflow_id.partition("-")[0] for workflow in _workflows(status="ENQUEUED")}

    def prune(self, workers: Callable[[], Collection[str]]) -> None:
        """Delete the queue's record of work that has ended, or whose worker is not among those that are known."""
        taken, known = _workflows(status="PENDING"), workers()
        stale = [workflow for workflow in taken if workflow.executor_id not in known]
        for _ in range(100):
            if not (stale := stale or _workflows(status=_ENDED, limit=500)):
                return
            DBOS.delete_workflows([workflow.workflow_id for workflow in stale])
            stale = []

    def stop(self) -> None:
        DBOS.destroy(destroy_registry=True)
