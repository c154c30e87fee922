"""One running monitor for each model that is sent readings, and all that can be done to it."""

import hashlib
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from leakloc import Model
from leakloc.district.store.monitor import MonitorStore
from leakloc.district.store.readings import ReadingsLog, as_readings, hourly
from leakloc.district.store.settings import StoreSettings
from leakloc.district.watching import intake
from leakloc.district.watching.revision import Revision, site_digest
from leakloc.errors import BusyError, InputError, NotFoundError, ReadingsError
from leakloc.inference.threads import one_thread
from leakloc.logs import log_event
from leakloc.monitoring.clock import NEVER, days_of
from leakloc.monitoring.monitor import Monitor, require_times
from leakloc.readings import Readings
from leakloc.readings.units import to_si
from leakloc.results.coverage import Coverage
from leakloc.results.documents import Reported
from leakloc.results.surveyed import Surveyed
from leakloc.storage.database import Database
from leakloc.storage.monitor_format import unpack_readings

PATIENCE_S = 30
RESTARTED = "The monitor has started afresh, as it has a new {}. Earlier alarms are kept, but no longer followed."
TOO_OLD = "Part of that time is before the readings that the monitor keeps. What it made of that part stands."


class Streams:
    def __init__(self, database: Database, settings: StoreSettings) -> None:
        self.store, self._settings = MonitorStore(database, settings), settings
        self.after_change: Callable[[], None] = lambda: None
        self._running: dict[str, tuple[str, Monitor]] = {}  # with the model's version
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def timezone(self, name: str, model: Model) -> str | None:
        """In which to read this stream's times. It stays as it was, so that they mean the same after a retraining."""
        stream = self.store.stream(name)
        return stream.timezone if stream and stream.readings else model.timezone

    def coverage(self, name: str, model: Model) -> Coverage | None:
        """Of the readings that are kept, to the hour. None without any."""
        stream, series = self.store.stream(name), ReadingsLog(self.store.database, name).series()
        if stream is None or not series:
            return None
        tags = [sensor.tag for sensor in model.sensors]
        rows = as_readings({tag: hourly(records) for tag, records in series.items()}, tags, bool(stream.has_offsets))
        faulty = {fault["sensor"] for fault in self.store.faults(name) if not fault["closed_at"]}
        believed = np.isfinite(rows.values) & [tag not in faulty for tag in tags]
        # A stream that an earlier release began has not kept the day of its own reference.
        day = stream.reference_day or (math.nan if stream.reference else model.trained.baseline.reference_day)
        return Coverage.of(tags, replace(rows, offsets_written=stream.offsets_written), believed, day)

    def feed(
        self,
        name: str,
        model: Model,
        rows: Readings,
        timezone: str | None,
        reference: Readings | None = None,
        survey: Surveyed | None = None,
    ) -> dict[str, Any]:
        require_times(rows)
        digests = {
            "reference": _digest(reference) if reference else None,
            "survey": _digest(survey) if survey and survey.leaks else None,
        }
        with self._turn(name):
            before = self.store.stream(name)
            if before is None and not survey and model.surveyed.leaks:
                survey, digests["survey"] = model.surveyed, _digest(model.surveyed)
            new = [what for what, digest in digests.items() if digest and digest != getattr(before, what, None)]
            if new == ["survey"] and not reference and (kept := self.store.part(name, "reference")):
                reference = unpack_readings(kept, [sensor.tag for sensor in model.sensors])
                digests["reference"] = before.reference if before else None
            change, days = self._revise(name, model, afresh=bool(new) or before is None), days_of(rows)
            stream, warnings = change.stream, change.news.warnings
            warnings += [*rows.warnings, *([RESTARTED.format(new[0])] if new and before else [])]
            self._check_fits(change, rows, timezone)
            if new and reference:
                change.use_reference(reference, str(digests["reference"]))
            if new and survey and survey.leaks:
                change.use_survey(survey.leaks, str(rows.format_time(int(days.argmin()))), str(digests["survey"]))

            late, leaps = days <= change.settled_until, intake.leaping(days, stream.newest)
            accepted = change.add(rows.take(~late & ~leaps))
            change.held.add(rows.take(leaps), change.tags)
            stream.leaping_posts = stream.leaping_posts + 1 if leaps.all() else 0 if accepted else stream.leaping_posts
            if (
                leaps.all()
                and stream.leaping_posts >= intake.POSTS_TO_BELIEVE
                and not intake.is_ahead_of_clock(days.max())
            ):
                self._release(change, days.min() - intake.LEAP_DAYS * stream.leaping_posts, days.max())
                accepted, leaps = len(days), ~leaps
            raised = self._finish(name, change, _records(rows.take(late), model))
        if late.any():
            warnings.append(
                f"{late.sum():,} rows are older than the readings that the monitor keeps, and cannot be judged. "
                "They are listed under readings/late."
            )
        if leaps.any():
            warnings.append(
                f"{leaps.sum():,} rows from {rows.format_time(int(np.where(leaps, days, NEVER).argmin()))} on leap "
                "far ahead of the others, and are held. If their time is right, POST readings/held/release. "
                "If not, DELETE readings?from=&to= removes them."
            )
        return {
            "accepted": accepted,
            "repeated": len(days) - accepted - int((late | leaps).sum()),
            "late": int(late.sum()),
            "held": int(leaps.sum()),
            "alarms": raised,
            "warnings": list(dict.fromkeys(warnings)),
        }

    def _check_fits(self, change: Revision, rows: Readings, timezone: str | None) -> None:
        stream, has_offsets = change.stream, rows.utc_offsets_s is not None
        if stream.has_offsets is None:
            stream.has_offsets, stream.offsets_written, stream.timezone = has_offsets, rows.offsets_written, timezone
        if stream.has_offsets != has_offsets:
            now, before = ("a", "none") if has_offsets else ("no", "one")
            raise ReadingsError(
                f"{rows.source}: the times have {now} UTC offset, but those before had {before}. Write all alike."
            )
        if not stream.readings:
            change.news.warnings += change.monitor.check_first(rows)

    def release(self, name: str, model: Model) -> dict[str, Any]:
        with self._turn(name):
            change = self._revise(name, model)
            accepted = self._release(change, -NEVER, NEVER)
            receipt = {"accepted": accepted, "repeated": 0, "late": 0, "held": 0, "alarms": self._finish(name, change)}
            return receipt | {"warnings": change.news.warnings}

    def _release(self, change: Revision, start: float, end: float) -> int:
        rows, change.stream.leaping_posts = change.readings(change.held, start, end), 0
        change.held.remove(start, end)
        return change.add(rows.take(days_of(rows) > change.settled_until))

    def withdraw(
        self, name: str, model: Model, start: str, end: str, tag: str | None, only_held: bool
    ) -> dict[str, Any]:
        with self._turn(name):
            change = self._revise(name, model)
            first, last = _span(change, start, end)
            if tag is not None and tag not in change.tags:
                raise InputError(f"tag: model {name!r} has no sensor {tag[:64]!r}.")
            warnings = [TOO_OLD] * (first <= change.settled_until and change.stream.first < change.settled_until)
            rows = len(change.held.remove(first, last, tag)) + (0 if only_held else change.remove(first, last, tag))
            self._finish(name, change)
            return {"withdrawn": rows, "warnings": warnings}

    def plan(self, name: str, model: Model, operation: dict[str, Any]) -> dict[str, Any]:
        """Declare a flushing or a valve operation, before or after it."""
        with self._turn(name):
            change = self._revise(name, model)
            first = _span(change, operation["from"], operation["to"])[0]
            change.operations.append(operation)
            change.changes_at(first)
            change.replay()
            with self.store.database.transaction():
                number = self.store.add_operation(name, operation)
                self._save(name, change)
            return {"id": number} | operation

    def cancel_plan(self, name: str, model: Model, number: int) -> None:
        with self._turn(name):
            change = self._revise(name, model)
            if not (found := [operation for operation in change.operations if operation["id"] == number]):
                raise NotFoundError(f"Model {name!r} has no planned operation {number}.")
            change.operations.remove(found[0])
            with suppress(ReadingsError):
                change.changes_at(change.day_of(found[0]["from"], "from"))
            change.replay()
            with self.store.database.transaction():
                self.store.remove_operation(name, number)
                self._save(name, change)

    def review(self, name: str, model: Model, number: int, status: str, note: str | None, pipe: str | None) -> Any:
        if pipe is not None and status != "confirmed":
            raise InputError('pipe: only a leak whose status is "confirmed" has a known pipe.')
        if pipe is not None and pipe not in model.network.pipe_ids:
            raise InputError(f"pipe: model {name!r} has no pipe {pipe[:64]!r}.")
        with self._turn(name):
            found_in = self.store.alarm(name, number)["confirmed_pipe"]
            pipe = pipe or (found_in if status == "confirmed" else None)
            listed, change = self.store.listed(name).get(number), None
            if listed and (listed.status == "dismissed", listed.confirmed_pipe) != (status == "dismissed", pipe):
                change = self._revise(name, model)
                change.bulletin.listed[number].status, change.bulletin.listed[number].confirmed_pipe = status, pipe
                change.changes_at(min(listed.earned, change.stream.newest))
                change.replay()
            with self.store.database.transaction():
                self.store.review(name, number, status, note, pipe)
                if change:
                    self._save(name, change)
            return self.store.alarm(name, number)

    def clear(self, name: str) -> None:
        with self._locks[name]:
            self._running.pop(name, None)
            self.store.clear(name)

    @contextmanager
    def _turn(self, name: str) -> Iterator[None]:
        if not (lock := self._locks[name]).acquire(timeout=PATIENCE_S):
            raise BusyError(f"The monitor of {name!r} is still busy with earlier readings. Send this again.")
        try:
            with one_thread():
                yield
        except BaseException:
            self._running.pop(name, None)  # the database still holds what it was before
            raise
        finally:
            lock.release()
        self.after_change()

    def _revise(self, name: str, model: Model, afresh: bool = False) -> Revision:
        identity = model.version + site_digest(model)
        if afresh or self._running.get(name, ("",))[0] != identity:
            self._running[name] = identity, Monitor(model.trained, self._settings.reach_m)
        return Revision(self.store, self._settings, name, model, self._running[name][1], afresh)

    def _finish(self, name: str, change: Revision, late: list[dict[str, Any]] | None = None) -> list[dict[str, Any]]:
        change.replay()
        return self._save(name, change, late)

    def _save(self, name: str, change: Revision, late: list[dict[str, Any]] | None = None) -> list[dict[str, Any]]:
        """Returns the new alarms."""
        raised = [self.store.alarm(name, number) for number in change.save(late)]
        for alarm in raised:
            log_event("alarm_raised", model=name, alarm=alarm["id"], pipe=alarm["pipe"])
        return raised


