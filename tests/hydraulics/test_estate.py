"""The bundled network is what its README says, and its samples are what the script makes."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leakloc import inspect
from leakloc.bundled import bundled_file
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import State
from leakloc.hydraulics.epanet.sweeps import PAPER_SIZES, PAPER_SPACING_M, positions_every
from leakloc.readings import read_sensors


@pytest.fixture(scope="module")
def estate():
    return load_network(bundled_file("estate.inp"))


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "make_samples.py"))


def test_it_is_like_the_papers_network(estate):
    found = inspect(estate)
    assert (found.junctions, found.reservoirs, found.warnings, found.notes) == (44, 1, (), ())
    assert found.mean_pressure_m == pytest.approx(16, abs=0.3)
    points = sum(len(positions_every(length, PAPER_SPACING_M)) for length in estate.length_m)
    assert points * PAPER_SIZES == pytest.approx(19_320, rel=0.02)


def test_its_map_agrees_with_its_lengths_and_its_pattern_with_its_demands(estate):
    start, end = estate.coordinates[estate.link_nodes.T]
    assert np.linalg.norm(end - start, axis=1) == pytest.approx(estate.length_m, abs=0.1)
    assert [estate.patterns[1][0], estate.patterns[1].mean()] == pytest.approx([1, 1])


def test_it_stays_under_pressure_with_a_large_leak_at_the_peak(estate):
    solver = LeakSolver(estate, read_sensors(bundled_file("estate-sensors.csv"), estate))
    solver.set_state(State.scaled(estate, level=estate.patterns[1].max()))
    for pipe in estate.pipes:
        solver.place(pipe, 1.0)
        assert solver.solve_flow(1.5)
        assert solver.read().min() > 0


def test_the_sample_readings_are_the_scripts(script):
    leak = script["SAMPLE_LEAK"]
    made, flows = script["simulate_series"](pd.DatetimeIndex([leak.start]), [leak], seed=3)
    for read, suffix in ((pd.read_csv, "csv"), (pd.read_excel, "xlsx")):
        stored = read(bundled_file(f"estate-readings.{suffix}"), index_col="time")
        assert stored.to_numpy() == pytest.approx(made.to_numpy(), abs=0.0011)
    assert f"{flows.iloc[0, 0]:.2f} L/s in pipe {leak.pipe}" in bundled_file("README.md").read_text("utf-8")


def test_a_simulated_leak_begins_at_its_start_time(script):
    times = pd.date_range("2025-03-10 08:00", periods=6, freq="1h")
    leak = script["Leak"]("P9", 20.0, 0.2, times[3])
    dry, _ = script["simulate_series"](times, seed=0)
    wet, flows = script["simulate_series"](times, [leak], seed=0)
    assert (flows["P9"] > 0).tolist() == [False] * 3 + [True] * 3
    assert ((dry - wet)["J9"] > 0.1).tolist() == [False] * 3 + [True] * 3
