"""Models of the bundled estate, and readings from an estate that differs from them."""

from functools import cache

import numpy as np

import leakloc
from leakloc.bundled import bundled_file
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import State
from leakloc.readings import read_sensors
from leakloc.readings.units import to_si

ESTATE, SENSORS = bundled_file("estate.inp"), bundled_file("estate-sensors.csv")
LEAK_LPS = (0.2, 1.5)


class Field:
    """The network as it really is: other bores, roughness and demands, and sensors with offsets and noise."""

    def __init__(self, network=ESTATE, sensors=SENSORS, seed=0, demand_noise=0.1, error=0.1):
        self.network, self.rng, self.demand_noise = load_network(network), np.random.default_rng(seed), demand_noise
        self.sensors = read_sensors(sensors, self.network)
        self.solver, truth = LeakSolver(self.network, self.sensors), np.random.default_rng(99)
        pipes = len(self.network.pipes)
        self.solver.scale_pipes(1 + 0.3 * error * truth.uniform(-1, 1, pipes), 1 + error * truth.uniform(-1, 1, pipes))
        self.demands = 1 + error * truth.uniform(-1, 1, len(self.network.junctions))
        self.offsets = truth.uniform(-0.2, 0.2, len(self.sensors)) * [s.kind == "pressure" for s in self.sensors]

    def row(self, pipe=None, fraction=0.5, flow_lps=0.0, state=None):
        """One snapshot, in the sensors' own units. `state` holds the arguments of `State.scaled`."""
        solver = self.solver
        factors = self.demands * self.rng.normal(1, self.demand_noise, len(self.demands))
        level, *rest = state or (self.rng.uniform(0.6, 1.2),)
        solver.set_state(State.scaled(self.network, level * factors, *rest))
        if pipe is not None:
            solver.place(self.network.link_index[pipe], fraction)
        assert solver.solve_flow(flow_lps)
        values = solver.read() + self.offsets + self.rng.normal(0, 0.01, len(self.sensors))
        return values / [to_si(sensor.unit, sensor.kind) for sensor in self.sensors]

    def rows(self, count, *leak, **options):
        return np.array([self.row(*leak, **options) for _ in range(count)])

    def leaks(self, count, flows=LEAK_LPS):
        """Random leaks as (pipe, position in m, flow), and a snapshot of each."""
        network, truth, rows = self.network, [], []
        for link in self.rng.choice(network.pipes, count):
            fraction, flow = self.rng.random(), self.rng.uniform(*flows)
            truth.append((network.link_ids[link], fraction * network.length_m[link], flow))
            rows.append(self.row(network.link_ids[link], fraction, flow))
        return truth, np.array(rows)


@cache
def field_model():
    return leakloc.train(ESTATE, sensors=SENSORS, reference=Field(seed=1).rows(200), leak_lps=LEAK_LPS)


@cache
def exact_model():
    return leakloc.train(ESTATE, exact=True)


def share(flags):
    return np.mean(list(flags))
