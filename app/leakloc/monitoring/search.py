"""The one further cause, if any, that the remembered blocks call for most."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from leakloc.arrays import Floats
from leakloc.locating import noise
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.fit import Fit, Scan
from leakloc.monitoring.unknowns import Unknowns

EVIDENCE = 45.0  # chi-square: noise alone reaches it once in 1e11 trials, and a year holds some 1e6
CLARITY = 80.0  # and this much before the user hears of it
STEP_AGES, RAMP_AGES = (1, 3), (2, 4, 7, 12, 19)  # in blocks
RIVAL_COST = 4.0  # a leak is likelier than the rest: they must explain this much more
RAMP_COST = 1.0  # a step is the simpler account
LEAST_SHIFT = 2.0  # times a sensor's own noise: less is not worth a word

Cause = Literal["pipe", "sensor", "supply"]


@dataclass(frozen=True)
class Finding:
    cause: Cause
    index: int
    size: float  # in the latest block: L/s for a pipe, and m or L/s for a sensor or a supply
    evidence: float
    onset: float
    course: Floats  # per block, 1 in the latest
    sudden: bool
    pipes: Scan
    precision: Floats  # of the outflows


class Search:
    def __init__(self, unknowns: Unknowns, sensor_variance: Floats, least_lps: float) -> None:
        self._unknowns, self._least_shift, self._least_lps = unknowns, LEAST_SHIFT * np.sqrt(sensor_variance), least_lps

    def __call__(self, fit: Fit, blocks: list[Block], sudden: bool, leaks_only: bool) -> Finding | None:
        """With `sudden`, only a step at the start of the latest block is tried."""
        ramp_ages = [] if sudden else sorted({min(age, len(blocks) - 1) for age in RAMP_AGES})
        trials = [(age, True) for age in STEP_AGES[: 1 if sudden else None] if age < len(blocks)]
        trials += [(age, False) for age in ramp_ages if age > 1]
        best, best_worth = None, EVIDENCE
        # Neighbouring onsets fit nearly alike, so the second half is tried only if the first comes close.
        promise = 0.0
        for number, (age, step) in enumerate(trials[::2] + trials[1::2]):
            if 2 * number >= len(trials) and promise < EVIDENCE / 2:
                break
            finding, worth = self._best_cause(fit, blocks[-age].start, step, leaks_only)
            promise = max(promise, worth)
            if finding and worth > best_worth:
                best, best_worth = finding, worth
        return best

    def _best_cause(self, fit: Fit, onset: float, step: bool, leaks_only: bool) -> tuple[Finding | None, float]:
        """There is no finding if the best cause is too small to matter, even where a poorer one would be large."""
        unknowns, times = self._unknowns, fit.times
        course = (times >= onset) * 1.0 if step else np.maximum(times - onset, 0.0) / (times[-1] - onset)
        question = fit.ask(course, unknowns.offsets.stop)
        pipes = question.along(unknowns.pipe_directions, unknowns.outflows)
        rivals: list[tuple[Cause, Scan, Floats | float, Floats | float]] = [
            ("pipe", pipes, 1.0, self._least_lps),
            ("sensor", question.singly(unknowns.offsets), unknowns.offset_sd, self._least_shift),
            ("supply", question.singly(unknowns.supplies), noise.SUPPLY_ERROR_M, noise.SUPPLY_NOISE_M),
        ]
        worths = [scan.evidence.max(initial=0.0) - RIVAL_COST * (cause != "pipe") for cause, scan, *_ in rivals]
        winner = 0 if leaks_only else int(np.argmax(worths))
        cause, scan, unit, least = rivals[winner]
        index, sizes = int(scan.evidence.argmax()), scan.size * unit
        if not (np.abs(sizes) > least)[index]:
            return None, 0.0
        size, evidence = float(sizes[index]), float(scan.evidence[index])
        precision = question.precision[unknowns.outflows, unknowns.outflows]
        finding = Finding(cause, index, size, evidence, onset, course, step, pipes, precision)
        return finding, float(worths[winner]) - RAMP_COST * (not step)
