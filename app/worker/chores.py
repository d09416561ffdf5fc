"""A worker's heartbeat and other chores. Each has its own thread, so one that fails or hangs holds up no other."""

import socket
import threading
import time
from collections.abc import Callable

import structlog
from sqlalchemy import delete, select

from app.context import Context
from app.operations import LONG_AGO, OUTAGES, alive_since
from app.store.database import clock
from app.store.tables import WorkerRow

_RETRY_SECONDS = 2.0
_HUNG_SECONDS = 600.0
_LOG_SECONDS = 60.0
_log = structlog.get_logger(__name__)


class Heartbeat:
    def __init__(self, context: Context, worker_id: str) -> None:
        self._context, self._id = context, worker_id
        self.seconds = min(context.settings.dead_worker_seconds / 8, 2.0)
        self._last = self._steady_since = self._warm_until = -float("inf")

    def send(self, warm: int | None, faults: int) -> None:
        """`warm` is None for a worker that is stopping."""
        silence = self._context.settings.dead_worker_seconds
        if warm:
            self._warm_until = time.monotonic() + silence
        # A process that is being replaced, as after a cancellation, must not make every replica unready.
        warm = 0 if warm is None else max(warm, int(time.monotonic() < self._warm_until))
        with self._context.database.write() as session:
            session.merge(
                WorkerRow(id=self._id, host=socket.gethostname(), warm=warm, faults=faults, seen_at=clock(session))
            )
        if time.monotonic() > self._last + silence / 2:
            self._steady_since = time.monotonic()
        self._last = time.monotonic()

    def sign_off(self) -> None:
        """A heartbeat this old has the next worker recover the rest at once."""
        with self._context.database.write() as session:
            session.merge(WorkerRow(id=self._id, warm=0, seen_at=LONG_AGO))

    def forget_the_dead(self) -> None:
        """After an outage every heartbeat is old, so the others first get time to send a new one."""
        settings, now = self._context.settings, time.monotonic()
        steady = self._steady_since + 3 * self.seconds < now < self._last + settings.dead_worker_seconds / 2
        with self._context.database.read() as session:
            silent = (
                WorkerRow.seen_at <= (alive_since(session, settings) if steady else LONG_AGO),
                WorkerRow.id != self._id,
            )
            any_dead = session.scalar(select(WorkerRow.id).where(*silent).limit(1))
        if any_dead:
            with self._context.database.write() as session:
                session.execute(delete(WorkerRow).where(*silent))

    def known_workers(self) -> set[str]:
        with self._context.database.read() as session:
            return set(session.scalars(select(WorkerRow.id)))


class Chore:
    def __init__(self, name: str, work: Callable[[], object], seconds: float, stopping: threading.Event) -> None:
        self._name, self._work, self._seconds, self._stopping = name, work, seconds, stopping
        self._failed, self._began, self._logged = False, time.monotonic(), -_LOG_SECONDS
        self._thread = threading.Thread(target=self._repeat, name=f"covcast-{name}", daemon=True)

    @property
    def is_failing(self) -> bool:
        return self._failed or time.monotonic() > self._began + self._seconds + _HUNG_SECONDS

    def start(self) -> None:
        self._thread.start()

    def join(self) -> None:
        self._thread.join(5)

    def _repeat(self) -> None:
        while True:
            self._began, self._failed = time.monotonic(), not self._succeeds()
            if self._stopping.wait(min(self._seconds, _RETRY_SECONDS) if self._failed else self._seconds):
                return

    def _succeeds(self) -> bool:
        try:
            self._work()
        except BaseException as error:  # A panic of a library in Rust is no `Exception`.
            if time.monotonic() > self._logged + _LOG_SECONDS and not self._stopping.is_set():
                self._logged, outage = time.monotonic(), isinstance(error, OUTAGES)
                _log.error("a worker's chore failed", chore=self._name, cause=str(error)[:300], exc_info=not outage)
            return False
        return True
