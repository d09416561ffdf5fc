"""Files are parsed in processes that have limits on memory and time, so that no file can take the API down.

One process imports the readers once, and forks a copy of itself for each connection that it is handed. It never
parses anything, so it has no threads that a fork would lose.
"""

import math
import os
import pickle
import queue
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from app import costs
from app.errors import TooLargeError, UnavailableError
from app.ingest.files.containers import lacks_memory
from app.ingest.files.reading import read_file
from app.ingest.files.source import ANY_TABLE, File, Source
from app.ingest.files.streams import blocks_of, size_of, spool
from app.ingest.options import ReadOptions
from app.memory import be_killed_first, growing_by_at_most, mapped_bytes
from app.settings import Settings
from models_core import InputError
from models_core.utils import AbandonedError, stop_if_abandoned, usable_cores

_Result = TypeVar("_Result")
Task = Callable[[Sequence[File]], _Result]
"""It must be picklable, and so must its result."""
reading_process: ContextVar[Callable[[Task[Any], Sequence[File]], Any]] = ContextVar("reading_process")
"""How the request at hand has its files read. A command that reads its user's own files sets none."""

_MEMORY_FOR_A_BYTE, _SECONDS_FOR_A_BYTE = 16, 2e-6
_KEPT_GROWTH = 2**27
"""A reader that has grown by more than this many bytes ends, so that the memory goes back."""
_MOST_IDLE = 2
_FORKER = """
from app.process import starting_up
with starting_up():
    from app.ingest.isolation import fork_readers
fork_readers()
"""
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": str(min(usable_cores(), 4)),
    "RUST_BACKTRACE": "0",
}


def isolated(task: Task[_Result], files: Sequence[File]) -> _Result:
    return run(task, files) if (run := reading_process.get(None)) else task(files)


def _outcome(pipe: Connection) -> tuple[Any, BaseException | None]:
    task, names, allowance, memory, seconds = pipe.recv()
    costs.allowance.set(allowance)
    try:
        with ExitStack() as stack:
            stack.callback(signal.alarm, signal.alarm(seconds))
            streams = [stack.enter_context(spool(iter(pipe.recv_bytes, b""))) for _ in names]
            stack.enter_context(growing_by_at_most(memory))
            return task([File(one[0], one[1], b"", stream) for one, stream in zip(names, streams, strict=True)]), None
    except (InputError, costs.NeedsSlowerLane) as error:
        return None, error
    except BaseException as error:
        if lacks_memory(error):
            os._exit(1)
        fault = RuntimeError(f"A reader failed:\n{traceback.format_exc()}")
        return None, error if isinstance(error, OSError) else fault


def _serve(pipe: Connection) -> None:
    be_killed_first()
    first = File(ANY_TABLE, "", b"date,A\n2000-01-03,1.5")  # The first file that a process reads takes longer.
    list(read_file(Source(first, ReadOptions(), Settings.model_construct(), [])))
    warm, goes_on = mapped_bytes(), True
    while goes_on:
        pipe.recv()
        pipe.send(os.getpid())
        result, error = _outcome(pipe)
        goes_on = mapped_bytes() - warm < _KEPT_GROWTH and isinstance(error, InputError | costs.NeedsSlowerLane | None)
        with open(pipe.fileno(), "wb", closefd=False) as stream:  # A message would be a second copy of the tables.
            pickle.dump((result, error, goes_on), stream, protocol=5)
        del result, error


