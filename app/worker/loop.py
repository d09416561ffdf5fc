"""A worker: takes jobs from the queue, watches over them in its fitting processes, and recovers dead workers' jobs."""

import threading
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import structlog
from sqlalchemy import delete, select

from app import jobs, models
from app.context import Context
from app.errors import NotFoundError, problem
from app.jobs.queue import Consumer
from app.operations import LONG_AGO, OUTAGES, alive_since
from app.store.database import clock
from app.store.tables import JobRow, WorkerRow, now
from app.worker import tasks
from app.worker.kinds import BODIES, failure, settle
from app.worker.pool import Pool
from models_core.kernels.compiler import compile_all

_log = structlog.get_logger(__name__)
_Result = TypeVar("_Result")


class Worker:
    def __init__(self, context: Context, size: int) -> None:
        self._context, self._settings, self._size = context, context.settings, size
        self._id = uuid.uuid4().hex
        self._pool = Pool(size, partial(tasks.prepare, context.settings))
        self._consumer = Consumer(context.settings.url, self._id, size, self._handle)
        self._draining, self._stopping = threading.Event(), threading.Event()
        self._warm_until = 0.0
        self._busy: set[int] = set()
        self._thread = threading.Thread(target=self._keep_up, name="covcast-worker", daemon=True)

    def start(self) -> None:
        self._send_heartbeat()  # Before it takes any job, so that its death is sure to be noticed.
        self._consumer.start()
        self._thread.start()
        threading.Thread(target=self._warm, daemon=True).start()

    def _warm(self) -> None:
        compile_all()  # Once here, and not in every process at the same time.
        self._pool.start()
        while not self._pool.warm and not self._stopping.wait(0.05):
            pass
        self._retry_while_database_is_down(self._send_heartbeat)

    def stop(self) -> None:
        """Let running jobs finish for a while; hand the others back to the queue."""
        self._draining.set()
        deadline = time.monotonic() + self._settings.drain_seconds * bool(self._pool.warm)
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.05)
        self._stopping.set()
        self._consumer.stop()
        self._pool.close()
        self._thread.join(5)
        try:  # A heartbeat this old has the next worker recover the rest.
            with self._context.database.write() as session:
                session.merge(WorkerRow(id=self._id, warm=0, seen_at=LONG_AGO))
        except OUTAGES:
            _log.warning("the database is away; other workers will notice that this one has gone")

    def _retry_while_database_is_down(self, work: Callable[[], _Result]) -> _Result | None:
        """Wait out an outage. None if the worker stops first."""
        while True:
            try:
                return work()
            except OUTAGES:
                if self._stopping.wait(0.5):
                    return None

    def _handle(self, job_id: str) -> None:
        claim: str | None = None
        self._busy.add(threading.get_ident())
        try:
            while not self._draining.is_set():
                if not (claim := self._retry_while_database_is_down(partial(self._claim, job_id, claim))):
                    break
                self._attempt(job_id, claim)
            if self._draining.is_set():
                self._retry_while_database_is_down(partial(self._hand_back, job_id, claim))
        except NotFoundError:
            pass  # It was cancelled long ago, and has been pruned.
        finally:
            self._busy.discard(threading.get_ident())

    def _claim(self, job_id: str, previous: str | None) -> str | None:
        """Start an attempt, unless the job has ended, or another worker has taken it from this one."""
        with self._context.database.write() as session:
            job = jobs.find(session, job_id, lock=True)
            if job.state not in jobs.OPEN or previous not in (None, job.claim):
                return None
            if job.attempts >= self._settings.job_attempts:
                detail = f"The job was cut off {job.attempts} times. Is the worker running out of memory?"
                jobs.end(self._context, session, job, "failed", problem(500, "worker_died", detail))
                BODIES[job.kind].after_end(session, job)
                return None
            job.state, job.claim, job.attempts = "running", uuid.uuid4().hex, job.attempts + 1
            job.started_at = job.started_at or now()
            jobs.note_on_parent(self._context, session, job)
            return job.claim

    def _still_holds_claim(self, job_id: str, claim: str) -> bool:
        try:
            with self._context.database.read() as session:
                return session.scalar(select(JobRow.claim).where(JobRow.id == job_id)) == claim
        except OUTAGES:
            return True

    def _attempt(self, job_id: str, claim: str) -> None:
        seconds = self._settings.job_seconds
        outcome = self._pool.run(
            (job_id, claim), lambda: self._stopping.is_set() or not self._still_holds_claim(job_id, claim), seconds
        )
        if outcome == "died" and not self._stopping.is_set():
            _log.error("a fitting process died", job_id=job_id)
        if outcome == "late":
            error = problem(504, "deadline_exceeded", f"The job was stopped after {seconds:g} s (COVCAST_JOB_SECONDS).")
            self._retry_while_database_is_down(
                lambda: settle(self._context, job_id, claim, failure(self._context, error))
            )

    def _hand_back(self, job_id: str, claim: str | None) -> None:
        """A shutdown is not the job's fault, so the attempt does not count."""
        self._stopping.wait(0 if claim else 0.5)  # Or this worker would take it again at once.
        with self._context.database.write() as session:
            job = jobs.find(session, job_id, lock=True)
            if job.state in jobs.OPEN and claim in (None, job.claim):
                job.state, job.claim, job.attempts = "queued", None, job.attempts - bool(claim)
                jobs.enqueue(self._context, session, job)

    def _send_heartbeat(self) -> None:
        if warm := self._pool.warm:
            self._warm_until = time.monotonic() + self._settings.dead_worker_seconds
        # A process that is being replaced, as after a cancellation, must not make every replica unready.
        warm = 0 if self._draining.is_set() else max(warm, int(time.monotonic() < self._warm_until))
        with self._context.database.write() as session:
            session.merge(WorkerRow(id=self._id, warm=warm, seen_at=clock(session)))

    def _recover(self, trust_silence: bool) -> None:
        with self._context.database.read() as session:
            cutoff = alive_since(session, self._settings) if trust_silence else LONG_AGO
            silent = (WorkerRow.seen_at <= cutoff, WorkerRow.id != self._id)
            dead = list(session.scalars(select(WorkerRow.id).where(*silent)))
        for worker_id in dead:
            self._consumer.recover(worker_id)
            with self._context.database.write() as session:
                session.execute(delete(WorkerRow).where(WorkerRow.id == worker_id, *silent))

    def _keep_up(self) -> None:
        interval, beats, next_pruning = min(self._settings.dead_worker_seconds / 8, 2.0), 0, 0.0
        while True:
            try:
                self._pool.mend()
                self._send_heartbeat()
                # After an outage every heartbeat is old, so the others first get time to send a new one.
                self._recover(trust_silence=(beats := beats + 1) > 3)
                models.start_timed_refits(self._context)
                if time.monotonic() > next_pruning:
                    next_pruning = time.monotonic() + min(3600.0, self._settings.keep_jobs_days * 86_400)
                    jobs.prune(self._context)
                    self._consumer.prune()
            except OUTAGES:
                beats = 0
            except Exception:
                _log.exception("the worker's upkeep failed")
            if self._stopping.wait(interval):
                return
