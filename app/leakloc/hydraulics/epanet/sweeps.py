"""Leaks of many sizes at many places. Each function here is one task for `leakloc.workers`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.gauges import Gauge
from leakloc.hydraulics.network import Network

PAPER_SPACING_M = 4.0
PAPER_EMITTERS = (0.0005, 0.01)
PAPER_SIZES = 20  # which makes the paper's steps of 0.0005


@dataclass(frozen=True)
class Tally:
    """What became of a sweep's scenarios. Only the solved ones are learned from."""

    solved: int = 0
    not_converged: int = 0
    negative_pressure: int = 0

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.solved + other.solved,
            self.not_converged + other.not_converged,
            self.negative_pressure + other.negative_pressure,
        )

    def __str__(self) -> str:
        return (
            f"{self.solved:,} scenarios solved; left out: {self.not_converged:,} that did not converge "
            f"and {self.negative_pressure:,} with negative pressure at the leak"
        )


@dataclass(frozen=True)
class PipeSweep:
    """The usable scenarios of one pipe."""

    link: int
    position_m: Floats
    emitter: Floats
    flow_lps: Floats
    values: Floats  # (scenarios, sensors)
    tally: Tally


def solve_seconds(network: Network, sensor_count: int) -> float:
    """A rough cost of one warm solve, for planning. It is never timed, so that plans are the same on every machine."""
    return 2e-5 + 6e-7 * len(network.node_ids) + 3e-7 * sensor_count


def positions_every(length_m: float, spacing_m: float) -> Floats:
    """Leak points start half a step in, as a leak on a junction would belong to several pipes."""
    return np.arange(min(spacing_m, length_m) / 2, length_m, spacing_m)


def sweep_pipe(solver: LeakSolver, link: int, scenarios: Floats) -> PipeSweep:
    """Solve (position in m, emitter coefficient) pairs on one pipe, in the given order."""
    length = solver.network.length_m[link]
    kept, flows, values, failed, last = [], [], [], 0, None
    for row, (position, emitter) in enumerate(scenarios.tolist()):
        if position != last:
            solver.place(link, position / length)
            last = position
        if not solver.solve_emitter(emitter):
            failed += 1
        elif (flow := solver.leak_flow_lps) > 0 and solver.leak_pressure_m > 0:
            kept.append(row)
            flows.append(flow)
            values.append(solver.read())
    order = np.lexsort(scenarios[kept].T[::-1])
    position_m, emitters = scenarios[kept][order].T
    tally = Tally(len(kept), failed, len(scenarios) - len(kept) - failed)
    readings = np.array(values).reshape(len(kept), len(solver.gauges))
    return PipeSweep(link, position_m, emitters, np.array(flows)[order], readings[order], tally)


def snake(positions_m: Floats, emitters: Floats) -> Floats:
    """Every pair, ordered so that each scenario is close to the one before and starts warm."""
    sizes = np.tile(emitters, (len(positions_m), 1))
    sizes[1::2] = sizes[1::2, ::-1]
    return np.column_stack([np.repeat(positions_m, len(emitters)), sizes.ravel()])


def sweep_emitters(
    network: Network, sensors: Sequence[Gauge], links: Ints, positions_m: Sequence[Floats], emitters: Floats
) -> list[PipeSweep]:
    """Every emitter at every given position of each pipe, in the file's state at time zero."""
    with closing(LeakSolver(network, sensors)) as solver:
        pipes = zip(links.tolist(), positions_m, strict=True)
        return [sweep_pipe(solver, link, snake(positions, emitters)) for link, positions in pipes]


def sweep_outflows(
    network: Network,
    sensors: Sequence[Gauge],
    accuracy: float,
    states: Sequence[State],
    flows_lps: Floats,
    junctions: Ints,
    links: Ints,
) -> tuple[Floats, Tally]:
    """The change of each reading per L/s lost, at the junctions and then at the middle of the pipes.

    `flows_lps` ascend. Returns (states, points, flows, sensors), with NaN for scenarios that failed.
    """
    changes = np.full((len(states), len(junctions) + len(links), len(flows_lps), len(sensors)), np.nan, np.float32)
    converged = np.zeros(changes.shape[:3], bool)
    with closing(Solver(network, sensors, accuracy)) as solver:
        sound = [solver.simulate(state) for state in states]
        for index, state in enumerate(states):
            solver.set_state(state)
            changes[index, : len(junctions)], converged[index, : len(junctions)] = solve_outflows(
                solver, sound[index], flows_lps, junctions
            )
    if len(links):
        with closing(LeakSolver(network, sensors, accuracy)) as split:
            for point, link in enumerate(links.tolist(), len(junctions)):
                split.place(link, 0.5)
                for index, state in enumerate(states):
                    split.set_state(state)
                    for size, (solved, values) in enumerate(leak_readings(split, flows_lps)):
                        converged[index, point, size] = solved
                        changes[index, point, size] = (values - sound[index]) / flows_lps[size]
    usable = int(np.isfinite(changes[..., 0]).sum())
    return changes, Tally(usable, int((~converged).sum()), int(converged.sum()) - usable)


def solve_outflows(solver: Solver, sound: Floats, flows_lps: Floats, junctions: Ints) -> tuple[Floats, Flags]:
    """In the solver's state, whose readings are `sound`: their change per L/s lost, and which solves converged.

    The changes have the shape (junctions, flows, sensors), with NaN for scenarios that failed.
    """
    changes = np.full((len(junctions), len(flows_lps), len(sound)), np.nan)
    converged = np.zeros(changes.shape[:2], bool)
    for point, junction in enumerate(junctions.tolist()):
        for size, flow in enumerate(flows_lps.tolist()):
            solver.set_outflow(junction, flow)
            converged[point, size] = solver.solve()
            if not converged[point, size]:
                continue
            if solver.pressure_m(junction) <= 0:
                converged[point, size:] = True  # a larger leak would find no pressure either
                break
            changes[point, size] = (solver.read() - sound) / flow
    solver.set_outflow(None)
    return changes, converged


def leak_readings(solver: LeakSolver, flows_lps: Floats) -> Iterator[tuple[bool, Floats]]:
    """For each flow at the solver's leak: whether it converged, and the readings, NaN if they cannot be used."""
    for flow in flows_lps.tolist():
        solved = solver.solve_flow(flow)
        yield solved, solver.read() if solved and solver.leak_pressure_m > 0 else np.full(len(solver.gauges), np.nan)
