"""Sensors that cannot be believed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating import noise
from leakloc.locating.frame import Frame
from leakloc.locating.ranking import Ranking
from leakloc.locating.site import UNIT_RUNG, Site
from leakloc.readings.plausibility import unit_hint

DEAD_BELOW_M = 3.0  # a zero is no pressure at a place where the model expects more than this
STUCK_ROWS = 6
NEAR_LADDER = 0.03
FAULT_PRIOR = 0.02  # that some sensor of a snapshot is wild
FAULT_SIZE_M, FAULT_SHARE = 1.0, 0.1  # the scale of a wild error: of a head, and of a flow
WILD = 4.0  # standard deviations from what the other sensors imply
EXACT_WILD = 100.0
OWN_SHARE = 0.3


def _usual(site: Site) -> Floats:
    return site.ladder(site.regimes[0])[UNIT_RUNG + 1]


def dead_readings(site: Site, values: Floats) -> Flags:
    """Exact zeros from pressure and head sensors, as a transmitter without power gives, and absurd magnitudes."""
    return ((values == 0) & site.pressurised & (_usual(site) > DEAD_BELOW_M)) | (np.abs(values) > 1e7)


def stuck_readings(site: Site, values: Floats) -> Flags:
    """Runs in which a sensor repeats one value while the demand, as most others show it, moves enough to tell."""
    stuck = np.zeros(values.shape, bool)
    if len(values) < STUCK_ROWS or site.exact:
        return stuck
    repeats = values[1:] == values[:-1]
    ladder = site.ladder(site.regimes[0])
    slope, least = np.abs(ladder[UNIT_RUNG + 8] - ladder[UNIT_RUNG - 8]), 5 * np.sqrt(noise.declared_variance(site))
    for sensor in np.flatnonzero(repeats.sum(axis=0) >= STUCK_ROWS - 1).tolist():
        column, others = values[:, sensor], slope > least
        others[sensor] = False
        steps = np.diff(np.unique(column[np.isfinite(column)]))
        enough = max(least[sensor], 3 * steps.min() if len(steps) > 2 else 0.0)  # a coarse sensor rests for long
        edges = np.flatnonzero(np.diff(repeats[:, sensor], prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges[edges[:, 1] - edges[:, 0] >= STUCK_ROWS - 1].tolist():
            run = values[first : last + 1, others]
            swings = (np.fmax.reduce(run) - np.fmin.reduce(run)) / slope[others]
            idle = site.gauges.is_flow[sensor] and column[first] == 0  # a pump that is off, or a shut inlet
            if not idle and len(swings := swings[np.isfinite(swings)]):
                stuck[first : last + 1, sensor] = slope[sensor] * np.median(swings) > enough
    return stuck


def wrong_units(site: Site, values: Floats) -> str | None:
    """A message if the rows as a whole look like another unit, or like heads given as pressures."""
    sample = values[:: max(1, len(values) // 100)]
    read, row = np.isfinite(sample).any(axis=0), np.full(len(site.sensors), np.nan)
    row[read] = np.nanmedian(sample[:, read], axis=0)
    row[site.rung(site.regimes[0], UNIT_RUNG).blind] = np.nan
    elevations_m = np.zeros(len(site.sensors))
    elevations_m[site.gauges.on_nodes] = site.network.elevation_m[site.gauges.nodes]
    ladder = site.ladder(site.regimes[0])
    # Another demand level alone can move all pressures as far as another unit would, so compare at the nearest.
    heads, expected = site.pressurised & np.isfinite(row), _usual(site)
    if heads.any():
        misfits = np.median(np.abs(ladder - row)[:, heads], axis=1)
        if misfits.min() < NEAR_LADDER * np.median(np.abs(row[heads])):
            expected = np.where(site.gauges.is_flow, expected, ladder[misfits.argmin()])
    return unit_hint(row, expected, site.sensors, elevations_m)


@dataclass(frozen=True)
class Faults:
    """For each row."""

    suspects: Ints  # the sensor to set aside, or -1
    likeliest: Ints  # the sensor whose fault, without a leak, fits best
    misfit: Floats  # the chi-square that this leaves
    evidence: Floats  # and its log evidence


def wild_sensors(site: Site, frame: Frame, whitened: Floats, ranking: Ranking) -> Faults:
    """Weigh "one sensor is wrong", alone and beside the best leak, against the explanations without a fault."""
    ranker, rows, gains = frame.ranker, np.arange(len(whitened)), np.maximum(frame.fault_gains, 1e-30)
    sizes = np.where(site.gauges.is_flow, FAULT_SHARE * np.abs(frame.expected) + 0.1, FAULT_SIZE_M) * gains

    slight = WILD * np.sqrt(noise.declared_variance(site)) * gains

    def best_fault(residual: Floats, excused: Floats | float = 0.0) -> tuple[Ints, Floats, Floats]:
        scores = np.abs(residual @ frame.fault_directions.T)
        scores = np.maximum(scores - excused, 0.0) * (scores > slight)
        sensor = scores.argmax(axis=1)
        score, size = scores[rows, sensor], np.maximum(sizes[sensor], 3.0)
        cauchy = np.sqrt(2 / np.pi) / (size + score**2 / size)
        squares = (residual**2).sum(axis=1)
        gain = ranker.log_likelihood(squares - score**2) - ranker.log_likelihood(squares)
        return sensor, score, gain + np.log(cauchy * FAULT_PRIOR / len(sizes))

    wild = EXACT_WILD if site.exact else WILD
    squares = (whitened**2).sum(axis=1)
    sound = ranker.log_likelihood(squares)
    alone, alone_score, alone_gain = best_fault(whitened)
    # The sensor nearest a leak shows most of its signature's error, and is the last that should be dropped.
    unit = 1 / np.sqrt(ranking.inflation)[:, None]
    signal = whitened - ranking.leftover
    excused = OWN_SHARE * np.abs(signal @ frame.fault_directions.T)
    excused += ranker.error * np.linalg.norm(signal, axis=1, keepdims=True)
    beside, beside_score, beside_gain = best_fault(ranking.leftover * unit, excused * unit)
    alone_evidence = np.where(alone_score > wild, sound + alone_gain, -np.inf)
    beside_evidence = np.where(beside_score > wild, ranking.leak_evidence + beside_gain, -np.inf)
    sensor = np.where(alone_evidence >= beside_evidence, alone, beside)
    faulty = np.maximum(alone_evidence, beside_evidence) > np.logaddexp(sound, ranking.leak_evidence)
    return Faults(np.where(faulty, sensor, -1), alone, squares - alone_score**2, sound + alone_gain)
