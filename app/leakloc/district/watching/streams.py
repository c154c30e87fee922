"""Each district's stream of readings, and all that can be done to it. A district takes one change at a time."""

import hashlib
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from leakloc.district.store.monitor import MonitorStore, Stream
from leakloc.district.store.operations import Operation
from leakloc.district.store.readings import ReadingsLog, as_readings, hourly
from leakloc.district.store.recent import RecentlyUsed
from leakloc.district.watching import arrival, times
from leakloc.district.watching.hydrant_tests import located_tests
from leakloc.district.watching.night_watch import NightWatch
from leakloc.district.watching.replay import Replay
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.watched import Watched, site_digest
from leakloc.errors import BusyError, InputError, NotFoundError
from leakloc.inference.cache import Caches
from leakloc.inference.threads import one_thread
from leakloc.logs import log_event
from leakloc.monitoring.clock import NEVER, days_of
from leakloc.monitoring.monitor import Monitor, require_times
from leakloc.readings import Readings
from leakloc.results.coverage import Coverage
from leakloc.results.documents import Reported
from leakloc.results.surveyed import Surveyed

PATIENCE_S = 30
TOO_OLD = "Part of that time is before the readings that the monitor keeps. What it made of that part stands."


class _Running(NamedTuple):
    identity: str  # of its model
    monitor: Monitor
    caches: Caches


@dataclass
class _Turn:
    change: Revision
    replay: Replay | None
    raised: list[dict[str, Any]] = field(default_factory=list)  # once the turn is over


