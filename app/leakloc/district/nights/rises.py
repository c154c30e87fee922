"""Lasting rises in night flow, and their causes. No verdict uses a reading later than the rise's third night.

A leak adds the same flow to every hour, and lasts. Demand changes the day more than the night, or the night alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leakloc.arrays import Flags, Floats
from leakloc.district.nights.net_flow import Nights
from leakloc.inference.learning.screening import MAD_TO_SD

Cause = Literal["leak", "boundary_valve", "meter", "shared_rise", "night_use"]

LASTING, WEEK, MONTH = 3, 7, 28  # nights
LEAST_HISTORY = 5  # nights, to know what is usual
# A rise must exceed one of these pairs: standard deviations of the district's own nights, and a share of its mean flow.
PLAIN, SMALL = 2.5, 0.05  # less than that share is a meter's own error, or a mild week
LIKELY, LARGE = 1.5, 0.1  # a large leak is worth more false alarms
NIGHT_USE = 0.25  # of mean use: so much of a rise in demand shows at night
REPAIRED_SHARE = 1 / 3  # of a rise that may be left
ALIKE = 1 / 3  # by this share two changes may differ, and still be taken for the same
COINCIDENCE, SEASON = 0.05, 90  # a mirror that more than this share of a season's nights have proves nothing
FEWEST_OTHERS = 3  # districts, to speak of a rise in all


@dataclass(frozen=True)
class Rise:
    first_day: int  # its first night
    raised_day: int
    flow_lps: float  # as it was raised
    cause: Cause = "leak"
    other: str | None = None  # a district whose flow fell alike
    shared: bool = False  # most other districts rose too
    undoes_a_fall: bool = False  # a boundary valve has been shut again
    lasting_lps: float = 0.0  # over its first weeks
    last_day: int = 0  # that this rests on
    closed_day: int | None = None  # its first night back


class Steps:
    """For each known night, how it and the next two differ from those before."""

    def __init__(self, nights: Nights) -> None:
        nights = nights.known()
        self.nights = nights = replace(nights, night_lps=nights.night_lps - _weekday_effect(nights))
        self.raised_day = np.r_[nights.day, [0] * (LASTING - 1)][LASTING - 1 :]
        self._ahead = _windows(nights.night_lps, 0, LASTING)
        self._week, self._month = (_median(_windows(nights.night_lps, -span, span)) for span in (WEEK, MONTH))
        self.mean_lps = np.fmax(_median(_windows(nights.mean_lps, -MONTH, MONTH)), self._month)
        # Against the week before each night, so that an earlier step or a slow season adds little.
        scatter = MAD_TO_SD * _median(_windows(np.abs(nights.night_lps - self._week), -MONTH, MONTH))
        self._error_lps = scatter / LASTING**0.5
        limits = (
            np.fmax(times * scatter, share * np.abs(self.mean_lps))
            for times, share in ((PLAIN, SMALL), (LIKELY, LARGE))
        )
        self.least_lps = np.fmin(*limits)
        self.least_lps[:LEAST_HISTORY] = np.nan
        self.usual_lps = np.fmax(self._week, self._month)
        self.night_lps = self._ahead.mean(axis=1) - self._week

    @cached_property
    def rises(self) -> Flags:
        return self._are_plain(self._ahead - self.usual_lps[:, None])

    @cached_property
    def falls(self) -> Flags:
        return self._are_plain(np.fmin(self._week, self._month)[:, None] - self._ahead)

    def starts(self, change_lps: float) -> Flags:
        """The first nights of the rises, or the falls, of about this size."""
        changed = self.rises if change_lps > 0 else self.falls
        is_alike = np.abs(self.night_lps - change_lps) < ALIKE * abs(change_lps) + 2 * self._error_lps
        return changed & ~np.r_[False, changed[:-1]] & is_alike

    def _are_plain(self, changes_lps: Floats) -> Flags:
        """Each night has most of the change, so that the first is the one in which it began."""
        mean_lps = changes_lps.mean(axis=1)
        return (mean_lps > self.least_lps) & (changes_lps.min(axis=1) > mean_lps / 2)

    def change(self, values: Floats, at: int, days: int) -> tuple[float, float]:
        """The mean change of some days from this one on, against like days of the last two weeks; and its error."""
        weekend, before = (self.nights.day + 3) % 7 >= 5, np.arange(max(at - 2 * WEEK, 0), at)
        before, usual = before[np.isfinite(values[before])], np.full(len(values), np.nan)
        if not len(before):
            return np.nan, np.nan
        for kind in (False, True):
            alike = before[weekend[before] == kind]
            usual[weekend == kind] = np.median(values[alike if len(alike) else before])
        changes = (values - usual)[at : at + days]
        error = MAD_TO_SD * float(np.median(np.abs(values - usual)[before]))
        return float(changes[np.isfinite(changes)].mean()) if np.isfinite(changes).any() else np.nan, error

    def near(self, day: int) -> Flags:
        """The entries that start within a night of this day."""
        return np.abs(self.nights.day - day) <= 1


def _weekday_effect(nights: Nights) -> Floats:
    """How far the last few nights of the same weekday lay from their weeks, as where a works draws on some nights."""
    departures = nights.night_lps - _median(_windows(nights.night_lps, -(WEEK // 2), WEEK))
    wanted = nights.day[:, None] - WEEK * np.arange(1, 6)
    found = nights.day.searchsorted(wanted)
    earlier = np.where(nights.day[found] == wanted, departures[found], np.nan)
    return np.where(np.isfinite(earlier).sum(axis=1) >= LASTING, _median(earlier), 0.0)


def rises_of(steps: Steps, others: Callable[[], Mapping[str, Steps]]) -> list[Rise]:
    """`others` gives the utility's other districts, and is called only if there is a rise."""
    found = list(_judged(steps, others))
    return [_followed(steps, rise, found) for rise in found if not rise.undoes_a_fall]


