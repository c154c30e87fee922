"""A cache of arrays that forgets the least recently used, so that a long-running service does not grow."""

from __future__ import annotations

import ctypes
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from typing import Any, Generic, TypeVar
from weakref import WeakSet

import numpy as np

T = TypeVar("T")

IDLE_MEGABYTES = 6  # about what one more row of a district's readings needs again
_WORTH_RETURNING = 20 << 20  # bytes
_filling: ContextVar[WeakSet[ArrayCache[Any]] | None] = ContextVar("filling", default=None)
_uses = count()


class ArrayCache(Generic[T]):
    def __init__(self, megabytes: int, entries: int = 200) -> None:
        self._most_bytes, self._most_entries = megabytes << 20, entries
        self._kept: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._last_use: dict[Hashable, int] = {}
        self._bytes = 0

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key in self._kept:
            self._kept.move_to_end(key)
            self._last_use[key] = next(_uses)
            return self._kept[key][0]
        value = make()
        if (filled := _filling.get()) is not None:
            filled.add(self)
        self._kept[key], self._last_use[key] = (value, size := _bytes_of(value)), next(_uses)
        self._bytes += size
        while len(self._kept) > 1 and (self._bytes > self._most_bytes or len(self._kept) > self._most_entries):
            self.forget(next(iter(self._kept)))
        return value

    def entries(self) -> list[tuple[int, int, Hashable]]:
        """When each was last used, its bytes, and its key."""
        return [(self._last_use[key], size, key) for key, (_, size) in self._kept.items()]

    def forget(self, key: Hashable) -> None:
        self._bytes -= self._kept.pop(key)[1]
        del self._last_use[key]


class Caches:
    """All that one model or monitor fills, which is several times its own size. One caller uses them at a time."""

    def __init__(self) -> None:
        self._lock, self._filled, self._taken = threading.Lock(), WeakSet[ArrayCache[Any]](), 0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._lock:
            token, self._taken = _filling.set(self._filled), next(_uses)
            try:
                yield
            finally:
                _filling.reset(token)

    def shrink(self) -> None:
        """Unless they are in use, keep only some of what the last caller used: the smallest, which hold the others."""
        if not self._lock.acquire(blocking=False):
            return
        try:
            entries, total = [(*entry, cache) for cache in self._filled for entry in cache.entries()], 0
            for used, size, key, cache in sorted(entries, key=lambda entry: (entry[0] < self._taken, entry[1])):
                total += size
                if used < self._taken or total > IDLE_MEGABYTES << 20:
                    cache.forget(key)
        finally:
            self._lock.release()
        if total > _WORTH_RETURNING:
            del entries
            _return_free_memory()


def _return_free_memory() -> None:
    """The C library of Linux keeps freed pages that lie between used ones, a third of a fleet's memory."""
    with suppress(AttributeError, OSError, TypeError):  # other systems have no such function
        ctypes.CDLL(None).malloc_trim(0)


def _bytes_of(value: Any, depth: int = 2) -> int:
    """Of a value's own arrays and those of its parts. What lies deeper is shared with others."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(_bytes_of(part, depth - 1) for part in parts) if depth else 0
