"""Readings that cannot be believed, whatever the network is doing."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.rows import Rows
from leakloc.inference.model.grouping import equal_rows
from leakloc.inference.model.site import Site
from leakloc.readings import Readings
from leakloc.readings.plausibility import unit_hint

ABSURD = 1e7  # m or L/s
VACUUM_M = -10.4
PRESSURISED_M = 3.0  # where the model has more than this, a zero is no pressure that was measured
OPEN_AIR_M = 1.0  # what a logger may read off its tapping
IDLE_SHARE = 0.1  # of mean demand: so many consumers never all draw nothing
NIGHT_SHARE = 0.25  # of their mean use: a well that gives more may feed them alone at night
STUCK_ROWS = 6  # equal readings by chance are rarer than this
SPIKE = 7.0  # robust standard deviations
FEWEST_ROWS = 10  # from which a spike can be told
MAD_TO_SD = 1.48


def dead_readings(site: Site, values: Floats) -> Flags:
    """Impossible values, and the zeros that a sensor gives when it has no power, no signal or no water."""
    loggers = site.gauges.is_logger & (site.usual.values > PRESSURISED_M)
    impossible = (np.abs(values) > ABSURD) | ((values < VACUUM_M) & loggers)
    return impossible | _dead_loggers(site, np.where(loggers, values, np.nan)) | _dead_meters(site, values)


def _dead_loggers(site: Site, values: Floats) -> Flags:
    """Exact zeros, and about zero from a few loggers while the others have pressure.

    Where the model's own controls turn a supply off, its loggers are believed if most of them show that.
    """
    low, read = np.abs(values) < OPEN_AIR_M, np.isfinite(values)
    if not low.any():
        return low
    few = 2 * low.sum(axis=1, keepdims=True) <= read.sum(axis=1, keepdims=True)
    dead = (values == 0) | (low & few & (site.usual.values > settings.MISFILED_M))
    for regime in site.regimes:
        dry = site.as_drawn.point(regime, site.space.mean).blind & read
        dead &= ~(dry & (2 * (low & dry).sum(axis=1) >= dry.sum(axis=1))[:, None])
    return dead


def _dead_meters(site: Site, values: Floats) -> Flags:
    """Meters at exactly zero on all the ways to some consumers, unless the loggers among those have no pressure."""
    network, gauges, space = site.network, site.gauges, site.space
    zeros, dead = (values == 0) & gauges.is_flow & ~space.measured_by.any(axis=0), np.zeros(values.shape, bool)
    zeros[:, gauges.on_tanks] = False
    for rows in equal_rows(zeros) if zeros.any() else ():
        idle = zeros[rows[0], gauges.on_links]
        cut_off = ~PipeGraph(network, ~np.isin(np.arange(len(network.link_ids)), gauges.links[idle])).supplied()
        drawn_lps = (space.mean[space.groups] @ space.shares)[cut_off[network.junctions]]
        used_lps, wells_lps = drawn_lps.clip(min=0).sum(), -drawn_lps.clip(max=0).sum()
        if used_lps > max(IDLE_SHARE * space.mean_demand_lps, wells_lps / NIGHT_SHARE):
            behind = values[np.ix_(rows, gauges.on_nodes[cut_off[gauges.nodes]])]
            drained = (behind < OPEN_AIR_M).sum(axis=1) > (behind >= OPEN_AIR_M).sum(axis=1)
            feeding = idle & cut_off[network.link_nodes[gauges.links]].any(axis=1)
            dead[np.ix_(rows[~drained], gauges.on_links[feeding & ~_shut_at_times(site)])] = True
    return dead


def _shut_at_times(site: Site) -> Flags:
    """For each meter on a link: whether the model's own controls leave it without flow in some regime."""
    points = [site.as_drawn.point(regime, site.space.mean) for regime in site.regimes]
    return np.any([point.idle | point.blind for point in points], axis=0)[site.gauges.on_links]


def stuck_readings(site: Site, readings: Readings) -> Flags:
    """Runs in which a sensor repeats one value while the demand moves enough to tell, or in which all do."""
    values, stuck = readings.values, np.zeros(readings.values.shape, bool)
    if len(values) < STUCK_ROWS or site.exact:
        return stuck
    repeats, slope, least = values[1:] == values[:-1], np.abs(site.usual.to_state[0]), 5 * site.sensor_noise
    for sensor in np.flatnonzero(repeats.sum(axis=0) >= STUCK_ROWS - 1).tolist():
        column, others = values[:, sensor], slope > least
        others[sensor] = False
        steps = np.diff(np.unique(column[np.isfinite(column)]))
        enough = max(least[sensor], 3 * steps.min() if len(steps) > 2 else 0.0)  # a coarse sensor rests for long
        for first, last in _runs(repeats[:, sensor]):
            run = values[first : last + 1, others]
            swings = (np.fmax.reduce(run) - np.fmin.reduce(run)) / slope[others]
            idle = site.gauges.is_flow[sensor] and column[first] == 0  # a pump that is off, or a shut inlet
            if not idle and len(swings := swings[np.isfinite(swings)]):
                stuck[first : last + 1, sensor] = slope[sensor] * np.median(swings) > enough
    return stuck | (frozen_rows(readings)[:, None] & np.isfinite(values))


def frozen_rows(readings: Readings) -> Flags:
    """Those of a run in which several sensors all repeat their values for hours, as when a link to them is down."""
    values, frozen = readings.values, np.zeros(len(readings.values), bool)
    if readings.times is None:
        return frozen
    same = values[1:] == values[:-1]
    repeats = (same | np.isnan(values[1:])).all(axis=1) & ((same & (values[1:] != 0)).sum(axis=1) > 1)
    for first, last in _runs(repeats):
        hours = (readings.times[last] - readings.times[first]) / np.timedelta64(1, "h")
        frozen[first : last + 1] = hours >= settings.SPELL_HOURS
    return frozen


def _runs(repeats: Flags) -> list[list[int]]:
    """The first and the last row of each long run. `repeats` says which rows the next one repeats."""
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= STUCK_ROWS - 1].tolist()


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
