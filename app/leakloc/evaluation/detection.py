"""The smallest leak that one reading reveals, on each pipe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.settings import BEYOND_RANGE
from leakloc.locating.frame import Frame
from leakloc.locating.result import Result
from leakloc.readings import Readings

POWER = 0.9  # the share of readings in which such a leak is reported
STRENGTHS = (2.0, 30.0)  # standard deviations, between which the threshold is sought
HALVINGS = 5


def smallest_leaks(
    locate: Callable[[Readings], list[Result]], frame: Frame, can_leak: Flags, quiet: Readings, rng: np.random.Generator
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

    # Only pipes whose leaks can grow plain tell where the threshold lies.
    usable = log_strength[:, -1] * can_leak
    pipes = rng.choice(np.flatnonzero(usable >= min(np.log(10.0), usable.max())), len(quiet.values))
    missed, found = (np.full(len(pipes), np.log(bound)) for bound in STRENGTHS)
    for _ in range(HALVINGS):
        tried = (missed + found) / 2
        flow = np.array([flow_at(pipe, wanted, flows[-1]) for pipe, wanted in zip(pipes, tried, strict=True)])
        changes = np.einsum("rb,rbs->rs", shape.weights(np.full(len(flow), 0.5), flow), frame.basis[pipes])
        results = locate(replace(quiet, values=quiet.values + changes))
        alarmed = np.array([result.verdict != "no_leak" for result in results])
        missed, found = np.where(alarmed, missed, tried), np.where(alarmed, tried, found)
    needed = float(np.quantile((missed + found) / 2, POWER))
    return np.where(can_leak, [flow_at(pipe, needed, np.nan) for pipe in range(len(can_leak))], np.nan)
