"""Sensors' faults: when to report one, and when to believe the sensor again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.locating.noise import SUPPLY_ERROR_M
from leakloc.monitoring.alarm import Fault, News
from leakloc.monitoring.clock import HOUR, written
from leakloc.monitoring.memory import Memory, Trouble
from leakloc.monitoring.rows import DEAD, SILENT, SOUND, STUCK, WILD, Rows
from leakloc.monitoring.search import CLARITY, Finding
from leakloc.monitoring.twin import Twin

FAULTY_ROWS = 4
SILENT_DAYS = 6 * HOUR
LASTING_DAYS = 7.0  # after this a steady shift is the sensor's new zero, and a drift that has ceased is over
DRIFT = 10.0  # times a sensor's own noise; less may as well be the model's error
RELEARNED = "The readings from now on are taken as the new normal."
KINDS = {DEAD: "dead", STUCK: "stuck", WILD: "wild"}
PROBLEMS = {
    "silent": "has stopped reporting.",
    "dead": "reads zero or an impossible value, and is set aside.",
    "stuck": "is stuck at one value, and is set aside.",
    "wild": "disagrees with all the others, and is set aside.",
    "drifting": "has drifted from the others, so its earlier readings are no longer used.",
}


def set_aside(memory: Memory) -> Flags:
    flags = np.zeros(len(memory.heard), bool)
    flags[[trouble.sensor for trouble in memory.troubles if trouble.fault.kind in KINDS.values()]] = True
    return flags


def _failed(memory: Memory, found: Rows) -> Flags:
    """(rows, sensors): where a sensor still in use has given several bad readings and no good one between."""
    bad = np.cumsum(found.health > SILENT, axis=0)
    return (bad - np.maximum.accumulate(bad * (found.health == SOUND), axis=0) >= FAULTY_ROWS) & ~set_aside(memory)


def first_failure(memory: Memory, found: Rows) -> int | None:
    rows = np.flatnonzero(_failed(memory, found).any(axis=1))
    return int(rows[0]) if len(rows) else None


class Health:
    def __init__(self, twin: Twin, memory: Memory, news: News) -> None:
        self._twin, self._memory, self._news = twin, memory, news

    def review(self, found: Rows, days: float) -> None:
        """At the end of a block that covers so many days."""
        memory, heard = self._memory, (found.health != SILENT).any(axis=0)
        failed = np.flatnonzero(_failed(memory, found)[-1]).tolist()
        for trouble in list(memory.troubles):
            if heard[trouble.sensor] and self._mended(trouble, found, days):
                self._close(trouble)
        for sensor in failed:
            self._open(sensor, KINDS[int(found.health[:, sensor][found.health[:, sensor] > SILENT][-1])])
        for sensor in np.flatnonzero(memory.heard & ~heard & (days >= SILENT_DAYS)).tolist():
            if all(trouble.sensor != sensor for trouble in memory.troubles):
                self._open(sensor, "silent")
        memory.heard = memory.heard | heard
        lately = found.days >= found.days[-1] - SILENT_DAYS
        if days > SILENT_DAYS and lately.sum() >= FAULTY_ROWS:
            frozen = bool(found.repeated[lately].all() and found.used[lately].any())
            if frozen and not memory.frozen:
                self._report("stuck", None, "Every reading has stayed the same for hours. Check the telemetry.")
            memory.frozen = frozen

    def note(self, finding: Finding) -> None:
        """Report a finding that is no leak."""
        site = self._twin.site
        network, (reservoirs, devices) = site.network, site.supplies
        if finding.cause == "sensor":
            known = [trouble for trouble in self._memory.troubles if trouble.sensor == finding.index]
            for trouble in known:
                trouble.since = self._memory.now
            drifts = self._memory.drifts = self._memory.drifts.copy()
            # Just after a burst or a repair, a small shift is more likely the model's error.
            calm = all(step < self._memory.now - 3 for leak in self._memory.leaks for step in leak.steps)
            drifts[finding.index] += finding.size * calm
            if not known and drifts[finding.index] ** 2 > DRIFT**2 * self._twin.baseline.sensor_variance[finding.index]:
                drifts[finding.index] = 0.0
                self._open(finding.index, "drifting")
        elif finding.cause == "supply" and finding.evidence > CLARITY and abs(finding.size) > SUPPLY_ERROR_M:
            names = [network.node_ids[node] for node in reservoirs] + [network.link_ids[link] for link in devices]
            self.unexplained(f"The head or setting at {names[finding.index]} seems to have changed. {RELEARNED}")

    def switched(self, pipe: int, closed: bool) -> None:
        name = self._twin.site.network.pipe_ids[pipe]
        self.unexplained(f"A valve at or near pipe {name} seems to have been {'closed' if closed else 'opened again'}.")

    def unexplained(self, what: str) -> None:
        self._report("unexplained", None, what)

    def _mended(self, trouble: Trouble, found: Rows, days: float) -> bool:
        memory, sensor, kind = self._memory, trouble.sensor, trouble.fault.kind
        if kind in ("silent", "drifting"):
            return kind == "silent" or memory.now - trouble.since > LASTING_DAYS
        health = found.health[:, sensor][found.health[:, sensor] != SILENT]
        lately = health[-max(len(health) // 2, 2 * FAULTY_ROWS) :]
        if len(health) < FAULTY_ROWS or days < SILENT_DAYS:
            return False
        if np.mean(lately == SOUND) > 0.9:
            return True
        if memory.now - trouble.since < LASTING_DAYS or np.mean(health == WILD) < 0.5:
            return False
        shift, spread = self._departures(found, sensor)
        if np.median(np.abs(shift - np.median(shift)) / spread) > 2 * memory.loudness**0.5:
            return False
        memory.corrections = memory.corrections + np.median(shift) * (np.arange(len(memory.heard)) == sensor)
        memory.blocks = [block.without(self._twin.unknowns.offsets.start + sensor) for block in memory.blocks]
        return True

    def _departures(self, found: Rows, sensor: int) -> tuple[Floats, Floats]:
        """From what the other sensors imply, and the standard deviation of each."""
        shift, spread = [], []
        for rows, lens in found.groups(self._twin, np.flatnonzero(np.isin(found.health[:, sensor], (SOUND, WILD)))):
            gain, deviations = lens.implied
            shift.append(found.residual[rows, sensor] - found.residual[rows] @ gain[:, sensor])
            spread.append(np.full(len(rows), deviations[sensor]))
        return np.concatenate(shift), np.concatenate(spread)

    def _open(self, sensor: int, kind: str) -> None:
        memory, tag = self._memory, self._twin.site.tags[sensor]
        for trouble in [trouble for trouble in memory.troubles if trouble.sensor == sensor]:
            self._close(trouble)
        fault = self._report(kind, tag, f"Sensor {tag} {PROBLEMS[kind]} Have it checked.")
        memory.troubles.append(Trouble(sensor, memory.now, fault))

    def _report(self, kind: str, tag: str | None, summary: str) -> Fault:
        memory = self._memory
        memory.fault_count, memory.announced = memory.fault_count + 1, memory.announced + 1
        now = written(memory.now, memory.utc_offset_s)
        fault = Fault(id=memory.fault_count, raised_at=now, kind=kind, sensor=tag, summary=summary)  # type: ignore[arg-type]
        self._news.faults[fault.id] = fault
        return fault

    def _close(self, trouble: Trouble) -> None:
        memory = self._memory
        memory.troubles.remove(trouble)
        memory.announced += 1
        self._news.faults[trouble.fault.id] = replace(trouble.fault, closed_at=written(memory.now, memory.utc_offset_s))
