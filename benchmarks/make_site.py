"""Simulate a folder of cases with known answers on any network, for `benchmarks/accuracy`.

Field cases come from a network that differs from its model: roughness and demands by up to 10 %, bores by 3 %, an
unknown demand level, 10 % demand noise, 2 cm of sensor noise and sensor offsets of up to 0.2 m. Exact cases come from
the model itself, with every junction read. A quarter of the cases have no leak.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.cli.common import number_range
from leakloc.evaluation.simulator import NO_ERRORS, NO_VARIATION, SimulatedLeak, Simulator
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.network import RESERVOIR, Network
from leakloc.readings import Sensor
from leakloc.readings.units import to_si

MOST_DRAWS = 1000  # of a leak that has pressure


def logger(junction: str, unit: str = "m") -> Sensor:
    return Sensor(f"P_{junction}", "pressure", junction, unit, 0.02)


def inflow_meters(network: Network, unit: str = "L/s") -> list[Sensor]:
    inlets = np.flatnonzero((network.node_kinds[network.link_nodes] == RESERVOIR).any(axis=1))
    return [Sensor(f"Q_{network.link_ids[link]}", "flow", network.link_ids[link], unit, 0.2) for link in inlets]


def choose_sensors(network: Network, options: argparse.Namespace, rng: np.random.Generator) -> list[Sensor]:
    """Pressure at random junctions, and flow out of each reservoir."""
    if options.exact:
        return [Sensor(f"P_{name}", "pressure", name, "m", 1e-7) for name in network.node_ids[: len(network.junctions)]]
    pressure_unit, flow_unit = options.units
    nodes = rng.choice(network.junctions, options.sensors, replace=False)
    return [logger(network.node_ids[node], pressure_unit) for node in nodes] + inflow_meters(network, flow_unit)


def draw_case(simulator: Simulator, sizes: tuple[float, float] | None, exact: bool = False) -> tuple[np.ndarray, dict]:
    """A snapshot in m and L/s, and the truth of its leak. Without `sizes` it has none."""
    network, rng = simulator.network, simulator.rng
    for _ in range(MOST_DRAWS):
        link, fraction = int(rng.choice(network.pipes)), rng.uniform(0.03, 0.97)
        size = sizes and {"emitter" if exact else "flow_lps": rng.uniform(*sizes)}
        values, flow_lps = simulator.snapshot(size and SimulatedLeak(network.link_ids[link], fraction, **size))
        if not np.isfinite(values).all():
            continue
        if not sizes:
            return values, {}
        if (pressure_m := simulator.solver.leak_pressure_m) > 1:
            place = {"pipe": network.link_ids[link], "position_m": fraction * network.length_m[link]}
            return values, place | {"flow_lps": flow_lps, "emitter": flow_lps / pressure_m**0.5}
    raise SystemExit(f"{network.name}: cannot deliver such leaks. Give smaller sizes.")


def simulate(options: argparse.Namespace) -> None:
    network, rng = load_network(options.network), np.random.default_rng([options.seed, 1])
    sensors = choose_sensors(network, options, rng)
    flaws = (NO_ERRORS, NO_VARIATION) if options.exact else ()
    simulator = Simulator(network, sensors, *flaws, seed=options.seed, rng=rng)
    sigma = np.array([sensor.sigma for sensor in sensors])
    to_unit = 1 / np.array([to_si(sensor.unit, sensor.kind) for sensor in sensors])

    def snapshot(leaking: bool) -> tuple[np.ndarray, dict]:
        values, truth = draw_case(simulator, options.sizes if leaking else None, options.exact)
        return values * to_unit, truth

    folder, tags = options.folder, [sensor.tag for sensor in sensors]
    folder.mkdir(parents=True, exist_ok=True)
    listed = pd.DataFrame(sensors).drop(columns="elevation_m")
    listed.assign(sigma=sigma * to_unit).to_csv(folder / "sensors.csv", index=False)
    cases, truth = zip(*(snapshot(rng.random() < 0.75) for _ in range(options.cases)), strict=True)
    pd.DataFrame(cases, columns=tags).round(8).to_csv(folder / "cases.csv", index=False)
    pd.DataFrame(truth, columns=["pipe", "position_m", "flow_lps", "emitter"]).to_csv(
        folder / "truth.csv", index_label="row"
    )
    if not options.exact:
        normal = [snapshot(False)[0] for _ in range(200)]
        pd.DataFrame(normal, columns=tags).round(8).to_csv(folder / "normal.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sizes", type=number_range, help="MIN:MAX in L/s, or as emitter coefficients with --exact")
    parser.add_argument("--exact", action="store_true")
    parser.add_argument("--sensors", type=int, default=30, help="pressure sensors")
    parser.add_argument("--units", nargs=2, default=("m", "L/s"), metavar=("PRESSURE", "FLOW"))
    parser.add_argument("--cases", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    simulate(parser.parse_args())
