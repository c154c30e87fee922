"""A network as EPANET parsed it, in metres and litres per second."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints

JUNCTION, RESERVOIR, TANK = range(3)
CHECK_VALVE_PIPE, PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV = range(9)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and links are numbered from 0 in EPANET's order, junctions first."""

    name: str
    text: str  # the `.inp` as the engine reads it: decoded, converted, and unable to name other files
    notes: tuple[str, ...]  # what was changed to get there
    flow_units: str  # as in the file, such as "GPM"
    headloss: str  # "H-W", "D-W" or "C-M"

    node_ids: tuple[str, ...]
    node_kinds: Ints
    elevation_m: Floats
    coordinates: Floats  # (nodes, 2) in the file's map units, NaN where absent

    link_ids: tuple[str, ...]
    link_kinds: Ints
    link_nodes: Ints  # (links, 2): start, end
    length_m: Floats
    diameter_mm: Floats
    roughness: Floats  # in the file's units
    minor_loss: Floats
    initially_open: Flags
    vertices: dict[int, Floats]  # by link, each (points, 2)

    patterns: tuple[Floats, ...]  # pattern 0 is the constant 1
    pattern_step_s: int
    pattern_start_s: int
    start_clock_s: int
    base_demand_lps: Floats  # (patterns, nodes), the file's demand multiplier included
    emitter_exponent: float
    emitters: Floats  # the network's own, per node, in L/s per m^exponent
    specific_gravity: float
    tank_levels_m: Floats  # (tanks, 3): initial, minimum, maximum

    @cached_property
    def junctions(self) -> Ints:
        return np.flatnonzero(self.node_kinds == JUNCTION)

    @cached_property
    def tanks(self) -> Ints:
        return np.flatnonzero(self.node_kinds == TANK)

    @cached_property
    def pipes(self) -> Ints:
        return np.flatnonzero(self.link_kinds <= PIPE)

    @cached_property
    def pumps(self) -> Ints:
        return np.flatnonzero(self.link_kinds == PUMP)

    @cached_property
    def pipe_ids(self) -> tuple[str, ...]:
        return tuple(self.link_ids[link] for link in self.pipes)

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}
