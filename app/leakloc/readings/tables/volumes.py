"""Meters that give volumes: a count that only grows, or what passed in each interval."""

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError

_LONGEST_INTERVALS = 1.5  # a mean over a gap is not the flow at its end
_RISES_OF_A_COUNTER = 24  # volumes per interval rise all morning, but not so many times without a fall
_COUNTER_TO_STEP = 100  # the least ratio of a count to its usual change that volumes per interval do not reach


def flows_from_volumes(
    instants_ms: Ints, litres: Floats, says_counter: bool, starts: bool, source: str, tag: str
) -> tuple[Floats, str]:
    """Return the mean flow in L/s over the interval that ends at each reading, and a sentence that says so.

    With `starts`, a volume per interval is filed under the time at which its interval begins.
    """
    known = np.flatnonzero(~np.isnan(litres))
    distinct, first, group = np.unique(instants_ms[known], return_index=True, return_inverse=True)
    flows, volumes = np.full(len(litres), np.nan), litres[known[first]]
    if len(distinct) < 2:
        return flows, f"{source}: {tag} is a volume, and one reading of it gives no flow."
    seconds, changes = np.diff(distinct) / 1000, np.diff(volumes)
    usual_s = float(np.median(seconds))
    if _is_counter(volumes, says_counter, f"{source}: {tag}", tag):
        is_reset = _resets(volumes)
        is_reset |= np.append(False, is_reset[:-1] & (volumes[1:-1] == 0))  # the leap back after a false zero
        is_sound = ~is_reset & (seconds <= _LONGEST_INTERVALS * usual_s)
        rates = np.append(np.nan, np.where(is_sound, changes / seconds, np.nan))
        note = f"{source}: {tag} counts volume. Its flow is the change since the reading before."
    else:
        rates = volumes / usual_s
        if starts:
            rates = np.append(np.nan, np.where(seconds <= _LONGEST_INTERVALS * usual_s, rates[:-1], np.nan))
        note = f"{source}: {tag} is read as the volume that passed in each {usual_s / 60:g} minutes."
    flows[known] = rates[group]
    return flows, note


def _resets(volumes: Floats) -> Flags:
    return abs(volumes[1:]) < abs(volumes[:-1]) / 2


def _is_counter(volumes: Floats, says_counter: bool, place: str, tag: str) -> bool:
    changes = np.diff(volumes)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if says_counter and falls == _resets(volumes).sum() == 1:
        return True
    is_far_above_its_changes = np.median(abs(volumes)) > _COUNTER_TO_STEP * np.median(abs(changes))
    if min(rises, falls) > (rises + falls) / 5:
        return bool(says_counter and is_far_above_its_changes)  # of a meter that runs both ways
    if says_counter or rises + falls >= _RISES_OF_A_COUNTER or (volumes[0] == 0 and not falls):
        return True
    if is_far_above_its_changes and rises + falls:
        return True
    if falls:
        return False
    raise ReadingsError(
        f"{place} is a volume, but too few readings tell a running count from the volume of each interval. "
        f"Name a count like '{tag} total [m3]', or give a flow."
    )
