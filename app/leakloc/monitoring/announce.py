"""When a followed leak earns an alarm, and keeping alarms up to date."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.locating.result import SearchArea
from leakloc.monitoring.alarm import Alarm, Estimate, News
from leakloc.monitoring.clock import written
from leakloc.monitoring.leaks import NEVER, Leak
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.search import CLARITY, EVIDENCE
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.trigger import FUSS_MARGIN

# Shares of the smallest leak that the model was trained for. One that is still rising will soon be in that range.
WORTH_ALARM, WORTH_RISING = 0.85, 0.55
RISING_DAYS, RISING_SHARE = 4.0, 0.08
CERTAINTY = (0.97, 0.7)  # that the leak lies within a walk of the pipe named: at first, and as patience runs out
# A leak that cannot be placed so well is announced with its wide search area, the sooner the larger it is.
# For the smallest leak, the wait is so many days; it falls with the cube of the size.
PATIENCE_DAYS = {"sudden": 2.0, "gradual": 120.0}


def is_waiting(tracker: Tracker, memory: Memory, leak: Leak) -> bool:
    """Whether this is a fresh burst whose place is not yet good enough."""
    large = leak.flow_lps >= WORTH_ALARM * tracker.smallest_lps
    return large and not leak.alarm and not leak.growing and memory.now - leak.stirred < 1


def announce(tracker: Tracker, memory: Memory, news: News) -> None:
    now = written(memory.now, memory.utc_offset_s)
    for leak in memory.leaks:
        if leak.alarm and not leak.alarm.closed_at:
            latest = _estimate(tracker, leak, now) if leak.running else leak.alarm.latest
            leak.alarm = replace(leak.alarm, latest=latest, closed_at=None if leak.running else now)
            memory.announced += not leak.running
        elif not leak.alarm and _earned(tracker, memory, leak):
            memory.alarm_count, memory.announced = memory.alarm_count + 1, memory.announced + 1
            first, started = _estimate(tracker, leak, now), written(leak.started, memory.utc_offset_s)
            leak.alarm = Alarm(
                id=memory.alarm_count,
                raised_at=now,
                started_at=started,
                onset="gradual" if leak.growing_from < NEVER else "sudden",
                pipe=first.pipe,
                probability=first.probability,
                flow_lps=first.flow_lps,
                search_area=first.search_area,
                latest=first,
            )
        else:
            continue
        news.alarms[leak.alarm.id] = leak.alarm


def total_leakage(memory: Memory) -> float:
    return round(float(sum(max(leak.flow_lps, 0.0) for leak in memory.leaks if leak.running)), 4)


def _is_rising(leak: Leak, now: float) -> bool:
    if not leak.growing or max(leak.steps, default=-NEVER) > now - RISING_DAYS:
        return False
    return bool(leak.flow_lps > (1 + RISING_SHARE) * leak.course(np.array(now - RISING_DAYS - 0.5)))


def _earned(tracker: Tracker, memory: Memory, leak: Leak) -> bool:
    size, waited = leak.flow_lps / tracker.smallest_lps, memory.now - leak.noticed
    rising = _is_rising(leak, memory.now)
    if not leak.running or size < (WORTH_RISING if rising else WORTH_ALARM) or (leak.growing and waited < 0.9):
        return False
    needed = EVIDENCE if size > 1 and waited > RISING_DAYS else CLARITY  # to have lasted is evidence too
    if leak.clarity < max(needed * memory.wariness, 0.0 if rising else 2 * FUSS_MARGIN * memory.fuss[leak.pipe]):
        return False
    patience = PATIENCE_DAYS["gradual" if leak.growing else "sudden"] / max(size, 1.0) ** 3
    spent = (waited if leak.growing else memory.now - leak.started) / patience
    return spent >= 1 or leak.certainty >= float(np.interp(spent, (0, 1), CERTAINTY))


def _estimate(tracker: Tracker, leak: Leak, now: str) -> Estimate:
    places, ids = tracker.places, tracker.twin.site.network.pipe_ids
    pipes = places.search_area(leak.chances).tolist()
    pipes += [leak.named] * (leak.named not in pipes)
    area = SearchArea(tuple(ids[pipe] for pipe in pipes), round(float(places.length_m[pipes].sum()), 2))
    return Estimate(now, ids[leak.named], round(float(leak.chances[leak.named]), 4), round(leak.flow_lps, 4), area)