class Streams:
    def __init__(self, store: MonitorStore) -> None:
        self.store, self.night_watch = store, NightWatch(store)
        self.after_change: Callable[[], None] = lambda: None
        self._running = RecentlyUsed[_Running](lambda running: running.caches.shrink())
        self._locks: defaultdict[str, threading.RLock] = defaultdict(threading.RLock)

    def timezone(self, watched: Watched) -> str | None:
        """In which to read this stream's times. It stays as it was, so that they mean the same after a retraining."""
        stream = self.store.stream(watched.name)
        return stream.timezone if stream and stream.readings else watched.timezone

    def coverage(self, watched: Watched) -> Coverage | None:
        """Of the readings that are kept, to the hour. None without any."""
        name, tags, model = watched.name, watched.tags, watched.model
        stream, series = self.store.stream(name), ReadingsLog(self.store.database, name).series()
        if stream is None or not series:
            return None
        rows = as_readings({tag: hourly(records) for tag, records in series.items()}, tags, bool(stream.has_offsets))
        faulty = {fault["sensor"] for fault in self.store.faults(name) if not fault["closed_at"]}
        believed = np.isfinite(rows.values) & [tag not in faulty for tag in tags]
        # A stream that an earlier release began has not kept the day of its own reference.
        unknown = math.nan if stream.reference or not model else model.trained.baseline.reference_day
        rows = replace(rows, offsets_written=stream.offsets_written)
        return Coverage.of(tags, rows, believed, stream.reference_day or unknown)

    def feed(
        self,
        watched: Watched,
        rows: Readings,
        timezone: str | None,
        reference: Readings | None = None,
        survey: Surveyed | None = None,
        simulated: bool = False,
        upload: str | None = None,
    ) -> dict[str, Any]:
        """Store readings and judge them. Under the name of an `upload`, they can be withdrawn together."""
        require_times(rows)
        with self._turn(watched) as turn:
            change, replay, stream = turn.change, turn.replay, turn.change.stream
            is_first, stream.simulated = not stream.readings, stream.simulated or simulated
            change.note_upload(upload, rows)
            counts = arrival.take(change, rows, timezone)
            if replay and watched.model:
                change.warnings += replay.monitor.check_first(rows) if is_first else []
                if not survey and not stream.survey and is_first:
                    survey = watched.model.surveyed
                if reference and (digest := digest_of(reference)) != stream.reference:
                    replay.use_reference(reference.in_time_order(), digest)
                if survey and survey.leaks and (digest := digest_of(survey)) != stream.survey:
                    replay.use_survey(survey.leaks, str(rows.format_time(int(days_of(rows).argmin()))), digest)
        warnings = change.warnings + arrival.warnings(change, rows, counts, is_first)
        return counts | {"alarms": turn.raised, "warnings": list(dict.fromkeys(warnings))}

    def store_files(
        self, watched: Watched, rows: Readings, timezone: str | None, upload: str | None = None
    ) -> list[str]:
        """Store readings from files, for `catch_up` to judge. Returns warnings."""
        require_times(rows)
        with self._turn(watched._replace(model=None), reviewing=False) as turn:
            turn.change.note_upload(upload, rows)
            counts = arrival.take(turn.change, rows, timezone, from_files=True)
            is_lost = turn.change.touched_from < turn.change.stream.kept_from and watched.has_network
        return turn.change.warnings + [arrival.TOO_OLD_FILES] * bool(counts["late"] and is_lost)

    def catch_up(self, watched: Watched, until: float = NEVER, reviewing: bool = True) -> None:
        with self._turn(watched, until, reviewing):
            pass

    def renew(self, watched: Watched, reference: Readings, survey: Sequence[Reported] | None) -> None:
        """Have `catch_up` judge from the end of this reference on. With a `survey`, its leaks were running then."""
        with self._turn(watched, -NEVER) as turn:
            assert turn.replay is not None
            turn.replay.use_reference(reference, digest_of(reference), float(days_of(reference)[-1]) + 1e-6)
            if survey is not None:
                turn.replay.use_survey(survey, str(reference.format_time(-1)), digest_of(Surveyed(tuple(survey))))

    def release(self, watched: Watched) -> dict[str, Any]:
        with self._turn(watched) as turn:
            accepted = arrival.release(turn.change, -NEVER, NEVER)
        counts = {"accepted": accepted, "repeated": 0, "late": 0, "held": 0}
        return counts | {"alarms": turn.raised, "warnings": turn.change.warnings}

    def withdraw(self, watched: Watched, start: str, end: str, tag: str | None, only_held: bool) -> dict[str, Any]:
        with self._turn(watched) as turn:
            change, (first, last) = turn.change, times.checked_span(turn.change.stream, start, end)
            if tag is not None and tag not in change.tags:
                raise InputError(f"tag: model {watched.name!r} has no sensor {tag[:64]!r}.")
            settled = max(change.settled_until, change.stream.kept_from)
            warnings = [TOO_OLD] * (first <= settled and change.stream.first < settled)
            rows = len(change.held.remove(first, last, tag)) + (0 if only_held else change.remove(first, last, tag))
        return {"withdrawn": rows, "warnings": warnings}

    def withdraw_upload(self, watched: Watched, number: int) -> dict[str, Any]:
        with self._turn(watched) as turn:
            settled = max(turn.change.settled_until, turn.change.stream.kept_from)
            changes = turn.change.withdraw_upload(number)
        is_judged = watched.has_network and changes.first_day <= settled
        return {"withdrawn": changes.about["rows"], "warnings": [TOO_OLD] * is_judged}

    def plan(self, watched: Watched, operation: Operation) -> Operation:
        """Declare an operation, before or after it. Declaring it again changes nothing."""
        name, model = watched.name, watched.model
        if operation.kind == "test" and model and operation.element not in model.network.node_index:
            raise InputError("element: a test needs the node of its hydrant, spelled as in the .inp file.")
        with self.amending(watched) as stream:
            first = times.checked_span(stream, operation.start, operation.end)[0]
            if (known := next((each for each in self.store.operations.of(name) if each == operation), None)) is None:
                known = self.store.operations.add(name, operation)
                judge_again(stream, first)
        return known

    def cancel_plan(self, watched: Watched, number: int) -> None:
        with self.amending(watched) as stream:
            if not (found := [each for each in self.store.operations.of(watched.name) if each.id == number]):
                raise NotFoundError(f"Model {watched.name!r} has no planned operation {number}.")
            self.store.operations.remove(found[0])
            judge_again(stream, times.stream_day(stream, found[0].start))

    @contextmanager
    def amending(self, watched: Watched, judging: bool = True) -> Iterator[Stream]:
        """One transaction, for a change to what is known of the readings. See `judge_again`."""
        with self.locked(watched.name):
            with self.store.database.transaction():
                stream = self.store.stream(watched.name) or Stream(site="", timezone=watched.timezone)
                before = stream.unjudged_from
                yield stream
                if is_changed := stream.unjudged_from != before and bool(stream.readings):
                    self.store.save_stream(watched.name, stream)
            if is_changed and judging:
                self.catch_up(watched)

    @contextmanager
    def forgetting(self, name: str) -> Iterator[None]:
        """For a block that deletes stored parts of a stream."""
        with self._locks[name]:
            self._running.forget(name)
            yield
            self.night_watch.changed(name)

    @contextmanager
    def locked(self, name: str, patient: bool = False) -> Iterator[None]:
        if not (lock := self._locks[name]).acquire(timeout=-1 if patient else PATIENCE_S):
            raise BusyError(f"The monitor of {name!r} is still busy with earlier readings. Send this again.")
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _turn(self, watched: Watched, until: float = NEVER, reviewing: bool = True) -> Iterator[_Turn]:
        """The block changes the revision. That is then judged, and stored whole or not at all."""
        name, model, store = watched.name, watched.model, self.store
        with self.locked(name), one_thread(), ExitStack() as stack:
            turn, tests = _Turn(Revision(store, watched), None), []
            if model:
                # After an error it is not put back. The database still holds what it was before.
                running, identity = self._running.forget(name), model.version + site_digest(model)
                stack.enter_context((caches := running.caches if running else Caches()).in_use())
                if running is None or running.identity != identity:
                    running = _Running(identity, Monitor(model.trained, store.settings.reach_m), caches)
                turn.replay = Replay(turn.change, model, running.monitor)
            yield turn
            if model and turn.replay:
                turn.replay.run(until)
                tests = list(located_tests(turn.change, model, until))
            with store.database.transaction():
                raised = turn.replay.save() if turn.replay else []
                changed_night = turn.change.save()
                for test, outcome in tests:
                    store.operations.settle(test, outcome)
            if model and running:
                self._running.use(name, running)
        if changed_night is not None:
            self.night_watch.changed(name)
            raised += self.review_nights(watched, changed_night) if reviewing else []
        turn.raised = [store.alarm(name, number, watched.version) for number in raised]
        for alarm in turn.raised:
            log_event("alarm_raised", model=name, alarm=alarm["id"], pipe=alarm["pipe"])
        self.after_change()

    def review_nights(self, watched: Watched, changed_from: float = -NEVER) -> list[int]:
        """Of this district, and of those whose alarm its nights from this day on may explain. Returns its new ones."""
        for other in self.night_watch.waiting_on(changed_from) - {watched.name}:
            self.night_watch.review(other)
        is_judged = not watched.has_network or watched.name in self.night_watch.waiting_on(-NEVER)
        raised = self.night_watch.review(watched.name) if is_judged else []
        self.after_change()
        return raised


