"""When a followed leak earns an alarm, and keeping alarms up to date."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.inference.area import placed_leak
from leakloc.inference.settings.monitor import (
    CERTAINTY,
    EVIDENCE,
    FALSE_START_MARGIN,
    FRESH_DAYS,
    GROWTH_DAYS,
    HOPELESS,
    LASTING_DAYS,
    PATIENCE_DAYS,
    RISING_SHARE,
    SAME_BURST_DAYS,
    STEADY_DEGREES,
    SUDDEN_EVIDENCE,
    TRANSIENT_DAYS,
    WORTH_ALARM,
    WORTH_RISING,
)
from leakloc.monitoring.clock import NEVER, SEARCHED_DAYS
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.track import Track
from leakloc.monitoring.tracker import ELSEWHERE, Tracker
from leakloc.results.alarm import Alarm, Estimate, News, Onset


def transient_days(tracker: Tracker, track: Track) -> float:
    """How long it must last. Where the reference's rows have heavy tails, hydrants and consumers come and go."""
    erratic = max(1 - tracker.checker.baseline.row_degrees / STEADY_DEGREES, 0.0)
    return erratic * TRANSIENT_DAYS / max(track.flow_lps / tracker.smallest_lps / 2, 1.0)


def is_waiting(tracker: Tracker, memory: Memory, track: Track) -> bool:
    """Whether this is a fresh burst that has not earned its alarm yet."""
    large, jumped = track.flow_lps >= WORTH_RISING * tracker.smallest_lps, max(track.steps, default=-NEVER)
    return large and not track.alarm and track.running and memory.now - jumped < FRESH_DAYS


def announce(tracker: Tracker, memory: Memory, news: News) -> None:
    for track in memory.tracks:
        if track.alarm and not track.alarm.closed_at:
            known = track.running and tracker.is_watched(memory, track)
            latest = estimate(tracker, memory, track) if known else track.alarm.latest
            closed_at = None if track.running else memory.written(memory.now)
            track.alarm = replace(track.alarm, latest=latest, closed_at=closed_at)
        elif not track.alarm and _has_earned_alarm(tracker, memory, track):
            if (earlier := _called_stopped(tracker, memory, track)) and earlier.alarm:
                track.alarm = replace(earlier.alarm, latest=estimate(tracker, memory, track), closed_at=None)
                news.alarms[track.alarm.id] = track.alarm
                continue
            memory.alarm_count += 1
            track.alarm = as_alarm(tracker, memory, track, memory.alarm_count)
        else:
            continue
        news.alarms[track.alarm.id] = track.alarm


def _called_stopped(tracker: Tracker, memory: Memory, track: Track) -> Track | None:
    """A burst that began at the same time and place, and seemed to be over. It was not, so its alarm opens again."""
    ended = (other for other in memory.tracks if other.alarm and not other.running)
    for other in (other for other in ended if abs(other.started - track.started) < SAME_BURST_DAYS):
        if tracker.places.log_odds_of_same_place(other.probability, track.probability) > ELSEWHERE:
            return other
    return None


def as_alarm(tracker: Tracker, memory: Memory, track: Track, number: int) -> Alarm:
    onset: Onset = "gradual" if track.growing_from < NEVER else "sudden"
    return Alarm.first(number, estimate(tracker, memory, track), memory.written(track.started), onset)


def estimate(tracker: Tracker, memory: Memory, track: Track) -> Estimate:
    network, named, probability = tracker.causes.site.network, track.named, track.probability
    if track.confirmed >= 0:
        named, probability = track.confirmed, (np.arange(len(probability)) == track.confirmed) * 1.0
    return Estimate.of(placed_leak(network, probability, round(track.flow_lps, 4), named), memory.written(memory.now))


def total_leakage(memory: Memory) -> float:
    tracks = [track for track in memory.tracks if track.running and track.flow_lps > 0 and not track.dismissed]
    return round(float(sum(track.flow_lps for track in tracks)), 4)


def _is_rising(track: Track, now: float) -> bool:
    if not track.growing or max(track.steps, default=-NEVER) > now - GROWTH_DAYS:
        return False
    return bool(track.flow_lps > (1 + RISING_SHARE) * track.course(np.array(now - GROWTH_DAYS - 0.5)))


def _has_earned_alarm(tracker: Tracker, memory: Memory, track: Track) -> bool:
    size, rising = track.flow_lps * track.leeway / tracker.smallest_lps, _is_rising(track, memory.now)
    waited, lasted = memory.now - track.noticed, memory.now - max(track.started, track.noticed - 1)
    fresh = track.is_fresh(memory.now)
    if not track.running or size < (WORTH_RISING if rising or fresh else WORTH_ALARM):
        return False
    # What a daily search finds must show in later readings too.
    if lasted < transient_days(tracker, track) or (track.growing and waited < (SEARCHED_DAYS if fresh else 0.9)):
        return False
    at_first = max(SUDDEN_EVIDENCE, 0.0 if rising else FALSE_START_MARGIN * memory.false_starts[track.pipe])
    if track.evidence < np.interp(lasted, LASTING_DAYS, (at_first, EVIDENCE)):
        return False
    came_at_once = bool(track.steps) and track.course(np.array(track.steps[0] + FRESH_DAYS)) > tracker.smallest_lps
    slow = track.growing and not came_at_once and track.within_reach > HOPELESS
    patience = PATIENCE_DAYS["gradual" if slow else "sudden"] / max(size, 1.0) ** 3
    spent = (waited if slow else lasted) / patience
    return spent >= 1 or track.within_reach >= float(np.interp(spent, (0, 1), CERTAINTY))
