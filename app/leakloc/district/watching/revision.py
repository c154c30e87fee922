"""One change to a model's stream. Late rows, withdrawn ones, a ruling and a new network all end in the same replay."""

import hashlib
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from leakloc import Model
from leakloc.district.store.checkpoints import START, Checkpoints
from leakloc.district.store.monitor import MonitorStore, Stream
from leakloc.district.store.readings import ReadingsLog, as_readings
from leakloc.district.store.settings import StoreSettings
from leakloc.district.watching import intake
from leakloc.district.watching.bulletin import Bulletin
from leakloc.errors import ModelError, ReadingsError
from leakloc.inference.model.clock import DAY_MS
from leakloc.logs import log_event
from leakloc.monitoring.clock import CADENCE_DAYS, HOUR, NEVER, STEP_RANGE_S, Cadence, covered, day_of, days_of
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.monitor import CALIBRATION_DAYS, LEARNING_DAYS, LEARNS_FROM_STREAM, STILL_LEARNING, Monitor
from leakloc.monitoring.rows import SETTLING_DAYS
from leakloc.monitoring.start import standing_alarms
from leakloc.readings import Readings, reach_s, read_readings
from leakloc.results.alarm import Alarm, Fault, News
from leakloc.results.documents import Reported
from leakloc.storage import monitor_format

REACH_DAYS = reach_s(STEP_RANGE_S[1]) / 86400  # from a reading to the farthest row that it changes


