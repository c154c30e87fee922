"""The sample survey, which WNTR's own simulator made, and simulated weeks of the estate."""

from dataclasses import replace
from functools import cache

import leakloc
from leakloc.bundled import bundled_file
from leakloc.evaluation.simulator import ModelErrors, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import read_sensors

ESTATE, READINGS, SENSORS = (bundled_file(f"estate{end}") for end in (".inp", "-survey.csv", "-survey-sensors.csv"))
LEAK_LPS = (0.4, 1.2)
DAY = "day " + " ".join(map(str, [0.3] * 5 + [0.7, 1.3, 1.7, 1.5] + [1.1] * 8 + [1.5, 1.6, 1.4, 1.1, 0.8, 0.6, 0.4]))


@cache
def sample_survey():
    return leakloc.survey(ESTATE, READINGS, sensors=SENSORS, connections=680)


def simulated(leaks=(), *, source=ESTATE, sensors=SENSORS, seed=0, **truth):
    """Return a network, its sensors, three days of readings from a copy that differs from it, and the leaks' flow."""
    network = load_network(source)
    gauges = tuple(replace(sensor, sigma=0.01) for sensor in read_sensors(sensors, network))
    simulator = Simulator(network, gauges, ModelErrors(pattern=0.03), Variation(0.1, day=0.02), seed=seed, **truth)
    readings, flows_lps = simulator.series("2025-03-10", days=3, step_s=1800, leaks=leaks)
    return network, gauges, readings, float(flows_lps.mean(axis=0).sum())
