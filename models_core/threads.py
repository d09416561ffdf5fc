"""Threads speed up one large fit. Work is only shared out, never regrouped, so no result depends on their number."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST = 8
_POOL = ThreadPoolExecutor(_MOST, "covcast")


def thread_count() -> int:
    """Return how many threads to use: COVCAST_THREADS, or the cores that this process may use, but from 1 to 8."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(os.environ.get("COVCAST_THREADS") or cores), _MOST))


def share_out(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply `work` to the items in parallel, and return the results in order. The calling thread takes the first."""
    others = [_POOL.submit(work, item) for item in items[1:]]
    return [work(items[0]), *(future.result() for future in others)]
