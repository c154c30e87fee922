"""What changes from one row of readings to the next.

The *boundaries* are what EPANET must be given: the demand of each group of junctions in L/s, the head of each source,
and an adjustment to each pump and valve. The *state* is the demand level, followed by each boundary's departure from
what the model's own patterns give at that level.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import DAY_S, FCV, PSV, PUMP, TANK, Network
from leakloc.inference import settings
from leakloc.readings.records import Times

A_MONDAY = np.datetime64("1970-01-05")
AVERAGE_DAY = -1  # in place of the weekday on which the patterns start, 0 being Monday


class StateSpace:
    """`multipliers` are the usual values of the patterns, and `tank_levels_m` those of the tanks."""

    def __init__(self, network: Network, gauges: Gauges, multipliers: Floats, tank_levels_m: Floats) -> None:
        self.network, self._gauges, self._tank_levels_m = network, gauges, tank_levels_m
        unmetered = np.ones(len(network.link_ids), bool)
        unmetered[gauges.links] = False
        self.node_zones = PipeGraph(network, unmetered).parts()  # water passes between zones only through meters
        self.shares, self._by_pattern, consumers = self._group_demands(multipliers)
        edges = np.cumsum([0, len(self.shares), len(network.sources), len(network.regulators)]).tolist()
        self.groups, self.sources, self.regulators = map(slice, edges, edges[1:])
        self.size = edges[-1]
        self.is_consumer, self.is_transfer, self.is_tank = np.zeros((3, self.size), bool)
        self.is_consumer[self.groups], self.is_transfer[self.groups] = consumers, ~consumers
        self.is_tank[self.sources] = network.node_kinds[network.sources] == TANK
        self.is_supply = ~(self.is_consumer | self.is_transfer | self.is_tank)
        self.mean = self._of_patterns(multipliers[None])[0]
        self.mean_demand_lps = max(float(self.mean[self.is_consumer].sum()), 1e-9)

    def _group_demands(self, multipliers: Floats) -> tuple[Floats, Floats, Flags]:
        """One group per zone, pattern and sign: each junction's share, L/s per unit of pattern, and which consume.

        The others are transfers: imports, wells, and a lone junction with a timetable of its own.
        """
        base = self.network.base_demand_lps[:, self.network.junctions]
        patterns, junctions = np.nonzero(base)
        demands = base[patterns, junctions]
        alone = (np.bincount(patterns, minlength=1)[patterns] == 1) & (len(set(patterns.tolist())) < len(patterns))
        keys = np.column_stack([self.node_zones[junctions], patterns, demands < 0, alone])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        rank = np.argsort(np.argsort(-np.bincount(group, np.abs(demands)), kind="stable"))[group]
        merged = rank >= settings.MOST_GROUPS
        group = np.unique(np.where(merged, settings.MOST_GROUPS + (demands < 0), rank), return_inverse=True)[1]
        count = int(group.max(initial=-1)) + 1
        undrawn = self._metered_dead_ends(junctions)
        shares, by_pattern = (
            np.zeros((count + len(undrawn), base.shape[1])),
            np.zeros((len(base), count + len(undrawn))),
        )
        np.add.at(shares, (group, junctions), np.abs(demands * np.where(merged, multipliers[patterns], 1.0)))
        shares[count + np.arange(len(undrawn)), undrawn] = 1.0
        np.add.at(by_pattern, (patterns, group), demands)
        consumers = np.zeros(len(shares), bool)
        consumers[group] = (demands > 0) & (merged | ~alone)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300), by_pattern, consumers

    def _metered_dead_ends(self, served: Ints) -> Ints:
        """Junctions beyond a meter at which the model draws nothing. What the meter shows must leave there."""
        network = self.network
        links_at = np.bincount(network.link_nodes.ravel(), minlength=len(network.node_ids))
        ends = np.unique(network.link_nodes[self._gauges.links])
        return np.setdiff1d(ends[(links_at[ends] == 1) & (ends < len(network.junctions))], served)

    def _of_patterns(self, multipliers: Floats) -> Floats:
        heads_m = self.network.heads_at(multipliers, self._tank_levels_m)
        return np.hstack(
            [multipliers @ self._by_pattern, heads_m, np.zeros((len(heads_m), len(self.network.regulators)))]
        )

    def _at_mean_demand(self, multipliers: Floats) -> Floats:
        boundaries = self._of_patterns(multipliers)
        level = self.level_of(boundaries)[:, None]
        scaled = np.where(level > settings.LEVEL_RANGE[0], boundaries / np.maximum(level, 1e-9), self.mean)
        return np.where(self.is_consumer, scaled, boundaries)

    def nominal(self, times: Times, weekday: int) -> Floats:
        """(rows, boundaries): what the patterns give at these wall-clock times, at demand level 1."""
        since_monday = (times - A_MONDAY).astype("timedelta64[s]").astype(np.int64) - self.network.start_clock_s
        weekdays = range(7) if weekday == AVERAGE_DAY else [weekday]
        values = [self.network.multipliers_at((since_monday - day * DAY_S) % (7 * DAY_S)) for day in weekdays]
        return self._at_mean_demand(np.mean(values, axis=0))

    @cached_property
    def pattern_spread(self) -> Floats:
        """(factors, boundaries): how the patterns move the boundaries, which is noise for a row without a time."""
        period_s = max(map(len, self.network.patterns)) * self.network.pattern_step_s
        moments = np.linspace(0, period_s, 199, endpoint=False).astype(int)  # a prime, so that no hour is favoured
        departures = self._at_mean_demand(self.network.multipliers_at(moments)) - self.mean
        _, spreads, directions = np.linalg.svd(departures / np.sqrt(len(moments)), full_matrices=False)
        return (spreads[:, None] * directions)[spreads > 1e-6]

    def boundaries(self, nominal: Floats, states: Floats) -> Floats:
        return nominal * np.where(self.is_consumer, states[..., :1], 1.0) + states[..., 1:]

    def level_of(self, boundaries: Floats) -> Floats:
        """All consumption, as a multiple of the model's mean."""
        return np.asarray(boundaries @ self.is_consumer / self.mean_demand_lps)

    def at_level(self, boundaries: Floats, level: float) -> Floats:
        return boundaries * np.where(self.is_consumer, level / max(float(self.level_of(boundaries)), 1e-9), 1.0)

    @cached_property
    def units(self) -> Floats:
        """What counts as a change of 1 in each boundary: a group's mean flow, or about a metre of head."""
        units, kinds = np.ones(self.size), self.network.link_kinds[self.network.regulators]
        swing = np.hypot(self.mean, np.linalg.norm(self.pattern_spread, axis=0))
        least = np.where(self.is_transfer, 0.02 * self.mean_demand_lps, 0.0)
        units[self.groups] = np.maximum(swing, least)[self.groups]
        units[self.regulators] = np.where(kinds == PUMP, 0.01, 1.0)  # 1 % of speed is about 1 m of a usual lift
        return units

    @cached_property
    def free_spread(self) -> Floats:
        """Of each boundary that follows its sensor, or that is a tank's level."""
        spread, kinds = np.zeros(self.size), self.network.link_kinds[self.network.regulators]
        spread[self.is_supply] = settings.FREE_HEAD_M
        spread[self.regulators][kinds == PUMP] = settings.FREE_SPEED
        spread[self.is_transfer] = np.maximum(self.mean_demand_lps, 3 * self.units[self.is_transfer])
        spread[self.is_tank] = settings.FREE_TANK * np.maximum(np.ptp(self.network.tank_levels_m, axis=1), 1.0)
        return spread

    @cached_property
    def measured_by(self) -> Flags:
        """(boundaries, sensors): which sensors measure which transfer, source, valve or pump."""
        network, gauges = self.network, self._gauges
        measured = np.zeros((self.size, len(gauges)), bool)
        meter_zones = self.node_zones[network.link_nodes[gauges.links]]
        demand_zones = self.node_zones[self.shares.argmax(axis=1)] if len(self.shares) else np.empty(0, int)
        for group in np.flatnonzero(self.is_transfer).tolist():
            if np.count_nonzero(demand_zones == demand_zones[group]) == 1:
                measured[group, gauges.on_links] = (meter_zones == demand_zones[group]).any(axis=1)
        kinds, (inlets, outlets) = network.link_kinds[network.regulators], network.link_nodes[network.regulators].T
        passive = np.ones(len(network.link_ids), bool)
        passive[network.regulators] = False
        held = np.concatenate([network.sources, np.where(kinds == PSV, inlets, outlets)])  # where each sets the head
        near = PipeGraph(network, passive).from_nodes(held, settings.BESIDE_M)[:, gauges.nodes]
        measured[self.sources.start :, gauges.on_nodes] = np.isfinite(near)
        measured[self.regulators][kinds == FCV] = False
        own_meter = network.regulators[:, None] == gauges.links
        measured[self.regulators][:, gauges.on_links] = own_meter & np.isin(kinds, (PUMP, FCV))[:, None]
        return measured

    def name(self, boundary: int) -> str:
        """Of a source, a pump or a valve."""
        network = self.network
        if boundary < self.regulators.start:
            return f"source {network.node_ids[network.sources[boundary - self.sources.start]]}"
        link = network.regulators[boundary - self.regulators.start]
        return f"{'pump' if network.link_kinds[link] == PUMP else 'valve'} {network.link_ids[link]}"
