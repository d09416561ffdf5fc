"""What a worker does on a timer. Each chore has its own thread, so one that fails or hangs holds up no other."""

import threading
import time
from collections.abc import Callable

import structlog

from app.operations import OUTAGES

_RETRY_SECONDS = 2.0
_HUNG_SECONDS = 600.0
_LOG_SECONDS = 60.0
_log = structlog.get_logger(__name__)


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
