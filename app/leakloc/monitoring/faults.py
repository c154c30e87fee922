"""Faults: when to report one, and when to believe a sensor again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags
from leakloc.inference import settings
from leakloc.inference.learning.screening import OPEN_AIR_M, SPIKE
from leakloc.inference.settings.monitor import EVIDENCE, NEW_ZERO_DAYS, SENSOR_DRIFT
from leakloc.monitoring.clock import HOUR, covered
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import DEAD, SILENT, SOUND, STUCK, WILD, Checked, repeats
from leakloc.monitoring.search import Detection
from leakloc.monitoring.tracker import Tracker
from leakloc.readings import Readings
from leakloc.results.alarm import Fault, FaultKind, News

FAULTY_ROWS = 4
SILENT_DAYS = 6 * HOUR
RETUNED_M = settings.ERRORS["boundary"].spread
KINDS: dict[int, FaultKind] = {DEAD: "dead", STUCK: "stuck", WILD: "wild"}
PROBLEMS = {
    "silent": "has stopped reporting.",
    "dead": "reads zero or an impossible value, and is set aside.",
    "stuck": "is stuck at one value, and is set aside.",
    "wild": "disagrees with all the others, and is set aside.",
    "drifting": "has drifted from the others, so its earlier readings are no longer used.",
}


def failed(memory: Memory, found: Checked) -> Flags:
    """(rows, sensors): where a sensor still in use has given several bad readings and no good one between."""
    bad = np.cumsum(found.health > SILENT, axis=0)
    return (bad - np.maximum.accumulate(bad * (found.health == SOUND), axis=0) >= FAULTY_ROWS) & ~memory.set_aside()


class Faults:
    def __init__(self, tracker: Tracker, memory: Memory, news: News) -> None:
        self._tracker, self._site, self._memory, self._news = tracker, tracker.causes.site, memory, news

    def review(self, rows: Readings, found: Checked) -> None:
        """At the end of a block."""
        memory, heard, long = self._memory, (found.health != SILENT).any(axis=0), covered(found.days) >= SILENT_DAYS
        failures = np.flatnonzero(failed(memory, found)[-1]).tolist()
        for sensor in [sensor for sensor in memory.faults if heard[sensor]]:
            if self._is_mended(sensor, rows, long):
                self._close(sensor)
        for sensor in failures:
            self._open(sensor, KINDS[int(found.health[:, sensor][found.health[:, sensor] > SILENT][-1])])
        for sensor in np.flatnonzero(memory.heard & ~heard & long).tolist():
            if sensor not in memory.faults:
                self._open(sensor, "silent")
        memory.heard = memory.heard | heard
        if long and (lately := found.days >= found.days[-1] - SILENT_DAYS).sum() >= FAULTY_ROWS:
            frozen = bool(found.repeated[lately].all() and found.rows.present[lately].sum(axis=1).min() > 1)
            if frozen and not memory.frozen:
                self._report("stuck", None, "Every reading has stayed the same for hours. Check the telemetry.")
            memory.frozen = frozen

    def note(self, findings: list[Detection]) -> None:
        """Report those of one search that are no leak. It may find a supply's change in several parts."""
        for finding in findings:
            if finding.cause == "sensor":
                self._note_shift(finding)
        supplies = [each for each in findings if each.cause == "supply" and each.evidence > 3 * EVIDENCE]
        for boundary in dict.fromkeys(each.index for each in supplies if abs(each.size) > RETUNED_M):
            self.unexplained(
                f"The head or setting at {self._site.space.name(boundary)} seems to have changed. "
                "The readings from now on are taken as the new normal."
            )

    def _note_shift(self, finding: Detection) -> None:
        memory, sensor = self._memory, finding.index
        own = np.arange(len(memory.shifts)) == sensor
        memory.shifts = memory.shifts + own * finding.size * self._is_calm()
        memory.faulty_since = np.where(own, memory.now, memory.faulty_since)
        if (
            sensor not in memory.faults
            and abs(memory.shifts[sensor]) > SENSOR_DRIFT * self._tracker.sensor_noise[sensor]
        ):
            memory.shifts = memory.shifts * ~own
            self._open(sensor, "drifting")

    def is_wild(self, finding: Detection) -> bool:
        """Whether a logger has jumped by more than any drift."""
        if finding.cause != "sensor" or self._site.gauges.is_flow[finding.index]:
            return False
        most_m = SENSOR_DRIFT * self._tracker.sensor_noise[finding.index] if self._is_calm() else settings.MISPLACED_M
        return bool(abs(finding.size) > most_m)

    def _is_calm(self) -> bool:
        """Just after a burst or a repair, a small shift is more likely the model's error."""
        return all(step < self._memory.now - 3 for track in self._memory.tracks for step in track.steps)

    def set_aside(self, sensor: int, rows: Readings) -> None:
        self._open(sensor, "dead" if abs(rows.values[-1, sensor]) < OPEN_AIR_M else "wild")

    def switched(self, pipe: int, shut: bool) -> None:
        name = self._site.network.pipe_ids[pipe]
        self.unexplained(f"A valve at or near pipe {name} seems to have been {'closed' if shut else 'opened again'}.")

    def unexplained(self, what: str) -> None:
        self._report("unexplained", None, what)

    def _is_mended(self, sensor: int, rows: Readings, long: bool) -> bool:
        memory, kind = self._memory, self._memory.faults[sensor].kind
        lasting = memory.now - memory.faulty_since[sensor] > NEW_ZERO_DAYS
        if kind in ("silent", "drifting"):
            return kind == "silent" or lasting
        column = rows.values[np.isfinite(rows.values[:, sensor]), sensor]
        lately = max(len(column) // 2, 2 * FAULTY_ROWS)
        if not long or len(column) < FAULTY_ROWS or repeats(column)[-lately:].all() or not column[-lately:].any():
            return False
        shifts, scores = self._tracker.checker.departures(memory, rows, sensor)
        if len(scores) >= min(lately, len(column)) and np.mean(np.abs(scores[-lately:]) < SPIKE / 2) > 0.9:
            return True
        if not lasting or len(scores) < len(column) / 2:
            return False
        shift = float(np.median(shifts))
        if np.median(np.abs((shifts - shift) * scores) / np.maximum(np.abs(shifts), 1e-12)) > 2:
            return False
        memory.corrections = memory.corrections + shift * (np.arange(len(memory.heard)) == sensor)
        memory.blocks = [block.without(self._tracker.causes.entries("sensor", sensor)) for block in memory.blocks]
        return True

    def _open(self, sensor: int, kind: FaultKind) -> None:
        memory, tag = self._memory, self._site.tags[sensor]
        if sensor in memory.faults:
            self._close(sensor)
        memory.faults[sensor] = self._report(kind, tag, f"Sensor {tag} {PROBLEMS[kind]} Have it checked.")
        memory.faulty_since = np.where(np.arange(len(memory.heard)) == sensor, memory.now, memory.faulty_since)

    def _report(self, kind: FaultKind, tag: str | None, summary: str) -> Fault:
        memory = self._memory
        memory.fault_count += 1
        fault = Fault(
            id=memory.fault_count, raised_at=memory.written(memory.now), kind=kind, sensor=tag, summary=summary
        )
        self._news.faults[fault.id] = fault
        return fault

    def _close(self, sensor: int) -> None:
        fault = self._memory.faults.pop(sensor)
        self._news.faults[fault.id] = replace(fault, closed_at=self._memory.written(self._memory.now))
