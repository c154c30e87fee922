"""Which meters enclose a network's consumers, and so give its net inflow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.readings.records import Sensor


class Enclosure(NamedTuple):
    meters: dict[str, int]  # by tag: 1 if a positive reading enters, and -1 if it leaves
    inside: Flags  # per node


def enclosure(network: Network, sensors: Sequence[Sensor]) -> Enclosure:
    """It has no meters, and all nodes, if water reaches most consumers unmeasured, as from a tank.

    A lone demand beyond a meter is an export or a metered user, and so lies outside.
    """
    links = {network.link_index[sensor.element]: sensor.tag for sensor in reversed(sensors) if sensor.kind == "flow"}
    zones = PipeGraph(network, ~np.isin(np.arange(len(network.link_ids)), list(links))).parts()
    demand_lps = network.mean_demand_lps
    has_consumers = np.bincount(zones, demand_lps > 0) > 1
    enclosed = has_consumers.copy()
    enclosed[zones[np.r_[network.sources, np.flatnonzero(demand_lps < 0)]]] = False
    if demand_lps[enclosed[zones]].sum() <= demand_lps[has_consumers[zones]].clip(min=0).sum() / 2:
        return Enclosure({}, np.ones(len(zones), bool))
    signs = {tag: int(np.diff(enclosed[zones[network.link_nodes[link]]] * 1)[0]) for link, tag in sorted(links.items())}
    return Enclosure({tag: sign for tag, sign in signs.items() if sign}, enclosed[zones])
