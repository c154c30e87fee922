"""Explain a sudden change: by a leak, a repair, a sensor, a supply or a valve.

Slopes are a poor guide to a large change, so close rivals are each solved in EPANET and compared by what they leave.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from leakloc.hydraulics.network import PIPE
from leakloc.inference.learning.screening import PRESSURISED_M, SPIKE, deletion_scores
from leakloc.inference.settings.monitor import (
    BEARABLE,
    BEARABLE_SHARE,
    BY_CHANCE,
    COINCIDENCE,
    VALVE_MARGIN,
    VALVE_SHARE,
)
from leakloc.inference.valves import suspect_valves
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.search import Detection
from leakloc.monitoring.tracker import Tracker
from leakloc.readings import Readings

TIE = 0.5
MOST_AT_ONCE = 2
TRIED_VALVES, MOST_SHUT = 4, 8


@dataclass
class Explanation:
    memory: Memory
    left: float
    findings: list[Detection] = field(default_factory=list)
    valve: int | None = None  # the pipe that was shut or opened


class Explainer:
    """For the rows since the change. `memory` is left as it is."""

    def __init__(self, tracker: Tracker, memory: Memory, rows: Readings) -> None:
        from scipy.special import fdtri

        self._tracker, self._checker, self._memory, self._rows = tracker, tracker.checker, memory, rows
        self._excess, degrees = self._left(memory), self._checker.check(memory, rows).baseline.row_degrees
        # Where the reference's rows have a heavy tail, a few rows fit badly by chance, and say nothing of a valve.
        self._by_chance = max(BEARABLE, float(fdtri(len(rows.values.T), degrees, 1 - BY_CHANCE)) - 1)
        self._bearable = max(self._by_chance, BEARABLE_SHARE * self._excess)

    def best(self) -> Explanation | None:
        shut, (suspects, promise), best = self._memory.shut, self._suspect_valves(), self.by_findings()
        # A burst behind a tank moves its zone's loggers alike, as a fault of the tank's sensor would.
        if any(found.cause == "sensor" for found in best.findings):
            best = min(best, self.by_findings(as_leak=True), key=lambda explanation: explanation.left)
        if not self._is_one_leak(best) or best.left > self._by_chance:
            best = self._by_burst_beside_a_logger() or best
        bearable, likely = best.left < self._bearable, self._is_one_leak(best) or self._is_repair(best)
        # At night a valve matters little, and rows that fit as well with it shut do not show that it has opened.
        opened = self._by_valve(self._memory, list(shut)) if self._excess > TIE else None
        if opened and opened.left < best.left + TIE:
            return opened
        if (promise > VALVE_SHARE or not bearable) and self._excess > self._by_chance and len(shut) < MOST_SHUT:
            self._tracker.forget_latest(earlier := self._memory.copy())
            closed = self._by_valve(earlier, [pipe for pipe in suspects if pipe not in shut])
            margin = VALVE_MARGIN * self._excess + TIE if likely else -TIE
            if closed and (not bearable or closed.left < best.left - margin):
                return closed
        return best if bearable else None

    def _is_one_leak(self, found: Explanation) -> bool:
        causes = [(each.cause, each.size > 0) for each in found.findings]
        return found.left < self._bearable and causes == [("pipe", True)]

    def _is_repair(self, found: Explanation) -> bool:
        before, after = (sum(track.running for track in memory.tracks) for memory in (self._memory, found.memory))
        return after < before and [(each.cause, each.size < 0) for each in found.findings] == [("pipe", True)]

    def _by_burst_beside_a_logger(self) -> Explanation | None:
        """If one logger has fallen most, and the other sensors show a burst that may be on its spur."""
        checked, gauges = self._checker.check(self._memory, self._rows), self._checker.site.gauges
        falls = -deletion_scores(checked.baseline, checked.rows).mean(axis=0) * gauges.is_logger
        if falls.max() < SPIKE or not (spur := self._tracker.places.spur_of(logger := int(falls.argmax()))).any():
            return None
        others = replace(self._rows, values=np.where(np.arange(len(gauges)) == logger, np.nan, self._rows.values))
        found = Explainer(self._tracker, self._memory, others).by_findings()
        if not self._is_one_leak(found) or found.findings[0].probability[spur].sum() < COINCIDENCE:
            return None
        self._tracker.place_beside(found.memory, logger)
        return found

    def _left(self, memory: Memory) -> float:
        found = self._checker.check(replace(memory, blocks=self._memory.blocks), self._rows)
        if memory.shut != self._memory.shut:  # a valve would fit any readings of the loggers that it cuts off
            cut_off = np.isnan(found.rows.modelled(found.baseline)) & self._checker.site.gauges.is_logger
            if (self._rows.values[cut_off] > PRESSURISED_M).any():
                return np.inf
        return float(np.median(found.misfit)) / memory.row_noise - 1

    def by_findings(self, as_leak: bool = False) -> Explanation:
        checker, found = self._checker, Explanation(memory := self._memory.copy(), self._excess)
        for attempt in range(MOST_AT_ONCE):
            del memory.blocks[len(memory.blocks) - bool(attempt) :]
            more = self._tracker.take(
                memory, lambda: checker.summarise(memory, checker.check(memory, self._rows)), True, as_leak=as_leak
            )
            found.findings, found.left = found.findings + more, self._left(memory)
            if not more or found.left < self._bearable:
                break
        return found

    def _by_valve(self, memory: Memory, pipes: list[int]) -> Explanation | None:
        """Shut each of these pipes in turn, or open it if it is shut."""
        memories = [replace(memory, shut=tuple(sorted(set(memory.shut) ^ {pipe}))) for pipe in pipes]
        trials = [Explanation(m, self._left(m), valve=pipe) for m, pipe in zip(memories, pipes, strict=True)]
        best = min(trials, key=lambda trial: trial.left, default=None)
        return best if best and best.left < max(BEARABLE_SHARE * self._excess, min(TIE, self._excess / 2)) else None

    def _suspect_valves(self) -> tuple[list[int], float]:
        """The pipes whose throttling would best explain the rows, and the share that the first would explain."""
        network, found = self._checker.site.network, self._checker.check(self._memory, self._rows)
        score, strength = np.zeros((2, len(network.pipes)))
        for members, point, slopes in self._checker.groups(found.baseline, found.rows):
            closures = point.to_resistance @ slopes.whitening
            score += closures @ (found.rows.innovations(point, members).sum(axis=0) @ slopes.whitening)
            strength += len(members) * (closures**2).sum(axis=1)
        pipes = suspect_valves(strength, score * (network.link_kinds[network.pipes] == PIPE), TRIED_VALVES)
        excess = max(float(found.chi_square.sum() - self._memory.row_noise * found.rows.present.sum()), 1.0)
        return pipes.tolist(), float((score[pipes] ** 2 / strength[pipes]).max(initial=0.0) / excess)
