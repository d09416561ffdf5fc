"""A worker: takes jobs from the queue, watches over them in its fitting processes, and does the chores."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import count
from multiprocessing import get_context
from typing import TypeVar

import structlog
from sqlalchemy import select

from app import forecasts, jobs, models, panels
from app.context import Context
from app.errors import NotFoundError, problem
from app.jobs.queue import Consumer
from app.operations import OUTAGES
from app.store.tables import JobRow, now
from app.worker import tasks
from app.worker.chores import Chore, Heartbeat
from app.worker.pool import FittingProcess, Pool
from app.worker.tasks import BODIES, failure, settle
from models_core.numerics import cache_is_empty, cache_works, compile_all
from models_core.utils import usable_cores

_log = structlog.get_logger(__name__)
_Result = TypeVar("_Result")
_WAIT_FOR_PROCESS = 1.0
_CHECKS_AFTER_END = 16
"""The pool checks on a running process four times a second."""


class Worker:
    def __init__(self, context: Context, size: int) -> None:
        self._context, self._settings, self._id = context, context.settings, uuid.uuid4().hex
        self._pool = Pool(size, partial(tasks.prepare, context.settings))
        self._consumer = Consumer(context.settings.url, self._id, size, self._handle)
        self._heartbeat = Heartbeat(context, self._id)
        self._draining, self._stopping, self._compiled = threading.Event(), threading.Event(), threading.Event()
        self._busy: list[str] = []
        """The ids of the jobs that its threads are handling."""
        self._reported_warm = 0
        tick, tidying = self._heartbeat.seconds, min(30.0, self._settings.keep_jobs_days * 86_400)
        chores: dict[str, tuple[Callable[[], object], float]] = {
            "heartbeat": (self._send_heartbeat, tick),
            "compiling": (self._compile, 60.0),
            "processes": (self._mend_pool, 0.1),
            "recovery": (self._recover, tick),
            "schedules": (partial(models.start_timed_refits, context), tick),
            "pruning": (self._prune, tidying),
            "deleting": (self._delete_what_is_left, tidying),
        }
        self._chores = [Chore(name, work, seconds, self._stopping) for name, (work, seconds) in chores.items()]

    def start(self) -> None:
        self._send_heartbeat()  # Before it takes any job, or the others would take its claims for a dead worker's.
        self._consumer.start()
        for chore in self._chores:
            chore.start()

    def stop(self) -> None:
        """Let running jobs finish for a while; hand the others back to the queue."""
        self._draining.set()
        deadline = time.monotonic() + self._settings.drain_seconds
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.05)
        self._stopping.set()
        self._consumer.stop()
        self._pool.close()
        self._chores[0].join()
        try:
            self._heartbeat.sign_off()
        except OUTAGES:
            _log.warning("the database is away; other workers will notice that this one has gone")

    def _send_heartbeat(self) -> None:
        faults = sum(chore.is_failing for chore in self._chores) + self._pool.is_failing + (not cache_works())
        self._reported_warm = self._pool.warm
        self._heartbeat.send(None if self._draining.is_set() else self._reported_warm, faults)

    def _compile(self) -> None:
        helper = get_context("spawn").Process(target=compile_all, kwargs={"backwards": True}, daemon=True)
        try:
            if cache_is_empty() and usable_cores() > 1:
                with suppress(OSError):
                    helper.start()
            compile_all()
        finally:
            self._compiled.set()
        if helper.pid:
            helper.join()

    def _mend_pool(self) -> None:
        """The kernels are compiled once, here, unless there is no cache from which the processes could load them."""
        if self._compiled.is_set() or not cache_works():
            self._pool.mend()
        if self._pool.warm and not self._reported_warm and not self._draining.is_set():
            self._send_heartbeat()

    def _recover(self) -> None:
        self._heartbeat.forget_the_dead()
        known_workers = cache(self._heartbeat.known_workers)  # It is read after the claims, so it has every claimant.

        def is_attended(job_id: str, claim: str | None) -> bool:
            if claim is None or jobs.holder(claim) == self._id:
                return job_id in self._busy
            return jobs.holder(claim) in known_workers()

        jobs.recover(self._context, self._consumer.waiting_jobs, is_attended)

    def _prune(self) -> None:
        jobs.prune(self._context)
        self._consumer.prune(self._heartbeat.known_workers)

    def _delete_what_is_left(self) -> None:
        models.tidy(self._context)
        panels.tidy(self._context)
        for model_id in forecasts.models_to_prune(self._context):  # Their days are scored first, which is a fit's work.
            with self._pool.lend(_WAIT_FOR_PROCESS) as process:
                if process is not None:
                    process.run(partial(tasks.prune, model_id), self._draining.is_set, self._settings.job_seconds)

    def _retry_while_database_is_down(self, work: Callable[[], _Result]) -> _Result | None:
        """Wait out an outage. None if the worker stops first."""
        while True:
            try:
                return work()
            except OUTAGES:
                if self._stopping.wait(0.5):
                    return None

    def _handle(self, job_id: str) -> None:
        self._busy.append(job_id)
        try:
            self._see_through(job_id)
        except NotFoundError:
            pass  # It was cancelled long ago, and has been pruned.
        finally:
            self._busy.remove(job_id)
        # While this thread holds its slot, the queue gives the next job to a worker that can run it.
        while (not self._pool.has_idle or self._draining.is_set()) and not self._stopping.wait(0.05):
            pass

    def _see_through(self, job_id: str) -> None:
        """A job is claimed only once a process is ready for it."""
        claim: str | None = None
        while not self._draining.is_set():
            with self._pool.lend(_WAIT_FOR_PROCESS) as process:
                if process is None:
                    break
                if not (claim := self._retry_while_database_is_down(partial(self._claim, job_id, claim))):
                    return
                self._attempt(process, job_id, claim)
        self._retry_while_database_is_down(partial(self._hand_back, job_id, claim))

    def _claim(self, job_id: str, previous: str | None) -> str | None:
        """Start an attempt, unless the job has ended, waits for its parts, or is held by another attempt."""
        with self._context.database.write() as session:
            job = jobs.find(session, job_id, lock=True)
            if job.state not in jobs.OPEN or job.claim != previous or jobs.waits_for_parts(session, job):
                return None
            if job.attempts >= self._settings.job_attempts:
                detail = f"The job was cut off {job.attempts} times. Is the worker running out of memory?"
                jobs.end(self._context, session, job, "failed", problem(500, "worker_died", detail))
                BODIES[job.kind].after_end(session, job)
                return None
            job.state, job.claim, job.attempts = "running", jobs.new_claim(self._id), job.attempts + 1
            job.started_at = job.started_at or now()
            jobs.note_on_parent(self._context, session, job)
            if jobs.is_long(job):
                self._pool.keep_spare()
            return job.claim

    def _is_unwanted(self, job_id: str, claim: str, checks_after_end: Iterator[int]) -> bool:
        """A process that has ended its job holds no claim either, and gets a few seconds to tidy up and report."""
        try:
            with self._context.database.read() as session:
                job = session.execute(select(JobRow.claim, JobRow.state).where(JobRow.id == job_id)).first()
        except OUTAGES:
            return False
        if job is not None and job.state in ("succeeded", "failed"):
            return next(checks_after_end) >= _CHECKS_AFTER_END
        return job is None or job.claim != claim

    def _attempt(self, process: FittingProcess, job_id: str, claim: str) -> None:
        seconds, checks = self._settings.job_seconds, count()
        outcome = process.run(
            partial(tasks.run_job, job_id, claim),
            lambda: self._stopping.is_set() or self._is_unwanted(job_id, claim, checks),
            seconds,
        )
        if outcome == "died" and not self._stopping.is_set():
            _log.error("a fitting process died", job_id=job_id)
        if outcome == "late":
            error = problem(504, "deadline_exceeded", f"The job was stopped after {seconds:g} s (COVCAST_JOB_SECONDS).")
            self._retry_while_database_is_down(
                lambda: settle(self._context, job_id, claim, failure(self._context, error))
            )

    def _hand_back(self, job_id: str, claim: str | None) -> None:
        """A shutdown is not the job's fault, so an attempt that it cuts off does not count."""
        with self._context.database.write() as session:
            job = jobs.find(session, job_id, lock=True)
            if job.state in jobs.OPEN and job.claim == claim:
                job.attempts -= bool(claim) and self._stopping.is_set()
                jobs.requeue(self._context, session, job)