class Revision:
    """Nothing is stored until `save`, which stores all. After an error, its monitor must not be used again."""

    def __init__(
        self,
        store: MonitorStore,
        settings: StoreSettings,
        name: str,
        model: Model,
        monitor: Monitor,
        afresh: bool = False,
    ) -> None:
        self._store, self._name, self._model, self.monitor, self._afresh = store, name, model, monitor, afresh
        stored, self.tags = store.stream(name), [sensor.tag for sensor in model.sensors]
        self.stream = stream = stored if stored and not afresh else Stream(model.version, site=site_digest(model))
        self.log, self.held = (ReadingsLog(store.database, name, held, afresh) for held in (False, True))
        self.bulletin = Bulletin(store, name, afresh, stored.last_fault if stored else 0)
        self.operations, self.news = store.operations(name), News()
        self._checkpoints = Checkpoints(store.database, name, settings.readings_days)
        self._parts: dict[str, bytes | None] = {}
        self._changed_from, self._replayed_after = NEVER, NEVER
        if afresh:
            self._checkpoints.clear()
        if stream.site is None:
            self._take_over_format_1()
        if stream.site != site_digest(model):
            self._resume()
        stream.version = model.version

    @property
    def settled_until(self) -> float:
        """Readings up to this time can no longer change anything."""
        position, now = self._checkpoints.oldest
        if position == START or (self.stream.learns_from_stream and now < self.stream.first + 2 * LEARNING_DAYS):
            return -NEVER if self.stream.resumed_at is None else self.stream.resumed_at - 1e-8
        return now + REACH_DAYS

    def changes_at(self, day: float) -> None:
        self._changed_from = min(self._changed_from, day)

    def use_reference(self, reference: Readings, digest: str) -> None:
        self.stream.reference, self._parts["reference"] = digest, monitor_format.pack_readings(reference, self.tags)
        self.news.warnings += reference.warnings

    def use_survey(self, leaks: Sequence[Reported], first_time: str, digest: str) -> None:
        alarms = [self.bulletin.add(alarm, -NEVER) for alarm in standing_alarms(self._model.network, leaks, first_time)]
        self.stream.survey, self.stream.known_alarms = digest, [alarm.to_dict() for alarm in alarms]

    def add(self, readings: Readings) -> int:
        """Returns the number of rows that held something new."""
        stream, days = self.stream, days_of(readings)
        new = self.log.add(readings, self.tags)
        if (rows := new.any(axis=1)).any():
            self.changes_at(float(days[rows].min()))
            if days.max() > stream.newest:
                stream.latest = readings.format_time(int(days.argmax()))
            intake.note_arrivals(stream, self.tags, days, new)
            stream.readings, stream.received_at = stream.readings + int(rows.sum()), time.time()
        return int(rows.sum())

    def remove(self, start: float, end: float, tag: str | None) -> int:
        """Returns the number of rows that lost readings."""
        stream, removed = self.stream, self.log.remove(max(start, self.settled_until), end, tag)
        if len(removed):
            self.changes_at(float(removed[0]))
            series = self.log.series()
            stream.last_read = {tag: float(records["ms"][-1] / DAY_MS) for tag, records in series.items()}
            if stream.first >= removed[0]:
                stream.first = min((float(records["ms"][0] / DAY_MS) for records in series.values()), default=NEVER)
            last = self.readings(self.log, stream.newest)
            stream.latest = last.format_time(-1) if len(last.values) else None
            stream.readings = max(stream.readings - len(removed) * (tag is None), 0)
        return len(removed)

    def readings(self, log: ReadingsLog, since: float = -NEVER, until: float = NEVER) -> Readings:
        found = as_readings(log.series(since, until), self.tags, bool(self.stream.has_offsets))
        return replace(found, offsets_written=self.stream.offsets_written)

    def day_of(self, text: str, field: str) -> float:
        """Of a time that the operator gave, read as a reading's would be."""
        try:
            row = read_readings({"time": text, self.tags[0]: 1.0}, self._model.sensors, timezone=self.stream.timezone)
            days = days_of(row).tolist() if row.times is not None else []
        except ReadingsError:
            days = []
        if not len(days):
            raise ReadingsError(f"{field}: {text[:40]!r} is no date and time. Write it as 2025-03-22T14:30:00.")
        if self.stream.has_offsets not in (None, row.utc_offsets_s is not None):
            has = "have one" if self.stream.has_offsets else "have none"
            raise ReadingsError(
                f"{field}: write the UTC offset as the readings do, which {has}. In an address, + is %2B."
            )
        return float(days[0])

    def _take_over_format_1(self) -> None:
        """That format kept only the latest rows, and a state that no longer means anything."""
        stream, data = self.stream, self._store.part(self._name, "tail")
        rows, count, self._parts["tail"] = data and monitor_format.unpack_format_1_rows(data), stream.readings, None
        if rows:
            stream.has_offsets = rows.utc_offsets_s is not None
        if rows and rows.values.shape[1] == len(self.tags) and stream.version == self._model.version:
            self.add(rows)
        stream.readings, stream.site = count, ""
        if not stream.last_read and stream.latest:
            stream.first = day_of(stream.latest) + 1e-6

    def _resume(self) -> None:
        """Start again from the first readings that are kept, with the leaks and faults that were known by then."""
        stream, listed = self.stream, self.bulletin.listed.values()
        first = max(stream.first, self._checkpoints.oldest[0], stream.resumed_at or -NEVER)
        blind_days = SETTLING_DAYS + 2 * HOUR
        row = self.readings(self.log, first, first + 1)
        # Written times may lack the offset that the readings have.
        shift = day_of(str(row.format_time(0))) - float(days_of(row)[0]) if len(row.values) else 0.0
        # A burst or a repair in the first hours would be taken for normal, so the start moves past it.
        jumps = [each.alarm.started_at for each in listed if each.alarm.onset == "sudden"]
        for day in sorted(day_of(text) - shift for text in jumps + [each.alarm.closed_at for each in listed] if text):
            first = day + HOUR if first < day <= first + blind_days else first
        stream.known_alarms = []
        for each in (each for each in listed if not each.withdrawn):
            earlier = day_of(each.alarm.started_at) - shift <= first + blind_days
            each.earned = -NEVER if earlier else NEVER
            if earlier and (not each.alarm.closed_at or day_of(each.alarm.closed_at) - shift > first):
                stream.known_alarms.append(replace(each.alarm, closed_at=None).to_dict())
        stream.known_faults = [
            replace(fault, closed_at=None).to_dict()
            for fault in self.bulletin.faults.values()
            if fault.sensor in self.tags
            and day_of(fault.raised_at) - shift
            <= first
            < (day_of(fault.closed_at) - shift if fault.closed_at else NEVER)
        ]
        if stream.has_offsets and self._model.timezone:
            stream.timezone = self._model.timezone
        stream.site, stream.resumed_at, stream.learns_from_stream = site_digest(self._model), min(first, NEVER), False
        self._checkpoints.clear()
        self.changes_at(first)

    def replay(self) -> None:
        """From the last checkpoint before the change."""
        if self._changed_from == NEVER:
            return
        try:
            memory = self._rewind()
        except ModelError as error:  # the readings are the record, and all else follows from them
            log_event("monitor_state_rebuilt", level=logging.WARNING, model=self._name, problem=str(error))
            self._resume()
            memory = self._rewind()
        stream, monitor, news, bulletin = self.stream, self.monitor, self.news, self.bulletin
        rows = self._rows(-NEVER if memory is None else memory.position)
        if memory is None or memory.position == START:
            memory = self._begin(memory, rows)
        if memory is None:
            for listed in bulletin.listed.values():
                listed.withdrawn |= stream.resumed_at is None and listed.earned > -NEVER
            self._replayed_after = stream.resumed_at or -NEVER
            return
        self._replayed_after = max(
            memory.position, stream.resumed_at or -NEVER, stream.first - 1e-8 if self._afresh else -NEVER
        )
        since = day_of(memory.written(max(memory.now, min(stream.resumed_at or stream.first, stream.newest) - 1e-4)))
        open_faults = list(memory.faults.values())
        bulletin.rewind(monitor, memory)
        for _ in monitor.advance(memory, rows, news):
            bulletin.take_block(monitor, memory, news)
            self._checkpoints.add(memory)
        bulletin.withdraw_unearned(monitor.suspects(memory), monitor)
        found = list(({fault.id: fault for fault in open_faults} | news.faults).values())
        bulletin.replace_faults(since, found, lambda tag: intake.is_overdue(stream, tag))

    def _rewind(self) -> Memory | None:
        stream, changed = self.stream, self._changed_from - REACH_DAYS
        start = stream.resumed_at or stream.first
        from_start = self.settled_until <= start
        if stream.cadence is None or (from_start and changed < start + CADENCE_DAYS):
            early = self.readings(self.log, start, start + CADENCE_DAYS + 1)
            cadence = list(Cadence.of(early, self._model.sensors)) if len(early.values) else stream.cadence
            changed, stream.cadence = changed if cadence == stream.cadence else start - 1, cadence
        memory = self._checkpoints.rewind(changed, to_nothing=from_start and stream.learns_from_stream)
        if memory is not None and self.monitor.setup is None:
            self.monitor.use(
                monitor_format.unpack_setup(self.monitor.site, self._store.part(self._name, "setup") or b"")
            )
        return memory

    def _begin(self, memory: Memory | None, rows: Readings) -> Memory | None:
        """Learn what is normal, unless that is stored, and put in what was known before the first row."""
        stream, monitor, news = self.stream, self.monitor, self.news
        if not len(rows.values):
            return None
        known = [Alarm.from_dict(plain) for plain in stream.known_alarms]
        if memory is None:
            data = self._parts.get("reference") or (None if self._afresh else self._store.part(self._name, "reference"))
            reference = monitor_format.unpack_readings(data, self.tags) if data else None
            if reference is not None and not np.isfinite(reference.values).any():
                reference = None  # none of its sensors is left
            if reference is None and stream.resumed_at is not None:
                reference = self._own_reference(rows)
            if stream.learns_from_stream or (reference is None and not monitor.has_reference):
                memory = monitor.learn_from_stream(rows, known, news)
                stream.learns_from_stream = memory is not None
            else:
                memory = monitor.learn(reference, known, news, stream.resumed_at is not None)
            stream.notes = [note for note in news.warnings if note in (LEARNS_FROM_STREAM, STILL_LEARNING)]
            if memory is None or monitor.setup is None:
                return None
            stream.notes += filter(None, [monitor.setup.baseline.misfit])
            stream.reference_day = monitor.reference_day
            self._parts["setup"] = monitor_format.pack_setup(monitor.setup)
            if memory.position == START:
                self._checkpoints.add(memory)
        monitor.begin(memory, rows, known)
        for fault in (Fault(**plain) for plain in stream.known_faults):
            memory.faults[self.tags.index(str(fault.sensor))] = fault
            memory.fault_count = max(memory.fault_count, fault.id)
        if memory.position != START:
            self._checkpoints.add(memory)
        return memory

    def _own_reference(self, rows: Readings) -> Readings | None:
        """The rows before the next leak, if training had no reference, or had one in which a leak ran."""
        monitor, days = self.monitor, days_of(rows)
        alarms = [each.alarm for each in self.bulletin.listed.values() if not each.withdrawn]
        if monitor.has_reference and not any(map(monitor.was_trained_with, alarms)):
            return None
        written = days + day_of(str(rows.format_time(0))) - days[0]
        changes = [day_of(text) for alarm in alarms for text in (alarm.started_at, alarm.closed_at) if text]
        end = min([written[0] + CALIBRATION_DAYS, *(day - HOUR for day in changes if day > written[0] + SETTLING_DAYS)])
        steady = rows.take(written < end)
        return steady if covered(days_of(steady)) >= SETTLING_DAYS else None

    def _rows(self, after: float) -> Readings:
        """On the stream's cadence, without those of planned operations."""
        stream, sensors = self.stream, self._model.sensors
        series = self.log.series(max(after - 2 * REACH_DAYS, stream.resumed_at or -NEVER))
        step_s, phase_ms = stream.cadence or (STEP_RANGE_S[0], 0)
        # Each sensor is aligned alone: together, loggers with clocks of their own make a huge and mostly empty table.
        cadence, used = Cadence(step_s, int(phase_ms)), [at for at, tag in enumerate(self.tags) if tag in series]
        parts = [cadence.rows(as_readings(series, [self.tags[at]], bool(stream.has_offsets))) for at in used]
        rows = side_by_side(parts, used, len(sensors))
        rows = replace(read_readings(rows, sensors, timezone=stream.timezone), offsets_written=stream.offsets_written)
        days, kept = days_of(rows), np.ones(len(rows.values), bool)
        for operation in self.operations:
            kept &= (days < self.day_of(operation["from"], "from")) | (days > self.day_of(operation["to"], "to"))
        return rows.take(kept)

    def save(self, late: list[dict[str, Any]] | None = None) -> list[int]:
        """Returns the IDs of the new alarms."""
        store, name, stream, held = self._store, self._name, self.stream, self.readings(self.held)
        stream.last_fault, stream.held = self.bulletin.last_fault, None
        if len(held.values):
            stream.held = {"rows": len(held.values), "from": held.format_time(0), "to": held.format_time(-1)}
        with store.database.transaction() as sql:
            if self._afresh:
                store.forget_stream(name)
            store.save_stream(name, stream)
            for part, data in self._parts.items():
                store.save_part(name, part, data)
            self.log.save(sql, min(self._checkpoints.oldest[0] - 2 * REACH_DAYS, self.settled_until))
            self.held.save(sql)
            self._checkpoints.save(sql)
            store.save_leakage(name, self._replayed_after, self.news.leakage)
            store.save_late_rows(name, late or [])
            return self.bulletin.save()


