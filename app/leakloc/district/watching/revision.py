"""One change to a district's readings. It needs no model, and notes from when on they must be judged again."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from leakloc.district.nights.net_flow import hourly_means
from leakloc.district.store.checkpoints import START, Checkpoints
from leakloc.district.store.monitor import MonitorStore, Stream
from leakloc.district.store.readings import HOUR_MS, ReadingsLog, as_readings
from leakloc.district.store.uploads import Changes
from leakloc.district.watching import intake, times
from leakloc.district.watching.watched import Watched
from leakloc.inference.model.clock import DAY_MS
from leakloc.monitoring.clock import NEVER, STEP_RANGE_S, Cadence, days_of
from leakloc.monitoring.monitor import LEARNING_DAYS
from leakloc.readings import Readings, aligned, reach_s, read_readings
from leakloc.readings.timezones import milliseconds

REACH_DAYS = reach_s(STEP_RANGE_S[1]) / 86400  # from a reading to the farthest row that it changes


class Revision:
    """Nothing is stored until `save`."""

    def __init__(self, store: MonitorStore, watched: Watched) -> None:
        self.store, self.watched, self.name, self.tags = store, watched, watched.name, watched.tags
        self.stream = store.stream(self.name) or Stream(site="")
        self.log, self.held = (ReadingsLog(store.database, self.name, held) for held in (False, True))
        self.checkpoints = Checkpoints(store.database, self.name, store.settings.readings_days)
        self.operations, self.warnings = store.operations.of(self.name), list[str]()
        self.late_rows: list[dict[str, Any]] = []
        self._upload: Changes | None = None
        self._withdrawn: tuple[int, Changes] | None = None
        self.touched_from = NEVER if self.stream.meters == watched.meters else -NEVER  # also of late readings
        self.touched_from = min(self.touched_from, self.changed_from)

    @property
    def changed_from(self) -> float:
        return NEVER if self.stream.unjudged_from is None else self.stream.unjudged_from

    @property
    def settled_until(self) -> float:
        """Readings up to this time can no longer change what the monitor has found."""
        position, now = self.checkpoints.oldest
        if position == START or (self.stream.learns_from_stream and now < self.stream.first + 2 * LEARNING_DAYS):
            return -NEVER if self.stream.resumed_at is None else self.stream.resumed_at - 1e-8
        return now + REACH_DAYS

    def changes_at(self, day: float) -> None:
        self.stream.unjudged_from, self.touched_from = min(self.changed_from, day), min(self.touched_from, day)

    def add(self, readings: Readings, overwrite: bool = True) -> int:
        """Returns the number of rows that held something new, and came in time to be judged."""
        stream, days = self.stream, days_of(readings)
        new = self.log.add(readings, self.tags, overwrite)
        self.touched_from = min(self.touched_from, float(days[new.any(axis=1)].min(initial=NEVER)))
        new &= (days > self.settled_until)[:, None]
        if (rows := new.any(axis=1)).any():
            self.changes_at(float(days[rows].min()))
            if days.max() > stream.newest:
                stream.latest = readings.format_time(int(days.argmax()))
            intake.note_arrivals(stream, self.tags, days, new)
            stream.readings, stream.received_at = stream.readings + int(rows.sum()), time.time()
        return int(rows.sum())

    def remove(self, start: float, end: float, tag: str | None) -> int:
        """Returns the number of rows that lost readings."""
        removed = self.log.remove(max(start, self.settled_until), end, tag)
        if len(removed):
            self._after_removal(float(removed[0]), len(removed) * (tag is None))
        return len(removed)

    def note_upload(self, name: str | None, rows: Readings) -> None:
        """Before its rows are added."""
        self._upload = Changes.by(name, rows, self.tags, self.log) if name else None

    def withdraw_upload(self, number: int) -> Changes:
        changes = self.store.uploads.get(self.name, number)
        for tag, added in changes.added.items():
            self.log.revert(tag, added, changes.replaced[tag])
            self.held.revert(tag, added, added[:0])
        replaced_rows = len(np.unique(np.concatenate([records["ms"] for records in changes.replaced.values()])))
        self.touched_from, self._withdrawn = min(self.touched_from, changes.first_day), (number, changes)
        self._after_removal(max(changes.first_day, self.settled_until), changes.about["rows"] - replaced_rows)
        return changes

    def _after_removal(self, first: float, rows: int) -> None:
        stream, series = self.stream, self.log.series()
        self.changes_at(first)
        stream.last_read = {tag: float(records["ms"][-1] / DAY_MS) for tag, records in series.items()}
        if stream.first >= first:
            stream.first = min((float(records["ms"][0] / DAY_MS) for records in series.values()), default=NEVER)
        last = self.readings(self.log, stream.newest)
        stream.latest = last.format_time(-1) if len(last.values) else None
        stream.readings = max(stream.readings - rows, 1) if series else 0

    def readings(self, log: ReadingsLog, since: float = -NEVER, until: float = NEVER) -> Readings:
        """As they came."""
        found = as_readings(log.series(since, until), self.tags, bool(self.stream.has_offsets))
        return replace(found, offsets_written=self.stream.offsets_written)

    def ordinary(self, since: float, until: float) -> Readings:
        """In rows of one moment each, without those of planned operations."""
        rows = aligned(self.readings(self.log, since, until), self.watched.sensors)
        return rows.take(times.outside(self.stream, self.operations, rows))

    def on_cadence(self, after: float) -> Readings:
        """As the monitor takes them, without those of planned operations."""
        stream, sensors = self.stream, self.watched.sensors
        series = self.log.series(max(after - 2 * REACH_DAYS, stream.resumed_at or -NEVER))
        step_s, phase_ms = stream.cadence or (STEP_RANGE_S[0], 0)
        # Each sensor is aligned alone: together, loggers with clocks of their own make a huge and mostly empty table.
        cadence, used = Cadence(step_s, int(phase_ms)), [at for at, tag in enumerate(self.tags) if tag in series]
        parts = [cadence.rows(as_readings(series, [self.tags[at]], bool(stream.has_offsets))) for at in used]
        rows = side_by_side(parts, used, len(sensors))
        rows = replace(read_readings(rows, sensors, timezone=stream.timezone), offsets_written=stream.offsets_written)
        return rows.take(times.outside(stream, self.operations, rows))

    def save(self) -> int | None:
        """Returns the first day whose night flow has changed."""
        store, stream, held = self.store, self.stream, self.readings(self.held)
        stream.held, stream.has_network = None, self.watched.has_network
        if len(held.values):
            stream.held = {"rows": len(held.values), "from": held.format_time(0), "to": held.format_time(-1)}
        stream.held_from_future &= stream.held is not None
        if self.watched.has_network:
            kept_from = min(self.checkpoints.oldest[0] - 2 * REACH_DAYS, self.settled_until)
        else:
            kept_from = min(stream.newest, time.time() / 86400) - store.settings.readings_days
            stream.unjudged_from = None
        with store.database.transaction() as sql:
            self._save_uploads()
            changed_night = self._save_flows()
            stream.kept_from = max(stream.kept_from, kept_from)
            store.save_stream(self.name, stream)
            self.log.save(sql, kept_from)
            self.held.save(sql)
            self.checkpoints.save(sql)
            store.save_late_rows(self.name, self.late_rows)
        return changed_night

    def _save_uploads(self) -> None:
        if self._upload:
            self.store.uploads.add(self.name, self._upload)
        if self._withdrawn:
            self.store.uploads.remove(self._withdrawn[0])
            # Hourly means outlast their readings. Those whose readings are kept are worked out again.
            for tag, added in self._withdrawn[1].added.items():
                self.store.flows.forget(self.name, tag, (added["ms"] + 1000 * added["offset_s"]) // HOUR_MS)

    def _save_flows(self) -> int | None:
        if self.touched_from == NEVER:
            return None
        stream, first = self.stream, float(np.floor(self.touched_from)) - 1  # a wall clock is less than a day off
        series, hours = self.log.series(first - 1), {}
        for tag in (sensor.tag for sensor in self.watched.sensors if sensor.kind == "flow"):
            rows = as_readings(series, [tag], bool(stream.has_offsets))
            rows = rows.take(times.outside(stream, self.operations, rows))
            assert rows.times is not None
            means = hourly_means(milliseconds(rows.times), rows.values[:, 0])
            hours[tag] = {day: of_day for day, of_day in means.items() if day >= first}
        self.store.flows.save(self.name, hours, whole_from=max(first, stream.kept_from + 1))
        stream.meters = self.watched.meters
        return self.store.flows.derive_nights(self.name, self.watched.meters, first)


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
