"""The one further change, if any, that the remembered blocks call for most: when it began, and what it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.hypotheses import Rivals, rival_count
from leakloc.inference.settings.monitor import EVIDENCE, HABIT_DAYS, MOST_NOISE, RAMP_COST, SUDDEN_EVIDENCE
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.causes import Causes
from leakloc.monitoring.clock import GAP_DAYS
from leakloc.monitoring.fit import BlockFit, Change
from leakloc.monitoring.places import Places

STEP_AGES, RAMP_AGES = (1, 3), (4, 10, 19)  # in blocks


@dataclass(frozen=True)
class Detection:
    cause: Literal["pipe", "sensor", "supply", "demand"]
    index: int  # of the pipe, the sensor or the boundary
    size: float  # in the latest block: L/s for a pipe, and m or L/s for a sensor or a supply
    evidence: float  # chi-square
    onset: float
    course: Floats  # per block, 1 in the latest
    sudden: bool
    change: Change
    probability: Floats  # per pipe, were it a leak


class ChangeSearch:
    def __init__(self, causes: Causes, places: Places, sensor_noise: Floats, least_lps: float) -> None:
        self._causes, self._places, self._least_lps = causes, places, least_lps
        self._families, self._each = causes.families(), np.eye(causes.habits.stop)
        # A shift of less than twice a sensor's own noise, or than a valve's hunting, is not worth a word.
        hunting = np.full(len(causes.supply_boundaries), settings.VARIATIONS["supply"].row)
        self._least_shift = np.r_[
            2 * sensor_noise / causes.offset_units, hunting, np.zeros(len(self._each[causes.habits]))
        ]

    def __call__(
        self, fit: BlockFit, blocks: list[Block], sudden: bool, doubt: Floats, as_leak: bool = False
    ) -> Detection | None:
        """With `sudden`, only a step at the start of the latest block is tried. With `as_leak`, no other cause is.

        `doubt` is the covariance of the outflows that the known leaks' own errors may pass for.
        """
        times, count, trials = fit.times, len(blocks), []
        gaps = [count - at for at in range(1, count) if blocks[at].start - blocks[at - 1].end > GAP_DAYS]
        for age in [1] if sudden else sorted({*STEP_AGES, *gaps[-1:]}):
            if age < count:
                trials.append(self._try(fit, doubt, blocks[-age].start, True))
        for age in [] if sudden else sorted({min(age, count - 1) for age in RAMP_AGES} - {0, 1}):
            trials.append(self._try(fit, doubt, blocks[-age].start, False))
        if not trials or max(trial[0] for trial in trials) < (SUDDEN_EVIDENCE if sudden else EVIDENCE / 2):
            return None
        if not sudden:  # something may have changed, so its start is worth finding
            others = [age for age in range(2, count) if age < 10 or age % 3 == 0]
            trials += [self._try(fit, doubt, blocks[-age].start, step) for age in others for step in (True, False)]
        evidence, onset, step, course, change = max(trials, key=lambda trial: trial[0])
        if evidence < EVIDENCE:
            return None
        finding = self._weigh(change, onset, course, step, as_leak)
        if finding and finding.cause == "demand" and times[-1] - onset < HABIT_DAYS:
            free = Block(0, 0, 0, change.precision, change.information).without(self._causes.entries("demand", 0))
            return self._weigh(Change(free.information, free.precision), onset, course, step)
        return finding

    def _try(self, fit: BlockFit, doubt: Floats, onset: float, step: bool) -> tuple[float, float, bool, Floats, Change]:
        """First comes the most chi-square that one cause takes away, or 0 if that cause is too small to matter."""
        causes, times = self._causes, fit.times
        course = (times >= onset) * 1.0 if step else np.maximum(times - onset, 0.0) / (times[-1] - onset)
        change = fit.ask(course, causes.habits.stop).allowing(doubt)
        (flows, by_pipe), (shifts, by_rival) = (
            change.along(causes.at_pipes),
            change.along(self._each[causes.offsets.start :]),
        )
        evidence, matters = (
            np.r_[by_pipe, by_rival],
            np.r_[abs(flows) > self._least_lps, abs(shifts) > self._least_shift],
        )
        return float(evidence.max() * matters[evidence.argmax()]) - RAMP_COST * (not step), onset, step, course, change

    def _weigh(
        self, change: Change, onset: float, course: Floats, step: bool, as_leak: bool = False
    ) -> Detection | None:
        causes, site = self._causes, self._causes.site
        flows, by_pipe = change.along(causes.at_pipes)
        sign = np.sign(flows[by_pipe.argmax()])  # a repair is weighed as the leak that it ends
        (ranker, ranking), (whitening, readings) = self._places.rank(change, sign), change.whitened
        whitened = readings[None] * sign
        rivals = Rivals(site, self._families, whitening, np.zeros(rival_count(site), bool))
        weighing, sensors = rivals.weigh(ranker, whitened, ranking), len(site.sensors)
        cause: Literal["pipe", "sensor", "supply", "demand"]
        winner = int(weighing.winner[0])
        if as_leak or weighing.leak_probability[0] >= settings.LEAK_THRESHOLD:
            cause, index = "pipe", int(ranking.pipes[0, 0])
            size, evidence = float(flows[index]), clear_evidence(change, float(by_pipe.max()))
            if abs(size) < self._least_lps:
                return None
        elif winner < 0:
            return None
        elif winner == rival_count(site) - 1:
            cause, index, size, evidence = "demand", 0, 0.0, EVIDENCE
        else:
            cause, index = ("sensor", winner) if winner < sensors else ("supply", winner - sensors)
            entry = causes.entries(cause, index)[0]
            (size,), (evidence,) = (each.tolist() for each in change.along(self._each[entry][None]))
            size *= causes.offset_units[index] if cause == "sensor" else settings.FAULT_M
        finding = Detection(cause, index, size, evidence, onset, course, step, change, ranking.probability[0])
        return finding if evidence >= EVIDENCE else None


def clear_evidence(change: Change, chi_square: float) -> float:
    """The chi-square that a cause takes away, reduced where what it leaves is two deviations above the noise."""
    readings = change.whitened[1]
    left = float(readings @ readings) - chi_square * (1 + settings.LINEAR_ERROR**2)
    return chi_square / float(np.clip(left / (len(readings) + 2 * np.sqrt(2 * len(readings))), 1.0, MOST_NOISE))
