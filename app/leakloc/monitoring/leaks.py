"""A leak that the monitor follows, whether or not it has raised an alarm for it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.monitoring.alarm import Alarm

NEVER = 1e9  # days


@dataclass(eq=False)
class Leak:
    """Times are in days. A negative flow is water that was being lost before the monitor began, and no longer is."""

    pipe: int  # where EPANET has it
    flow_lps: float  # in the latest block in which it ran
    started: float
    history: Floats  # (2, blocks): times, and its flow at each
    steps: tuple[float, ...] = ()  # when its flow jumped
    growing_from: float = NEVER
    growing_until: float = NEVER
    ended: float = NEVER
    growth_lps: float = 0.0  # a day, at its fastest in the remembered blocks
    peak_lps: float = 0.0
    spread: Floats = field(default_factory=lambda: np.empty((0, 0)))  # directions in which its place is unsure
    chances: Floats = field(default_factory=lambda: np.empty(0))  # per pipe
    clarity: float = 0.0  # the squared signal-to-noise ratio with which it was placed
    named: int = 0  # the pipe to send a crew to
    certainty: float = 0.0  # that it lies within a walk of that pipe
    noticed: float = 0.0
    stirred: float = 0.0  # when it was last seen to change
    placed: float = 0.0
    alarm: Alarm | None = None

    @property
    def running(self) -> bool:
        return self.ended == NEVER

    @property
    def growing(self) -> bool:
        return self.growing_from < NEVER and self.growing_until == NEVER

    def due(self, now: float) -> bool:
        """Whether to place it again: always before its alarm, and then less often as it ages."""
        return not self.alarm or (self.running and now - self.placed > min((now - self.noticed) / 4, 4.0))

    def shift(self, days: float) -> None:
        """Move all its times."""
        for name in ("started", "growing_from", "growing_until", "ended", "noticed", "stirred", "placed"):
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
        """In L/s a day, over any few days of its history, its jumps aside."""
        times, flows = self.history
        gradual = np.concatenate([[0.0], np.where(self._jumps(times), 0.0, np.diff(flows)).cumsum()])
        return float(np.abs(gradual - np.interp(times - 4, times, gradual)).max()) / 4

    def _jumps(self, times: Floats) -> Flags:
        steps = np.array(self.steps)[:, None]
        return np.any((times[:-1] < steps) & (steps <= times[1:]), axis=0)

    def freedom(self, times: Floats, smallest_lps: float) -> Floats:
        """The standard deviation of its change from each block to the next. What it was in the first is settled."""
        growing_days = np.diff(np.clip(times, self.growing_from, max(self.growing_from, self.growing_until)))
        daily = max(1.5 * self.growth_lps, 0.04 * smallest_lps)
        changes = daily * np.maximum(growing_days, np.sqrt(growing_days))
        changes[self._jumps(times)] = 100 * smallest_lps
        return changes * (times[1:] < self.ended)
