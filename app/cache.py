"""A cache for values that never change once they are stored."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any


class Cache:
    """Drops the least recently used values when their sizes add up to more than `capacity`."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._used = capacity, 0
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key][0]

    def clear(self) -> None:
        with self._lock:
            self._items.clear()
            self._used = 0

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            self._used += size - self._items.pop(key, (None, 0))[1]
            self._items[key] = value, size
            while self._used > self._capacity:
                self._used -= self._items.popitem(last=False)[1][1]
