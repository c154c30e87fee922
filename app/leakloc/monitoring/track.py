"""A leak that the monitor follows, whether or not it has raised an alarm for it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.settings.monitor import FRESH_DAYS, GROWTH_DAYS
from leakloc.monitoring.clock import NEVER
from leakloc.results.alarm import Alarm


@dataclass(eq=False)
class Track:
    """Times are in days. A negative flow is water that was being lost before the monitor began, and no longer is."""

    pipe: int  # where EPANET has it
    flow_lps: float  # in the latest block in which it ran
    started: float
    noticed: float
    history: Floats  # (2, blocks): times, and its flow at each
    steps: tuple[float, ...] = ()  # when its flow jumped
    growing_from: float = NEVER
    growing_until: float = NEVER
    ended: float = NEVER
    changed: float = 0.0  # when it was last seen to change
    placed: float = 0.0  # when its place was last estimated
    growth_lps: float = 0.0  # a day, at its fastest in the remembered blocks
    peak_lps: float = 0.0
    counted_lps: float = 0.0  # of its flow, what the baseline counts as normal
    fraction: float = 0.5  # of the way along its pipe
    found: tuple[float, ...] = (1.0, 0.0)  # its flow and its chi-square when it was found
    leeway: float = 1.0  # how many times larger it may well be, if it is in another of its likely pipes
    evidence: float = 0.0  # the chi-square with which it was placed
    probability: Floats = field(default_factory=lambda: np.empty(0))  # per pipe
    spread: Floats = field(default_factory=lambda: np.empty((0, 0)))  # directions in which its place is unsure
    named: int = 0  # the pipe to send a crew to
    within_reach: float = 0.0  # the probability that the crew finds it from there
    confirmed: int = -1  # the pipe in which a crew found it
    dismissed: bool = False  # it is consumption, says the operator
    alarm: Alarm | None = None
    beside: int = -1  # a logger that it has lowered by more than the model can give

    @property
    def running(self) -> bool:
        return self.ended == NEVER

    @property
    def growing(self) -> bool:
        return self.growing_from < NEVER and self.growing_until == NEVER

    def is_fresh(self, now: float) -> bool:
        """Whether it began with a jump, and lately."""
        return bool(self.steps) and self.flow_lps > 0 and now - self.started < FRESH_DAYS

    def least_evidence(self) -> float:
        """Once EPANET has a large leak, wrong resistances seem to explain it; but without it there was no such flow."""
        flow_lps, evidence = self.found
        return float(np.clip(self.flow_lps / flow_lps, 0, 1)) ** 2 * evidence / 3

    def is_due(self, now: float) -> bool:
        """Whether to place it again: always before its alarm, and then less often as it ages."""
        return not self.alarm or (self.running and now - self.placed > min((now - self.noticed) / 4, GROWTH_DAYS))

    def shift(self, days: float) -> None:
        """Move all its times."""
        for name in ("started", "growing_from", "growing_until", "ended", "noticed", "changed", "placed"):
            if getattr(self, name) != NEVER:
                setattr(self, name, getattr(self, name) + days)
        self.steps, self.history = tuple(step + days for step in self.steps), self.history + np.array([[days], [0.0]])

    def update(self, times: Floats, flows_lps: Floats) -> None:
        self.history, running = np.array([times, flows_lps]), flows_lps[times < self.ended]
        if len(running):
            self.flow_lps = float(running[-1])

    def course(self, times: Floats) -> Floats:
        """Its flow at these times, as last estimated."""
        return np.interp(times, *self.history) * (times < self.ended)

    def fastest_growth(self) -> float:
        """In L/s a day, its jumps aside."""
        times, flows = self.history
        gradual = np.concatenate([[0.0], np.where(self._jumps(times), 0.0, np.diff(flows)).cumsum()])
        return float(np.abs(gradual - np.interp(times - GROWTH_DAYS, times, gradual)).max()) / GROWTH_DAYS

    def _jumps(self, times: Floats) -> Flags:
        steps = np.array(self.steps)[:, None]
        return np.any((times[:-1] < steps) & (steps <= times[1:]), axis=0)

    def freedom(self, times: Floats, leak_lps: tuple[float, float]) -> Floats:
        """The standard deviation of its change from each block to the next. What it was in the first is settled."""
        smallest_lps, largest_lps = leak_lps
        growing_days = np.diff(np.clip(times, self.growing_from, max(self.growing_from, self.growing_until)))
        changes = max(1.5 * self.growth_lps, 0.04 * smallest_lps) * np.maximum(growing_days, np.sqrt(growing_days))
        changes = np.minimum(changes, max(self.peak_lps, abs(self.found[0]), smallest_lps))  # or it may run away unseen
        changes[self._jumps(times)] = largest_lps / 2  # this alone bounds a leak that the sensors barely see
        return changes * (times[1:] < self.ended)
