"""The DBOS queue. Its tables share the service's database, so a job and its place in the queue commit together."""

import uuid
from collections.abc import Callable
from typing import Any

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer
from sqlalchemy import Engine
from sqlalchemy.orm import Session

_APPLICATION = "covcast"
_VERSION = "1"
"""Fixed, so that a later release runs what an earlier one queued."""
_QUEUE = "covcast-jobs"
_WORKFLOW = "covcast-job"
_POLL_SECONDS = 0.1


def migrate_queue(url: str) -> None:
    DBOS.migrate(url)


class Producer:
    def __init__(self, engine: Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=_APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )

    def enqueue(self, session: Session, job_id: str, priority: int) -> None:
        """Within the caller's transaction. A lower priority runs sooner."""
        options: Any = {
            "workflow_name": _WORKFLOW,
            "queue_name": _QUEUE,
            "workflow_id": f"{job_id}-{uuid.uuid4().hex[:8]}",
            "app_version": _VERSION,
            "priority": priority,
        }
        self._client.enqueue_in_transaction(session, options, job_id)


class Consumer:
    """Calls `handle(job_id)`, at least once for each job, on up to `slots` threads. One in a process."""

    def __init__(self, url: str, executor_id: str, slots: int, handle: Callable[[str], None]) -> None:
        engine = DBOS(
            config={
                "name": _APPLICATION,
                "system_database_url": url,
                "application_version": _VERSION,
                "executor_id": executor_id,
                "serializer": DBOSPortableJSONSerializer(),
                "log_level": "WARNING",
                "sys_db_pool_size": slots + 3,
                "run_migrations": False,
            }
        )
        # A queue from the public `register_queue` has one limit for all executors, stored in the database. This one
        # lives in memory, so each machine takes only as many jobs as it has processes.
        engine._registry._register_internal_queue(_QUEUE, worker_concurrency=slots, polling_interval_sec=_POLL_SECONDS)

        # The job's own row counts its attempts and ends it, so DBOS's limit only has to be higher.
        @DBOS.workflow(name=_WORKFLOW, max_recovery_attempts=50)
        def run(job_id: str) -> None:
            DBOS.run_step({"name": "handle"}, handle, job_id)

    def start(self) -> None:
        DBOS.launch()

    def recover(self, executor_id: str) -> None:
        """Queue again whatever a dead executor had taken."""
        DBOS.recover_workflows([executor_id])

    def prune(self) -> None:
        """Delete the queue's record of work that is done. A job's own row is what users see."""
        for _ in range(100):
            if not (done := DBOS.list_workflows(status="SUCCESS", limit=500, load_input=False, load_output=False)):
                return
            DBOS.delete_workflows([workflow.workflow_id for workflow in done])

    def stop(self) -> None:
        DBOS.destroy(destroy_registry=True)
