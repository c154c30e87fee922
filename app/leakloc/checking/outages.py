"""Sensors that give nothing, or the same value whatever the network does."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags
from leakloc.checking.finding import DataFault, moment
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference.learning.screening import STUCK_ROWS, dead_readings, stuck_readings
from leakloc.inference.model.site import Site
from leakloc.readings import Readings

STOPPED = 0.25  # of the rows: a logger silent for this long up to the end has stopped, and has no mere gap
IDLE_SHARE = 0.1  # of mean demand: a meter through which the model never passes less cannot be idle


def outages(site: Site, readings: Readings) -> tuple[Flags, list[DataFault]]:
    """The readings of dead sensors, and a finding for each sensor that has more than a few, or that stops."""
    values = readings.values
    zeroed = dead_readings(site, values) | ((values == 0) & _dead_meters(site, readings))
    stuck = stuck_readings(site, values) & ~zeroed
    read, dead, findings = np.isfinite(values), np.zeros(values.shape, bool), []
    for sensor, tag in enumerate(site.tags):
        silent = np.arange(len(values)) > np.flatnonzero(read[:, sensor]).max(initial=-1)
        has_stopped = readings.times is not None and STOPPED <= silent.mean() < 1
        for rows, fault in (
            (zeroed[:, sensor], "reads zero or an impossible value"),
            (stuck[:, sensor], "is stuck at one value"),
            (silent & has_stopped, "has stopped, and gives no readings"),
        ):
            if rows.sum() >= min(STUCK_ROWS, len(values)):
                dead[rows, sensor], first = True, int(rows.argmax())
                # A later single row would not show that a meter's zero, or a stuck value, is false.
                unseen = site.gauges.is_flow[sensor] or stuck[:, sensor].any()
                for_good = bool(unseen and dead[read[:, sensor], sensor].all())
                message = (
                    f"Sensor {tag} {fault} in {rows.sum():,} of {len(values):,} rows, "
                    f"first at {moment(readings, first)}. It may be dead: have it checked."
                )
                findings.append(DataFault("dead_sensor", (tag,), message, for_good, readings.format_time(first)))
    return dead, findings


def _dead_meters(site: Site, readings: Readings) -> Flags:
    """Meters at zero on a main that is the only way to its consumers, and that the model never shuts."""
    dead, network = np.zeros(len(site.sensors), bool), site.network
    for sensor, link in zip(site.gauges.on_links, site.gauges.links, strict=True):
        if (readings.values[:, sensor] == 0).any() and not site.space.measured_by[:, sensor].any():
            parts = PipeGraph(network, np.arange(len(network.link_ids)) != link).parts()
            cut_off = ~np.isin(parts[network.junctions], parts[network.sources])
            points = [site.as_drawn.point(regime, site.space.mean) for regime in site.regimes]
            least_lps = min(point.consumption_lps[cut_off].sum() for point in points)
            dead[sensor] = least_lps > IDLE_SHARE * site.space.mean_demand_lps
    return dead
