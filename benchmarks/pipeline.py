"""Measure the single-pipe methods. docs/figures.md gives the results.

python benchmarks/pipeline.py traces [--method M] [--model DIR] [--folder DIR]
python benchmarks/pipeline.py balance | power | speed
"""

import argparse
import csv
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from leakloc.pipeline import Pipe, Scenario, balance, load_cnn, locate, power, read_pipe, simulate
from leakloc.pipeline.columns import Measurements
from leakloc.pipeline.harmonics import power_spectra
from leakloc.pipeline.timing import Station

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import pipeline_support as made


def score(label, pipe, cases, find):
    """Print one line for cases, each a pair of what `find` takes and the true position or None."""
    errors, covered, wrong, unplaced, count, start = [], [], 0, 0, 0, time.process_time()
    for data, truth in cases:
        finding, count = find(data), count + 1
        if finding.verdict != ("no_leak" if truth is None else "leak"):
            wrong += 1
        elif truth is not None and finding.position_m is None:
            unplaced += 1
        elif truth is not None:
            errors.append(100 * abs(finding.position_m - truth) / pipe.length_m)
            covered.append(finding.position_interval_m[0] <= truth <= finding.position_interval_m[1])
    placed = errors and f"error {np.mean(errors):.2f} %, worst {max(errors):.2f} %, covered {np.mean(covered):.0%}, "
    seconds = (time.process_time() - start) / count
    print(f"{label}: {count} cases, {wrong} wrong, {unplaced} unplaced, {placed or ''}{seconds:.1f} s each", flush=True)


def traces(arguments):
    model = arguments.model and load_cnn(arguments.model)
    pipes = {"copper": made.COPPER, "plastic": made.PLASTIC, "main": made.MAIN}
    sets = {
        name: (pipe, [made.random_test(pipe, 1000 + k) for k in range(arguments.cases)] if not arguments.folder else [])
        for name, pipe in ({"the model's pipe": model.pipe} if model else pipes).items()
    }
    if folder := arguments.folder:
        rows = csv.DictReader((folder / "truth.csv").read_text().splitlines())
        cases = [(folder / row["file"], float(row["position_m"]) if row["position_m"] else None) for row in rows]
        sets = {folder.name: (read_pipe(folder / "pipe.toml"), cases)}
    for name, (pipe, cases) in sets.items():
        score(name, pipe, cases, lambda trace, pipe=pipe: locate(pipe, trace, method=arguments.method, model=model))


def balances(arguments):
    plain, random = Pipe(length_m=1000, diameter_mm=100), np.random.default_rng(0)
    walls = [("H-W", 120, {"hazen_williams_c": 120}), ("D-W", 0.1, {"roughness_mm": 0.1})]
    plans = [
        ("7 to 13 L/s, reference", (7, 13), True, False),
        ("10 L/s, reference", (10, 10), True, False),
        ("10 L/s, reference, law stated", (10, 10), True, True),
        ("5 to 15 L/s, no reference", (5, 15), False, False),
        ("5 to 15 L/s, no reference, law stated", (5, 15), False, True),
    ]
    with tempfile.TemporaryDirectory() as scratch:

        def record(flows, **settings):
            states = made.epanet_states(plain, Path(scratch), random.uniform(*flows, 100), **settings)
            return made.record_file(states, seed=random.integers(2**31))

        for label, flows, referenced, stated in plans:
            cases = []
            for k, share in enumerate(np.linspace(0.05, 0.95, arguments.cases)):
                law, roughness, keys = walls[k % 2]
                leaking = record(flows, law=law, roughness=roughness, position=share, emitter=0.15)
                reference = record(flows, law=law, roughness=roughness) if referenced else None
                cases.append(((replace(plain, **keys) if stated else plain, leaking, reference), 1000 * share))
            score(label, plain, cases, lambda case: balance(case[0], case[1], reference=case[2]))


def powers(arguments):
    pipe, period_s = made.PUMPED_MAIN, 2 * 1500 / 1400
    for leak_m, noise in ((None, 0), (None, 0.002), (600, 0), (800, 0)):
        record = made.pumped_main_record(leak_m, noise=noise)
        finding = power(pipe, record)
        table = Measurements.read(record, pipe).table
        # Every period that holds the first wave's arrival.
        starts = finding.details.get("arrival_s", 5) - np.linspace(0.02, 0.98, 49) * period_s
        others = power_spectra(Station(500, table.seconds, *table.values.T), period_s, starts).coefficient
        print(
            f"leak {leak_m}, noise {noise}: coefficient {finding.details['distortion_coefficient']:.3f} "
            f"({others.min():.2f} to {others.max():.2f} by window), distortion {finding.details['distortion']:.5f}, "
            f"position {finding.position_m}"
        )
    places = [None if k % 4 == 0 else x for k, x in enumerate(np.linspace(100, 1900, arguments.cases))]
    cases = [(made.pumped_main_record(x, noise=0.002, seed=k, wave_speed_m_s=1380.0), x) for k, x in enumerate(places)]
    score("0.2 % noise, wave speed 1.4 % off", pipe, cases, lambda record: power(pipe, record))


def speed(_):
    leaks = {"leak_position_m": np.linspace(1, 36, 2000), "leak_area_mm2": 3.0}
    scenario = Scenario(head_m=25, velocity_m_s=0.1, closure_time_s=0.005, **leaks)
    simulate(made.COPPER, scenario, 0.001)
    start = time.process_time()
    run = simulate(made.COPPER, scenario, 0.09)
    print(f"{2000 / (time.process_time() - start):.0f} traces a second, of 100 reaches and {run.time_s.shape[1]} steps")


def main():
    parts = {"traces": traces, "balance": balances, "power": powers, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--method", default="inverse")
    parser.add_argument("--model", help="the folder that `leakloc pipeline train` wrote")
    parser.add_argument("--folder", type=Path, help="pipe.toml, traces, and truth.csv with file and position_m")
    parser.add_argument("--cases", type=int, default=40)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
