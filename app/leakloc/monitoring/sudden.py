"""Explain a sudden change: by a leak, a repair, a sensor, a supply or a valve.

Slopes are a poor guide to a large change, so close rivals are each solved in EPANET and compared by what they leave.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from leakloc.hydraulics.network import PIPE
from leakloc.monitoring.blocks import summarise
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import Rows
from leakloc.monitoring.search import Finding
from leakloc.monitoring.tracker import Tracker

# What is left of a change is its rows' misfit beyond the usual, in multiples of the usual.
BEARABLE, BEARABLE_SHARE = 4.0, 0.25  # an explanation may leave this much, or this share of the change
TIE = 0.5
MOST_AT_ONCE = 2
RIVAL_SHARE = 0.6  # of a change: what slopes must promise for a rival to be tried
TRIED_VALVES, MOST_CLOSED = 4, 8
VALVE_MARGIN = 0.05  # of a change: what closing a valve must explain beyond a leak, which is the likelier


@dataclass
class Explanation:
    memory: Memory
    left: float
    findings: list[Finding] = field(default_factory=list)
    valve: int | None = None  # the pipe that was closed or opened


class Explainer:
    """`read` gives the rows since the change, against the twin as it then stands. `memory` is left as it is."""

    def __init__(self, tracker: Tracker, memory: Memory, read: Callable[[Memory], Rows]) -> None:
        self._tracker, self._memory, self._read = tracker, memory, read
        self._excess = self._left(memory)
        self._bearable = max(BEARABLE, BEARABLE_SHARE * self._excess)

    def best(self) -> Explanation | None:
        closed, (suspects, promise) = self._memory.outlook.closed, self._suspect_valves()
        best = self._by_findings(leaks_only=False)
        first = best.findings[0] if best.findings else None
        if first and first.cause == "sensor" and first.pipes.evidence.max() > RIVAL_SHARE * first.evidence:
            leak = self._by_findings(leaks_only=True)
            if len(leak.findings) == 1 and leak.left < best.left + TIE * (1 if len(best.findings) > 1 else -1):
                best = leak
        bearable = best.left < self._bearable
        one_leak = bearable and [(found.cause, found.size > 0) for found in best.findings] == [("pipe", True)]
        if (opened := self._by_valve(list(closed))) and opened.left < best.left + TIE:
            return opened
        if (promise > RIVAL_SHARE or not bearable) and self._excess > BEARABLE and len(closed) < MOST_CLOSED:
            shut = self._by_valve([pipe for pipe in suspects if pipe not in closed])
            margin = VALVE_MARGIN * self._excess + TIE if one_leak else -TIE
            if shut and (not bearable or shut.left < best.left - margin):
                return shut
        return best if bearable else None

    def _left(self, memory: Memory) -> float:
        self._tracker.aim(memory)
        return float(np.median(self._read(memory).loudness)) / memory.loudness - 1

    def _by_findings(self, leaks_only: bool) -> Explanation:
        tracker, found = self._tracker, Explanation(self._memory.copy(), self._excess)
        tracker.aim(memory := found.memory)
        for attempt in range(MOST_AT_ONCE):
            del memory.blocks[len(memory.blocks) - bool(attempt) :]
            more = tracker.take(memory, lambda: summarise(tracker.twin, self._read(memory)), True, leaks_only)
            found.findings += more
            found.left = self._left(memory)
            if not more or found.left < self._bearable:
                break
        return found

    def _by_valve(self, pipes: list[int]) -> Explanation | None:
        """Close each of these pipes in turn, or open it if it is closed."""
        trials = []
        for pipe in pipes:
            memory = self._memory.copy()
            memory.outlook = replace(memory.outlook, closed=tuple(sorted(set(memory.outlook.closed) ^ {pipe})))
            trials.append(Explanation(memory, self._left(memory), valve=pipe))
        best = min(trials, key=lambda trial: trial.left, default=None)
        return best if best and best.left < max(BEARABLE_SHARE * self._excess, min(TIE, self._excess / 2)) else None

    def _suspect_valves(self) -> tuple[list[int], float]:
        """The pipes whose throttling would best explain the rows, and the share that the first would explain."""
        twin, found = self._tracker.twin, self._read(self._memory)
        network = twin.site.network
        score, strength = np.zeros((2, len(network.pipes)))
        for rows, lens in found.groups(twin, np.arange(len(found.days))):
            score += lens.closures @ (found.residual[rows].sum(axis=0) @ lens.precision)
            strength += len(rows) * lens.lengths(lens.closures)
        evidence = np.maximum(score, 0.0) ** 2 / strength * (network.link_kinds[network.pipes] == PIPE)
        order = np.argsort(-evidence, kind="stable")[:TRIED_VALVES]
        excess = max(float(found.misfit.sum() - self._memory.loudness * found.used.sum()), 1.0)
        return order[evidence[order] > 0].tolist(), float(evidence.max() / excess)
