"""What arrives: whose time leaps ahead, and how late each sensor usually is."""

import time

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.district.store.monitor import Stream
from leakloc.monitoring.clock import NEVER
from leakloc.monitoring.faults import SILENT_DAYS

LEAP_DAYS = 3.0  # ahead of all earlier readings; a long weekend's outage is less
POSTS_TO_BELIEVE = 3  # that carry on from a leap, with no ordinary one between
USUAL_LATENESS_DAYS, MOST_LATENESS_DAYS = 1.0, 14.0  # battery loggers send once a day
DELIVERIES = 7  # from which a sensor's lateness is learned


def leaping(days: Floats, newest: float, from_files: bool = False) -> Flags:
    """The rows from the first leap in time that is not to be believed.

    A leap to the present is a feed that was down. So is one within a batch that days of readings follow. For files,
    which nobody can release, those days are enough.
    """
    today, times = time.time() / 86400, np.unique(np.r_[days[days > newest], [newest] * (newest > -NEVER)])
    for at in np.flatnonzero(np.diff(times) > LEAP_DAYS) + 1:
        followed = np.minimum(np.diff(times[at:]), 1.0).sum() >= LEAP_DAYS and (from_files or times[at - 1] > newest)
        if is_ahead_of_clock(times[at]) or not (followed or (times[at] > today - LEAP_DAYS and times[at - 1] < today)):
            return np.asarray(days >= times[at])
    return np.zeros(len(days), bool)


def is_ahead_of_clock(day: float) -> bool:
    return bool(day > time.time() / 86400 + 1)  # a day allows for any time zone


def note_arrivals(stream: Stream, tags: list[str], days: Floats, new: Flags) -> None:
    """A delivery is as late as its first new reading is older than the newest that the feed had."""
    newest = stream.newest
    for sensor in np.flatnonzero(new.any(axis=0)).tolist():
        tag, own = tags[sensor], days[new[:, sensor]]
        if tag in stream.last_read and own.max() > stream.last_read[tag]:
            late = max(newest - float(own[own > stream.last_read[tag]].min()), 0.0)
            stream.lateness[tag] = [*stream.lateness.get(tag, []), round(late, 4)][-DELIVERIES:]
        stream.last_read[tag] = max(stream.last_read.get(tag, -NEVER), float(own.max()))
    stream.first = min(stream.first, float(days[new.any(axis=1)].min(initial=NEVER)))


def is_overdue(stream: Stream, tag: str) -> bool:
    usual = min(float(np.median(stream.lateness.get(tag, USUAL_LATENESS_DAYS))), MOST_LATENESS_DAYS)
    return stream.newest - stream.last_read.get(tag, stream.first) > usual + SILENT_DAYS
