"""A tank as a flow meter: the change in its level says how much water it took in.

That is a mean since an earlier row, and is taken as the later row's own. So it uses no later reading.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.switches import DAY_S, TANK_MARGIN
from leakloc.hydraulics.gauges import TANK_INFLOW, Gauges
from leakloc.hydraulics.network import Network
from leakloc.inference import settings
from leakloc.inference.model.clock import Clock
from leakloc.readings import Sensor

SHORTEST_S, LONGEST_S = settings.BALANCE_SPAN_S
JITTER = 0.1  # of the interval, by which loggers' times may be off


def balance_gauges(network: Network, sensors: Sequence[Sensor]) -> list[Sensor]:
    """One for each tank whose level is read, and whose flows are not all metered. It has its level sensor's tag."""
    gauges, balances = Gauges(network, sensors), []
    for tank, curve in zip(network.tanks.tolist(), network.tank_curves, strict=True):
        links, (height_m, volume_m3) = np.flatnonzero((network.link_nodes == tank).any(axis=1)), np.ptp(curve, axis=0)
        if tank in gauges.nodes and not np.isin(links, gauges.links).all() and volume_m3 > 0:
            level = sensors[level_gauge(gauges, tank)]
            noise_m = np.sqrt(2) * (level.sigma or settings.SENSOR_NOISE)
            noise_lps = float(1000 * noise_m * volume_m3 / height_m / SHORTEST_S)
            balances.append(Sensor(level.tag, TANK_INFLOW, level.element, "L/s", noise_lps))
    return balances


def level_gauge(gauges: Gauges, tank: int) -> int:
    """The first sensor at this node."""
    return int(gauges.on_nodes[gauges.nodes == tank][0])


def tank_levels_m(network: Network, gauges: Gauges, values: Floats) -> Floats:
    """(rows, tanks): as read; NaN where they are not."""
    levels_m = np.full((len(values), len(network.tanks)), np.nan)
    for index, tank in enumerate(network.tanks.tolist()):
        if tank in gauges.nodes:
            at = int(np.argmax(gauges.nodes == tank))
            heads_m = values[:, gauges.on_nodes[at]] / gauges.scale[at] + gauges.datum_m[at]
            levels_m[:, index] = heads_m - network.elevation_m[tank]
    return levels_m


def earlier_rows(clock: Clock) -> Ints:
    """For each row, the one since which its balance is taken, or -1."""
    seconds = np.maximum.accumulate(clock.days) * DAY_S
    earlier = seconds.searchsorted(seconds - (1 - JITTER) * SHORTEST_S, "right") - 1
    span_s = (clock.days - clock.days[earlier]) * DAY_S
    return np.where(clock.timed & (span_s > SHORTEST_S / 2) & (span_s < (1 + JITTER) * LONGEST_S), earlier, -1)


def with_balances(network: Network, gauges: Gauges, values: Floats, clock: Clock) -> Floats:
    """The values with each tank's net inflow filled in. The rows are in order of time."""
    values, earlier, levels_m = values.copy(), earlier_rows(clock), tank_levels_m(network, gauges, values)
    span_s = np.where(earlier >= 0, (clock.days - clock.days[earlier]) * DAY_S, np.nan)
    for sensor, tank in zip(gauges.on_tanks, network.tanks.searchsorted(gauges.tanks), strict=True):
        _, lowest, highest = network.tank_levels_m[tank]
        # At its limits a tank shuts or overflows, which its level does not show.
        within = np.abs(levels_m[:, tank] - (lowest + highest) / 2) < (0.5 - TANK_MARGIN) * (highest - lowest)
        volume_m3 = np.where(within, np.interp(levels_m[:, tank], *network.tank_curves[tank].T), np.nan)
        values[:, sensor] = 1000 * (volume_m3 - volume_m3[earlier]) / span_s
    return values