def _span(change: Revision, start: str, end: str) -> tuple[float, float]:
    first, last = change.day_of(start, "from"), change.day_of(end, "to")
    if last < first:
        raise InputError(f"to: {end} is before {start}. Give the earlier time as from.")
    return first, last


def _digest(source: Readings | Surveyed) -> str:
    if isinstance(source, Surveyed):
        return hashlib.sha256(f"[{', '.join(map(_surveyed_text, source.leaks))}]".encode()).hexdigest()
    times = b"" if source.times is None else source.times.tobytes()
    return hashlib.sha256(np.nan_to_num(source.values, nan=np.inf).tobytes() + times).hexdigest()


def _surveyed_text(found: Reported) -> str:
    """Stored digests rest on this very text. Another would start the monitor afresh when the survey is sent again."""
    (pipes, length_m), flow_lps = found.leak.search_area, found.leak.flow_lps
    chance, area = round((found.exists or 0) / len(pipes), 4), f"SearchArea({pipes=}, {length_m=})"
    return f"Estimate(at='', pipe={pipes[0]!r}, probability={chance}, {flow_lps=}, search_area={area})"


def _records(rows: Readings, model: Model) -> list[dict[str, Any]]:
    """As they could be sent again: by tag, in the sensors' own units."""
    values = (rows.values / [to_si(sensor.unit, sensor.kind) for sensor in model.sensors]).round(9).tolist()
    return [
        {"time": rows.format_time(row)}
        | {s.tag: v for s, v in zip(model.sensors, cells, strict=True) if not math.isnan(v)}
        for row, cells in enumerate(values)
    ]