def _judged(steps: Steps, others: Callable[[], Mapping[str, Steps]]) -> Iterator[Rise]:
    nights, free_from = steps.nights, 0
    for at in np.flatnonzero(steps.rises).tolist():
        flow_lps = float(nights.night_lps[at : at + LASTING].mean() - steps.usual_lps[at])
        rise = Rise(int(nights.day[at]), int(steps.raised_day[at]), flow_lps)
        if at >= free_from and (judged := _with_cause(rise, steps, at, others())):
            free_from = at + WEEK  # until then, the week before still holds nights from before the rise
            yield judged


def _with_cause(rise: Rise, steps: Steps, at: int, others: Mapping[str, Steps]) -> Rise | None:
    """None for what a warm spell does: the day rises by far more than the night."""
    nights, flow_lps = steps.nights, rise.flow_lps
    # The third day is not over yet.
    by_day, error = steps.change(nights.mean_lps, at, LASTING - 1)
    if steps.change(nights.night_inflow_lps, at, LASTING)[0] < REPAIRED_SHARE * flow_lps or _is_scaled(steps, at):
        return replace(rise, cause="meter")
    if mirror := _mirror(rise, others):
        rise = replace(rise, other=mirror)
        if _undoes_a_transfer(rise, steps, others[mirror]):
            return replace(rise, undoes_a_fall=True)
        if _mirrors_are_rare(rise, others):
            return replace(rise, cause="boundary_valve")
    if by_day + error < flow_lps / 2:
        return replace(rise, cause="night_use")
    if (flow_lps - NIGHT_USE * by_day) / (1 - NIGHT_USE) < steps.least_lps[at]:
        return None
    if (day_over_night := _shared_shape(rise, steps, at, others)) is None:
        return rise
    # A thaw breaks mains everywhere at once, so a rise that is flat all day stays a leak.
    return replace(rise, shared=True, cause="shared_rise" if abs(day_over_night - 1) > ALIKE else "leak")


def _is_scaled(steps: Steps, at: int) -> bool:
    """Whether night, day and the swing between them all grew by one factor, as when a meter's range is set wrongly."""
    nights, before = steps.nights, slice(max(at - WEEK, 0), at)
    factor = float(steps.night_lps[at] / max(np.median(nights.night_lps[before]), 1e-9))
    if not factor > LARGE:
        return False
    for values in (nights.mean_lps, nights.swing_lps):
        (change, error), usual = steps.change(values, at, LASTING - 1), float(_median(values[None, before])[0])
        if not abs(change - factor * usual) < ALIKE * factor * usual or factor * usual < PLAIN * error:
            return False
    return True


