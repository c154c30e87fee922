"""Show on standard error how far long work has come, and the time left."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from leakloc.progress import Progress

FIRST_LINE_S = 5.0  # shorter work leaves nothing in a log
LONGEST_SILENCE_S = 60.0
_REFRESH_S = 1.0


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Draw a bar for each stage on a terminal; in a log, write a line now and then."""
    display = Bar() if sys.stderr.isatty() else Log()
    lock, finished = threading.Lock(), threading.Event()

    def update(stage: str, done: int, total: int) -> None:
        with lock:
            display.update(stage, done, total)

    def refresh() -> None:  # one step may take minutes
        while not finished.wait(_REFRESH_S):
            with lock:
                display.refresh()

    threading.Thread(target=refresh, daemon=True).start()
    try:
        yield update
    finally:
        finished.set()
        with lock:
            display.close()


class Bar:
    def __init__(self) -> None:
        self._bar: Any = None

    def update(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm

        if self._bar is None or (stage, total) != (self._bar.desc, self._bar.total) or done < self._bar.n:
            self.close()
            layout = "{l_bar}{bar}| {elapsed} gone, {remaining} left"
            # Workers finish their steps in bunches, so the mean rate is a better guide than the latest.
            self._bar = tqdm(desc=stage, total=total, initial=done, leave=False, smoothing=0, bar_format=layout)
        self._bar.update(done - self._bar.n)

    def refresh(self) -> None:
        if self._bar is not None:
            self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


class Log:
    """Each line comes when the work has lasted twice as long as at the last, or a minute later at most."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started_s = clock, clock()
        self._due_s = self._started_s + FIRST_LINE_S
        self._stage, self._done, self._total = "", 0, 0
        self._first_step = self._last_step = (self._started_s, 0)

    def update(self, stage: str, done: int, total: int) -> None:
        self._last_step = (self._clock(), done)
        if stage != self._stage or done < self._done:
            self._first_step = self._last_step
        self._stage, self._done, self._total = stage, done, total

    def refresh(self) -> None:
        now_s = self._clock()
        if now_s >= self._due_s and self._done < self._total:
            self._due_s = now_s + min(now_s - self._started_s, LONGEST_SILENCE_S)
            print(f"{self._stage}: {100 * self._done // self._total} %{self._time_left(now_s)}", file=sys.stderr)

    def close(self) -> None:
        self._total = 0

    def _time_left(self, now_s: float) -> str:
        (first_s, first), (last_s, last) = self._first_step, self._last_step
        if last == first:
            return ""
        left_s = (last_s - first_s) * (self._total - last) / (last - first) - (now_s - last_s)
        if left_s < 1:
            return ""
        return f", about {left_s:.0f} s left" if left_s < 100 else f", about {left_s / 60:.0f} min left"
