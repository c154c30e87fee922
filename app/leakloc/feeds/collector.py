"""Run a feed: one thread reads the source into the store, and the other delivers from it."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from platformdirs import user_state_path

from leakloc.errors import InputError, LeaklocError
from leakloc.feeds.access import Access, masked, secrets_in
from leakloc.feeds.aside import Aside
from leakloc.feeds.client import Client, ServiceError
from leakloc.feeds.delivery import Delivery
from leakloc.feeds.intake import Intake, Source, SourceError, StoppingError
from leakloc.feeds.spool import FORMATS, Spool, fingerprint
from leakloc.logs import log_event
from leakloc.readings.wording import counted
from leakloc.storage.database import Database
from leakloc.storage.locks import alone_in

REPORT_S, SOONEST_REPORT_S = 30.0, 1.0
QUIET_S, LONGEST_WAIT_S = 1.0, 20.0  # readings that come together are posted together
LONGEST_RETRY_S, TICK_S = 15.0, 0.1


@dataclass(frozen=True, repr=False)
class Settings:
    source: str
    districts: Sequence[str]
    service: str
    query: str | None
    state: Path | None
    once: bool
    access: Access
    most_waiting: int
    look_back: timedelta
    good_marks: Sequence[str]


class Outcome(NamedTuple):
    delivered: int
    warnings: list[str]


class Collector:
    def __init__(self, source: Source, intake: Intake, delivery: Delivery, secrets: list[str]) -> None:
        self._source, self._intake, self._delivery, self._secrets = source, intake, delivery, secrets
        self._reading = threading.Thread(target=self._read, daemon=True)  # a query may hang for good
        self._failure: LeaklocError | None = None
        self._reported: tuple[float, Any] = (-math.inf, None)
        self._last_empty_at = time.monotonic()

    def stop(self) -> None:
        self._intake.stopping.set()

    def run(self) -> Outcome:
        """Until it is stopped, or with `once` until all is delivered."""
        intake, before = self._intake, self._delivered()
        self._reading.start()
        try:
            self._deliver()
        finally:
            self.stop()
            self._reading.join(1.0)
        intake.problem = intake.problem if intake.once else "Its collector was stopped."
        with suppress(LeaklocError):
            self._delivery.report()
        if self._failure:
            raise self._failure
        aside = [f"set aside: {each['name']}: {each['reason']}" for each in intake.aside.recent()]
        return Outcome(self._delivered() - before, [*intake.warnings, *aside])

    def _delivered(self) -> int:
        return sum(count.delivered for count in self._intake.spool.counts().values())

    def _read(self) -> None:
        intake, source, retry_s = self._intake, self._source, 0.0
        with suppress(StoppingError):
            while True:
                try:
                    source.collect(intake)
                except StoppingError:
                    raise
                except Exception as error:
                    retry_s = min(2 * retry_s, LONGEST_RETRY_S) if intake.problem and retry_s else 1.0
                    if self._ends_with(error):
                        return
                    intake.pause(retry_s)
                else:
                    if intake.once:
                        return
                    intake.pause(source.pause_s)

    def _ends_with(self, error: Exception) -> bool:
        """A source that is out of reach may come back. A mistake in the command will not go away."""
        known = isinstance(error, LeaklocError | OSError)
        text = masked(str(error) if known else f"leakloc failed here: {error!r}. Please report it.", self._secrets)
        if text != self._intake.problem:
            log_event("source_failed", level=logging.WARNING, source=self._source.name, reason=text)
        self._intake.problem = text
        if self._intake.once or isinstance(error, InputError):
            self._failure = SourceError(f"{self._source.name}: {text}")
        return self._failure is not None

    def _deliver(self) -> None:
        intake, delivery, retry_s = self._intake, self._delivery, 0.0
        while not intake.stopping.is_set():
            is_read = not self._reading.is_alive()
            try:
                self._report_if_due()
                went = (is_read or self._is_time_to_post()) and delivery.post_some()
            except (ServiceError, OSError) as error:
                self._give_up_or_wait(error, is_first=not retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S) or 0.5
                intake.stopping.wait(retry_s)
                continue
            if retry_s:
                log_event("service_is_back")
                retry_s = 0.0
            if not went and (is_read or (intake.once and intake.is_full())):
                for name, problem in delivery.problems.items():
                    self._failure = self._failure or ServiceError(f"{name}: {problem} {self._kept()}")
                if is_read or self._failure:
                    return
            intake.stopping.wait(0 if went else TICK_S)

    def _give_up_or_wait(self, error: Exception, is_first: bool) -> None:
        """A collector that has worked before goes on collecting, whatever the service says."""
        is_mistake = self._intake.districts is None and getattr(error, "status", None) in (401, 403, 404, 405)
        if self._intake.once or is_mistake:
            raise ServiceError(f"{error} {self._kept()}".strip())
        self._reported = (-math.inf, None)
        if is_first:
            log_event("delivery_failed", level=logging.WARNING, reason=str(error))

    def _kept(self) -> str:
        waiting = sum(self._delivery.waiting().values())
        return f"Kept for the next run: {counted(waiting, 'reading')}." if waiting else ""

    def _is_time_to_post(self) -> bool:
        now, intake = time.monotonic(), self._intake
        if not self._delivery.waiting():
            self._last_empty_at = now
        is_due = now - intake.added_at >= QUIET_S or now - self._last_empty_at >= LONGEST_WAIT_S
        # One run reads all its files first, so that their readings go in the order of their times.
        return intake.is_full() or (is_due and not intake.once)

    def _report_if_due(self) -> None:
        (at, said), now = self._reported, time.monotonic()
        if now - at >= SOONEST_REPORT_S and ((status := self._delivery.status()) != said or now - at >= REPORT_S):
            self._delivery.report()
            self._reported = now, status


@contextmanager
def open_collector(settings: Settings) -> Iterator[Collector]:
    access = settings.access
    with ExitStack() as opened:
        client = opened.enter_context(closing(Client(settings.service, access.api_key)))
        source = _source(settings)
        state = settings.state or user_state_path("leakloc") / f"feed-{fingerprint(source.name, client.name):016x}"
        state.mkdir(parents=True, exist_ok=True)
        in_use = f"{state} is in use by another leakloc feed. Give each its own --state."
        opened.enter_context(alone_in(state, in_use))
        database = opened.enter_context(closing(Database(state / "feed.sqlite3", FORMATS)))
        aside = opened.enter_context(closing(Aside(database, state)))
        intake = Intake(Spool(database), aside, settings.most_waiting, settings.once, settings.good_marks)
        log_event("feeding", source=source.name, districts=list(settings.districts), service=client.name, state=state)
        secrets = [*filter(None, [access.password, access.api_key]), *secrets_in(settings.source)]
        yield Collector(source, intake, Delivery(client, intake, source.name, settings.districts), secrets)


def _source(settings: Settings) -> Source:
    scheme, has_scheme, _ = settings.source.partition("://")
    is_broker = bool(has_scheme) and scheme.lower() in ("mqtt", "mqtts")
    if settings.query and (is_broker or not has_scheme):
        raise InputError("--query is only for a database, whose address is such as postgresql://user@host/name.")
    if is_broker:
        from leakloc.feeds.broker import Broker

        if settings.once:
            raise InputError("--once is for a folder or a database. A broker's messages never end.")
        return Broker(settings.source, settings.access)
    if has_scheme:
        from leakloc.feeds.historian import Historian

        return Historian(settings.source, settings.query, settings.access, settings.look_back)
    from leakloc.feeds.folder import Folder

    if not (path := Path(settings.source).resolve()).is_dir():
        raise InputError(f"{settings.source} is no folder. Give a folder, mqtt://host/topic/# or a database's address.")
    return Folder(path, settings.state.resolve() if settings.state else None)
