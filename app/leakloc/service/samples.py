"""Know a simulated sample when it is sent back, so that it never passes for a real leak."""

from collections import deque

import numpy as np

from leakloc.readings import Readings

_KEPT = 10_000


class Samples:
    def __init__(self) -> None:
        self._given: deque[int] = deque(maxlen=_KEPT)

    def note(self, readings: Readings) -> None:
        self._given.append(_key(readings))

    def has(self, readings: Readings) -> bool:
        return len(readings.values) == 1 and _key(readings) in self._given


def _key(readings: Readings) -> int:
    return hash(np.round(readings.values, 6).tobytes())
