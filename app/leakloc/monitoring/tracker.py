"""Take in one block of rows: update the known leaks, look for new ones, and say what the next rows should read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.blocks import Block, compact
from leakloc.monitoring.fit import Fit
from leakloc.monitoring.leaks import NEVER, Leak
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.places import Places, tolerance
from leakloc.monitoring.search import EVIDENCE, Finding, search
from leakloc.monitoring.twin import Twin

# Shares of the smallest leak that the model was trained for.
FOLLOWED = 0.25  # a change this large is followed as a leak
RESOLVE = 0.25  # once a leak has changed by this much, EPANET solves the network again
RESLOPE = 0.05  # of the mean demand: once the leaks have changed by this much, the slopes are taken again

MOST_FINDINGS, MOST_LEAKS = 3, 60
SAME_PLACE = 10.0  # units of evidence within which a change may be at a known leak
RESTLESS_DAYS = 14.0  # after a leak last changed, further change at its place is the same leak
SETTLING_DAYS, SETTLED_SHARE = 8.0, 0.03
STOPPED_SHARE = 0.25  # of its peak
LEAST_LASTING = 0.5


class Tracker:
    def __init__(self, twin: Twin, smallest_lps: float) -> None:
        self.twin, self.smallest_lps, self.places = twin, smallest_lps, Places(twin.unknowns)
        self._unknowns, site = twin.unknowns, twin.site
        self._reslope_lps = max(RESLOPE * float(site.multipliers @ np.abs(site.pattern_totals_lps)), smallest_lps)

    def aim(self, memory: Memory) -> None:
        self.twin.aim(memory.vector, memory.solved_lps, memory.sloped_lps)

    def remember(self, memory: Memory, block: Block) -> None:
        changes = [time for leak in memory.leaks for time in (*leak.steps, leak.ended)]
        memory.blocks = compact([*memory.blocks, block], changes)

    def take(self, memory: Memory, make_block: Callable[[], Block], sudden: bool) -> list[Finding]:
        """`make_block` reads the rows against the twin as it then stands. Returns what was found, leak or not."""
        self.remember(memory, make_block())
        fit, findings = self._fit(memory), []
        sensor_sd, least_lps = np.sqrt(self.twin.baseline.sensor_variance), FOLLOWED * self.smallest_lps
        fit = self._relocate(memory, fit, sudden)
        for _ in range(1 if sudden else MOST_FINDINGS):
            if not (finding := search(fit, self._unknowns, memory.blocks, sensor_sd, least_lps, sudden)):
                break
            findings.append(finding)
            self._accept(memory, finding)
            fit = self._fit(memory)
            # The slopes were those of the network before the change, so a large one is read again after it.
            for _ in range(2 if finding.cause == "pipe" and finding.sudden and abs(finding.size) > 2 * least_lps else 0):
                self._expect(memory, fit, ahead=0.0)
                memory.blocks[-1] = make_block()
                fit = self._relocate(memory, self._fit(memory), sudden, placing=True)
            if not sudden:
                fit = self._relocate(memory, fit, sudden)
        if self._retire(memory):
            self._expect(memory, self._fit(memory), ahead=0.0)
            memory.blocks[-1] = make_block()
            fit = self._fit(memory)
        self._learn_noise(memory, fit)
        self._expect(memory, fit, ahead=min(memory.blocks[-1].days, 1.0))
        return findings

    def forget(self, memory: Memory) -> None:
        """The network is no longer what it was: keep the leaks, and learn all else again from the latest block on."""
        memory.blocks = memory.blocks[-1:]
        self._expect(memory, self._fit(memory), ahead=0.0)

    def _fit(self, memory: Memory) -> Fit:
        days = np.array([block.days for block in memory.blocks])
        weights = 1 / (memory.loudness * (1 + memory.lasting * np.minimum(days, np.sqrt(days))))
        fit = Fit(self._unknowns, memory.blocks, weights, memory.leaks, self.smallest_lps)
        for leak, flows in zip(memory.leaks, fit.flows, strict=True):
            leak.update(fit.times, flows)
        return fit

    def _accept(self, memory: Memory, finding: Finding) -> None:
        if finding.cause == "sensor":
            offset = self._unknowns.offsets.start + finding.index
            memory.blocks[:-1] = [block.without(offset) for block in memory.blocks[:-1]]
            return
        if finding.cause != "pipe":
            memory.blocks = memory.blocks[-1:]
            return
        times = np.array([block.middle for block in memory.blocks])
        leak = self._known_leak(memory, finding)
        if leak is None:
            leak = Leak(0, 0.0, finding.onset, np.array([times, finding.course * finding.size]), noticed=memory.now)
            self._place(leak, self.places.chances(finding.pipes, np.sign(finding.size)), finding.evidence)
            memory.leaks.append(leak)
        if finding.sudden:
            leak.steps = (*leak.steps, finding.onset)
        if not finding.sudden or memory.blocks[-1].days > 0.4:  # a day's mean cannot tell a step from fast growth
            early = finding.onset - (not finding.sudden) * (memory.now - finding.onset) / 2
            leak.growing_from, leak.growing_until = min(leak.growing_from, early), NEVER
            leak.growth_lps = max(leak.growth_lps, abs(finding.size) / max(times[-1] - finding.onset, 2.0))
        leak.stirred = memory.now

    def _known_leak(self, memory: Memory, finding: Finding) -> Leak | None:
        """The leak that this change belongs to, if it can be one already known."""
        evidence, sizes, best, best_worth = finding.pipes.evidence, finding.pipes.size, None, -np.inf
        for leak in memory.leaks:
            size, shortfall = sizes[leak.pipe], finding.evidence - evidence[leak.pipe]
            if not leak.running or size * finding.size <= 0:
                continue
            if size * leak.flow_lps < 0:  # it shrinks, perhaps by so much that the slopes are poor
                excess = max(abs(size / leak.flow_lps) - 1.25, 0.0) / abs(size / leak.flow_lps)
                shortfall += excess**2 * finding.evidence
                fits = shortfall < SAME_PLACE * tolerance(finding.evidence) + 0.1 * finding.evidence
            else:
                restless = memory.now - leak.stirred < RESTLESS_DAYS and not (finding.sudden and leak.alarm)
                slight = abs(size) < 0.3 * abs(leak.flow_lps)
                near = shortfall < SAME_PLACE * tolerance(finding.evidence)
                fits = near and (restless or slight or not leak.alarm)
            if (fits or len(memory.leaks) >= MOST_LEAKS) and -shortfall > best_worth:
                best, best_worth = leak, -shortfall
        return best

    def _relocate(self, memory: Memory, fit: Fit, sudden: bool, placing: bool = False) -> Fit:
        """Place each leak that has changed lately again, with all the others in the model."""
        moved, lost = False, []
        for index, leak in enumerate(memory.leaks):
            course, fresh = fit.flows[index], memory.now == leak.stirred
            if (sudden or placing) and not (placing and fresh):
                continue
            if np.ptp(course) < 1e-3 * self.smallest_lps or not (fresh or leak.due(memory.now)):
                continue
            leak.placed, scale = memory.now, course[np.abs(course).argmax()]
            question = fit.ask(course / scale, self._unknowns.outflows.stop, without=index)
            scan = question.along(self._unknowns.pipe_directions, self._unknowns.outflows)
            evidence = float(np.where(scan.score * scale > 0, scan.evidence, 0.0).max())
            if not leak.alarm and evidence < EVIDENCE / 2 and leak.started > fit.times[0]:
                lost.append(leak)
            elif evidence > 0.7 * leak.clarity or not leak.alarm:  # else what told its place is being forgotten
                before = leak.pipe
                self._place(leak, self.places.chances(scan, np.sign(scale)), evidence)
                moved |= leak.pipe != before
        memory.leaks = [leak for leak in memory.leaks if leak not in lost]
        return self._fit(memory) if moved or lost else fit

    def _place(self, leak: Leak, chances: Floats, evidence: float) -> None:
        leak.pipe, leak.certainty = self.places.name(chances)
        leak.chances, leak.spread = chances, self.places.spread(chances, leak.pipe)
        leak.clarity = max(evidence, leak.clarity) if leak.alarm else evidence

    def _retire(self, memory: Memory) -> bool:
        """Note the leaks that have stopped or stopped growing, and drop those that no block needs any more."""
        oldest, stopped = memory.blocks[0].middle, False
        for leak in memory.leaks:
            if not leak.running:
                continue
            if leak.peak_lps > 0 and leak.flow_lps < STOPPED_SHARE * leak.peak_lps and leak.alarm:
                recent = [step for step in leak.steps if step > max(leak.started, memory.now - 3)]
                leak.ended, stopped = max(recent, default=memory.blocks[-1].start), True
            leak.peak_lps, leak.steps = max(leak.peak_lps, leak.flow_lps), tuple(s for s in leak.steps if s > oldest)
            if leak.growing:
                earlier, lately, now = leak.course(memory.now - np.array([SETTLING_DAYS, 4.0, 0.0]))
                leak.growth_lps = max(abs(now - lately) / 3.5, 0.7 * leak.growth_lps)
                if abs(now - earlier) > SETTLED_SHARE * abs(now) + 0.05 * self.smallest_lps:
                    leak.stirred = memory.now
                elif memory.now - leak.stirred > 2 and memory.now - leak.noticed > SETTLING_DAYS:
                    leak.growing_until = memory.now
        memory.leaks = [
            leak
            for leak in memory.leaks
            if leak.ended > oldest and (leak.alarm or leak.growing or leak.stirred > oldest)
        ]
        return stopped

    def _learn_noise(self, memory: Memory, fit: Fit) -> None:
        daily = np.flatnonzero([0.6 < block.days < 1.5 for block in memory.blocks])
        if len(daily) >= 5 and daily[-1] == len(memory.blocks) - 1:
            memory.lasting = max((1 + memory.lasting) * fit.scatter(daily) ** 0.2 - 1, LEAST_LASTING)

    def _expect(self, memory: Memory, fit: Fit, ahead: float) -> None:
        unknowns, vector, leaks_lps = self._unknowns, fit.latest.copy(), np.zeros(len(memory.solved_lps))
        for leak in memory.leaks:
            if leak.running:
                earlier, now = leak.course(fit.times[-1] - np.array([3.0, 0.0]))
                more = (now - earlier) / 3 * ahead * (leak.growing and max(leak.steps, default=0) < memory.now - 5)
                vector[unknowns.outflows] += more * unknowns.pipe_directions[leak.pipe]
                np.add.at(leaks_lps, unknowns.pipe_ends[leak.pipe], (now + more) / 2)
        if np.abs(leaks_lps - memory.sloped_lps).sum() > self._reslope_lps:
            memory.sloped_lps = memory.solved_lps = leaks_lps
        elif np.abs(leaks_lps - memory.solved_lps).max() > RESOLVE * self.smallest_lps / 2:
            memory.solved_lps = leaks_lps
        memory.vector = vector
        self.aim(memory)
