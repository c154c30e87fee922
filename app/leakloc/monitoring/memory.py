"""All that the monitor carries from one block of readings to the next. Its size has a bound."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.learning.baseline import Baseline
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.causes import Bases, Causes
from leakloc.monitoring.clock import NEVER, written
from leakloc.monitoring.track import Track
from leakloc.results.alarm import Fault


@dataclass(frozen=True)
class Setup:
    """Learned once, from the reference."""

    baseline: Baseline
    bases: Bases


@dataclass
class Memory:
    """Times are in days. Arrays and blocks are replaced, never written to, so that copies can share them."""

    expected: Floats  # the causes in the next rows, known leaks included
    leaks_lps: Floats  # per junction: the known leaks as EPANET last solved them
    heard: Flags  # per sensor: whether it has ever reported
    corrections: Floats  # per sensor: a lasting shift, which is taken off its readings
    shifts: Floats  # per sensor: the small shifts seen lately, added up
    faulty_since: Floats  # per sensor that has an open fault
    false_starts: Floats  # per pipe, then supply: the most evidence of a burst that came to nothing lately
    shut: tuple[int, ...] = ()  # pipes
    blocks: list[Block] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    faults: dict[int, Fault] = field(default_factory=dict)  # that are open, by sensor
    position: float = -NEVER  # the time of the last row in a block
    now: float = -NEVER  # the time of the last reading that any decision used
    utc_offset_s: int | None = None
    offset_written: bool = True
    row_noise: float = 1.0  # a row's usual reduced chi-square
    day_noise: float = 1.0  # the variance between days, over the baseline's
    caution: float = 1.0  # a factor on the evidence needed, which rises with each sudden change that is no leak
    unexplained_since: float = NEVER
    explained_at: float = -NEVER  # when the readings last began to fit again
    opened_at: float = -NEVER  # when a valve was last seen to open
    frozen: bool = False  # whether every row repeats the one before
    alarm_count: int = 0
    fault_count: int = 0

    @classmethod
    def blank(cls, causes: Causes) -> Memory:
        network, sensors = causes.site.network, len(causes.site.sensors)
        places = np.zeros(len(network.pipes) + len(causes.supply_boundaries))
        heard, (corrections, shifts, since) = np.zeros(sensors, bool), np.zeros((3, sensors))
        return cls(np.zeros(causes.size), np.zeros(len(network.junctions)), heard, corrections, shifts, since, places)

    def copy(self) -> Memory:
        return replace(
            self, blocks=list(self.blocks), tracks=list(map(copy.copy, self.tracks)), faults=dict(self.faults)
        )

    def written(self, day: float) -> str:
        return written(day, self.utc_offset_s, self.offset_written)

    def set_aside(self) -> Flags:
        flags = np.zeros(len(self.heard), bool)
        flags[[sensor for sensor, fault in self.faults.items() if fault.kind in ("dead", "stuck", "wild")]] = True
        flags[[track.beside for track in self.tracks if track.running and track.beside >= 0]] = True
        return flags
