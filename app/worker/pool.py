"""Warm processes that can be killed. Neither a thread nor a signal can stop a compiled kernel."""

import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Literal

import structlog

from app.process import starting_up

Prepare = Callable[[], Callable[[Any], None]]
"""Runs once in each new process, and returns the function that does its tasks. It must be picklable."""
Outcome = Literal["done", "died", "stopped", "late"]

_CHECK_SECONDS = 0.25
_LONGEST_START = 900.0
_LONGEST_PAUSE = 10.0
_log = structlog.get_logger(__name__)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(prepare: bytes, pipe: Connection) -> None:
    # A terminal or a service manager signals the whole group; the parent decides when its children stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with starting_up():
        perform = pickle.loads(prepare)()  # This is what imports the service.
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send("ready")
            perform(pipe.recv())


class FittingProcess:
    def __init__(self, prepare: Prepare) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        with theirs, ExitStack() as undo:
            undo.callback(self._pipe.close)
            self._process = context.Process(target=_serve, args=(pickle.dumps(prepare), theirs), name="covcast-fit")
            self._process.start()
            undo.pop_all()
        self._ready = False

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    @property
    def is_ready(self) -> bool:
        return self._ready and self.is_alive

    def wait(self, stop: Callable[[], bool], seconds: float) -> Outcome:
        deadline = time.monotonic() + seconds
        try:
            while not self._pipe.poll(min(_CHECK_SECONDS, seconds)):
                if time.monotonic() > deadline:
                    return "late"
                if stop():
                    return "stopped"
            self._pipe.recv()
        except (EOFError, OSError):
            return "died"
        self._ready = True
        return "done"

    def run(self, task: Any, stop: Callable[[], bool], seconds: float) -> Outcome:
        """Do a task. If time runs out or `stop()` turns true, the pool then kills and replaces the process."""
        self._ready = False
        try:
            self._pipe.send(task)
        except OSError:
            return "died"
        return self.wait(stop, seconds)

    def kill(self) -> int | None:
        """Return its exit code."""
        self._process.kill()
        self._process.join()
        return self._process.exitcode


class Pool:
    def __init__(self, size: int, prepare: Prepare) -> None:
        self._size, self._prepare, self._has_spare = size, prepare, False
        self._idle: queue.SimpleQueue[FittingProcess] = queue.SimpleQueue()
        self._processes: dict[FittingProcess, bool] = {}
        """Each process, and whether it is warm."""
        self._starters: list[threading.Thread] = []
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._failed_starts = 0

    @property
    def warm(self) -> int:
        with self._lock:
            return sum(warm and process.is_alive for process, warm in self._processes.items())

    @property
    def has_idle(self) -> bool:
        return not self._idle.empty()

    @property
    def is_failing(self) -> bool:
        """Whether the last attempt to start a process failed."""
        return self._failed_starts > 0

    def keep_spare(self) -> None:
        """From now on, keep one process more than long jobs can take, so that no fit waits behind those."""
        self._has_spare = True

    def mend(self) -> None:
        """Start as many processes as are missing, whatever became of the earlier ones."""
        with suppress(queue.Empty):
            for _ in range(self._idle.qsize()):
                self._put_back(self._idle.get_nowait())
        self._fill()

    def _fill(self) -> None:
        with self._lock:
            self._starters = [thread for thread in self._starters if thread.is_alive()]
            for _ in range(self._size + self._has_spare - sum(self._processes.values()) - len(self._starters)):
                (thread := threading.Thread(target=self._start_one, name="covcast-start", daemon=True)).start()
                self._starters.append(thread)

    def _start_one(self) -> None:
        """If this fails, the next `mend` tries again."""
        if self._closed.wait(min(self._failed_starts, _LONGEST_PAUSE)):
            return
        self._failed_starts += not (started := self._started())
        if started:
            self._failed_starts = 0

    def _started(self) -> bool:
        try:
            with self._lock:
                if self._closed.is_set():
                    return False
                process = FittingProcess(self._prepare)
                self._processes[process] = False
        except OSError as error:
            _log.error("a fitting process could not be started", cause=str(error))
            return False
        if process.wait(self._closed.is_set, _LONGEST_START) != "done":
            if (exit_code := self._remove(process)) is not None and not self._closed.is_set():
                _log.error("a fitting process died while starting", exit_code=exit_code)
            return False
        with self._lock:
            self._processes[process] = True
            self._starters.remove(threading.current_thread())
        self._idle.put(process)
        return True

    def _remove(self, process: FittingProcess) -> int | None:
        with self._lock:
            self._processes.pop(process, None)
            return process.kill()

    def _put_back(self, process: FittingProcess) -> None:
        if process.is_ready:
            self._idle.put(process)
        else:
            self._remove(process)
            self._fill()

    @contextmanager
    def lend(self, seconds: float) -> Iterator[FittingProcess | None]:
        """Yield a warm process, or None if none is idle within this time."""
        process = None
        with suppress(queue.Empty):
            while not (process := self._idle.get(timeout=seconds)).is_ready:
                self._put_back(process)
                process = None
        try:
            yield process
        finally:
            if process is not None:
                self._put_back(process)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            for process in self._processes:
                process.kill()
