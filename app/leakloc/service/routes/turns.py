"""Work that takes a core for seconds is limited to a few requests at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from leakloc.errors import BusyError


class Turns:
    def __init__(self, most: int, refusal: str) -> None:
        self._free, self._refusal = threading.BoundedSemaphore(most), refusal

    @contextmanager
    def take(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            raise BusyError(f"{self._refusal} Try again shortly.")
        try:
            yield
        finally:
            self._free.release()