def fork_readers() -> None:
    """Serve each connection that comes over the standard input, until that is closed."""
    line = socket.socket(fileno=0)
    for number in (signal.SIGTERM, signal.SIGCHLD):  # A service manager signals the whole group, while the API drains.
        signal.signal(number, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # The last words of a parser are not for the log.
    while descriptors := socket.recv_fds(line, 1, 1)[1]:
        if not os.fork():
            try:
                line.close()
                _serve(Connection(descriptors[0]))
            finally:
                os._exit(0)
        os.close(descriptors[0])


def _wait_for(pipe: Connection, reader: int, seconds: float) -> None:
    """Wait for a reader's answer. Kill it if its request is abandoned, or outlasts what its lane allows."""
    deadline = time.monotonic() + seconds
    try:
        while not pipe.poll(0.05):
            stop_if_abandoned()
            if time.monotonic() > deadline:
                raise costs.NeedsSlowerLane(costs.Cost(2 * seconds))
    except (AbandonedError, costs.NeedsSlowerLane):
        with suppress(ProcessLookupError):
            os.kill(reader, signal.SIGKILL)
        raise


class Readers:
    """The API's side. A reader ends by itself when its connection is closed, or its time is up."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock, self._idle = settings, threading.Lock(), queue.SimpleQueue[Connection]()
        self._forker: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def _forked(self) -> Connection:
        with self._lock:
            if self._forker is None or self._forker[0].poll() is not None:
                line, its_end = socket.socketpair()
                command = [sys.executable, "-P", "-c", _FORKER]
                variables = os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
                with its_end:
                    process = subprocess.Popen(command, stdin=its_end.fileno(), env=variables, start_new_session=True)
                self._forker = process, line
            ours, theirs = Pipe()
            with theirs:
                socket.send_fds(self._forker[1], [b"."], [theirs.fileno()])
        return ours

    def warm(self) -> None:
        """Have a reader made ready, without waiting for it."""
        with suppress(OSError):
            self._idle.put(self._forked())

    def _ready(self) -> tuple[Connection, int]:
        """Return a reader's connection and its process id."""
        for _ in range(_MOST_IDLE + 2):
            with suppress(EOFError, OSError, queue.Empty):
                pipe = self._forked() if self._idle.empty() else self._idle.get_nowait()
                pipe.send("Ready?")
                return pipe, pipe.recv()
        detail = "No process could be started to read the files. Check the memory and the log."
        raise UnavailableError("no_reader", detail)

    def _refusal(self, files: Sequence[File], most: costs.Cost, late: bool) -> TooLargeError:
        name = files[0].name if len(files) == 1 else "The upload"
        cost = f"{most.seconds:g} seconds" if late else f"{most.memory / 2**20:,.0f} MB"
        setting = "READ_SECONDS" if late else "READ_MEMORY" if most.memory < self._settings.max_memory else "MEMORY"
        detail = f"{name} takes more than {cost} to read (COVCAST_MAX_{setting})."
        return TooLargeError("too_large", f"{detail} Send its values as CSV, or in parts.")

    def run(self, task: Task[_Result], files: Sequence[File]) -> _Result:
        """The limits grow with the bytes that were sent. A reading that passes only its lane's is done in another."""
        size, settings, allowance = sum(size_of(file.open()) for file in files), self._settings, costs.allowance.get()
        most = costs.Cost(
            settings.max_read_seconds + int(_SECONDS_FOR_A_BYTE * size),
            min(settings.max_read_memory + _MEMORY_FOR_A_BYTE * size, settings.max_memory),
        )
        in_lane = allowance.in_lane if allowance else costs.Cost(math.inf, math.inf)
        (pipe, reader), goes_on, began = self._ready(), False, time.monotonic()
        try:
            with suppress(ConnectionError):  # It may have said why it stopped listening.
                names = [(file.table, file.name) for file in files]
                pipe.send((task, names, allowance, int(min(most.memory, in_lane.memory)), most.seconds))
                for file in files:
                    for block in blocks_of(file.open()):
                        pipe.send_bytes(block)
                    pipe.send_bytes(b"")
            _wait_for(pipe, reader, in_lane.seconds)
            with open(pipe.fileno(), "rb", closefd=False) as stream:
                result, error, goes_on = pickle.load(stream)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            if not (late := time.monotonic() - began >= most.seconds) and in_lane.memory < most.memory:
                raise costs.NeedsSlowerLane(most) from None
            raise self._refusal(files, most, late) from None
        finally:
            if goes_on and self._idle.qsize() < _MOST_IDLE:
                self._idle.put(pipe)
            else:
                pipe.close()
            if self._idle.empty() and not goes_on:
                self.warm()
        if error:
            raise error
        return result
