"""A network with its sensors, and what the model says they read when nothing leaks.

The demand level runs along a ladder of rungs. Readings are interpolated between rungs; sensitivities are those of the
nearest one. There is one ladder for each regime, that is, each way the pumps and switched valves can stand.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, FINE_ACCURACY, Gauges, Solver, State
from leakloc.hydraulics.network import PIPE, RESERVOIR, Network
from leakloc.hydraulics.sensitivity import Sensitivity, sensitivity
from leakloc.locating.cache import ArrayCache
from leakloc.readings import Sensor

Regime = tuple[float, ...]

STEP = float(np.log(1.07))  # between rungs, in log demand level
UNIT_RUNG, RUNGS = 48, 69  # so levels run from 0.04 to 3.9 times the model's mean demand
SEPARATE_PATTERNS = 3  # demand categories that get a noise level of their own; the rest share one
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))


def level_at(position: Floats | float) -> Floats:
    return np.exp((np.asarray(position) - UNIT_RUNG) * STEP)


def position_of(level: float) -> float:
    return float(np.clip(np.log(level) / STEP + UNIT_RUNG, 0, RUNGS - 1))


def along_ladder(ladder: Floats, position: Floats) -> Floats:
    """Interpolate by the cubic through the four nearest rungs."""
    below = np.minimum(position.astype(int), RUNGS - 2)
    weights = np.vander(position - below, 4) @ _CUBIC
    return (weights[:, None, :] @ ladder[below[:, None] + np.arange(4)])[:, 0]


@dataclass(frozen=True)
class Rung:
    """The network linearised at one demand level in one regime."""

    regime: Regime
    level: float
    values: Floats
    slope: Floats  # of the values, per unit of log level
    response: Sensitivity
    pattern_effects: Floats  # (patterns, sensors), per unit of each pattern's value
    pressure_m: Floats  # (pipes, 2), at each end
    can_leak: Flags  # per pipe
    blind: Flags  # per sensor: behind closed links, where EPANET's head means nothing


class Site:
    """Not for two threads at once. With `exact`, the only state is the file's own at time zero."""

    def __init__(
        self, network: Network, sensors: tuple[Sensor, ...], exact: bool, regimes: list[Regime], tank_mean_m: Floats
    ) -> None:
        self.network, self.sensors, self.exact = network, sensors, exact
        self.regimes, self.tank_mean_m = regimes, tank_mean_m
        self.gauges = Gauges(network, sensors)
        self.accuracy = FINE_ACCURACY if exact else FIELD_ACCURACY
        self.multipliers = np.array([pattern.mean() for pattern in network.patterns])
        if exact:
            self.multipliers = network.multipliers_at(np.zeros(1, int))[0]
        self.pattern_totals_lps = network.base_demand_lps.sum(axis=1)
        self.mean_demand_lps = max(float(self.multipliers @ self.pattern_totals_lps), 1e-9)
        self._ladders: ArrayCache[Floats] = ArrayCache(100)
        self._rungs: ArrayCache[Rung] = ArrayCache(300)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.network, self.sensors, self.accuracy)

    @cached_property
    def leak_solver(self) -> LeakSolver:
        return LeakSolver(self.network, self.sensors, self.accuracy)

    @cached_property
    def tags(self) -> list[str]:
        return [sensor.tag for sensor in self.sensors]

    @cached_property
    def pipe_names(self) -> NDArray[np.object_]:
        return np.array(self.network.pipe_ids, dtype=object)

    @cached_property
    def pressurised(self) -> Flags:
        return np.array([sensor.kind in ("pressure", "head") for sensor in self.sensors])

    @cached_property
    def declared_sigma(self) -> Floats:
        """NaN where the sensors file gives none."""
        return np.array([np.nan if sensor.sigma is None else max(sensor.sigma, 1e-9) for sensor in self.sensors])

    @cached_property
    def time_matters(self) -> bool:
        """Whether the time of day changes more than the demand level, which the readings tell anyway."""
        network = self.network
        in_use = np.flatnonzero(network.base_demand_lps.any(axis=1))
        varies = np.array([np.ptp(pattern) > 0 for pattern in network.patterns])
        return not self.exact and bool(
            (len(in_use) > 1 and varies[in_use].any()) or varies[network.head_patterns].any()
        )

    @cached_property
    def demand_groups(self) -> Floats:
        """(groups, nodes): mean demand in L/s, by kind of consumer, largest first."""
        demands = np.abs(self.network.base_demand_lps * self.multipliers[:, None])
        order = np.argsort(-demands.sum(axis=1), kind="stable")
        groups = np.zeros((SEPARATE_PATTERNS + 1, demands.shape[1]))
        np.add.at(groups, np.minimum(np.arange(len(order)), SEPARATE_PATTERNS), demands[order])
        return groups

    @cached_property
    def supplies(self) -> tuple[Ints, Ints]:
        """The reservoirs, and the pumps and valves: where heads are set."""
        return np.flatnonzero(self.network.node_kinds == RESERVOIR), np.flatnonzero(self.network.link_kinds > PIPE)

    def state(self, regime: Regime, level: float) -> State:
        if self.exact:
            return State()
        return State(level, tuple(self.multipliers.tolist()), regime, tuple(self.tank_mean_m.tolist()))

    def ladder(self, regime: Regime) -> Floats:
        """(RUNGS + 2, sensors): leak-free readings at each rung, and at one more beyond each end."""
        return self._ladders.get(regime, lambda: self._solve_ladder(regime))

    def restore_ladders(self, ladders: Floats) -> None:
        """Take one ladder per regime from a stored model, as solving them takes seconds on a large network."""
        for regime, ladder in zip(self.regimes, ladders, strict=True):
            self._ladders.get(regime, ladder.copy)

    def _solve_ladder(self, regime: Regime) -> Floats:
        self.solver.restart()
        levels = [1.0] if self.exact else level_at(np.arange(-1.0, RUNGS + 1)).tolist()
        values = np.array([self.solver.simulate(self.state(regime, level)) for level in levels])
        solved = np.flatnonzero(np.isfinite(values).all(axis=1))
        if not len(solved):
            raise NetworkError(
                f"{self.network.name}: the hydraulics do not converge. Run `leakloc inspect` on it, and mend the model."
            )
        return np.column_stack([np.interp(np.arange(RUNGS + 2), solved, column[solved]) for column in values.T])

    def expected(self, regime: Regime, position: Floats) -> Floats:
        """(rows, sensors): leak-free readings between rungs."""
        return along_ladder(self.ladder(regime), position)

    def rung(self, regime: Regime, index: int) -> Rung:
        return self._rungs.get((regime, index), lambda: self._linearise(regime, index))

    def _linearise(self, regime: Regime, index: int) -> Rung:
        network, ladder, level = self.network, self.ladder(regime), float(level_at(index))
        self.solver.restart()
        # A level at which EPANET fails borrows the sensitivities of the nearest that works.
        for near in np.argsort(np.abs(np.arange(RUNGS) - index), kind="stable"):
            self.solver.set_state(self.state(regime, float(level_at(near))))
            if self.solver.solve():
                break
        solution = self.solver.solution()
        response = sensitivity(network, self.gauges, solution)
        effects = level * network.base_demand_lps @ response.to_node
        for node in np.flatnonzero(network.head_patterns):
            effects[network.head_patterns[node]] += network.elevation_m[node] * response.to_node[node]
        ends = network.link_nodes[network.pipes]
        heads = solution.head_m[ends]
        heads[:, 0] = np.where(response.shut[network.pipes], heads[:, 1], heads[:, 0])
        pressure_m = (heads - network.pipe_elevations_m[network.pipes]) * network.specific_gravity
        blind = np.zeros(len(self.sensors), bool)
        blind[self.gauges.on_nodes] = response.cut_off[self.gauges.nodes]
        can_leak = (pressure_m.max(axis=1) > 0) & ~response.cut_off[ends[:, 1]]
        slope = (ladder[index + 2] - ladder[index]) / (2 * STEP)
        return Rung(regime, level, ladder[index + 1], slope, response, effects, pressure_m, can_leak, blind)
