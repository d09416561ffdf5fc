"""Costly requests take turns in bounded lanes, so that they leave threads, memory and a core to the others."""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from fastapi import Request, Response

from app import costs
from app.errors import BusyError
from app.settings import Settings
from models_core.utils import AbandonedError, abandoned, stop_if_abandoned

_QUICK_SECONDS, _MEDIUM_SECONDS = 0.02, 0.5
CLIENT_LEFT = 499
"""The status that the log and the metrics give a request whose client did not wait."""


class Lane:
    def __init__(self, name: str, width: int, most_waiting: int) -> None:
        self.name, self.requests = name, 0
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
    def __init__(self, settings: Settings) -> None:
        waiting, width = settings.max_waiting, settings.costly_requests
        self.medium_reads = Lane("medium reads", 2 * width, waiting)
        self.costly_reads = Lane("costly reads", width, waiting)
        self.small_uploads = Lane("small uploads", 4 * width, 10 * waiting)
        self.large_uploads = Lane("large uploads", width, waiting)


async def _notice_leaving(request: Request, left: threading.Event) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    left.set()


async def in_its_lane(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
    """Handle a request at once. If its use case finds it too costly for that, start it again in a lane."""
    lanes: Lanes = request.app.state.lanes
    costs.allowance.set(_QUICK_SECONDS)
    try:
        return await handle(request)
    except costs.NeedsSlowerLane as refusal:
        seconds = refusal.seconds
    abandoned.set(left := threading.Event())
    watcher = asyncio.create_task(_notice_leaving(request, left))

    async def within(lane: Lane, allowance: float) -> Response:
        costs.allowance.set(allowance)
        async with lane.turn():
            stop_if_abandoned()
            return await handle(request)

    try:
        if seconds <= _MEDIUM_SECONDS:
            with suppress(costs.NeedsSlowerLane):
                return await within(lanes.medium_reads, _MEDIUM_SECONDS)
        return await within(lanes.costly_reads, float("inf"))
    except AbandonedError:
        return Response(status_code=CLIENT_LEFT)
    finally:
        watcher.cancel()
        abandoned.set(None)
