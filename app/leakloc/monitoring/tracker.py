"""Take in one block of rows: update the known leaks, look for new ones, and say what the next rows should read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.area import at_junctions
from leakloc.inference.settings.monitor import (
    ACTIVE_DAYS,
    EVIDENCE,
    FADED_SHARE,
    FOLLOWED,
    REPAIRED_SHARE,
    SAME_PLACE,
    SETTLED_SHARE,
    SETTLING_DAYS,
    SLIGHT,
    STAYING_ODDS,
    UNSTEADY,
    WORTH_RISING,
)
from leakloc.inference.whitening import gram
from leakloc.monitoring.blocks import Block, compact
from leakloc.monitoring.causes import Causes
from leakloc.monitoring.clock import NEVER
from leakloc.monitoring.fit import BlockFit, Change
from leakloc.monitoring.memory import Memory, Setup
from leakloc.monitoring.places import Places
from leakloc.monitoring.rows import Checker
from leakloc.monitoring.search import ChangeSearch, Detection, clear_evidence
from leakloc.monitoring.track import Track

RESOLVE = 0.4  # of the smallest trained leak: once a leak has changed by this much, EPANET solves the network again

MOST_FINDINGS, MOST_TRACKS, REREADINGS = 3, 60, 2
ELSEWHERE = np.log(settings.RARE_ODDS)


class Tracker:
    def __init__(self, setup: Setup, leak_lps: tuple[float, float], reach_m: float) -> None:
        baseline, self._leak_lps, self.smallest_lps = setup.baseline, leak_lps, leak_lps[0]
        self.causes = causes = Causes(baseline.site, setup.bases)
        self.checker, self.places = Checker(baseline, causes), Places(baseline, causes, leak_lps, reach_m)
        self.sensor_noise = baseline.disturbances.sensor_noise(baseline.variances.sum(axis=0))
        self._search = ChangeSearch(causes, self.places, self.sensor_noise, FOLLOWED * self.smallest_lps)

    def remember(self, memory: Memory, block: Block) -> None:
        changes = [time for track in memory.tracks for time in (*track.steps, track.ended)]
        memory.blocks = compact([*memory.blocks, block], changes)

    def take(
        self,
        memory: Memory,
        make_block: Callable[[], Block],
        sudden: bool,
        searching: bool = True,
        as_leak: bool = False,
    ) -> list[Detection]:
        """`make_block` reads the rows against the memory as it then stands. Returns what was found, leak or not."""
        self.remember(memory, make_block())
        fit, findings = self.fit(memory), []
        if not sudden:
            fit = self._relocate(memory, fit)
        for _ in range(searching * (1 if sudden else MOST_FINDINGS)):
            if not (finding := self._search(fit, memory.blocks, sudden, self._doubt(memory), as_leak)):
                break
            findings.append(finding)
            self._accept(memory, finding)
            fit = self.fit(memory)
            # The slopes were those of the network before the change, so a large one is read again after it.
            large = finding.cause == "pipe" and abs(finding.size) > 2 * FOLLOWED * self.smallest_lps
            for _ in range(REREADINGS if large and finding.sudden else 0):
                self.expect(memory, fit, exactly=True)
                memory.blocks[-1] = make_block()
                fit = self._relocate(memory, self.fit(memory), only_changed=True)
            if not sudden:
                fit = self._relocate(memory, fit)
        if stopped := self._retire(memory):
            self.expect(memory, self.fit(memory), exactly=True)
            memory.blocks[-1] = make_block()
            fit = self.fit(memory)
            for track in stopped:
                if track.ended not in track.steps and (heir := self._heir(memory, track)):
                    heir.alarm, track.alarm = track.alarm, None
        daily = np.flatnonzero([0.6 < block.days < 1.5 for block in memory.blocks])
        if len(daily) >= 5 and daily[-1] == len(memory.blocks) - 1:
            memory.day_noise = max(memory.day_noise * fit.scatter(daily) ** 0.12, 1.0)
        self.expect(memory, fit)
        return findings

    def forget_latest(self, memory: Memory) -> None:
        """For a change that is no leak: what passed for one in the last hours was the start of it."""
        if fresh := [track for track in memory.tracks if not track.alarm and track.started > memory.now - 0.5]:
            memory.tracks = [track for track in memory.tracks if track not in fresh]
            start = min(track.started for track in fresh)
            memory.blocks = memory.blocks[:1] + [block for block in memory.blocks[1:] if block.end < start]
            self.expect(memory, self.fit(memory), exactly=True)

    def fit(self, memory: Memory) -> BlockFit:
        fit = BlockFit(
            self.causes, memory.blocks, max(memory.row_noise, memory.day_noise), memory.tracks, self._leak_lps
        )
        for track, flows in zip(memory.tracks, fit.flows, strict=True):
            track.update(fit.times, flows)
        return fit

    def expect(self, memory: Memory, fit: BlockFit, exactly: bool = False) -> None:
        """Take the latest block's causes as those of the next rows."""
        memory.expected, leaks_lps = fit.latest, self.leaks_lps(memory)
        if np.abs(leaks_lps - memory.leaks_lps).max() > RESOLVE * self.smallest_lps / (8 if exactly else 2):
            memory.leaks_lps = leaks_lps

    def leaks_lps(self, memory: Memory) -> Floats:
        placed = [(t.pipe, t.flow_lps * t.running - t.counted_lps, t.fraction) for t in memory.tracks]
        return sum((at_junctions(self.causes.site.network, *leak) for leak in placed), np.zeros(len(memory.leaks_lps)))

    def is_watched(self, memory: Memory, track: Track) -> bool:
        """Whether the latest block has the sensors that saw this leak. The others may take less demand for a repair."""
        present = np.diag(memory.blocks[-1].precision)[self.causes.offsets] > 0
        usual = present | (memory.heard & (np.arange(len(present)) != track.beside))
        return self.places.is_watched(track.pipe, present, usual)

    def place_beside(self, memory: Memory, logger: int) -> None:
        """The burst that has just been found has lowered this logger too."""
        for track in memory.tracks:
            if track.changed == memory.now and track.flow_lps > 0:
                track.beside = logger
        self.expect(memory, self._relocate(memory, self.fit(memory), only_changed=True), exactly=True)

    def _doubt(self, memory: Memory, without: Track | None = None) -> Floats:
        """(outflows, outflows): the covariance of false changes that the known leaks and shut valves bring.

        Each block has the slopes of its own time, so a leak's error is not the same in all. Unless that is allowed for,
        it passes for a new leak and a repair side by side, which then grow against each other.
        """
        # A valve that is taken as shut may pass some water, which then leaves at one end and enters at the other.
        ends = self.causes.at_junctions[self.causes.pipe_ends[list(memory.shut)]]
        doubt = gram((ends[:, 0] - ends[:, 1]) * settings.SHUT_ERROR * self.causes.site.space.mean_demand_lps)
        for track in (track for track in memory.tracks if track is not without):
            doubt += (UNSTEADY * np.ptp(track.history[1])) ** 2 * self.places.misplacement(track.pipe)
        return doubt

    def _accept(self, memory: Memory, finding: Detection) -> None:
        if finding.cause != "pipe":
            entries = self.causes.entries(finding.cause, finding.index)
            earlier = len(memory.blocks) - 1 if finding.cause == "sensor" else int((finding.course < 0.5).sum())
            memory.blocks[:earlier] = [block.without(entries) for block in memory.blocks[:earlier]]
            return
        times = np.array([block.middle for block in memory.blocks])
        if (track := self._known_track(memory, finding)) is None:
            track = Track(0, 0.0, finding.onset, memory.now, np.array([times, finding.course * finding.size]))
            track.found = finding.size, finding.evidence
            track.probability, track.pipe = finding.probability, int(finding.probability.argmax())
            self._place(track, finding.change, np.sign(finding.size), finding.evidence)
            memory.tracks.append(track)
        if finding.sudden:
            track.steps = (*track.steps, finding.onset)
        if not finding.sudden or memory.blocks[-1].days > 0.4:  # a day's mean cannot tell a step from fast growth
            early = finding.onset - (not finding.sudden) * (memory.now - finding.onset) / 2
            # No leak heals by itself. A fall that could go on would grow without end against a leak beside it.
            until = NEVER if track.flow_lps + finding.size > 0 else memory.now
            track.growing_from, track.growing_until = min(track.growing_from, early), until
            track.growth_lps = max(track.growth_lps, abs(finding.size) / max(times[-1] - finding.onset, 3.0))
        track.changed = memory.now

    def _known_track(self, memory: Memory, finding: Detection) -> Track | None:
        """The leak that this change belongs to, if it can be one already known."""
        (sizes, evidence), best, least = finding.change.along(self.causes.at_pipes), None, np.inf
        most, leftover = evidence.max(), evidence.max() / finding.evidence
        allowed = SAME_PLACE * leftover + 0.006 * most  # the signatures' own error grows with the signal
        for track in (track for track in memory.tracks if track.running):
            size, shortfall = sizes[track.pipe], most - evidence[track.pipe]
            share, fresh = finding.size / (track.flow_lps or np.inf), track.is_fresh(memory.now)
            alike = self.places.log_odds_of_same_place(track.probability, finding.probability) > ELSEWHERE
            active, slight = memory.now - track.changed < ACTIVE_DAYS, abs(size) < SLIGHT * abs(track.flow_lps)
            if fresh and (alike or abs(share) < SLIGHT or -2 < share < 0):
                fits = True  # two events within days are rarer than a wrong signature of the first
            elif size * finding.size <= 0:
                continue
            elif share < 0:  # it shrinks, perhaps by so much that the slopes are poor
                shortfall += max(1 - 1.25 * abs(track.flow_lps / size), 0.0) ** 2 * most
                fits = shortfall < allowed + 0.1 * most and (active or not slight)
                fits |= finding.sudden and alike and 0.5 < -share < 2  # few leaks stop unasked
            else:
                grows = not track.alarm or (active and (slight or not finding.sudden) and not track.dismissed)
                fits = shortfall < allowed and grows
            if (fits or len(memory.tracks) >= MOST_TRACKS) and shortfall < least:
                best, least = track, shortfall
        return best

    def _relocate(self, memory: Memory, fit: BlockFit, only_changed: bool = False) -> BlockFit:
        """Place each leak that has changed lately again, with all the others in the model."""
        moved, lost = False, []
        for index, track in enumerate(memory.tracks):
            course, due = (
                fit.flows[index],
                memory.now == track.changed or (not only_changed and track.is_due(memory.now)),
            )
            if not due or track.confirmed >= 0 or np.ptp(course) < 1e-3 * self.smallest_lps:
                continue
            course = course - track.counted_lps
            track.placed, scale = memory.now, course[np.abs(course).argmax()]
            change = fit.ask(course / scale, self.causes.outflows.stop, without=index)
            change = change.allowing(self._doubt(memory, without=track))
            sizes, by_pipe = change.along(self.causes.at_pipes)
            evidence = max(clear_evidence(change, float((by_pipe * (sizes * scale > 0)).max())), track.least_evidence())
            if (
                not track.alarm
                and (evidence < EVIDENCE / 2 or scale * track.found[0] < 0)
                and track.started > fit.times[0]
            ):
                lost.append(track)
            elif not track.alarm or evidence > 0.7 * track.evidence or np.ptp(course) > 0.7 * track.peak_lps:
                # Otherwise the change that told its place is being forgotten.
                pipe, fraction = track.pipe, track.fraction
                self._place(track, change, np.sign(scale), evidence)
                moved |= track.pipe != pipe or abs(track.fraction - fraction) > 0.1
        memory.tracks = [track for track in memory.tracks if track not in lost]
        return self.fit(memory) if moved or lost else fit

    def _place(self, track: Track, change: Change, sign: float, evidence: float) -> None:
        ranking = self.places.rank(change, sign, track.probability, track.beside)[1]
        probability = ranking.probability[0]
        track.named, track.within_reach = self.places.name(probability)
        # Each move leaves the earlier blocks a little less true, so it must be worth it.
        if probability[track.pipe] < STAYING_ODDS * probability.max():
            track.pipe = int(probability.argmax())
        sizes = np.abs(change.along(self.causes.at_pipes)[0])
        larger = np.sort(sizes)[probability[np.argsort(sizes)].cumsum().searchsorted(0.75)]
        track.leeway = float(np.clip(larger / max(sizes[track.pipe], 1e-9), 1.0, 2.0))
        track.fraction = float(next(iter(ranking.fraction[ranking.pipes == track.pipe]), 0.5))
        track.probability, track.spread = (
            probability,
            self.places.spread(probability, track.pipe, track.fraction, change),
        )
        track.evidence = max(evidence, track.evidence) if track.alarm else evidence

    def _retire(self, memory: Memory) -> list[Track]:
        """Return the leaks that have just stopped, note those that stopped growing, and drop those no block needs."""
        oldest, stopped = memory.blocks[0].middle, []
        for track in (track for track in memory.tracks if track.running):
            recent = [step for step in track.steps if step > max(track.started, memory.now - 3)]
            gone = track.flow_lps < (REPAIRED_SHARE if recent else FADED_SHARE) * track.peak_lps
            if track.alarm and gone and self.is_watched(memory, track):
                track.ended = max(recent, default=memory.blocks[-1].start)
                stopped.append(track)
            track.peak_lps = max(track.peak_lps, track.flow_lps)
            track.steps = tuple(step for step in track.steps if step > oldest)
            if track.growing:
                earlier, now = track.course(memory.now - np.array([SETTLING_DAYS, 0.0]))
                track.growth_lps = max(track.fastest_growth(), 0.9 * track.growth_lps)
                if abs(now - earlier) > SETTLED_SHARE * abs(now) + 0.05 * self.smallest_lps:
                    track.changed = memory.now
                elif memory.now - track.changed > 2 and memory.now - track.noticed > SETTLING_DAYS:
                    track.growing_until = memory.now
        memory.tracks = [t for t in memory.tracks if t.ended > oldest and (t.alarm or t.growing or t.changed > oldest)]
        return stopped

    def _heir(self, memory: Memory, faded: Track) -> Track | None:
        """A leak that fades while one without an alarm takes up its flow nearby was only in the wrong place."""
        least_lps = min(faded.peak_lps / 2, WORTH_RISING * self.smallest_lps)  # a wrong place gives a wrong size too
        if not (heirs := [t for t in memory.tracks if t.running and not t.alarm and t.flow_lps > least_lps]):
            return None
        gaps = self.places.distances(np.array([faded.named]), np.array([track.named for track in heirs]))[0]
        return heirs[gaps.argmin()] if gaps.min() < 2 else None
