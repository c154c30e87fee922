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
RAMP_COST = 1.0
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


def search(
    fit: Fit,
    unknowns: Unknowns,
    blocks: list[Block],
    sensor_sd: Floats,
    least_lps: float,
    sudden: bool,
    leaks_only: bool,
) -> Finding | None:
    """With `sudden`, only a step at the start of the latest block is tried."""
    times, best, best_worth = fit.times, None, EVIDENCE
    trials = [(age, True) for age in (STEP_AGES[:1] if sudden else STEP_AGES) if age < len(blocks)]
    trials += [
        (age, False) for age in sorted({min(age, len(blocks) - 1) for age in RAMP_AGES}) if age > 1 and not sudden
    ]
    for age, step in trials:
        onset = blocks[-age].start
        course = (times >= onset) * 1.0 if step else np.maximum(times - onset, 0.0) / (times[-1] - onset)
        question = fit.ask(course, unknowns.offsets.stop)
        pipes = question.along(unknowns.pipe_directions, unknowns.outflows)
        precision = question.precision[unknowns.outflows, unknowns.outflows]
        rivals: list[tuple[Cause, Scan, Floats | float, Floats | float]] = [
            ("pipe", pipes, 1.0, least_lps),
            ("sensor", question.singly(unknowns.offsets), unknowns.offset_sd, LEAST_SHIFT * sensor_sd),
            ("supply", question.singly(unknowns.supplies), noise.SUPPLY_ERROR_M, noise.SUPPLY_NOISE_M),
        ]
        found, worth = None, 0.0
        for cause, scan, unit, least in rivals[:1] if leaks_only else rivals:
            if len(scan.score):
                index, sizes = int(scan.evidence.argmax()), scan.size * unit
                evidence = float(scan.evidence[index])
                handicap = (cause != "pipe") * RIVAL_COST
                if evidence - handicap > worth:
                    large, worth = (np.abs(sizes) > least)[index], evidence - handicap
                    finding = Finding(
                        cause, index, float(sizes[index]), evidence, onset, course, step, pipes, precision
                    )
                    found = finding if large else None
        if found and worth - RAMP_COST * (not step) > best_worth:
            best, best_worth = found, worth - RAMP_COST * (not step)
    return best
