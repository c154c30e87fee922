"""The accuracy benchmark scores rightly, and its other methods do work."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from hydraulics_support import inp, load
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import State
from leakloc.hydraulics.graph import PipeGraph
from reporting_support import METER, SENSORS

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def baselines(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import accuracy_baselines

    monkeypatch.setattr(accuracy_baselines, "TRAINING_ROWS", 1500)
    monkeypatch.setattr(accuracy_baselines, "VALIDATION_ROWS", 200)
    return accuracy_baselines


def test_a_row_of_the_table(baselines):
    answers = [
        baselines.Answer(True, True, ["top", "left"], ["top"]),
        baselines.Answer(False, True, ["main", "top"], ["main", "left"]),
        baselines.Answer(False, True, ["top"], ["top"]),
    ]
    row = runpy.run_path(BENCHMARKS / "accuracy")["figures"](answers, ["top", "top", ""], PipeGraph(load(inp())))
    assert row == ["50.0 %", "100.0 %", "225", "50.0 %", "100.0 %", "50.0 %", "1.5"]


def test_every_other_method_finds_plain_leaks_despite_offsets_and_an_unknown_level(baselines):
    network, sensors, rng = load(inp()), [*SENSORS, METER], np.random.default_rng(0)
    solver, truth = LeakSolver(network, sensors), ["top", "left"] * 10 + [""] * 20

    def snapshot(pipe):
        solver.place(network.link_index[pipe or "main"], 0.7)
        solver.set_state(State.scaled(network, rng.uniform(0.6, 0.9)))
        assert solver.solve_flow(2.0 * bool(pipe))
        return solver.read() + rng.normal([1, -1, 0.5, 0, 0], 0.02)

    normal, cases = (np.array([snapshot(pipe) for pipe in pipes]) for pipes in ([""] * 100, truth))
    for name, answers in baselines.run_baselines(network, sensors, normal, cases, (1, 3), seed=0):
        assert np.mean([answer.leak == bool(pipe) for answer, pipe in zip(answers, truth, strict=True)]) >= 0.9, name
        assert all(pipe in answer.ranked[:2] for answer, pipe in zip(answers, truth, strict=True) if pipe), name
