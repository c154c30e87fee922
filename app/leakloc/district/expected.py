"""A district's readings beside what they would be without a new leak."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from leakloc import Model
from leakloc.arrays import Floats
from leakloc.district.store.monitor import MonitorStore
from leakloc.district.watching import times
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.watched import Watched
from leakloc.errors import InputError, TooLargeError
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.screening import dead_readings, medians
from leakloc.inference.threads import one_thread
from leakloc.monitoring.rows import GRID
from leakloc.readings import Readings, aligned

USUAL_DAYS, USUAL_WEEKS = 7, 4  # that are given unless asked; and that say what a meter usually reads
MOST_READINGS = 200_000


def readings_and_expected(
    store: MonitorStore, watched: Watched, tag: str | None, start: str | None, end: str | None
) -> list[dict[str, Any]]:
    """In m and L/s. A district without a model has its meters' hourly means, which are kept for good."""
    change = Revision(store, watched)
    stream, tags = change.stream, watched.tags if tag is None else [tag]
    if tag is not None and tag not in watched.tags:
        raise InputError(f"tag: district {watched.name!r} has no sensor {tag[:64]!r}.")
    if not stream.latest:
        return []
    last = stream.newest if end is None else times.checked_day(stream, end, "to")
    first = last - USUAL_DAYS if start is None else times.checked_day(stream, start, "from")
    if watched.model is None:
        to_wall = times.wall_day(stream.latest) - stream.newest
        return list(_hourly(change, tags, first + to_wall, last + to_wall))
    rows = aligned(change.readings(change.log, first, last), watched.sensors)
    if len(rows.values) * len(tags) > MOST_READINGS:
        raise TooLargeError(f"That is over {MOST_READINGS:,} readings. Ask for one tag, or for a shorter time.")
    expected = _modelled(watched.model, rows) if len(rows.values) else rows.values
    columns = [(tag, watched.tags.index(tag)) for tag in tags]
    return [
        _entry(time, tag, rows.values[row, at], expected[row, at])
        for row, time in enumerate(map(rows.format_time, range(len(rows.values))))
        for tag, at in columns
        if np.isfinite(rows.values[row, at])
    ]


def _modelled(model: Model, readings: Readings) -> Floats:
    """A logger's is at the demand that all sensors show. A meter shows the demand, so its is the usual at that time."""
    baseline, site = model.trained.baseline, model.trained.site
    with model.caches.in_use(), one_thread():
        values = site.widened(readings).values
        values = np.where(dead_readings(site, values) | baseline.misfiled, np.nan, values)
        rows = estimate(baseline, values, readings.times, GRID)
        expected = rows.modelled(baseline) + rows.expected.residual
        for members, point in rows.alike(baseline):
            unusual = (rows.states[members] - rows.expected.states[members]) @ point.to_state
            expected[members] -= unusual * site.gauges.is_flow
    return expected


def _hourly(change: Revision, tags: list[str], first: float, last: float) -> Iterator[dict[str, Any]]:
    days, hours = change.store.flows.hours(change.name, tags, first - 7 * USUAL_WEEKS - 1, last)
    for at in np.flatnonzero(days > first - 1).tolist():
        earlier = np.isin(days, days[at] - 7 * np.arange(1, USUAL_WEEKS + 1))
        usual = [medians(of_tag[earlier]) for of_tag in hours]
        for hour in (hour for hour in range(24) if first - 1e-6 <= days[at] + hour / 24 <= last + 1e-6):
            time = times.wall_text(change.stream, days[at] + hour / 24)
            for meter in np.flatnonzero(np.isfinite(hours[:, at, hour])).tolist():
                yield _entry(time, tags[meter], hours[meter, at, hour], usual[meter][hour])


def _entry(time: str | None, tag: str, measured: float, expected: float) -> dict[str, Any]:
    rounded = round(float(expected), 4) if np.isfinite(expected) else None
    return {"time": time, "tag": tag, "measured": round(float(measured), 6), "expected": rounded}
