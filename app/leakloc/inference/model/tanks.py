"""A tank as a flow meter: the change in its level says how much water it took in.

That is a mean since an earlier row, and is taken as the later row's own. So it uses no later reading.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.switches import TANK_MARGIN
from leakloc.hydraulics.gauges import TANK_INFLOW, Gauges
from leakloc.hydraulics.network import DAY_S, Network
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
            level = sensors[gauges.on_nodes[gauges.nodes == tank][0]]
            noise_m = np.sqrt(2) * (level.sigma or settings.SENSOR_NOISE)
            noise_lps = float(1000 * noise_m * volume_m3 / height_m / SHORTEST_S)
            balances.append(Sensor(level.tag, TANK_INFLOW, level.element, "L/s", noise_lps))
    return balances


def tank_levels_m(network: Network, gauges: Gauges, values: Floats) -> Floats:
    """(rows, tanks): as read; NaN where they are not."""
    levels_m = np.full((len(values), len(network.tanks)), np.nan)
    for index, tank in enumerate(network.tanks.tolist()):
        if tank in gauges.nodes:
            at = int(np.argmax(gauges.nodes == tank))
            heads_m = values[:, gauges.on_nodes[at]] / gauges.scale[at] + gauges.datum_m[at]
            levels_m[:, index] = heads_m - network.elevation_m[tank]
    return levels_m


def tank_volumes_m3(network: Network, gauges: Gauges, values: Floats) -> Floats:
    """(rows, tanks), likewise."""
    volumes_m3 = tank_levels_m(network, gauges, values)
    for tank, curve in enumerate(network.tank_curves):
        volumes_m3[:, tank] = np.interp(volumes_m3[:, tank], *curve.T)
    return volumes_m3


def measured_inflows(
    network: Network, gauges: Gauges, values: Floats, clock: Clock, usual_lps: Floats, noise_lps: Floats
) -> Floats:
    """(rows, balances), from rows in order of time; NaN where a tank's inflow may not have been steady.

    `usual_lps` is the inflow that each row's regime gives. Where it changes, a switch was thrown at some moment.
    """
    earlier, volumes_m3, inflows_lps = _earlier_rows(clock), tank_volumes_m3(network, gauges, values), []
    span_s = np.where(earlier >= 0, (clock.days - clock.days[earlier]) * DAY_S, np.nan)
    step_s = np.diff(clock.days, prepend=clock.days[0]) * DAY_S
    for tank, usual, noise in zip(network.tanks.searchsorted(gauges.tanks), usual_lps.T, noise_lps, strict=True):
        litres = 1000 * volumes_m3[:, tank]
        least, most = 1000 * np.interp(network.tank_levels_m[tank, 1:], *network.tank_curves[tank].T)
        # Near its limits a tank may shut or overflow between two readings.
        room = np.minimum(most - litres, litres - least) - TANK_MARGIN * (most - least)
        steady = np.minimum(room, room[earlier]) > np.abs(usual) * span_s
        steady &= np.abs(usual - usual[earlier]) < settings.SLIGHT_SWITCH * noise
        steady &= ~_is_stuck(litres, np.abs(usual * step_s), noise * SHORTEST_S)
        inflows_lps.append(np.where(steady, (litres - litres[earlier]) / span_s, np.nan))
    return np.column_stack(inflows_lps)


def _is_stuck(litres: Floats, usual_litres: Floats, noise_litres: float) -> Flags:
    """Where a level has stayed exactly the same while the usual flow would have moved it clearly."""
    first = np.maximum.accumulate(np.arange(len(litres)) * (np.diff(litres, prepend=np.nan) != 0))
    return np.asarray(usual_litres.cumsum() - usual_litres.cumsum()[first] > settings.CLEAR * noise_litres)


def _earlier_rows(clock: Clock) -> Ints:
    """For each row, the one since which its balance is taken, or -1."""
    seconds = np.maximum.accumulate(clock.days) * DAY_S  # the wall clock goes back in autumn
    earlier = seconds.searchsorted(seconds - (1 - JITTER) * SHORTEST_S, "right") - 1
    span_s = (clock.days - clock.days[earlier]) * DAY_S
    return np.where(clock.timed & (span_s > SHORTEST_S / 2) & (span_s < (1 + JITTER) * LONGEST_S), earlier, -1)
