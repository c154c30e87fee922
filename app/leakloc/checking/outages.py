"""Sensors that give nothing, or the same value whatever the network does."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.checking.comparison import IN_STEP, correlation
from leakloc.checking.finding import DataFault, moment
from leakloc.inference.learning.screening import STUCK_ROWS, dead_readings, frozen_rows, stuck_readings
from leakloc.inference.model.site import Site
from leakloc.readings import Readings

STOPPED = 0.25  # of the rows: a logger silent for this long up to the end has stopped, and has no mere gap


def outages(site: Site, readings: Readings) -> tuple[Flags, list[DataFault]]:
    """The readings of dead sensors, and a finding for each sensor that has more than a few, or that stops."""
    values = readings.values
    zeroed = dead_readings(site, values)
    zeroed &= ~_only_small(site, values, zeroed)
    stuck = stuck_readings(site, readings) & ~zeroed
    read, dead, findings = np.isfinite(values), np.zeros(values.shape, bool), []
    if (frozen := frozen_rows(readings)).any():
        first, dead[frozen], stuck[frozen] = int(frozen.argmax()), True, False
        message = (
            f"All readings stay the same for hours, in {frozen.sum():,} of {len(values):,} rows, first at "
            f"{moment(readings, first)}. Check the telemetry."
        )
        findings.append(DataFault("dead_sensor", (), message, time=readings.format_time(first)))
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
                # A later single row would not show that a stuck value is false, or how a meter is calibrated.
                unseen = site.gauges.is_flow[sensor] or stuck[:, sensor].any()
                for_good = bool(unseen and dead[read[:, sensor], sensor].all())
                message = (
                    f"Sensor {tag} {fault} in {rows.sum():,} of {len(values):,} rows, "
                    f"first at {moment(readings, first)}. It may be dead: have it checked."
                )
                findings.append(DataFault("dead_sensor", (tag,), message, for_good, readings.format_time(first)))
    return dead, findings


def _only_small(site: Site, values: Floats, zeroed: Flags) -> Flags:
    """Loggers that always read about zero, but rise and fall with the others, as one in MPa does."""
    small, sound = np.zeros(len(site.sensors), bool), np.flatnonzero(site.gauges.is_logger & ~zeroed.any(axis=0))
    always = site.gauges.is_logger & zeroed.any(axis=0) & (zeroed == np.isfinite(values)).all(axis=0)
    for logger in np.flatnonzero(always):
        small[logger] = any(correlation(values[:, logger], values[:, other]) > IN_STEP for other in sound)
    return small
