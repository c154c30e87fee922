"""A cache of arrays that forgets the least recently used, so that a long-running service does not grow."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar
from weakref import WeakSet

import numpy as np

T = TypeVar("T")
_filling: ContextVar["WeakSet[ArrayCache[Any]] | None"] = ContextVar("filling", default=None)


class ArrayCache(Generic[T]):
    def __init__(self, megabytes: int, entries: int = 200) -> None:
        self._most_bytes, self._most_entries = megabytes << 20, entries
        self._kept: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()
        self._bytes = 0

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key in self._kept:
            self._kept.move_to_end(key)
            return self._kept[key][0]
        value = make()
        if (filled := _filling.get()) is not None:
            filled.add(self)
        self._kept[key] = value, (size := _bytes_of(value))
        self._bytes += size
        while len(self._kept) > 1 and (self._bytes > self._most_bytes or len(self._kept) > self._most_entries):
            self._bytes -= self._kept.popitem(last=False)[1][1]
        return value

    def clear(self) -> None:
        self._kept, self._bytes = OrderedDict(), 0


class Caches:
    """All that one model or monitor fills, which is several times its own size. One caller uses them at a time."""

    def __init__(self) -> None:
        self._lock, self._filled = threading.Lock(), WeakSet[ArrayCache[Any]]()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with self._lock:
            token = _filling.set(self._filled)
            try:
                yield
            finally:
                _filling.reset(token)

    def empty(self) -> None:
        """Unless they are in use."""
        if self._lock.acquire(blocking=False):
            for cache in list(self._filled):
                cache.clear()
            self._filled.clear()
            self._lock.release()


def _bytes_of(value: Any, depth: int = 2) -> int:
    """Of a value's own arrays and those of its parts. What lies deeper is shared with others."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(_bytes_of(part, depth - 1) for part in parts) if depth else 0
