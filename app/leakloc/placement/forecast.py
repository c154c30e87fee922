"""The search length to expect with the first so many loggers, by the posterior that `locate` uses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import Network
from leakloc.inference import settings
from leakloc.inference.area import search_area
from leakloc.inference.posterior import LeakShape, Ranker
from leakloc.placement.confusion import TrialLeaks
from leakloc.placement.search import SiteChooser
from leakloc.progress import Progress

MOST_LEAKS, FEWEST_LEAKS, MOST_PAIRS = 400, 50, 150_000  # pairs of a leak and a pipe
MOST_POINTS = 13


class Forecast(NamedTuple):
    loggers: int  # new ones
    search_length_m: float  # the mean length of the 90 % search area


def forecast(
    search: SiteChooser,
    chosen: Sequence[int],
    prior: Floats,
    leak_lps: tuple[float, float],
    network: Network,
    progress: Progress,
) -> list[Forecast]:
    """Every point has the same leaks and the same noise, so that differences between points are real."""
    sensors, shape = [*search.installed, *chosen], LeakShape(leak_lps, np.ones(1))
    basis = (search.evidence.signatures[..., sensors] @ search.evidence.whitening(sensors))[..., search.counted :]
    leaks = TrialLeaks.spread(prior, leak_lps, int(np.clip(MOST_PAIRS // len(prior), FEWEST_LEAKS, MOST_LEAKS)))
    signals = np.einsum("lb,lbs->ls", shape.weights(leaks.fraction, leaks.flow_lps), basis[leaks.pipes])
    noise = np.random.default_rng(0).standard_normal(signals.T.shape).T
    counts, points = np.unique(np.linspace(0, len(chosen), MOST_POINTS).round().astype(int)).tolist(), []
    for done, count in enumerate(counts):
        progress("Forecasting the search length", done, len(counts))
        probability = prior[None]
        if readings := basis.shape[2] - len(chosen) + count:
            no_further_error = np.zeros((readings, readings))  # the evidence's covariance holds it
            ranker = Ranker(shape, basis[..., :readings].copy(), prior, no_further_error, settings.WINDOW_DEGREES)
            probability = ranker.rank((signals + noise)[:, :readings], top=1).probability
        points.append(
            Forecast(count, round(float(np.mean([search_area(network, p).length_m for p in probability])), 1))
        )
    return points
