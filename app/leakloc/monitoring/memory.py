"""All that the monitor carries from one block of readings to the next. Its size has a bound."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.locating.baseline import Baseline
from leakloc.monitoring.alarm import Fault
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.leaks import NEVER, Leak
from leakloc.monitoring.twin import Outlook
from leakloc.monitoring.unknowns import Bases


@dataclass(frozen=True)
class Setup:
    """Learned once, from the reference."""

    baseline: Baseline  # only its noise is used
    bases: Bases
    calibration: Floats  # the unknowns that EPANET has been given


@dataclass
class Trouble:
    sensor: int
    since: float
    fault: Fault


@dataclass
class Memory:
    outlook: Outlook
    heard: Flags  # per sensor: whether it has ever reported
    corrections: Floats  # per sensor: a lasting shift, which is taken off its readings
    drifts: Floats  # per sensor: the small shifts seen lately, added up
    fuss: Floats  # per pipe, then supply: the most evidence of a burst that came to nothing lately
    blocks: list[Block] = field(default_factory=list)
    leaks: list[Leak] = field(default_factory=list)
    troubles: list[Trouble] = field(default_factory=list)
    position: float = -NEVER  # the time of the last row in a block
    now: float = -NEVER  # the time of the last row that any decision used
    utc_offset_s: int | None = None
    loudness: float = 1.0  # a row's usual misfit per sensor
    lasting: float = 3.0  # the variance of what lasts a day, over that of the day's averaged noise
    wariness: float = 1.0  # rises with each look at a sudden change that finds none
    baffled: float = NEVER  # since when the readings have made no sense
    switched: float = -NEVER  # when a valve was last seen to open
    cleared: float = -NEVER  # when they last began to make sense again
    frozen: bool = False  # whether every row repeats the one before
    alarm_count: int = 0
    fault_count: int = 0
    announced: int = 0  # alarms and faults raised or closed so far

    @classmethod
    def blank(cls, setup: Setup, causes: int) -> Memory:
        outlook = Outlook.without_leaks(setup.calibration, len(setup.bases.pressure_m))
        sensors = len(setup.baseline.sensor_variance)
        return cls(outlook, np.zeros(sensors, bool), np.zeros(sensors), np.zeros(sensors), np.zeros(causes))

    def copy(self) -> Memory:
        """Arrays and blocks are shared: they are replaced, never written to."""
        leaks, troubles = ([copy.copy(item) for item in items] for items in (self.leaks, self.troubles))
        return replace(self, blocks=list(self.blocks), leaks=leaks, troubles=troubles)  # type: ignore[arg-type]
