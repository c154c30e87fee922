"""The monitor's first memory: from reference readings, from what training kept of its own, and from known leaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import Network
from leakloc.inference.area import at_junctions, pipe_probabilities, placed_leak
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.clock import DAY_MS, Clock
from leakloc.inference.sections import in_sections
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.clock import GAP_DAYS, NEVER, ages, day_of, days_of
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import SETTLING_DAYS
from leakloc.monitoring.track import Track
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.watch import Watch
from leakloc.readings import Readings
from leakloc.results.alarm import Alarm, Estimate, News
from leakloc.results.documents import Reported

USUAL_ROWS, MOST_USUAL_DAYS = 48, 4.0  # of a made-up day; and how many days it may stand for, as errors last


def remember_reference(tracker: Tracker, memory: Memory, normal: Readings, later: Readings) -> None:
    """The baseline was learned from `normal`. The `later` rows are followed as a stream, so their leaks are known."""
    checker, day = tracker.checker, np.floor(ages(days_of(normal)) + 1e-6)
    for rows in (normal.take(day == number) for number in np.unique(day)):
        tracker.remember(memory, checker.summarise(memory, checker.check(memory, rows)))
        tracker.expect(memory, tracker.fit(memory))
    watch = Watch(tracker, memory, News(), quiet=True)
    while len(later.values) and (used := watch.step(later)):
        later = later.take(slice(used, None))
    memory.faults, memory.fault_count = {}, 0  # a sensor that is still faulty will soon be reported afresh
    memory.unexplained_since, memory.explained_at, memory.opened_at, memory.frozen = NEVER, -NEVER, -NEVER, False
    memory.heard, memory.position, memory.now = np.isfinite(normal.values).sum(axis=0) > 0, -NEVER, -NEVER


def remember_baseline(tracker: Tracker, memory: Memory, baseline: Baseline) -> None:
    """Training keeps no readings, but its baseline says what they were on a usual day."""
    checker, weight = tracker.checker, min(baseline.rows / USUAL_ROWS, MOST_USUAL_DAYS)
    block = checker.summarise(memory, checker.check(memory, _usual_day(baseline), doubting=False))
    memory.blocks = [Block(block.start, block.end, weight, weight * block.precision, weight * block.information)]
    tracker.expect(memory, tracker.fit(memory))


def _usual_day(baseline: Baseline) -> Readings:
    space, hydraulics = baseline.site.space, baseline.hydraulics
    days = np.floor(np.nan_to_num(baseline.middle_day)) + np.arange(USUAL_ROWS) / USUAL_ROWS
    times = np.rint(days * DAY_MS).astype(np.int64).astype("datetime64[ms]")
    expected, values = baseline.profile.at(Clock.of(times, USUAL_ROWS)), []
    for row, boundaries in enumerate(space.boundaries(space.nominal(times, baseline.weekday), expected.states)):
        usual = row % len(baseline.usual_regimes)
        if not expected.level_scatter[row]:
            boundaries = space.at_level(boundaries, float(space.level_of(baseline.usual_boundaries[usual])))
        point = hydraulics.point(baseline.usual_regimes[usual], boundaries)
        boundaries = np.where(space.is_tank, point.boundaries, boundaries)  # which may be full in this regime
        read = hydraulics.readings(point, boundaries[None])[0] + expected.residual[row]
        values.append(np.where(point.blind, np.where(point.idle, 0.0, np.nan), read))
    return Readings(np.array(values), times)


def place_before(memory: Memory, first: float, timed: bool) -> None:
    """A reference without times counts as just before the stream, and a later one as that much earlier."""
    if not memory.blocks or (timed and memory.blocks[-1].end < first):
        return
    shift = first - max(timed * (memory.blocks[0].start - first), 1e-3) - memory.blocks[-1].end
    memory.blocks = [replace(block, start=block.start + shift, end=block.end + shift) for block in memory.blocks]
    for track in memory.tracks:
        track.shift(shift)


def runs_in(alarm: Alarm, middle_day: float) -> bool:
    """Whether a known leak ran through a reference."""
    return alarm.onset == "standing" or day_of(alarm.started_at) < middle_day < day_of(alarm.closed_at or "9999-01-01")


def standing_alarms(network: Network, surveyed: Sequence[Reported], time: str) -> list[Alarm]:
    """For a survey's leaks, raised at the stream's first reading."""
    alarms = []
    for number, leak in enumerate((found.leak for found in surveyed), 1):
        leak = replace(leak, flow_lps=round(leak.flow_lps, 4))
        if not leak.candidates:
            leak = replace(leak, candidates=placed_leak(network, pipe_probabilities(network, leak), 0.0).candidates)
        if not leak.search_area.sections:
            leak = replace(leak, search_area=in_sections(leak.search_area, network, pipe_probabilities(network, leak)))
        alarms.append(Alarm.first(number, Estimate.of(leak, time), time, "standing"))
    return alarms


def as_outflows(network: Network, known: Sequence[Alarm], day: float) -> Floats:
    """Per junction, in L/s."""
    placed = [(pipe, _flow_lps(alarm, day)) for alarm in known if (pipe := _pipe(network, alarm)) is not None]
    return sum((at_junctions(network, *leak) for leak in placed), np.zeros(len(network.junctions)))


def adopt(tracker: Tracker, memory: Memory, known: Sequence[Alarm], first: float, counted: bool) -> None:
    """Follow leaks that run from this time on. Those that ran in the baseline's reference may be `counted` in it."""
    network = tracker.causes.site.network
    since = min([first, *(block.start for block in memory.blocks[:1])]) - GAP_DAYS
    followed = {track.alarm.id for track in memory.tracks if track.alarm}
    for alarm in known:
        if alarm.id in followed or (pipe := _pipe(network, alarm)) is None:
            continue
        flow_lps = _flow_lps(alarm, first + SETTLING_DAYS / 2)
        track = Track(pipe, flow_lps, since, first, np.array([[first], [flow_lps]]), peak_lps=flow_lps, alarm=alarm)
        track.probability, track.named, track.evidence = pipe_probabilities(network, alarm.latest), pipe, NEVER
        track.counted_lps = flow_lps * (counted and runs_in(alarm, tracker.checker.baseline.middle_day))
        if alarm.onset == "gradual":
            track.growing_from, track.changed, track.growth_lps = first, first, _growth_lps(alarm)
        memory.tracks.append(track)
        memory.alarm_count = max(memory.alarm_count, alarm.id)
    if not memory.blocks:
        memory.leaks_lps, memory.expected = tracker.leaks_lps(memory), np.zeros(tracker.causes.size)
        memory.expected[tracker.causes.outflows] = memory.leaks_lps @ tracker.causes.at_junctions


def _pipe(network: Network, alarm: Alarm) -> int | None:
    """Its own, or else the first of its search area that the network still has."""
    known = [pipe for pipe in (alarm.latest.pipe, *alarm.latest.search_area.pipes) if pipe in network.pipe_ids]
    return network.pipe_ids.index(known[0]) if known else None


def _growth_lps(alarm: Alarm) -> float:
    """A day, since it was raised."""
    return abs(alarm.latest.flow_lps - alarm.flow_lps) / max(day_of(alarm.latest.at) - day_of(alarm.raised_at), 1.0)


def _flow_lps(alarm: Alarm, day: float) -> float:
    if alarm.onset != "gradual":
        return alarm.latest.flow_lps
    started, raised, latest = (day_of(time) for time in (alarm.started_at, alarm.raised_at, alarm.latest.at))
    flows_lps = [0.0, alarm.flow_lps, alarm.latest.flow_lps, alarm.latest.flow_lps + _growth_lps(alarm)]
    return float(np.interp(day, [started, raised, latest, latest + 1], flows_lps))
