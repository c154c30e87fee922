"""Simulate a year of readings with a random schedule of leaks, for benchmarks/monitor.py.

    python benchmarks/monitor_year.py NETWORK.inp SENSORS.csv FOLDER --leak-lps 1.5:8 --seed 1 --noise 2

EPANET runs the network with its own controls and tanks, after roughness, bores and demands have been changed.
"""

import argparse
from ctypes import POINTER, byref, c_double, c_long
from pathlib import Path

import numpy as np
import pandas as pd

from leakloc.cli.common import number_range
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import Gauges
from leakloc.hydraulics.network import LPS_PER_FLOW_UNIT, metres_per_length_unit
from leakloc.readings import read_sensors
from leakloc.readings.units import to_si

STEP_S, STEPS_A_DAY, HISTORY_DAYS = 900, 96, 56
YEAR_STARTS = pd.Timestamp("2019-01-01")
MODEL_ERROR, BORE_ERROR, SENSOR_OFFSET_M = 0.1, 0.05, 0.1  # uniform, and fixed
GROUPS = 120  # of consumers, per demand pattern; each has noise of its own
# Standard deviations, as shares of a group's demand.
QUICK, HOURLY, DAILY, SEASONAL, HABIT = 0.10, 0.05, 0.02, 0.02, 0.05


def schedule(pipes, days, count, leak_lps, random):
    """A fifth start before the history. Half of the rest are bursts; the larger leaks are repaired."""
    low, high = leak_lps
    leaks = []
    for number, pipe in enumerate(random.choice(pipes, count, replace=False)):
        old, abrupt = number < count // 5, random.random() < 0.5
        start = random.uniform(-300, -HISTORY_DAYS) if old else random.uniform(5, 0.9 * days)
        flow = low * (1.3 if old else (high / low)) ** random.random()
        peak = start if abrupt else start + random.uniform(20, 85)
        end = peak + random.uniform(14, 50) if flow > np.sqrt(low * high) * 1.2 else np.inf
        leaks.append((int(pipe), start, peak, min(end, days), flow))
    return leaks


