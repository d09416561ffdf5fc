"""Start a command of covcast as a process of its own.

Importing the service takes seconds, so under pytest a command is forked from a process that has imported it already.
Benchmarks start a new interpreter, as users do, and so do the manual's examples.
"""

import multiprocessing
import os
import subprocess
import sys

from app.cli import main

_WARM = multiprocessing.get_context("forkserver")
_WARM.set_forkserver_preload(["tests.support.preloaded"])


def _run(arguments, variables, folder, output, errors):
    os.environ.clear()
    os.environ.update(variables)
    os.chdir(folder)
    for number, path in ((1, output), (2, errors)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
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
