"""Tell which alarm or fault of a replay is one that the operator has already been told of."""

from collections.abc import Iterable

import numpy as np

from leakloc.district.store.leaks import ALIKE_FLOWS
from leakloc.inference.settings.monitor import SAME_BURST_DAYS
from leakloc.monitoring.clock import NEVER, day_of
from leakloc.monitoring.tracker import Tracker
from leakloc.results.alarm import Alarm, Fault

SLACK_DAYS = 1.0  # other readings move the end of a block, and what is found there, by up to this much


def same_alarm(tracker: Tracker, found: Alarm, earlier: Iterable[Alarm]) -> Alarm | None:
    """Both must have been taking shape at the same time, and in the same place."""
    options = []
    started, raised = day_of(found.started_at), day_of(found.raised_at)
    for alarm in earlier:
        apart = abs(day_of(alarm.started_at) - started)
        if max(started, day_of(alarm.started_at)) > min(raised, day_of(alarm.raised_at)) + SLACK_DAYS:
            continue
        if day_of(alarm.closed_at or found.started_at) < started:
            continue
        reaches = _reaches_apart(tracker, found.search_area.pipes, alarm)
        if reaches <= 1 or apart <= SAME_BURST_DAYS:
            options.append((min(reaches, 1.0) + apart / (apart + SLACK_DAYS), alarm.id, alarm))
    return min(options)[2] if options else None


def same_run(tracker: Tracker, earlier: Alarm, found: Iterable[Alarm]) -> Alarm | None:
    """Both must have run at the same time, in the same place and at a like size, whenever each seemed to start."""
    options = []
    for alarm in found:
        starts, ends = (day_of(a.started_at) for a in (alarm, earlier)), (a.closed_at for a in (alarm, earlier))
        if max(starts) > min(day_of(end) if end else NEVER for end in ends):
            continue
        sizes = abs(np.log(max(alarm.latest.flow_lps, 1e-9) / max(earlier.latest.flow_lps, 1e-9)) / np.log(ALIKE_FLOWS))
        reaches = _reaches_apart(tracker, (*alarm.search_area.pipes, *alarm.latest.search_area.pipes), earlier)
        if reaches <= 1 and sizes <= 1:
            options.append((reaches + sizes, alarm.id, alarm))
    return min(options)[2] if options else None


def _reaches_apart(tracker: Tracker, pipes: Iterable[str], alarm: Alarm) -> float:
    index = {pipe: at for at, pipe in enumerate(tracker.causes.site.network.pipe_ids)}
    own, others = (
        np.array([index[pipe] for pipe in ids if pipe in index], int)
        for ids in (pipes, (*alarm.search_area.pipes, *alarm.latest.search_area.pipes))
    )
    return float(tracker.places.distances(own, others).min(initial=NEVER))


def same_fault(found: Fault, earlier: Iterable[Fault]) -> Fault | None:
    def span(fault: Fault) -> tuple[float, float]:
        raised = day_of(fault.raised_at)
        return raised, day_of(fault.closed_at) if fault.closed_at else NEVER if fault.sensor else raised

    start, end = span(found)
    alike = [
        fault
        for fault in earlier
        if (fault.kind, fault.sensor) == (found.kind, found.sensor)
        and max(start, span(fault)[0]) <= min(end, span(fault)[1]) + SLACK_DAYS
    ]
    return min(alike, key=lambda fault: abs(span(fault)[0] - start), default=None)
