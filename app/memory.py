"""Limit the memory of a process, and give back what it has done with. Only Linux does either."""

import ctypes
import gc
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def mapped_bytes() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    return 2**40


@contextmanager
def growing_by_at_most(size: int) -> Iterator[None]:
    """Past that, asking for more memory fails."""
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    most = min(limit for limit in (mapped_bytes() + size, limits[0]) if limit != resource.RLIM_INFINITY)
    resource.setrlimit(resource.RLIMIT_DATA, (most, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


def give_back() -> None:
    """Return the memory of finished work to the system. An error's traceback and glibc's heaps would keep gigabytes."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def be_killed_first() -> None:
    """If the machine runs short, the kernel then takes this process before the API."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