def _mirror(rise: Rise, others: Mapping[str, Steps]) -> str | None:
    """A district whose night flow fell by as much at the same time, unless a third one's rise fits that better."""

    def sizes_lps(steps: Steps, change_lps: float) -> Floats:
        return steps.night_lps[
            steps.starts(change_lps) & steps.near(rise.first_day) & (steps.raised_day <= rise.raised_day)
        ]

    for name, other in others.items():
        for fall_lps in sizes_lps(other, -rise.flow_lps).tolist():
            rivals_lps = np.concatenate([sizes_lps(third, -fall_lps) for third in others.values()])
            if not (np.abs(rivals_lps + fall_lps) < abs(rise.flow_lps + fall_lps)).any():
                return name
    return None


def _mirrors_are_rare(rise: Rise, others: Mapping[str, Steps]) -> bool:
    """Among hundreds of districts, one is repaired on most days."""
    days = {day for other in others.values() for day in other.nights.day[other.starts(-rise.flow_lps)].tolist()}
    return 2 * sum(rise.first_day - SEASON <= day < rise.first_day - 1 for day in days) <= COINCIDENCE * SEASON


def _undoes_a_transfer(rise: Rise, steps: Steps, other: Steps) -> bool:
    fell = steps.nights.day[steps.starts(-rise.flow_lps) & (steps.nights.day < rise.first_day)]
    return any((other.starts(rise.flow_lps) & other.near(day)).any() for day in fell.tolist())


def _shared_shape(rise: Rise, steps: Steps, at: int, others: Mapping[str, Steps]) -> float | None:
    """If most districts rose alike: their days' rise over their nights', which one district's noise would hide."""

    def shares(each: Steps, entry: int) -> Floats:
        by_day = each.change(each.nights.mean_lps, entry, LASTING - 1)[0]
        return np.array([each.night_lps[entry], by_day]) / each.mean_lps[entry]

    same_nights = ((each, (each.raised_day == rise.raised_day) & (each.mean_lps > 0)) for each in others.values())
    found = [shares(each, entry) for each, entries in same_nights for entry in np.flatnonzero(entries).tolist()]
    if len(found) < FEWEST_OTHERS or not np.median([night for night, _ in found]) > shares(steps, at)[0] / 3:
        return None
    by_night, by_day = _median(np.transpose([*found, shares(steps, at)]))
    return float(by_day / by_night)


def _followed(steps: Steps, rise: Rise, found: list[Rise]) -> Rise:
    """With its end, which is when night flow is back; later rises that still stand are allowed for."""
    nights = steps.nights
    at = int(nights.day.searchsorted(rise.first_day))
    above_lps = nights.night_lps[at:] - steps.usual_lps[at]
    later = [other for other in found if other.first_day > rise.first_day]
    back = _windows(above_lps, 0, LASTING).max(axis=1) < REPAIRED_SHARE * rise.flow_lps
    for other in later:
        # Of two that run, the earlier has stopped if what is left is plainly the later one's size.
        left_lps = np.abs(_windows(above_lps, 0, LASTING) - other.flow_lps).max(axis=1)
        apart_lps = min(rise.flow_lps, abs(rise.flow_lps - other.flow_lps))
        back |= (left_lps < REPAIRED_SHARE * apart_lps) & (nights.day[at:] > other.raised_day)
    end = int(back.argmax()) if back.any() else len(back)
    alone = min([end, 2 * WEEK, *(int(nights.day[at:].searchsorted(other.first_day)) for other in later)])
    closed_day = int(nights.day[at + end]) if back.any() else None
    lasting_lps, last_day = float(np.median(above_lps[: max(alone, 1)])), int(nights.day[at + max(alone, 1) - 1])
    return replace(rise, lasting_lps=lasting_lps, last_day=last_day, closed_day=closed_day)


def _windows(values: Floats, offset: int, size: int) -> Floats:
    """(entries, size): the values from `offset` after each entry on. NaN beyond the ends."""
    padded = np.pad(values, (max(-offset, 0), size), constant_values=np.nan)
    return sliding_window_view(padded, size)[: len(values)]


def _median(rows: Floats) -> Floats:
    """Of each row's known values; NaN if it has none."""
    ordered, counts, each = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    return (ordered[each, np.maximum(counts - 1, 0) // 2] + ordered[each, counts // 2]) / 2
