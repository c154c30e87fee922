"""A leak that the monitor follows, whether or not it has raised an alarm for it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.alarm import Alarm

NEVER = 1e9  # days


@dataclass(eq=False)
class Leak:
    """Times are in days. A negative flow is water that was being lost before the monitor began, and no longer is."""

    pipe: int
    flow_lps: float  # in the latest block in which it ran
    started: float
    history: Floats  # (2, blocks): times, and its flow at each
    steps: tuple[float, ...] = ()  # when its flow jumped
    growing_from: float = NEVER
    growing_until: float = NEVER
    ended: float = NEVER
    growth_lps: float = 0.0  # a day, lately
    peak_lps: float = 0.0
    spread: Floats = field(default_factory=lambda: np.empty((0, 0)))  # directions in which its place is unsure
    chances: Floats = field(default_factory=lambda: np.empty(0))  # per pipe
    clarity: float = 0.0  # the squared signal-to-noise ratio with which it was placed
    certainty: float = 0.0  # that it lies within a walk of its pipe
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

    def freedom(self, times: Floats, smallest_lps: float) -> Floats:
        """The standard deviation of its flow in the first of these blocks, and of each change after that."""
        growing_days = np.diff(np.clip(times, self.growing_from, max(self.growing_from, self.growing_until)))
        daily = max(2 * abs(self.growth_lps), 0.04 * smallest_lps)
        changes = daily * np.maximum(growing_days, np.sqrt(growing_days))
        for step in self.steps:
            changes[(times[:-1] < step) & (step <= times[1:])] = 100 * smallest_lps
        first = 0.1 * abs(self.course(times)[0]) + 0.01 * smallest_lps if self.started <= times[0] else 0.0
        return np.concatenate([[first], changes]) * (times < self.ended)
