"""The usual way to simulate leaks with WNTR, one run per scenario: the yardstick of the speed benchmarks."""

import os
import tempfile
import time
import warnings
from collections.abc import Iterator

import numpy as np
import wntr

EMITTER_SI = 0.005e-3  # m³/s per m^0.5; the middle of the paper's range


def scenario_seconds(path: str | os.PathLike[str], seed: int = 0) -> Iterator[float]:
    """Simulate one leak after another, each on a random pipe, and yield the time of each.

    Reading the network, and a first run that loads EPANET, are not counted.
    """
    with warnings.catch_warnings(action="ignore"):
        network = wntr.network.WaterNetworkModel(os.fspath(path))
    network.options.time.duration = 0
    # split_pipe cannot find the elevation of a point between two reservoirs.
    pipes = [
        name for name, pipe in network.pipes() if {pipe.start_node.node_type, pipe.end_node.node_type} != {"Reservoir"}
    ]
    random = np.random.default_rng(seed)

    def simulate(folder: str) -> float:
        pipe, position = pipes[random.integers(len(pipes))], random.uniform(0.1, 0.9)
        start = time.perf_counter()
        leaky = wntr.morph.split_pipe(network, pipe, "leak-pipe", "leak-node", split_at_point=position)
        leaky.get_node("leak-node").emitter_coefficient = EMITTER_SI
        wntr.sim.EpanetSimulator(leaky).run_sim(file_prefix=os.path.join(folder, "scenario"))
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        simulate(folder)
        while True:
            yield simulate(folder)


def median_seconds(path: str | os.PathLike[str], scenarios: int = 20) -> float:
    """Return the median time of one scenario."""
    return float(np.median(np.fromiter(scenario_seconds(path), float, scenarios)))
