"""Sensors that cannot be believed."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating import noise
from leakloc.locating.frame import Frame
from leakloc.locating.ranking import Ranking
from leakloc.locating.site import UNIT_RUNG, Site
from leakloc.readings.plausibility import unit_hint

DEAD_BELOW_M = 3.0  # a zero is no pressure at a place where the model expects more than this
STUCK_ROWS = 6
FAULT_PRIOR = 0.02  # that some sensor of a snapshot is wild
FAULT_SIZE_M, FAULT_SHARE = 1.0, 0.1  # the scale of a wild error: of a head, and of a flow
WILD = 4.5  # standard deviations from what the other sensors imply
EXACT_WILD = 100.0
EXCUSED_SHARE = 0.3


def _usual(site: Site) -> Floats:
    return site.ladder(site.regimes[0])[UNIT_RUNG + 1]


def dead_readings(site: Site, values: Floats) -> Flags:
    """Exact zeros from pressure and head sensors, as a transmitter without power gives, and absurd magnitudes."""
    pressurised = np.array([sensor.kind in ("pressure", "head") for sensor in site.sensors])
    return ((values == 0) & pressurised & (_usual(site) > DEAD_BELOW_M)) | (np.abs(values) > 1e7)


def stuck_readings(site: Site, values: Floats) -> Flags:
    """Sensors that repeat one value in every row while the demand, as the others show it, moves enough to tell."""
    if len(values) < STUCK_ROWS or site.exact:
        return np.zeros(values.shape, bool)
    present = np.isfinite(values)
    swing = np.where(present, values, -np.inf).max(axis=0) - np.where(present, values, np.inf).min(axis=0)
    ladder = site.ladder(site.regimes[0])
    slope, sigma = np.abs(ladder[UNIT_RUNG + 8] - ladder[UNIT_RUNG - 8]), np.sqrt(noise.declared_variance(site))
    telling = (swing > 0) & (slope > 5 * sigma)
    if not telling.any():
        return np.zeros(values.shape, bool)
    should_move = slope * np.median(swing[telling] / slope[telling]) > 5 * sigma
    idle = site.gauges.is_flow & ~np.any(present & (values != 0), axis=0)  # a pump that is off, or a shut inlet
    return present & (swing == 0) & (present.sum(axis=0) >= STUCK_ROWS) & should_move & ~idle


def wrong_units(site: Site, values: Floats) -> str | None:
    """A message if the rows as a whole look like another unit, or like heads given as pressures."""
    sample = np.ma.masked_invalid(values[:: max(1, len(values) // 100)])
    elevations_m = np.zeros(len(site.sensors))
    elevations_m[site.gauges.on_nodes] = site.network.elevation_m[site.gauges.nodes]
    return unit_hint(np.ma.median(sample, axis=0).filled(np.nan), _usual(site), site.sensors, elevations_m)


def wild_sensors(site: Site, frame: Frame, whitened: Floats, ranking: Ranking) -> tuple[Ints, Floats]:
    """Weigh "one sensor is wrong", alone and beside the best leak, against the explanations without a fault.

    Returns for each row the sensor to set aside, or -1, and the log evidence of a fault without a leak.
    """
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
    sound = ranker.log_likelihood((whitened**2).sum(axis=1))
    alone, alone_score, alone_gain = best_fault(whitened)
    # The sensor nearest a leak shows most of its signature's error, and is the last that should be dropped.
    unit = 1 / np.sqrt(ranking.inflation)[:, None]
    own_signal = np.abs((whitened - ranking.leftover) @ frame.fault_directions.T)
    beside, beside_score, beside_gain = best_fault(ranking.leftover * unit, EXCUSED_SHARE * own_signal * unit)
    alone_evidence = np.where(alone_score > wild, sound + alone_gain, -np.inf)
    beside_evidence = np.where(beside_score > wild, ranking.leak_evidence + beside_gain, -np.inf)
    sensor = np.where(alone_evidence >= beside_evidence, alone, beside)
    faulty = np.maximum(alone_evidence, beside_evidence) > np.logaddexp(sound, ranking.leak_evidence)
    return np.where(faulty, sensor, -1), sound + alone_gain
