"""Readings beside what the model gives for them, before any calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.reference import MOST_DAYS, uncalibrated
from leakloc.inference.learning.rows import Rows, refit
from leakloc.inference.learning.screening import medians
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.model.state import AVERAGE_DAY
from leakloc.readings import Readings
from leakloc.readings.records import Times

OPERATING_POINTS = 3  # night, day and between: the faults sought are far larger than the error left
IN_STEP = 0.7  # the correlation from which two series are taken to show the same flow
CENTRINGS = 2  # each takes out the offsets that the last fit left


def sample_rows(readings: Readings, most: int, days: int = MOST_DAYS) -> Ints:
    """Evenly spread rows, at least hourly, of the latest days."""
    rows = np.flatnonzero(np.isfinite(readings.values).any(axis=1))
    if readings.times is None or len(rows) <= most:
        return rows[:: max(-(-len(rows) // most), 1)]
    dates = readings.times[rows].astype("datetime64[D]")
    rows = rows[dates >= np.unique(dates)[-days:][0]]
    minutes = readings.times[rows].astype("datetime64[m]").astype(np.int64)
    for step in (1, 5, 15, 30, 60):
        if len(firsts := np.sort(np.unique(minutes // step, return_index=True)[1])) <= most:
            break
    return rows[firsts[-most:]]


def pattern_levels(site: Site, times: Times | None, count: int) -> Floats:
    """The demand level that the model's patterns give for each row, on an average day."""
    if times is None:
        return np.ones(count)
    network, space = site.network, site.space
    since_s = times.astype("datetime64[s]").astype(np.int64) % 86_400 - network.start_clock_s
    multipliers = np.mean([network.multipliers_at(since_s % 86_400 + 86_400 * day) for day in range(7)], axis=0)
    served = network.junctions[space.shares[space.is_consumer[space.groups]].any(axis=0)]
    return multipliers @ np.maximum(network.base_demand_lps[:, served], 0).sum(axis=1) / space.mean_demand_lps


def by_patterns(start: Hydraulics, values: Floats, times: Times | None) -> Floats:
    """(rows, sensors): the model left to its own patterns, each row in the regime that is nearest its readings."""
    site, space, count = start.site, start.site.space, len(values)
    nominal = np.tile(space.mean, (count, 1)) if times is None else space.nominal(times, AVERAGE_DAY)
    boundaries = nominal * np.where(space.is_consumer, pattern_levels(site, times, count)[:, None], 1.0)
    points = [start.point(regime, space.mean) for regime in site.regimes]
    options = np.array([np.where(point.blind, np.nan, start.readings(point, boundaries)) for point in points])
    telling = ~site.gauges.is_flow | space.measured_by.any(axis=0)
    misfit = np.nansum(np.abs(np.nan_to_num(options) - values)[..., telling], axis=2)
    return options[misfit.argmin(axis=0), np.arange(count)]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The model in each row's fitted state. Loggers take part by their changes alone, so no offset bends the states."""

    baseline: Baseline
    rows: Rows
    measured: Floats  # (rows, sensors), also of the sensors that took no part
    modelled: Floats

    @classmethod
    def fit(cls, start: Hydraulics, values: Floats, times: Times | None, used: Flags) -> Comparison:
        site, space = start.site, start.site.space
        baseline = uncalibrated(start, space.is_transfer & space.measured_by.any(axis=1))
        loggers = site.gauges.is_logger
        offsets = np.nan_to_num(medians(values - by_patterns(start, values, times))) * loggers
        rows = estimate(baseline, np.where(used, values - offsets, np.nan), times, Clusters(OPERATING_POINTS))
        for _ in range(CENTRINGS):
            left = np.nan_to_num(medians(np.where(rows.present, rows.residual, np.nan))) * loggers
            rows = refit(baseline, replace(rows, values=rows.values - left))
        return cls(baseline, rows, values, rows.modelled(baseline))

    @property
    def site(self) -> Site:
        return self.baseline.site

    @property
    def clock(self) -> Clock:
        return self.rows.clock

    @property
    def levels(self) -> Floats:
        return self.site.space.level_of(self.rows.boundaries(self.site))


def correlation(first: Floats, second: Floats) -> float:
    """Over the rows that have both; 0 if either does not vary."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3:
        return 0.0
    first, second = first[both] - first[both].mean(), second[both] - second[both].mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))