def judge_again(stream: Stream, day: float) -> None:
    """Have the readings from this time on replayed, even if the process dies before that is done."""
    stream.unjudged_from = min(day, stream.newest, NEVER if stream.unjudged_from is None else stream.unjudged_from)


def digest_of(source: Readings | Surveyed) -> str:
    """Of readings, it does not depend on the order of their rows."""
    if isinstance(source, Surveyed):
        return hashlib.sha256(f"[{', '.join(map(_surveyed_text, source.leaks))}]".encode()).hexdigest()
    source = source.in_time_order()
    values = np.nan_to_num(source.values, nan=np.inf)
    if source.times is None:
        return hashlib.sha256(values[np.lexsort(values.T)].tobytes()).hexdigest()
    return hashlib.sha256(values.tobytes() + source.times.tobytes()).hexdigest()


def _surveyed_text(found: Reported) -> str:
    """Stored digests rest on this very text. Another would replay the stream when the survey is sent again."""
    (pipes, length_m), flow_lps = found.leak.search_area, found.leak.flow_lps
    chance, area = round((found.exists or 0) / len(pipes), 4), f"SearchArea({pipes=}, {length_m=})"
    return f"Estimate(at='', pipe={pipes[0]!r}, probability={chance}, {flow_lps=}, search_area={area})"
