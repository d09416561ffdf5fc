"""Warm processes that can be killed. Neither a thread nor a signal can stop a compiled kernel."""

import math
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Literal

import structlog

Prepare = Callable[[], Callable[[Any], None]]
"""Runs once in each new process, and returns the function that does its tasks. It must be picklable."""
Outcome = Literal["done", "died", "stopped", "late"]

_CHECK_SECONDS = 0.25
_log = structlog.get_logger(__name__)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(prepare: Prepare, pipe: Connection) -> None:
    # A terminal or a service manager signals the whole group; the parent decides when its children stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    perform = prepare()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send("ready")
            perform(pipe.recv())


class _Child:
    def __init__(self, prepare: Prepare) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(prepare, theirs), name="covcast-fit")
        self.process.start()
        theirs.close()

    def wait(self, stop: Callable[[], bool], seconds: float = math.inf) -> Outcome:
        deadline = time.monotonic() + seconds
        try:
            while not self.pipe.poll(min(_CHECK_SECONDS, seconds)):
                if time.monotonic() > deadline:
                    return "late"
                if stop():
                    return "stopped"
            self.pipe.recv()
        except (EOFError, OSError):
            return "died"
        return "done"

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


class Pool:
    def __init__(self, size: int, prepare: Prepare) -> None:
        self._size, self._prepare = size, prepare
        self._idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
        self._children: dict[_Child, bool] = {}
        """Each process, and whether it is warm."""
        self._lock = threading.Lock()
        self._closed = threading.Event()

    @property
    def warm(self) -> int:
        with self._lock:
            return sum(ready and child.process.is_alive() for child, ready in self._children.items())

    def start(self) -> None:
        for _ in range(self._size):
            threading.Thread(target=self._add, daemon=True).start()

    def _add(self) -> None:
        while True:
            with self._lock:
                if self._closed.is_set():
                    return
                child = _Child(self._prepare)
                self._children[child] = False
            if child.wait(self._closed.is_set) == "done":
                with self._lock:
                    self._children[child] = True
                self._idle.put(child)
                return
            self._remove(child)
            if not self._closed.wait(1):
                _log.error("a fitting process died while starting", exit_code=child.process.exitcode)

    def _remove(self, child: _Child) -> None:
        with self._lock:
            self._children.pop(child, None)
            child.kill()

    def _replace(self, child: _Child) -> None:
        self._remove(child)
        threading.Thread(target=self._add, daemon=True).start()

    def mend(self) -> None:
        """Replace the processes that died while idle."""
        with suppress(queue.Empty):
            for _ in range(self._idle.qsize()):
                child = self._idle.get_nowait()
                if child.process.is_alive():
                    self._idle.put(child)
                else:
                    self._replace(child)

    def run(self, task: Any, stop: Callable[[], bool], seconds: float) -> Outcome:
        """Do a task in a warm process. If time runs out or `stop()` turns true, the process is killed and replaced."""
        while True:
            try:
                child = self._idle.get(timeout=_CHECK_SECONDS)
                child.pipe.send(task)
                break
            except queue.Empty:
                if stop() or self._closed.is_set():
                    return "stopped"
            except OSError:
                self._replace(child)
        outcome: Outcome = "stopped"
        try:
            outcome = child.wait(stop, seconds)
        finally:
            if outcome == "done":
                self._idle.put(child)
            else:
                self._replace(child)
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            for child in self._children:
                child.kill()
