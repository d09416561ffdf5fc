"""Start a command of covcast as a process of its own.

Importing the service takes seconds, so under pytest a command is forked from a process that has imported it already.
So is its first fitting process. Those that replace it start a new interpreter, as every process does in
the benchmarks and in `.ci/installed`.
"""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
from contextlib import suppress
from fcntl import F_DUPFD, fcntl
from multiprocessing import util

from app.cli import main
from app.ingest import Readers

_WARM = multiprocessing.get_context("forkserver")
_WARM.set_forkserver_preload(["tests.support.preloaded"])


def _stand_in(line):
    """Wait for the code and the open files of a new interpreter, and do what it would."""
    message, files, *_ = socket.recv_fds(line, 2**16, 16)
    if message:
        code, numbers = json.loads(message)
        moved = [fcntl(file, F_DUPFD, max(numbers) + 1) for file in files]
        for file in (line.detach(), *files):
            os.close(file)
        for file, number in zip(moved, numbers, strict=True):
            os.dup2(file, number)
            os.close(file)
        sys.argv = ["-c", "--multiprocessing-fork"]
        exec(code)


def _fork_the_first_fitting_process():
    """It must be forked now, while this process has one thread."""
    (ours, theirs), spawn = socket.socketpair(), util.spawnv_passfds
    if not (pid := os.fork()):
        try:
            ours.close()
            _stand_in(theirs)
        finally:
            os._exit(0)
    theirs.close()

    def hand_over(path, arguments, files):
        util.spawnv_passfds = spawn
        with ours, suppress(ConnectionError):
            socket.send_fds(ours, [json.dumps([arguments[-2], files]).encode()], files)
            return pid
        os.waitpid(pid, 0)  # A test has killed it.
        return spawn(path, arguments, files)

    util.spawnv_passfds = hand_over


def _run(arguments, variables, folder, output, errors):
    os.environ.clear()
    os.environ.update(variables)
    os.chdir(folder)
    for number, path in ((1, output), (2, errors)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    if "--workers" in arguments and "--workers 0" not in " ".join(arguments):
        _fork_the_first_fitting_process()
    Readers.warm = lambda _: None  # Most tests send no file, so need not wait for the readers' imports.
    sys.argv = ["covcast", *arguments]
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, *arguments):
        self._process = _WARM.Process(target=_run, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self):
        self._process.join()
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def launch(arguments, variables, folder, output, errors):
    """`output` and `errors` are the paths that it writes to, and may be the same."""
    arguments = list(map(str, arguments))
    with output.open("a") as out, errors.open("a") as err:
        if "PYTEST_VERSION" in os.environ:
            return Forked(arguments, variables, folder, output, errors)
        return subprocess.Popen(
            [sys.executable, "-m", "app", *arguments], env=variables, cwd=folder, stdout=out, stderr=err
        )
