"""Build the image and run it: with Docker where an engine answers, and otherwise with buildah in a chroot.

Either way a container shares this machine's network, and has a volume at /data.
"""

import json
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import psutil

from tests.support.service import unique
from tests.support.shared import ROOT, need

USER = 10001
_BUILD = ("--file", "docker/Dockerfile", "--tag", "covcast-test")


def _output(*command):
    done = subprocess.run(list(map(str, command)), cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


def _settings(variables):
    return [part for name, value in variables.items() for part in ("--env", f"{name}={value}")]


class Docker(ExitStack):
    def build(self, _folder):
        _output("docker", "build", *_BUILD, ".")
        self.config = json.loads(_output("docker", "image", "inspect", "covcast-test"))[0]["Config"]

    def volume(self):
        self.callback(_output, "docker", "volume", "rm", name := _output("docker", "volume", "create"))
        return name

    @contextmanager
    def container(self, arguments, variables, volume, log):
        """Yield the start of a command that runs in the container, and the process that lasts as long as it."""
        options = ["--name", name := unique(), "--network", "host", "--volume", f"{volume}:/data"]
        command = ["docker", "run", "--rm", *options, *_settings(variables), "covcast-test", *arguments]
        with subprocess.Popen(command, stdout=log, stderr=log) as process:
            try:
                yield ["docker", "exec", name], process
            finally:
                subprocess.run(["docker", "stop", "--time", "60", name], capture_output=True)


class Buildah(ExitStack):
    def build(self, folder):
        """No registry is needed, since the base is made from Debian's packages."""
        self._folder, certificate = folder, os.environ.get("PIP_CERT")
        self.callback(shutil.rmtree, folder)
        self._buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/store", f"--runroot={folder}/run"]
        _output(
            "mmdebstrap",
            "--variant=apt",
            "--include=python3-pip,python-is-python3,ca-certificates",
            '--customize-hook=rm "$1"/usr/lib/python3*/EXTERNALLY-MANAGED',
            "bookworm",
            folder / "base.tar",
        )
        _output(*self._buildah, "add", base := _output(*self._buildah, "from", "scratch"), folder / "base.tar", "/")
        _output(*self._buildah, "commit", "--rm", base, "localhost/base")
        options = ["--isolation=chroot", "--format=docker", "--pull-never", "--build-arg=BASE=localhost/base"]
        options += ["--ignorefile=docker/Dockerfile.dockerignore"]
        options += [f"--volume={certificate}:/pip.crt:ro", "--build-arg=PIP_CERT=/pip.crt"] * bool(certificate)
        _output(*self._buildah, "build", *options, *_BUILD, ".")
        self.config = json.loads(_output(*self._buildah, "inspect", "--type=image", "covcast-test"))["Docker"]["config"]

    def volume(self):
        (folder := self._folder / unique()).mkdir()
        os.chown(folder, USER, USER)
        return folder

    @contextmanager
    def container(self, arguments, variables, volume, log):
        name = _output(*self._buildah, "from", "--pull-never", "covcast-test")
        _output(*self._buildah, "config", "--volume=/data-", name)  # Or buildah would mount an empty one over ours.
        options = ["--isolation=chroot", f"--volume={volume}:/data", *_settings(variables)]
        inside = [*self._buildah, "run", *options, name, "--"]
        command = [*inside, *self.config["Entrypoint"], *(arguments or self.config["Cmd"])]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process:
            try:
                yield inside, process
            finally:
                with suppress(psutil.Error, StopIteration):
                    within = psutil.Process(process.pid).children(recursive=True)
                    next(one for one in within if "python" in one.exe()).send_signal(signal.SIGTERM)
        _output(*self._buildah, "rm", name)


def engine():
    if shutil.which("docker") and subprocess.run(["docker", "info"], capture_output=True).returncode == 0:
        return Docker()
    tools = shutil.which("buildah") and shutil.which("mmdebstrap")
    need(tools and os.geteuid() == 0, "needs Docker, or buildah and mmdebstrap as root")
    return Buildah()
