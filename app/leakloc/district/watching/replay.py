"""Judge the stored readings again from the last checkpoint before a change, whatever that change was."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leakloc import Model
from leakloc.district.store.checkpoints import START
from leakloc.district.watching import intake
from leakloc.district.watching.bulletin import Bulletin
from leakloc.district.watching.revision import REACH_DAYS, Revision
from leakloc.district.watching.times import stream_day
from leakloc.district.watching.watched import site_digest
from leakloc.errors import ModelError
from leakloc.logs import log_event
from leakloc.monitoring.clock import CADENCE_DAYS, HOUR, NEVER, Cadence, covered, day_of, days_of
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.monitor import CALIBRATION_DAYS, LEARNS_FROM_STREAM, STILL_LEARNING, Monitor
from leakloc.monitoring.rows import SETTLING_DAYS
from leakloc.monitoring.start import standing_alarms
from leakloc.readings import Readings
from leakloc.results.alarm import Alarm, Fault, News
from leakloc.results.documents import Reported
from leakloc.storage import monitor_format

BLIND_DAYS = SETTLING_DAYS + 2 * HOUR  # at the start of a stream that learns what is normal from its own rows


class Replay:
    """Nothing is stored until `save`. After an error, its monitor must not be used again."""

    def __init__(self, change: Revision, model: Model, monitor: Monitor) -> None:
        self._change, self._model, self.monitor = change, model, monitor
        self._store, self._name, self._stream = store, name, stream = change.store, change.name, change.stream
        self._parts: dict[str, bytes | None] = {}
        self._replayed_after, self.news = NEVER, News(warnings=change.warnings)
        is_retrained = stream.version != model.version
        if is_retrained:
            store.mains.note_network(name, model.version, model.network)
        self.bulletin = Bulletin(store, name, model.version, stream.last_fault)
        if stream.site is None:
            self._take_over_format_1()
        # Without a reference of its own, a stream is judged by the calibration from training.
        if stream.site != site_digest(model) or (is_retrained and not stream.reference and monitor.has_reference):
            self._resume()
        stream.version = model.version

    def use_reference(self, reference: Readings, digest: str, watch_from: float | None = None) -> None:
        """The readings, the alarms and the running leaks stay. One of the stream's own times is normal from its end."""
        stream = self._stream
        if watch_from is None and reference.times is not None and len(reference.values):
            days = days_of(reference)
            if days.min() < stream.newest and days.max() >= stream.first:
                reference = self._longest_steady(reference)
                watch_from = min(float(days_of(reference).max()), stream.newest) + 1e-6
        stream.reference, self._parts["reference"] = digest, monitor_format.pack_readings(reference, self._change.tags)
        self.news.warnings += reference.warnings
        if watch_from is not None:
            self._start_at(max(watch_from, stream.kept_from + REACH_DAYS), from_reference=True)
        elif self._change.settled_until > -NEVER:
            self._start_at(self._first_kept(), from_reference=True)
        else:
            stream.learns_from_stream = False
            self._start_over()

    def use_survey(self, leaks: Sequence[Reported], time: str, digest: str) -> None:
        """Its leaks take the place of an earlier survey's."""
        found = zip(standing_alarms(self._model.network, leaks, time), (leak.exists for leak in leaks), strict=True)
        self.bulletin.take_survey(list(found), time)
        self._stream.survey = digest
        if self._change.settled_until > -NEVER:
            self._resume()
        else:
            standing = [each for each in self.bulletin.listed.values() if each.earned == -NEVER and not each.withdrawn]
            self._stream.known_alarms = [replace(each.alarm, closed_at=None).to_dict() for each in standing]
            self._start_over()

    def _longest_steady(self, reference: Readings) -> Readings:
        """Its longest part in which no known leak starts or stops."""
        changes = [stream_day(self._stream, text) for text in self.bulletin.changes()]
        days = days_of(reference)
        part = np.searchsorted(sorted(changes), days)
        longest = reference.take(
            (part == np.bincount(part).argmax()) & (part == np.searchsorted(sorted(changes), days + HOUR))
        )
        return longest if len(longest.values) else reference

    def _take_over_format_1(self) -> None:
        """That format kept only the latest rows, and a state that no longer means anything."""
        stream, data = self._stream, self._store.part(self._name, "tail")
        rows, count, self._parts["tail"] = data and monitor_format.unpack_format_1_rows(data), stream.readings, None
        if rows:
            stream.has_offsets = rows.utc_offsets_s is not None
        if rows and rows.values.shape[1] == len(self._change.tags) and stream.version == self._model.version:
            self._change.add(rows)
        stream.readings, stream.site = count, ""
        if not stream.last_read and stream.latest:
            stream.first = day_of(stream.latest) + 1e-6

    def _first_kept(self) -> float:
        stream = self._stream
        return max(stream.first, self._change.checkpoints.oldest[0], stream.resumed_at or -NEVER)

    def _resume(self) -> None:
        """Start again from the first readings that are kept."""
        stream, first = self._stream, self._first_kept()
        if stream.reference_end is not None and (stream.resumed_at or NEVER) > self._change.checkpoints.oldest[0]:
            return self._start_at(stream.reference_end, from_reference=True)
        if first == NEVER:
            stream.site = site_digest(self._model)
            return None
        # A burst or a repair in the first hours would be taken for normal, so the start moves past it.
        for day in sorted(stream_day(stream, text) for text in self.bulletin.changes(sudden=True)):
            first = day + HOUR if first < day <= first + BLIND_DAYS else first
        return self._start_at(first, from_reference=False)

    def _start_at(self, first: float, from_reference: bool) -> None:
        """With the leaks and faults that were known by then."""
        stream, known_until = self._stream, first + (0.0 if from_reference else BLIND_DAYS)

        def lasts(closed_at: str | None) -> bool:
            return not closed_at or stream_day(stream, closed_at) > first

        stream.known_alarms = []
        for each in (each for each in self.bulletin.listed.values() if not each.withdrawn):
            earlier = each.alarm.onset == "standing" or stream_day(stream, each.alarm.started_at) <= known_until
            each.earned = -NEVER if earlier else NEVER
            if earlier and lasts(each.alarm.closed_at):
                stream.known_alarms.append(replace(each.alarm, closed_at=None).to_dict())
        stream.known_faults = [
            replace(fault, closed_at=None).to_dict()
            for fault in self.bulletin.faults.values()
            if fault.sensor in self._change.tags
            and stream_day(stream, fault.raised_at) <= first
            and lasts(fault.closed_at)
        ]
        if stream.has_offsets and self._model.timezone:
            stream.timezone = self._model.timezone
        stream.site, stream.learns_from_stream = site_digest(self._model), False
        stream.resumed_at, stream.reference_end = first, first if from_reference else None
        self._start_over()

    def _start_over(self) -> None:
        self._change.checkpoints.clear()
        self._change.changes_at(self._stream.resumed_at or self._stream.first)

    def run(self, until: float = NEVER) -> None:
        """Rows after `until` are left for a later replay."""
        if self._change.changed_from >= until:
            return
        suspects = self._pass(until)
        # Only now is it known for how long each leak ran, and so whether a new alarm repeats an old one.
        if suspects is not None and self.bulletin.pair_leftovers(suspects, self.monitor):
            self.news.faults.clear()
            suspects = self._pass(until)
        self._stream.unjudged_from = until if until < self._stream.newest else None
        if suspects is None:
            for listed in self.bulletin.listed.values():
                listed.withdrawn |= self._stream.resumed_at is None and listed.earned > -NEVER
            return
        self.bulletin.withdraw_unearned(suspects, self.monitor)
        found = list((self._open_faults | self.news.faults).values())
        self.bulletin.replace_faults(self._since, found, lambda tag: intake.is_overdue(self._stream, tag))

    def _pass(self, until: float) -> list[Alarm] | None:
        """Returns the leaks that are followed without an alarm. None if no row could be judged."""
        try:
            memory = self._rewind()
        except ModelError as error:  # the readings are the record, and all else follows from them
            log_event("monitor_state_rebuilt", level=logging.WARNING, model=self._name, problem=str(error))
            self._resume()
            memory = self._rewind()
        stream, monitor, news, bulletin = self._stream, self.monitor, self.news, self.bulletin
        rows = self._change.on_cadence(-NEVER if memory is None else memory.position)
        rows = rows.take(days_of(rows) <= until)
        if memory is None or memory.position == START:
            memory = self._begin(memory, rows)
        self._replayed_after = max(memory.position if memory else -NEVER, stream.resumed_at or -NEVER)
        if memory is None:
            return None
        start = min(stream.resumed_at or stream.first, stream.newest) - 1e-4
        self._since = day_of(memory.written(max(memory.now, start)))
        self._open_faults = {fault.id: fault for fault in memory.faults.values()}
        bulletin.rewind(monitor, memory)
        for _ in monitor.advance(memory, rows, news):
            bulletin.take_block(monitor, memory, news)
            self._change.checkpoints.add(memory)
        return monitor.suspects(memory)

    def _rewind(self) -> Memory | None:
        change, stream = self._change, self._stream
        changed, start = change.changed_from - REACH_DAYS, stream.resumed_at or stream.first
        from_start = change.settled_until <= start
        if stream.cadence is None or (from_start and changed < start + CADENCE_DAYS):
            early = change.readings(change.log, start, max(start, change.log.first_day(start)) + CADENCE_DAYS + 1)
            cadence = list(Cadence.of(early, self._model.sensors)) if len(early.values) else stream.cadence
            changed, stream.cadence = changed if cadence == stream.cadence else start - 1, cadence
        memory = change.checkpoints.rewind(changed, to_nothing=from_start and stream.learns_from_stream)
        if memory is not None and self.monitor.setup is None:
            stored = self._store.part(self._name, "setup") or b""
            self.monitor.use(monitor_format.unpack_setup(self.monitor.site, stored))
        return memory

    def _begin(self, memory: Memory | None, rows: Readings) -> Memory | None:
        """Learn what is normal, unless that is stored, and put in what was known before the first row."""
        stream, monitor, news, tags = self._stream, self.monitor, self.news, self._change.tags
        if not len(rows.values):
            return None
        known = [Alarm.from_dict(plain) for plain in stream.known_alarms]
        if memory is None:
            data = self._parts.get("reference") or self._store.part(self._name, "reference")
            reference = monitor_format.unpack_readings(data, tags) if data else None
            if reference is not None and not np.isfinite(reference.values).any():
                reference = None  # none of its sensors is left
            is_resumed = stream.resumed_at is not None and (stream.reference_end is None or reference is None)
            if reference is None and is_resumed:
                reference = self._own_reference(rows)
            if stream.learns_from_stream or (reference is None and not monitor.has_reference):
                memory = monitor.learn_from_stream(rows, known, news)
                stream.learns_from_stream = memory is not None
            else:
                memory = monitor.learn(reference, known, news, is_resumed)
            stream.notes = [note for note in news.warnings if note in (LEARNS_FROM_STREAM, STILL_LEARNING)]
            if memory is None or monitor.setup is None:
                return None
            stream.notes += filter(None, [monitor.setup.baseline.misfit])
            stream.reference_day = monitor.reference_day
            self._parts["setup"] = monitor_format.pack_setup(monitor.setup)
            if memory.position == START:
                self._change.checkpoints.add(memory)
        monitor.begin(memory, rows, known)
        for fault in (Fault(**plain) for plain in stream.known_faults):
            memory.faults[tags.index(str(fault.sensor))] = fault
            memory.fault_count = max(memory.fault_count, fault.id)
        if memory.position != START:
            self._change.checkpoints.add(memory)
        return memory

    def _own_reference(self, rows: Readings) -> Readings | None:
        """The rows before the next leak, if training had no reference, or had one in which a leak ran."""
        monitor, days = self.monitor, days_of(rows)
        alarms = [each.alarm for each in self.bulletin.listed.values() if not each.withdrawn]
        if monitor.has_reference and not any(map(monitor.was_trained_with, alarms)):
            return None
        changes = [stream_day(self._stream, text) for text in self.bulletin.changes()]
        end = min([days[0] + CALIBRATION_DAYS, *(day - HOUR for day in changes if day > days[0] + SETTLING_DAYS)])
        steady = rows.take(days < end)
        return steady if covered(days_of(steady)) >= SETTLING_DAYS else None

    def save(self) -> list[int]:
        """Inside the revision's transaction, and before it is saved. Returns the IDs of the new alarms."""
        self._stream.last_fault = self.bulletin.last_fault
        for part, data in self._parts.items():
            self._store.save_part(self._name, part, data)
        self._store.save_leakage(self._name, self._replayed_after, self.news.leakage)
        return self.bulletin.save(self._stream.simulated)
