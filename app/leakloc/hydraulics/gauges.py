"""Sensors as the hydraulics see them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from leakloc.hydraulics.network import Network

TANK_INFLOW = "inflow"  # the kind of a gauge that shows a tank's net inflow


class Gauge(Protocol):
    """What a solver needs to know of a sensor."""

    @property
    def kind(self) -> str: ...

    @property
    def element(self) -> str: ...

    @property
    def elevation_m(self) -> float | None: ...


class Gauges:
    """Sensors as arrays. A node sensor reads `(head - datum_m) * scale`; a flow sensor reads its link's flow.

    Those `on_tanks` read a tank's net inflow, and count as flows too.
    """

    def __init__(self, network: Network, sensors: Sequence[Gauge]) -> None:
        kinds = np.array([sensor.kind for sensor in sensors], dtype=str)
        self.is_flow, self.is_pressure = np.isin(kinds, ("flow", TANK_INFLOW)), kinds == "pressure"
        self.is_logger = np.isin(kinds, ("pressure", "head"))  # on a main, unlike a tank's level
        self.elements = np.array(
            [(network.link_index if s.kind == "flow" else network.node_index)[s.element] for s in sensors], dtype=int
        )
        self.on_nodes, self.on_links = np.flatnonzero(~self.is_flow), np.flatnonzero(kinds == "flow")
        self.on_tanks = np.flatnonzero(kinds == TANK_INFLOW)
        self.nodes, self.links, self.tanks = (self.elements[at] for at in (self.on_nodes, self.on_links, self.on_tanks))
        own_m = np.array([sensors[sensor].elevation_m for sensor in self.on_nodes.tolist()], np.float64)
        elevation_m = np.where(np.isnan(own_m), network.elevation_m[self.nodes], own_m)
        self.datum_m = np.where(kinds[self.on_nodes] == "head", 0.0, elevation_m)
        self.scale = np.where(self.is_pressure[self.on_nodes], network.specific_gravity, 1.0)

    def __len__(self) -> int:
        return len(self.elements)
