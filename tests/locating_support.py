"""Models of the bundled estate, and readings from an estate that differs from them."""

from dataclasses import replace
from functools import cache

import numpy as np

import leakloc
from leakloc.bundled import bundled_file
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import State
from leakloc.readings import read_sensors
from leakloc.readings.units import to_si

ESTATE, SENSORS = bundled_file("estate.inp"), bundled_file("estate-sensors.csv")
LEAK_LPS = (0.2, 1.5)


class Field(Simulator):
    """The network as it really is: other bores, roughness and demands, and sensors with offsets and noise."""

    def __init__(self, network=ESTATE, sensors=SENSORS, seed=0, demand_noise=0.1, error=0.1):
        network = load_network(network)
        sensors = [replace(sensor, sigma=0.01) for sensor in read_sensors(sensors, network)]
        errors, variation = ModelErrors(error, 0.3 * error, error), Variation(demand_noise, levels=(0.6, 1.2))
        super().__init__(network, sensors, errors, variation, seed=99, rng=np.random.default_rng(seed))
        self.offsets *= [sensor.kind == "pressure" for sensor in sensors]

    def row(self, pipe=None, fraction=0.5, flow_lps=0.0, state=None):
        """One snapshot, in the sensors' own units. `state` holds the arguments of `State.scaled`."""
        leak = pipe and SimulatedLeak(pipe, fraction, flow_lps)
        values = self.snapshot(leak, state and State.scaled(self.network, *state)).values
        assert np.isfinite(values).all()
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
