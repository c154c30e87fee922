"""Readings that cannot be believed, whatever the network is doing."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.rows import Rows
from leakloc.inference.model.site import Site
from leakloc.readings.plausibility import unit_hint

ABSURD = 1e7  # m or L/s
VACUUM_M = -10.4
PRESSURISED_M = 3.0  # where the model has more than this, a zero is no pressure that was measured
STUCK_ROWS = 6  # equal readings by chance are rarer than this
SPIKE = 7.0  # robust standard deviations
FEWEST_ROWS = 10  # from which a spike can be told
MAD_TO_SD = 1.48


def dead_readings(site: Site, values: Floats) -> Flags:
    """Exact zeros from a logger, as one without power gives, and impossible values.

    Where the model's own controls turn the supply off, a row in which most loggers read zero is believed.
    """
    supplied = ~site.gauges.is_flow & (site.usual.values > PRESSURISED_M)
    supplied &= np.array([sensor.kind != "level" for sensor in site.sensors])
    zeros = (values == 0) & supplied
    if zeros.any() and any(
        site.as_drawn.point(regime, site.space.mean).blind[supplied].any() for regime in site.regimes
    ):
        zeros &= (zeros.sum(axis=1) < (np.isfinite(values) & supplied).sum(axis=1) / 2)[:, None]
    return zeros | (np.abs(values) > ABSURD) | ((values < VACUUM_M) & supplied)


def stuck_readings(site: Site, values: Floats) -> Flags:
    """Runs in which a sensor repeats one value while the demand, as most others show it, moves enough to tell."""
    stuck = np.zeros(values.shape, bool)
    if len(values) < STUCK_ROWS or site.exact:
        return stuck
    repeats, slope, least = values[1:] == values[:-1], np.abs(site.usual.to_state[0]), 5 * site.sensor_noise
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


def deletion_scores(baseline: Baseline, rows: Rows) -> Floats:
    """(rows, sensors): how far each reading lies from what the others of its row imply, in standard deviations."""
    scores = np.zeros(rows.values.shape)
    for members, point in rows.alike(baseline):
        _, whitening = baseline.gain(point, rows.present[members[0]], rows.clock.timed)
        pull = rows.innovations(point, members) @ whitening @ whitening.T
        scores[members] = pull / (np.linalg.norm(whitening, axis=1) + 1e-12)
    return scores


def spikes(baseline: Baseline, rows: Rows) -> Flags:
    """In each row, the one reading, if any, that lies far from the others, as that sensor does not in most rows."""
    if len(rows) < FEWEST_ROWS:
        return np.zeros(rows.values.shape, bool)
    scores = deletion_scores(baseline, rows)
    size = np.abs(scores - medians(np.where(rows.present, scores, np.nan))) * rows.present
    size[:, baseline.site.gauges.on_tanks] = 0.0  # a balance is wild only if its level is
    far = size > SPIKE * np.fmax(MAD_TO_SD * medians(np.where(rows.present, size, np.nan)), 1.0)
    return far & (size == np.fmax.reduce(size, axis=1, keepdims=True))


def medians(values: Floats) -> Floats:
    """Of each column; NaN for one that has no value."""
    read, result = np.isfinite(values).any(axis=0), np.full(values.shape[1], np.nan)
    result[read] = np.nanmedian(values[:, read], axis=0)
    return result


def wrong_units(site: Site, values: Floats) -> str | None:
    """A message if the rows as a whole look like another unit, or like heads given as pressures.

    Ask only about readings that fit badly: a retuned valve can move all pressures as far as another unit would.
    """
    row = np.where(site.usual.blind | site.levels_within_tanks(medians(values)), np.nan, medians(values))
    elevations_m = np.zeros(len(site.sensors))
    elevations_m[site.gauges.on_nodes] = site.network.elevation_m[site.gauges.nodes]
    return unit_hint(row, site.usual.values, site.sensors, elevations_m)
