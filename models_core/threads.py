"""Threads for one large fit. Work is only shared out among them, never regrouped, so no result depends on how many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST = 8
_POOL = ThreadPoolExecutor(_MOST, "covcast")


def thread_count() -> int:
    """COVCAST_THREADS, or the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(int(os.environ.get("COVCAST_THREADS") or cores), _MOST))


def share_out(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    others = [_POOL.submit(work, item) for item in items[1:]]
    return [work(items[0]), *(future.result() for future in others)]
