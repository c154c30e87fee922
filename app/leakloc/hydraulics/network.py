"""A network as EPANET parsed it, in metres and litres per second."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints

JUNCTION, RESERVOIR, TANK = range(3)
CHECK_VALVE_PIPE, PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV = range(9)

HOUR_S = 3600
DAY_S = 24 * HOUR_S
WEEK_S = 7 * DAY_S
LEAK_EXPONENT = 0.5  # of the pressure, in the flow through a hole; also EPANET's default for emitters
FOOT_M = 0.3048
LPS_PER_FLOW_UNIT = {  # in EPANET's order; the first five make a file's other units US customary
    "CFS": 28.316846592,
    "GPM": 3.785411784 / 60,
    "MGD": 3.785411784e6 / 86400,
    "IMGD": 4.54609e6 / 86400,
    "AFD": 1233481.83754752 / 86400,
    "LPS": 1.0,
    "LPM": 1 / 60,
    "MLD": 1e6 / 86400,
    "CMH": 1 / 3.6,
    "CMD": 1 / 86.4,
}


def metres_per_length_unit(flow_units: str) -> float:
    return FOOT_M if list(LPS_PER_FLOW_UNIT).index(flow_units) < 5 else 1.0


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
    head_patterns: Ints  # per node, the pattern that multiplies a reservoir's head
    base_demand_lps: Floats  # (patterns, nodes), the file's demand multiplier included
    emitter_exponent: float
    emitters: Floats  # the network's own, per node, in L/s per m^exponent
    specific_gravity: float
    tank_levels_m: Floats  # (tanks, 3): initial, minimum, maximum
    tank_curves: tuple[Floats, ...]  # by tank, each (points, 2): its level in m, and its volume in m3
    pressure_unit_m: float  # metres of water in one of the file's pressure units
    viscosity_m2_s: float
    curves: dict[int, Floats]  # by pump or general-purpose valve, each (points, 2): L/s, m
    pressure_driven: tuple[float, float, float] | None  # minimum and required pressure in m, and the exponent

    resistance: Floats | None = None  # per pipe: what calibration multiplies the file's head loss by

    @cached_property
    def junctions(self) -> Ints:
        return np.flatnonzero(self.node_kinds == JUNCTION)

    @cached_property
    def tanks(self) -> Ints:
        return np.flatnonzero(self.node_kinds == TANK)

    @cached_property
    def sources(self) -> Ints:
        """The reservoirs and tanks: nodes whose head is given."""
        return np.flatnonzero(self.node_kinds != JUNCTION)

    @cached_property
    def regulators(self) -> Ints:
        """The pumps and valves that have a speed or a setting to adjust."""
        return np.flatnonzero(np.isin(self.link_kinds, (PUMP, PRV, PSV, FCV)))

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

    @cached_property
    def mean_demand_lps(self) -> Floats:
        """Per node."""
        return np.array([pattern.mean() for pattern in self.patterns]) @ self.base_demand_lps

    @cached_property
    def pipe_elevations_m(self) -> Floats:
        """(links, 2): the ground at each end. A reservoir's "elevation" is its water level, so the far end's serves."""
        ground = np.where(self.node_kinds == RESERVOIR, np.nan, self.elevation_m)[self.link_nodes]
        ground = np.where(np.isnan(ground), ground[:, ::-1], ground)
        return np.where(np.isnan(ground), self.elevation_m[self.junctions].mean(), ground)

    def multipliers_at(self, elapsed_s: Ints) -> Floats:
        """(times, patterns): each pattern's value at these seconds after the model's start."""
        period = (elapsed_s + self.pattern_start_s) // self.pattern_step_s
        return np.stack([pattern[period % len(pattern)] for pattern in self.patterns], axis=-1)

    def heads_at(self, multipliers: Floats, tank_levels_m: Floats) -> Floats:
        """(..., sources): each source's head, for these values of the patterns, of shape (..., patterns)."""
        heads_m = self.elevation_m[self.sources] * multipliers[..., self.head_patterns[self.sources]]
        heads_m[..., self.node_kinds[self.sources] == TANK] += tank_levels_m
        return heads_m
