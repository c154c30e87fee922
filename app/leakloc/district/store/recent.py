"""Keep in memory only what is in use, so that one service can hold hundreds of districts."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

WARM, MOST = 4, 256  # that keep their caches, and that stay at all
IDLE_S = 2 * 3600  # longer than between the posts of a live feed


class RecentlyUsed(Generic[T]):
    """By name. Beyond the last few, an entry is cooled; beyond the most, or when it is idle, it is dropped."""

    def __init__(self, cool: Callable[[T], None], drop: Callable[[T], None] = lambda _: None) -> None:
        self._cool, self._drop, self._lock = cool, drop, threading.Lock()
        self._entries: dict[str, tuple[T, float]] = {}  # the latest last

    def use(self, name: str, entry: T) -> None:
        with self._lock:
            self._entries.pop(name, None)
            self._entries[name] = entry, (now := time.monotonic())
            for age, (other, (kept, used)) in enumerate(reversed(list(self._entries.items()))):
                if age >= MOST or now - used > IDLE_S:
                    self._drop(self._entries.pop(other)[0])
                elif age == WARM:
                    self._cool(kept)

    def forget(self, name: str) -> T | None:
        with self._lock:
            return self._entries.pop(name, (None,))[0]
