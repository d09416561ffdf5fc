"""Commands for whoever runs the service: start it, migrate it, back it up, and ask for a worker's health."""

import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.process import is_loopback, starting_up

if TYPE_CHECKING:
    from app.context import Context

Workers = Annotated[int | None, typer.Option(min=0, help="Fitting processes. By default one a core, up to four.")]


def open_context(**given: Any) -> "Context":
    """With the schema up to date. Options that were given override the environment."""
    from app import models, operations
    from app.logs import configure_logging
    from app.settings import Settings

    configure_logging()
    try:
        context = operations.open_context(
            Settings(**{name: value for name, value in given.items() if value is not None})
        )
        operations.migrate_all(context)
        models.follow_todays_rules(context)
    except (*operations.OUTAGES, OSError) as error:
        sys.exit(f"covcast: cannot open the database: {getattr(error, 'orig', error)}")
    return context


@contextmanager
def _working(context: "Context") -> Iterator[None]:
    from app.worker.loop import Worker
    from models_core.numerics import compile_all

    if not context.settings.workers:
        threading.Thread(target=compile_all, daemon=True).start()
        yield
        return
    running = Worker(context, context.settings.workers)
    running.start()
    try:
        yield
    finally:
        running.stop()


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        sys.exit(f"covcast: cannot listen on {host}:{port}: {error.strerror}. Choose another --port or --host.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _announce_demo(context: "Context", address: str) -> None:
    from app import models
    from app.cli import demo
    from models_core import InputError

    print(
        "Fitting a model to a simulated panel. The first start compiles the kernels, which takes a while.", flush=True
    )
    try:
        demo.install(context)
        model = models.read_model(context, demo.NAME)
    except InputError as error:
        print(f"There is no demo: {error.detail}", flush=True)
        return
    line = f"Open {address} in a browser, or try:\n\n  curl '{address}/v1/models/{demo.NAME}/forecast?horizon=5'\n"
    print(line if model.fit else f"The demo has no fit: see {address}/v1/models/{demo.NAME}", flush=True)


def serve(
    host: Annotated[str | None, typer.Option(help="The address to listen on. By default it is 127.0.0.1.")] = None,
    port: Annotated[
        int | None, typer.Option(help="The port to listen on. By default it is 8000, and 0 takes any free one.")
    ] = None,
    workers: Workers = None,
    demo: Annotated[bool, typer.Option("--demo", help="Add a simulated panel and a model, both named demo.")] = False,
    allow_open: Annotated[bool, typer.Option("--allow-open", help="Serve beyond loopback without an API key.")] = False,
) -> None:
    """Migrate, then serve the API. With --workers 0, jobs wait for `covcast worker`."""
    with starting_up():
        import uvicorn

        from app.main import create_app
        from app.operations import list_keys

        context = open_context(host=host, port=port, workers=workers, allow_open=allow_open or None)
        app, settings = create_app(context, closing=lambda: server.should_exit), context.settings
    if not (is_loopback(settings.host) or settings.allow_open or list_keys(context)):
        sys.exit(
            f"covcast: anyone who can reach {settings.host} could read and delete everything. Make an API key first, "
            "with `covcast keys create NAME`, or give --allow-open."
        )
    listener = _listen(settings.host, settings.port)
    address = f"http://{f'[{settings.host}]' if ':' in settings.host else settings.host}:{listener.getsockname()[1]}"
    server: uvicorn.Server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none", timeout_graceful_shutdown=30)
    )
    for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises the signal again, and the worker has yet to drain.
        signal.signal(number, server.handle_exit)
    app.state.readers.warm()
    with _working(context):
        print(f"covcast is serving on {address}", flush=True)
        if demo:
            threading.Thread(target=_announce_demo, args=(context, address), daemon=True).start()
        sys.setswitchinterval(0.0005)  # A small request needs the interpreter often, and a costly one keeps it.
        server.run([listener])


def worker(workers: Workers = None) -> None:
    """Run jobs, on any machine that reaches the database."""
    with starting_up():
        context, stop = open_context(workers=workers), threading.Event()
    if not context.settings.workers:
        sys.exit("covcast: a worker needs at least one process.")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with _working(context):
        print(f"covcast is working with {context.settings.workers} processes", flush=True)
        stop.wait()


def migrate() -> None:
    """Bring the database's schema up to date. `serve` and `worker` do this too."""
    open_context()
    print("The schema is up to date.")


def backup(
    file: Annotated[Path, typer.Argument(help="Where to write the backup.")],
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Copy the SQLite database to FILE, while the service runs."""
    from app.operations import back_up
    from app.settings import Settings

    back_up(Settings(), file, force)
    print(f"The backup is in {file}, and has {file.stat().st_size:,} bytes.")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `covcast backup` wrote.")],
    force: Annotated[bool, typer.Option("--force", help="Set aside a database that has data.")] = False,
) -> None:
    """Make a backup the SQLite database. The service must be stopped."""
    from app import operations
    from app.settings import Settings

    aside = operations.restore(Settings(), file, force)
    print(f"{file} is restored." + (f" The database that was there is now {aside}." if aside else ""))


def health() -> None:
    """Exit with 0 if a worker on this host is alive and has a warm fitting process."""
    from app import operations
    from app.settings import Settings

    try:
        warm = operations.warm_on_this_host(operations.open_context(Settings()))
    except operations.OUTAGES as error:
        sys.exit(f"covcast: cannot open the database: {getattr(error, 'orig', error)}")
    if not warm:
        sys.exit("covcast: no worker on this host has a warm fitting process.")
    print(f"Warm fitting processes on this host: {warm}.")
