"""The smallest leak that one reading reveals, on each pipe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.settings import BEYOND_RANGE, PLAIN
from leakloc.locating.frame import Frame
from leakloc.progress import Progress, silent, steps
from leakloc.readings import Readings
from leakloc.results.result import Result

POWER = 0.9  # the share of readings in which such a leak is reported
STRENGTHS = np.geomspace(2.0, 30.0, 20)  # standard deviations, among which the threshold is sought


def smallest_leaks(
    locate: Callable[[Readings], list[Result]],
    frame: Frame,
    can_leak: Flags,
    quiet: Readings,
    rng: np.random.Generator,
    progress: Progress = silent,
) -> Floats:
    """In L/s, for the middle of each pipe; NaN where even the largest leak that the model recognises is too faint.

    Each leak-free row gets the signature of some pipe, which is scaled until `locate` just reports it. That tells how
    far above the noise a signature must stand, and each pipe's own signature turns this strength into a flow.
    """
    shape = frame.ranker.shape
    flows = np.geomspace(1e-4, BEYOND_RANGE, 80) * shape.leak_lps[1]
    weights = shape.weights(np.full(len(flows), 0.5), flows)
    squares = ((weights @ frame.ranker.gram) * weights).sum(axis=2)
    log_strength = np.log(np.maximum.accumulate(np.maximum(squares, 1e-30), axis=1)) / 2

    def flow_at(pipe: int, wanted: float, beyond: float) -> float:
        return float(np.exp(np.interp(wanted, log_strength[pipe], np.log(flows), right=np.log(beyond))))

    # Only pipes whose leaks grow plain within the trained range tell where the threshold lies.
    usable = log_strength[:, flows.searchsorted(shape.leak_lps[1])] * can_leak
    pipes = rng.choice(np.flatnonzero(usable >= min(np.log(PLAIN), usable.max())), len(quiet.values))
    # Upwards, not by halving: a leak far above the trained range may pass for a faulty sensor.
    found, rows = np.full(len(pipes), np.log(STRENGTHS[-1])), np.arange(len(pipes))
    for tried in steps(progress, "Trying small leaks", np.log(STRENGTHS).tolist()):
        flow = np.array([flow_at(pipe, tried, flows[-1]) for pipe in pipes[rows]])
        changes = np.einsum("rb,rbs->rs", shape.weights(np.full(len(flow), 0.5), flow), frame.basis[pipes[rows]])
        results = locate(replace(quiet.take(rows), values=quiet.values[rows] + changes))
        alarmed = np.array([result.verdict != "no_leak" for result in results])
        found[rows[alarmed]] = tried
        if not len(rows := rows[~alarmed]):
            break
    needed = float(np.quantile(found, POWER))
    return np.where(can_leak, [flow_at(pipe, needed, np.nan) for pipe in range(len(can_leak))], np.nan)