def side_by_side(parts: list[Readings], columns: list[int], sensors: int) -> Readings:
    """One table of the rows of single sensors."""
    if not parts:
        return Readings(np.empty((0, sensors)), np.empty(0, "datetime64[ms]"))
    days, first, row = np.unique(np.concatenate([days_of(p) for p in parts]), return_index=True, return_inverse=True)
    times, known, offsets = (
        None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])
        for name in ("times", "known_at", "utc_offsets_s")
    )
    assert times is not None and known is not None
    values, waits = np.full((len(days), sensors), np.nan), np.zeros(len(days), "timedelta64[ms]")
    values[row, np.repeat(columns, [len(part.values) for part in parts])] = np.vstack([p.values for p in parts])[:, 0]
    np.maximum.at(waits, row, known - times)
    return Readings(values, times[first], None if offsets is None else offsets[first], known_at=times[first] + waits)


def site_digest(model: Model) -> str:
    """Versions that agree in this can share a monitor's checkpoints."""
    trained = model.trained
    switches = [regime[: trained.site.switch_count] for regime in trained.site.regimes]
    facts = trained.site.sensors, switches, trained.site.exact, trained.signatures.shape.leak_lps
    known = [model.surveyed.to_dict()] if model.surveyed else []
    return hashlib.sha256(repr((model.network.text, facts, *known)).encode()).hexdigest()