def wander(random, steps, every):
    """Unit noise that takes `every` steps to change."""
    knots = random.normal(size=steps // every + 3)
    return 1.22 * np.interp(np.arange(steps) / every + random.random(), np.arange(len(knots)), knots)


def spoil(project, network, steps, noise, random):
    """Give the project other pipes, and demands with seasons and noise."""
    for link in (network.pipes + 1).tolist():
        for code, error in ((en.ROUGHNESS, MODEL_ERROR), (en.DIAMETER, BORE_ERROR)):
            value = project.number("getlinkvalue", link, code) * random.uniform(1 - error, 1 + error)
            project.call("setlinkvalue", link, code, value)

    def set_pattern(index, values):
        project.call("setpattern", index, values.ctypes.data_as(POINTER(c_double)), steps)

    step = np.arange(steps)
    clock = step * STEP_S + 86400 * random.integers(7) - network.start_clock_s
    season = (
        1 - 0.12 * np.cos(2 * np.pi * (step / STEPS_A_DAY - HISTORY_DAYS) / 365) + 0.03 * wander(random, steps, 200)
    )
    shapes, groups = network.multipliers_at(clock % (7 * 86400)), {}
    for index in range(1, shapes.shape[1]):
        set_pattern(index, shapes[:, index].copy())
    project.call("settimeparam", en.PATTERN_START, c_long(0))
    project.call("settimeparam", en.PATTERN_STEP, c_long(STEP_S))
    for number in range(1, len(network.junctions) + 1):
        for category in range(1, project.integer("getnumdemands", number) + 1):
            key = project.integer("getdemandpattern", number, category), int(random.integers(GROUPS))
            if not (base := project.number("getbasedemand", number, category)):
                continue
            if key not in groups:
                project.call("addpattern", name := "noisy-{}-{}".format(*key).encode())
                groups[key] = project.integer("getpatternindex", name)
                quick = QUICK * random.normal(size=steps) + HOURLY * wander(random, steps, 8)
                slow = DAILY * wander(random, steps, 96) + SEASONAL * wander(random, steps, 96 * 60)
                habit = HABIT * np.resize(wander(random, 7 * STEPS_A_DAY, 16), steps)
                set_pattern(groups[key], shapes[:, key[0]] * season * np.maximum(1 + noise * quick + slow + habit, 0))
            project.call("setbasedemand", number, category, base * random.uniform(1 - MODEL_ERROR, 1 + MODEL_ERROR))
            project.call("setdemandpattern", number, category, groups[key])


def simulate(network, sensors, leaks, days, noise, random):
    """Returns the true readings in m and L/s, and the leaks' flows. A leak is shared by its pipe's two ends."""
    project, gauges, steps = en.Project(network.text), Gauges(network, sensors), (HISTORY_DAYS + days) * STEPS_A_DAY
    lps, metres = LPS_PER_FLOW_UNIT[network.flow_units], metres_per_length_unit(network.flow_units)
    spoil(project, network, steps, noise, random)
    for parameter, seconds in ((en.DURATION, steps * STEP_S), (5, STEP_S), (1, STEP_S)):  # report and hydraulic steps
        project.call("settimeparam", parameter, c_long(seconds))
    project.call("setoption", en.ACCURACY, 1e-4)
    pipes, start, peak, end, flow = map(np.array, zip(*leaks, strict=True))
    nodes, shares = np.unique(network.link_nodes[pipes], return_inverse=True)
    shares = shares.reshape(-1, 2)
    heads = project.reader("getnodevalue", gauges.nodes + 1, en.HEAD)
    flows = project.reader("getlinkvalue", gauges.links + 1, en.FLOW)
    pressures = project.reader("getnodevalue", nodes + 1, en.PRESSURE)
    values, lost = np.empty((steps, len(sensors))), np.empty((steps, len(leaks)))
    clock, ahead, emitters = c_long(), c_long(), np.zeros(len(nodes))
    project.call("openH")
    project.call("initH", en.RESET_FLOWS)
    project.call("runH", byref(clock))
    full = flow / lps / 2 / (pressures()[shares] ** network.emitter_exponent).mean(axis=1)
    for step in range(steps):
        day, hour = step / STEPS_A_DAY - HISTORY_DAYS, step // 4 / 24 - HISTORY_DAYS
        bore = np.where(peak > start, np.clip((hour - start) / np.maximum(peak - start, 1e-9), 0, 1), day >= start)
        sizes = full * bore**2 * (day < end)
        wanted = np.bincount(shares.ravel(), np.repeat(sizes, 2), len(nodes))
        for slot in np.flatnonzero(wanted != emitters).tolist():
            # A cleared emitter would keep its last flow.
            project.call("setnodevalue", int(nodes[slot]) + 1, en.EMITTER, max(float(wanted[slot]), 1e-7))
        emitters = wanted
        project.call("runH", byref(clock))
        values[step, gauges.on_nodes] = (heads() * metres - gauges.datum_m) * gauges.scale
        values[step, gauges.on_links] = flows() * lps
        lost[step] = sizes * lps * (np.maximum(pressures(), 0)[shares] ** network.emitter_exponent).sum(axis=1)
        project.call("nextH", byref(ahead))
        while (clock.value + ahead.value) % STEP_S:  # a control acted between two readings
            project.call("runH", byref(clock))
            project.call("nextH", byref(ahead))
    return values, lost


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
    leaks = schedule(inner, options.days, options.leaks, options.leak_lps, random)
    values, lost = simulate(network, sensors, leaks, options.days, options.noise, random)

    offsets = random.uniform(-SENSOR_OFFSET_M, SENSOR_OFFSET_M, len(sensors)) * [s.kind != "flow" for s in sensors]
    errors = random.normal(size=values.shape) * [0.5 * options.noise * (s.sigma or 0.01) for s in sensors]
    logged = (values + (offsets + errors) * (values != 0)) / [to_si(s.unit, s.kind) for s in sensors]
    times = pd.date_range(YEAR_STARTS - pd.Timedelta(days=HISTORY_DAYS), periods=len(values), freq=f"{STEP_S}s")
    table, year = pd.DataFrame(logged, times.rename("time"), [s.tag for s in sensors]).round(2), times >= YEAR_STARTS
    names = [network.link_ids[leak[0]] for leak in leaks]
    options.folder.mkdir(parents=True, exist_ok=True)
    table[~year].to_csv(options.folder / "history.csv.gz", compression={"method": "gzip", "compresslevel": 1})
    table[year].to_csv(options.folder / "year.csv.gz", compression={"method": "gzip", "compresslevel": 1})
    hourly = pd.DataFrame(3.6 * lost, table.index, names)[year].resample("h").mean()
    hourly.round(2).to_csv(options.folder / "leak-m3h.csv.gz")
    truth = pd.DataFrame(leaks, pd.Index(names, name="pipe"), ["link", "start", "peak", "end", "flow_lps"])
    truth["type"] = np.where(truth.peak > truth.start, "incipient", "abrupt")
    for column in ("start", "peak", "end"):
        truth[column] = (YEAR_STARTS + pd.to_timedelta(truth[column], "D")).dt.floor("s")
    truth.drop(columns="link").sort_values("start").round({"flow_lps": 2}).to_csv(options.folder / "truth.csv")


if __name__ == "__main__":
    main()
