"""Costly requests take turns in bounded lanes, so that they leave threads, memory and a core to the others."""

import asyncio
import math
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, asynccontextmanager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app import costs
from app.api.document.responses import CSV
from app.api.negotiation import table_kind
from app.costs import Cost
from app.errors import BusyError
from app.memory import give_back
from app.settings import Settings
from models_core.utils import AbandonedError, abandoned, before_matrices, stop_if_abandoned

_Result = TypeVar("_Result")


class Lane:
    def __init__(self, name: str, width: int, most_waiting: int, allows: Cost, cut_off: float = math.inf) -> None:
        """A request that has run for `cut_off` seconds is priced at that, whatever its price was."""
        self.name, self.allows, self.cut_off, self.requests = name, allows, cut_off, 0
        self._turns, self._most = asyncio.Semaphore(width), width + most_waiting

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self.requests >= self._most:
            raise BusyError("too_busy", f"Too many {self.name} are already waiting (COVCAST_MAX_WAITING).", 5)
        self.requests += 1
        try:
            async with self._turns:
                yield
        finally:
            self.requests -= 1


class Lanes:
    """The requests that run in a lane share a part of the memory. One that needs more than its share runs alone."""

    def __init__(self, settings: Settings) -> None:
        waiting, width, longest = settings.max_waiting, settings.costly_requests, 2 * settings.max_seconds
        share = max(settings.max_memory / 4 / width, 2**28)
        largest = Lane("largest requests", 1, waiting, Cost(math.inf, settings.max_memory), longest)
        self.of_reads = (
            Lane("quick requests", 10**6, 0, Cost(0.02, 2**25)),
            Lane("medium reads", 2 * width, waiting, Cost(0.5, share / 2), min(10, longest)),
            Lane("costly reads", width, waiting, Cost(math.inf, share), longest),
            largest,
        )
        self.of_uploads = (
            Lane("small uploads", 4 * width, 10 * waiting, Cost(1.0, share / 2)),
            Lane("large uploads", width, waiting, Cost(math.inf, share), longest),
            largest,
        )
        self.bounded = (*self.of_reads[1:], *self.of_uploads[:-1])


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


async def _watched(request: Request, lane: Lane, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Stop the work if its client leaves, or if it takes so long that its price must have been wrong."""

    async def notice_leaving() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        stop.set()

    stop, watcher = threading.Event(), asyncio.create_task(notice_leaving())
    with ExitStack() as stack:
        stack.callback(watcher.cancel)
        stack.enter_context(setting(abandoned, stop))
        async with lane.turn():
            stop_if_abandoned()
            stack.callback(asyncio.get_running_loop().call_later(lane.cut_off, stop.set).cancel)
            try:
                return await attempt()
            except AbandonedError:
                if watcher.done():
                    raise
                costs.admit(Cost(lane.cut_off), "Ask for less, or send less, at once")
                raise
            finally:
                if math.isinf(lane.allows.seconds):
                    await run_in_threadpool(give_back)


async def in_its_lane(
    request: Request, lanes: Sequence[Lane], attempt: Callable[[], Awaitable[_Result]], cost: Cost | None = None
) -> _Result:
    """Start some work in the first lane that allows its `cost`, and again in a later one if it is priced higher.

    Past the first lane it is watched, so the request's body must have been read by then.
    """
    settings, kind, cost = request.app.state.context.settings, table_kind(request), cost or Cost()
    number_bytes = costs.AS_TEXT if kind in (None, CSV) else costs.AS_ARROW
    for lane in lanes:
        if lane is not lanes[-1] and not cost.is_within(lane.allows):
            continue
        allowance = costs.Allowance(settings, lane.allows, number_bytes, kind is not None)
        with setting(costs.allowance, allowance), setting(before_matrices, costs.admit_matrices):
            try:
                if lane is not lanes[0]:
                    return await _watched(request, lane, attempt)
                async with lane.turn():
                    return await attempt()
            except costs.NeedsSlowerLane as refusal:
                cost = refusal.cost
    raise AssertionError("The last lane allows whatever the limits do.")


async def priced(request: Request, work: Callable[..., _Result], *arguments: Any) -> _Result:
    """Run one step of a route on a thread and in its lane, so that the route holds no turn while it waits for a job."""
    return await in_its_lane(request, request.app.state.lanes.of_reads, lambda: run_in_threadpool(work, *arguments))
