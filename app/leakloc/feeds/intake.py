"""What a source is, and where it leaves what it has read."""

import logging
import math
import threading
import time
from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from leakloc.errors import LeaklocError
from leakloc.feeds.aside import Aside
from leakloc.feeds.districts import Districts
from leakloc.feeds.quality import Quality
from leakloc.feeds.spool import BATCH, Spool
from leakloc.feeds.values import Reading
from leakloc.logs import log_event

LONGEST_PAUSE_S, PATIENCE_S = 300.0, 300
_MOST_WARNINGS = 10_000  # that are remembered as given


class SourceError(LeaklocError):
    """The source is out of reach. It is tried again."""


class StoppingError(Exception):
    """Ends a source's thread, wherever it waits."""


class Intake:
    """Shared by the source's thread and the one that delivers."""

    def __init__(
        self, spool: Spool, aside: Aside, most_waiting: int, once: bool, good_marks: Collection[str] = ()
    ) -> None:
        self.spool, self.aside, self.most_waiting, self.once = spool, aside, most_waiting, once
        self.quality = Quality(spool, good_marks)
        self.districts: Districts | None = None  # until the service has named them
        self.stopping, self.added_at = threading.Event(), 0.0
        self.problem: str | None = None  # with the source
        self.asked_at: float | None = None  # while the source owes an answer
        self.warnings = dict[str, None]()

    def is_full(self) -> bool:
        served = self.districts.served if self.districts else ()
        waiting = sum(count.waiting for name, count in self.spool.counts().items() if name in served)
        return waiting + self.spool.unsorted_messages() >= self.most_waiting

    def delay(self) -> str | None:
        is_late = time.monotonic() - (self.asked_at or math.inf) > PATIENCE_S
        return f"Its source has not answered for over {PATIENCE_S // 60} minutes." if is_late else None

    def pause(self, seconds: float) -> None:
        if self.stopping.wait(seconds):
            raise StoppingError

    def known_districts(self) -> Districts:
        while self.districts is None:
            self.pause(0.1)
        return self.districts

    def add(self, readings: Sequence[Reading]) -> None:
        """While the store is full, the rest stay with their source."""
        step = min(BATCH, self.most_waiting)
        for start in range(0, len(readings), step):
            self.pause(0)
            while self.is_full():
                self.pause(0.1)
            self.add_at_once(readings[start : start + step])

    def add_at_once(self, readings: Sequence[Reading]) -> None:
        if readings:
            self.spool.add(readings)
            self.added_at = time.monotonic()

    def reached(self) -> None:
        if self.problem:
            log_event("source_is_back")
        self.problem = None

    def warn(self, texts: Iterable[str]) -> None:
        """Each text once."""
        if len(self.warnings) > _MOST_WARNINGS:
            self.warnings.clear()
        for text in texts:
            if text not in self.warnings:
                self.warnings[text] = None
                log_event("warning", level=logging.WARNING, text=text)


class Source(Protocol):
    name: str  # without secrets
    pause_s: float  # between two looks

    def collect(self, intake: Intake) -> None:
        """Take what is new. A broker's goes on for as long as its connection lasts."""


def pause_after(took_s: float, least_s: float) -> float:
    """A slow source is left alone most of the time."""
    return min(max(10 * took_s, least_s), LONGEST_PAUSE_S)
