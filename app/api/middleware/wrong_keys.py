"""Slow down a client that keeps sending wrong keys. A right key from the same address is never held up."""

import math
import time
from collections import deque

from app.errors import BusyError

_A_MINUTE, _FOR_ANOTHER_KEY = 120, 6
"""Each address has this many points a minute. A wrong key costs six, or one if it was tried lately."""
_MOST_ADDRESSES = 10_000


class Allowance:
    """A bucket that holds a minute's points, and refills evenly."""

    def __init__(self, a_minute: int) -> None:
        self.a_minute, self._left, self._then = a_minute, float(a_minute), time.monotonic()

    def wait_for(self, points: int = 1) -> int:
        """Spend the points and return 0, or return the seconds until there are enough."""
        now = time.monotonic()
        self._left, self._then = min(self.a_minute, self._left + (now - self._then) * self.a_minute / 60), now
        if self._left < points:
            return math.ceil((points - self._left) * 60 / self.a_minute)
        self._left -= points
        return 0


class WrongKeys:
    def __init__(self) -> None:
        self._clients: dict[str, tuple[Allowance, deque[int]]] = {}
        """Each address's allowance and latest wrong keys. The address that was heard from last comes last."""

    def count(self, address: str, key: bytes) -> None:
        known = self._clients.pop(address) if address in self._clients else (Allowance(_A_MINUTE), deque(maxlen=4))
        allowance, latest = self._clients[address] = known
        if len(self._clients) > _MOST_ADDRESSES:
            del self._clients[next(iter(self._clients))]
        if is_new := hash(key) not in latest:
            latest.append(hash(key))
        if seconds := allowance.wait_for(_FOR_ANOTHER_KEY if is_new else 1):
            raise BusyError("too_many_wrong_keys", "This address has sent too many unknown or revoked keys.", seconds)
