"""What a command needs before it knows its work. This imports next to nothing, so that a command starts quickly."""

import gc
import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@contextmanager
def starting_up() -> Iterator[None]:
    """Collect no garbage while the libraries load, which would take a fifth of the time, and never walk them later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
