"""Take in one block of rows: update the known leaks, look for new ones, and say what the next rows should read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.blocks import Block, compact
from leakloc.monitoring.fit import Fit
from leakloc.monitoring.leaks import NEVER, Leak
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.places import WALK_M, Places, tolerance
from leakloc.monitoring.search import EVIDENCE, Finding, Search
from leakloc.monitoring.twin import TREND_DAYS, Outlook, Twin

# Shares of the smallest leak that the model was trained for.
FOLLOWED = 0.25  # a change this large is followed as a leak
RESOLVE = 0.25  # once a leak has changed by this much, EPANET solves the network again
RESLOPE = 0.06  # of the mean demand: once the leaks have changed by this much, the slopes are taken again

MOST_FINDINGS, MOST_LEAKS, REREADINGS = 3, 60, 2
SAME_PLACE = 10.0  # units of evidence within which a change may be at a known leak
RESTLESS_DAYS = 14.0  # after a leak last changed, further change at its place is the same leak
STAYING_ODDS = 0.2  # against the likeliest pipe, below which a leak is moved there
SLIGHT = 0.3  # of its flow
SETTLING_DAYS, SETTLED_SHARE = 8.0, 0.03
REPAIRED_SHARE, FADED_SHARE = 0.4, 0.2  # of its peak: below this it has stopped, after a jump and without one
LEAST_LASTING = 1.5  # the model's own errors leave this much, however quiet the readings are


class Tracker:
    def __init__(self, twin: Twin, smallest_lps: float) -> None:
        self.twin, self.smallest_lps, self.places = twin, smallest_lps, Places(twin.unknowns)
        self._unknowns, site = twin.unknowns, twin.site
        self._search = Search(twin.unknowns, twin.baseline.sensor_variance, FOLLOWED * smallest_lps)
        self._reslope_lps = max(RESLOPE * float(site.multipliers @ np.abs(site.pattern_totals_lps)), smallest_lps)

    def aim(self, memory: Memory) -> None:
        self.twin.aim(memory.outlook)

    def remember(self, memory: Memory, block: Block) -> None:
        changes = [time for leak in memory.leaks for time in (*leak.steps, leak.ended)]
        memory.blocks = compact([*memory.blocks, block], changes)

    def take(
        self, memory: Memory, make_block: Callable[[], Block], sudden: bool, leaks_only: bool = False
    ) -> list[Finding]:
        """`make_block` reads the rows against the twin as it then stands. Returns what was found, leak or not."""
        self.remember(memory, make_block())
        fit, findings = self._fit(memory), []
        if not sudden:
            fit = self._relocate(memory, fit)
        for _ in range(1 if sudden else MOST_FINDINGS):
            if not (finding := self._search(fit, memory.blocks, sudden, leaks_only)):
                break
            findings.append(finding)
            self._accept(memory, finding)
            fit = self._fit(memory)
            # The slopes were those of the network before the change, so a large one is read again after it.
            large = finding.cause == "pipe" and abs(finding.size) > 2 * FOLLOWED * self.smallest_lps
            for _ in range(REREADINGS if large and finding.sudden else 0):
                self._expect(memory, fit, ahead=0.0)
                memory.blocks[-1] = make_block()
                fit = self._relocate(memory, self._fit(memory), only_stirred=True)
            if not sudden:
                fit = self._relocate(memory, fit)
        if self._retire(memory):
            self._expect(memory, self._fit(memory), ahead=0.0)
            memory.blocks[-1] = make_block()
            fit = self._fit(memory)
        self._learn_noise(memory, fit)
        self._expect(memory, fit, ahead=min(memory.blocks[-1].days, 1.0))
        return findings

    def start_afresh(self, memory: Memory) -> None:
        """The network is no longer what it was: keep the leaks, and learn all else from the blocks that are left."""
        self._expect(memory, self._fit(memory), ahead=0.0)

    def _fit(self, memory: Memory) -> Fit:
        days = np.array([block.days for block in memory.blocks])
        weights = 1 / (memory.loudness * (1 + memory.lasting * np.minimum(days, np.sqrt(days))))
        fit = Fit(self._unknowns, memory.blocks, weights, memory.leaks, self.smallest_lps)
        for leak, flows in zip(memory.leaks, fit.flows, strict=True):
            leak.update(fit.times, flows)
        return fit

    def _accept(self, memory: Memory, finding: Finding) -> None:
        if finding.cause != "pipe":
            part = self._unknowns.offsets if finding.cause == "sensor" else self._unknowns.supplies
            memory.blocks[:-1] = [block.without(part.start + finding.index) for block in memory.blocks[:-1]]
            return
        times = np.array([block.middle for block in memory.blocks])
        leak = self._known_leak(memory, finding)
        if leak is None:
            leak = Leak(0, 0.0, finding.onset, np.array([times, finding.course * finding.size]), noticed=memory.now)
            chances = self.places.chances(finding.pipes, np.sign(finding.size))
            self._place(leak, chances, finding.evidence, finding.precision)
            memory.leaks.append(leak)
        if finding.sudden:
            leak.steps = (*leak.steps, finding.onset)
        if not finding.sudden or memory.blocks[-1].days > 0.4:  # a day's mean cannot tell a step from fast growth
            early = finding.onset - (not finding.sudden) * (memory.now - finding.onset) / 2
            leak.growing_from, leak.growing_until = min(leak.growing_from, early), NEVER
            leak.growth_lps = max(leak.growth_lps, abs(finding.size) / max(times[-1] - finding.onset, 3.0))
        leak.stirred = memory.now

    def _known_leak(self, memory: Memory, finding: Finding) -> Leak | None:
        """The leak that this change belongs to, if it can be one already known."""
        evidence, sizes, best, best_worth = finding.pipes.evidence, finding.pipes.size, None, -np.inf
        for leak in memory.leaks:
            size, shortfall = sizes[leak.pipe], finding.evidence - evidence[leak.pipe]
            if not leak.running or size * finding.size <= 0:
                continue
            restless, slight = memory.now - leak.stirred < RESTLESS_DAYS, abs(size) < SLIGHT * abs(leak.flow_lps)
            allowed = SAME_PLACE * tolerance(finding.evidence)
            if size * leak.flow_lps < 0:  # it shrinks, perhaps by so much that the slopes are poor
                shortfall += max(1 - 1.25 * abs(leak.flow_lps / size), 0.0) ** 2 * finding.evidence
                fits = shortfall < allowed + 0.1 * finding.evidence and (restless or not slight)
                if finding.sudden and 0.6 < abs(finding.size / leak.flow_lps) < 1.6:
                    fits |= self.places.distances(np.array([leak.pipe, finding.index]))[0, 1] < 1.5 * WALK_M
            else:
                fits = shortfall < allowed and (not leak.alarm or (restless and (slight or not finding.sudden)))
            if (fits or len(memory.leaks) >= MOST_LEAKS) and -shortfall > best_worth:
                best, best_worth = leak, -shortfall
        return best

    def _relocate(self, memory: Memory, fit: Fit, only_stirred: bool = False) -> Fit:
        """Place each leak that has changed lately again, with all the others in the model."""
        moved, lost = False, []
        for index, leak in enumerate(memory.leaks):
            course, due = fit.flows[index], memory.now == leak.stirred or (not only_stirred and leak.due(memory.now))
            if not due or np.ptp(course) < 1e-3 * self.smallest_lps:
                continue
            leak.placed, scale = memory.now, course[np.abs(course).argmax()]
            question = fit.ask(course / scale, self._unknowns.outflows.stop, without=index)
            scan = question.along(self._unknowns.pipe_directions, self._unknowns.outflows)
            evidence = float(np.where(scan.score * scale > 0, scan.evidence, 0.0).max())
            if not leak.alarm and evidence < EVIDENCE / 2 and leak.started > fit.times[0]:
                lost.append(leak)
            elif not leak.alarm or evidence > 0.7 * leak.clarity or np.ptp(course) > 0.7 * leak.peak_lps:
                # Otherwise the change that told its place is being forgotten.
                before = leak.pipe
                self._place(leak, self.places.chances(scan, np.sign(scale)), evidence, question.precision)
                moved |= leak.pipe != before
        memory.leaks = [leak for leak in memory.leaks if leak not in lost]
        return self._fit(memory) if moved or lost else fit

    def _place(self, leak: Leak, chances: Floats, evidence: float, precision: Floats) -> None:
        leak.named, leak.certainty = self.places.name(chances)
        # Each move leaves the earlier blocks a little less true, so it must be worth it.
        if not len(leak.chances) or chances[leak.pipe] < STAYING_ODDS * chances.max():
            leak.pipe = int(chances.argmax())
        leak.chances, leak.spread = chances, self.places.spread(chances, leak.pipe, precision)
        leak.clarity = max(evidence, leak.clarity) if leak.alarm else evidence

    def _retire(self, memory: Memory) -> bool:
        """Note the leaks that have stopped or stopped growing, and drop those that no block needs any more."""
        oldest, stopped = memory.blocks[0].middle, False
        for leak in memory.leaks:
            if not leak.running:
                continue
            recent = [step for step in leak.steps if step > max(leak.started, memory.now - 3)]
            if leak.alarm and leak.flow_lps < (REPAIRED_SHARE if recent else FADED_SHARE) * leak.peak_lps:
                leak.ended, stopped = max(recent, default=memory.blocks[-1].start), True
                if not recent and (heir := self._heir(memory, leak)):
                    heir.alarm, leak.alarm = leak.alarm, None
            leak.peak_lps, leak.steps = max(leak.peak_lps, leak.flow_lps), tuple(s for s in leak.steps if s > oldest)
            if leak.growing:
                earlier, now = leak.course(memory.now - np.array([SETTLING_DAYS, 0.0]))
                leak.growth_lps = max(leak.fastest_growth(), 0.9 * leak.growth_lps)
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

    def _heir(self, memory: Memory, faded: Leak) -> Leak | None:
        """A leak that fades while one without an alarm takes up its flow nearby was only in the wrong place."""
        heirs = [leak for leak in memory.leaks if not leak.alarm and leak.flow_lps > faded.peak_lps / 2]
        gaps = self.places.distances(np.array([leak.pipe for leak in (faded, *heirs)]))[0, 1:]
        return heirs[gaps.argmin()] if heirs and gaps.min() < 2 * WALK_M else None

    def _learn_noise(self, memory: Memory, fit: Fit) -> None:
        daily = np.flatnonzero([0.6 < block.days < 1.5 for block in memory.blocks])
        if len(daily) >= 5 and daily[-1] == len(memory.blocks) - 1:
            memory.lasting = max((1 + memory.lasting) * fit.scatter(daily) ** 0.12 - 1, LEAST_LASTING)

    def _expect(self, memory: Memory, fit: Fit, ahead: float) -> None:
        """Set the outlook for the time `ahead` days after the latest block."""
        unknowns, old, day = self._unknowns, memory.outlook, float(fit.times[-1])
        trend, leaks_lps = np.zeros(unknowns.size), np.zeros(len(old.solved_lps))
        for leak in memory.leaks:
            if leak.running:
                earlier, now = leak.course(day - np.array([TREND_DAYS, 0.0]))
                steady = leak.growing and max(leak.steps, default=-NEVER) < day - TREND_DAYS - 2
                growth = (now - earlier) / TREND_DAYS * steady
                trend[unknowns.outflows] += growth * unknowns.pipe_directions[leak.pipe]
                np.add.at(leaks_lps, unknowns.pipe_ends[leak.pipe], (now + growth * ahead) / 2)
        reslope = np.abs(leaks_lps - old.sloped_lps).sum() > self._reslope_lps
        resolve = reslope or np.abs(leaks_lps - old.solved_lps).max() > RESOLVE * self.smallest_lps / 2
        solved_lps, sloped_lps = leaks_lps if resolve else old.solved_lps, leaks_lps if reslope else old.sloped_lps
        memory.outlook = Outlook(fit.latest, trend, day, solved_lps, sloped_lps, old.closed)
        self.aim(memory)
