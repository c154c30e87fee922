"""Choose the readings that say what is normal, and say when to choose again."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leakloc.api.method import method_digest
from leakloc.district.nights.net_flow import NIGHT_ENDS
from leakloc.district.store.profiles import Profile
from leakloc.district.watching.revision import Revision
from leakloc.district.watching.streams import digest_of
from leakloc.district.watching.times import stream_day, wall_text
from leakloc.monitoring.clock import HOUR, NEVER, covered, days_of
from leakloc.monitoring.monitor import CALIBRATION_DAYS, LEARNING_DAYS
from leakloc.readings import Readings

AGE_DAYS = 56  # from a reference's end to the next one's start, so that none is in use for much over a season
LAG_DAYS = 30  # from its start until it is used: the old one judges that time first, and so no leak is taken as normal
LEAST_DAYS, LEAST_RENEWED_DAYS = 1.0, 3.0  # that are left of a week in which a leak starts
GAP_DAYS = 2.0  # that ends a reference, as a leak may have begun unseen
ENOUGH_SENSORS = 2 / 3  # of those that report on the best day
RAISED_NIGHT = 0.1  # of the mean flow. Doubt costs only a shorter reference


class Choice(NamedTuple):
    reference: Readings
    since: float  # it was sought from this day on
    week: str  # a digest of the days that it was cut from
    is_first: bool  # of the district, or of its present set of sensors: it is to be surveyed


def made_of(profile: Profile) -> str:
    """Changes with all that would give another model from the same readings."""
    used = profile.settings.model_dump(include={"leak_lps", "timezone", "night_use_lps", "connections"})
    return hashlib.sha256(repr((profile.files, used, method_digest())).encode()).hexdigest()


def renewal_time(change: Revision, profile: Profile) -> float:
    """When the next reference takes over."""
    if profile.learned is None:
        return NEVER
    return min(change.log.first_day(stream_day(change.stream, profile.learned.end) + AGE_DAYS) + LAG_DAYS, NEVER)


def next_reference(change: Revision, profile: Profile, has_model: bool) -> Choice | None:
    """None while the one in use will do, or there is no other."""
    stream, learned, counts = change.stream, profile.learned, change.log.sensors_by_day(change.tags)
    enough = ENOUGH_SENSORS * max(counts.values(), default=0)
    days = [day for day, count in sorted(counts.items()) if count >= enough]
    is_stale = learned is None or learned.made_of != made_of(profile) or not has_model
    # Until it is dropped, the first week may still grow, and get late readings.
    if learned is None or (learned.is_first and stream.kept_from == -NEVER):
        since, is_first, least_days = -NEVER if learned is None or is_stale else learned.since, True, LEARNING_DAYS
    elif learned.sensors < enough:
        since, is_first, least_days = stream_day(stream, learned.end), True, CALIBRATION_DAYS
    elif is_stale or stream.newest >= renewal_time(change, profile):
        since = min(stream.newest, renewal_time(change, profile)) - LAG_DAYS
        is_first, least_days = False, LEARNING_DAYS
    else:
        return None
    failure = profile.failure if profile.failure and profile.failure.made_of == made_of(profile) else None
    for start in [max(since, stream_day(stream, failure.end)), since] if failure else [since]:
        if (week := _first_week(change, [day for day in days if day >= start - 1], least_days)) is not None:
            choice = Choice(_steady_part(change, week, is_first), start, digest_of(week), is_first)
            is_same = learned and (learned.week == choice.week or learned.reference == digest_of(choice.reference))
            return None if is_same and not is_stale else choice
    return None


def _first_week(change: Revision, days: list[int], least_days: float) -> Readings | None:
    """The whole days, up to a week, of the first stretch of readings that is long enough."""
    passed = -NEVER
    for day in days:
        if day <= passed or not len((rows := change.ordinary(day, day + CALIBRATION_DAYS + 1)).values):
            continue
        times = days_of(rows)
        times = times[: int(np.argmax(np.r_[np.diff(times) > GAP_DAYS, True])) + 1]
        whole = min(np.floor(np.ptp(times) + covered(times) / len(times) + 1e-6), CALIBRATION_DAYS)
        times, passed = times[times < times[0] + whole - 1e-6], times[-1]
        if whole >= least_days and covered(times) >= whole / 2:
            return replace(rows.take(slice(len(times))), source="reference", warnings=())
    return None


def _steady_part(change: Revision, week: Readings, is_first: bool) -> Readings:
    """The first part that is long enough, between the times at which leaks start or stop."""
    stream, days, records = change.stream, days_of(week), change.store.leaks.all(change.name)
    texts = [r.started_at for r in records if r.source == "monitor" and not r.withdrawn]
    texts += [r.closed_at for r in records if not r.withdrawn and not (is_first and r.source == "survey")]
    changes = [stream_day(stream, text) - HOUR for text in texts if text]
    changes += _before_a_raised_night(change, week) if is_first else []
    part = np.searchsorted(sorted(changes), days)
    parts = [week.take(part == each) for each in np.unique(part)]
    long_enough = (rows for rows in parts if covered(days_of(rows)) >= (LEAST_DAYS if is_first else LEAST_RENEWED_DAYS))
    return next(long_enough, max(parts, key=lambda rows: len(rows.values)))


def _before_a_raised_night(change: Revision, week: Readings) -> list[float]:
    """The end of the last night that was like those before it. The data check sees only plainer bursts."""
    assert week.times is not None
    first, last = week.times[[0, -1]].astype("datetime64[D]").astype(int)
    nights = change.store.flows.nights(change.name).known()
    nights = nights.take((nights.day >= first) & (nights.day <= last))
    mean_lps = nights.mean_lps[np.isfinite(nights.mean_lps)]
    for at in range(1, len(nights.day) * bool(len(mean_lps))):
        if nights.night_lps[at] - np.median(nights.night_lps[:at]) > RAISED_NIGHT * np.median(mean_lps):
            return [stream_day(change.stream, wall_text(change.stream, nights.day[at - 1] + NIGHT_ENDS / 24))]
    return []
