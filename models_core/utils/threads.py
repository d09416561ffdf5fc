"""Threads speed up one large job. Work is only shared out, never regrouped, so no result depends on their number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST = 8
_POOL = ThreadPoolExecutor(_MOST, "covcast")


def usable_cores() -> int:
    """Return how many cores this process may run on. In a container with a CPU set, the host has more."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Return how many threads to use: COVCAST_THREADS, or the usable cores, but from 1 to 8."""
    return max(1, min(int(os.environ.get("COVCAST_THREADS") or usable_cores()), _MOST))


def slices(count: int) -> list[slice]:
    """Cut so many items into one nearly equal slice for each thread."""
    threads = thread_count()
    return [slice(count * thread // threads, count * (thread + 1) // threads) for thread in range(threads)]


def share_out(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Apply `work` to the items in parallel, and return the results in order. The calling thread takes the first."""
    others = [_POOL.submit(work, item) for item in items[1:]]
    return [work(items[0]), *(future.result() for future in others)]


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """A larger pool would spread the work over all of its threads, and each keeps a heap of its own."""
    return ThreadPoolExecutor(count, "covcast-helper")


def in_order(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Yield the result of `work` for each item, while other threads are already at the next few.

    The caller takes on whatever no thread has begun, so `work` may call this too, and a busy pool holds nobody up.
    """
    threads, ahead = thread_count(), deque[Future[_Result]]()
    try:
        for first in range(0, len(items), threads):
            own, *others = items[first : first + threads]
            ahead.extend(_helpers(threads - 1).submit(copy_context().run, work, item) for item in others)
            yield work(own)
            for item in others:
                yield work(item) if (future := ahead.popleft()).cancel() else future.result()
    finally:
        for future in ahead:
            future.cancel()


def finish_in_order(
    begin: Callable[[int, _Item], bool], finish: Callable[[int, _Item], object], items: Sequence[_Item], threads: int
) -> bool:
    """Begin the items in parallel, and finish them one at a time and in order, each on the thread that began it.

    A thread takes an item only when it is free to begin it, so none waits for a thread that the pool has not started.

    Args:
        begin: Takes the thread's number and an item, and returns whether it succeeded.
        finish: Takes the same. After a failure, no later item is finished.
        items: The items.
        threads: How many threads to use.

    Returns:
        Whether every item was begun with success.
    """
    waiting, taking, failed = enumerate(items), threading.Lock(), threading.Event()
    turns = [threading.Lock() for _ in range(len(items) + 1)]
    for turn in turns[1:]:
        turn.acquire()

    def work(thread: int) -> None:
        while not failed.is_set():
            with taking:
                if (taken := next(waiting, None)) is None:
                    return
            (index, item), succeeded = taken, False
            try:
                if begin(thread, item) and turns[index].acquire() and not failed.is_set():
                    finish(thread, item)
                    succeeded = True
            finally:
                if not succeeded:
                    failed.set()
                turns[index + 1].release()

    share_out(work, range(threads))
    return not failed.is_set()
