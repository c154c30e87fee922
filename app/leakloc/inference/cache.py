"""A cache of arrays that forgets the least recently used, so that a long-running service does not grow."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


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
        self._kept[key] = value, (size := _bytes_of(value))
        self._bytes += size
        while len(self._kept) > 1 and (self._bytes > self._most_bytes or len(self._kept) > self._most_entries):
            self._bytes -= self._kept.popitem(last=False)[1][1]
        return value


def _bytes_of(value: Any, depth: int = 2) -> int:
    """Of a value's own arrays and those of its parts. What lies deeper is shared with others."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(_bytes_of(part, depth - 1) for part in parts) if depth else 0
