"""Servers that a test starts for itself: PostgreSQL, a standby of it, and PgBouncer. None will run as root."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from tests.support.service import until
from tests.support.shared import need

USER = "nobody" if os.geteuid() == 0 else None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def program(name):
    places = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True), os.environ["PATH"], "/usr/sbin"]
    found = shutil.which(name, path=os.pathsep.join(map(str, places)))
    need(found, f"needs {name}")
    return found


def address(port):
    return f"postgresql://covcast@127.0.0.1:{port}/postgres"


@contextmanager
def open_folder():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield folder


class Server:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = address(self.port)

    def run(self, name, *arguments):
        command = [program(name), "-D", f"{self.folder}/data", *arguments]
        return subprocess.run(command, user=USER, cwd=self.folder, stdout=subprocess.DEVNULL)

    def start(self, port=None):
        options = f"-p {port or self.port} -k {self.folder} -h 127.0.0.1"
        self.run("pg_ctl", "start", "-l", f"{self.folder}/log", "-o", options).check_returncode()

    def stop(self, mode="immediate"):
        self.run("pg_ctl", "stop", "-m", mode)

    def promote(self):
        self.run("pg_ctl", "promote").check_returncode()

    def execute(self, *statements):
        with psycopg.connect(self.url, autocommit=True, options="-c default_transaction_read_only=off") as connection:
            for statement in statements:
                connection.execute(statement)


@contextmanager
def own_postgresql(standby_of=None):
    with open_folder() as folder:
        server = Server(folder)
        if standby_of is None:
            server.run("initdb", "-A", "trust", "-U", "covcast", "-N").check_returncode()
        else:
            server.run("pg_basebackup", "-d", standby_of.url, "-R", "-N", "-c", "fast").check_returncode()
        server.start()
        try:
            yield server
        finally:
            server.stop()


@contextmanager
def pgbouncer(server):
    """Its address. It pools by transaction, and hands out a few server connections in turn."""
    with open_folder() as folder:
        port = free_port()
        Path(folder, "users").write_text('"covcast" ""\n')
        Path(folder, "ini").write_text(
            f"[databases]\npostgres = host=127.0.0.1 port={server.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\n"
            "default_pool_size = 6\nserver_round_robin = 1\n"
        )

        def answers():
            with suppress(psycopg.OperationalError), psycopg.connect(address(port)):
                return True

        with subprocess.Popen([program("pgbouncer"), "-q", "ini"], user=USER, cwd=folder) as process:
            try:
                until(answers)
                yield address(port)
            finally:
                process.kill()
