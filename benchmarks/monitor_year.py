"""Simulate a year of readings with a random schedule of leaks, for benchmarks/monitor.py.

    python benchmarks/monitor_year.py NETWORK.inp SENSORS.csv FOLDER --leak-lps 1.5:8 --seed 1 --noise 2

EPANET runs the network with its own controls and tanks, after roughness, bores and demands have been changed.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.cli.common import number_range
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import read_sensors
from leakloc.readings.units import to_si

HISTORY_DAYS, YEAR_STARTS = 56, pd.Timestamp("2019-01-01")
FIRST_DAY = YEAR_STARTS - pd.Timedelta(days=HISTORY_DAYS)
ERRORS = ModelErrors(roughness=0.1, bore=0.05, demand=0.1, offset_m=0.1, pattern=0.03)


def schedule(pipes, days, count, leak_lps, random):
    """A fifth start before the history. Half of the rest are bursts; the larger leaks are repaired."""
    low, high = leak_lps
    leaks = []
    for number, pipe in enumerate(random.choice(pipes, count, replace=False).tolist()):
        old, abrupt = number < count // 5, random.random() < 0.5
        start = random.uniform(-300, -HISTORY_DAYS) if old else random.uniform(5, 0.9 * days)
        flow = low * (1.3 if old else (high / low)) ** random.random()
        growth = 0.0 if abrupt else random.uniform(20, 85)
        end = start + growth + random.uniform(14, 50) if flow > np.sqrt(low * high) * 1.2 else np.inf
        start_day, end_day = HISTORY_DAYS + start, HISTORY_DAYS + min(end, days)
        leaks.append(SimulatedLeak(pipe, flow_lps=flow, start_day=start_day, growth_days=growth, end_day=end_day))
    return leaks


def truth_table(leaks):
    listed = pd.DataFrame(leaks).set_index("pipe")
    days = {"start": listed.start_day, "peak": listed.start_day + listed.growth_days, "end": listed.end_day}
    truth = pd.DataFrame({name: (FIRST_DAY + pd.to_timedelta(day, "D")).dt.floor("s") for name, day in days.items()})
    kinds = np.where(listed.growth_days, "incipient", "abrupt")
    return truth.assign(flow_lps=listed.flow_lps.round(2), type=kinds).sort_values("start")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("sensors")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leak-lps", type=number_range, required=True, metavar="MIN:MAX")
    parser.add_argument("--leaks", type=int, default=23)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--noise", type=float, default=1.0, help="multiplies the sensors' and the demands' quick noise")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random, network = np.random.default_rng(options.seed), load_network(options.network)
    sensors = read_sensors(options.sensors, network)
    inner = network.pipes[(network.link_nodes[network.pipes] < len(network.junctions)).all(axis=1)]
    leaks = schedule([network.link_ids[link] for link in inner], options.days, options.leaks, options.leak_lps, random)
    sensors = [replace(sensor, sigma=sensor.sigma or 0.01) for sensor in sensors]
    variation = Variation(0.1 * options.noise, area=0.015, day=0.03, drift=0.01, season=0.12, sensor=options.noise / 2)
    simulator = Simulator(network, sensors, ERRORS, variation, seed=options.seed, rng=random)
    readings, lost = simulator.series(FIRST_DAY.to_datetime64(), HISTORY_DAYS + options.days, leaks)

    logged, times = readings.values / [to_si(s.unit, s.kind) for s in sensors], pd.Index(readings.times, name="time")
    table, year = pd.DataFrame(logged, times, [sensor.tag for sensor in sensors]).round(2), times >= YEAR_STARTS
    options.folder.mkdir(parents=True, exist_ok=True)
    table[~year].to_csv(options.folder / "history.csv.gz", compression={"method": "gzip", "compresslevel": 1})
    table[year].to_csv(options.folder / "year.csv.gz", compression={"method": "gzip", "compresslevel": 1})
    hourly = pd.DataFrame(3.6 * lost, times, [leak.pipe for leak in leaks])[year].resample("h").mean()
    hourly.round(2).to_csv(options.folder / "leak-m3h.csv.gz")
    truth_table(leaks).to_csv(options.folder / "truth.csv")


if __name__ == "__main__":
    main()
