"""Small trained models for the report's tests."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import leakloc
from hydraulics_support import inp, load
from leakloc.evaluation.trial import Trial
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.readings import Sensor

# The spur goes on past E, and no sensor lies beyond D.
BRANCHED = inp(junctions="F 18 1", pipes="twig E F 150 60 115")
SENSORS = [Sensor(name, "pressure", name, "m", 0.02) for name in "ABCD"]
METER = Sensor("inflow", "flow", "main", "L/s", 0.05)


def train(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "town.inp")
        path.write_text(content, encoding="utf-8")
        return leakloc.train(path, **options)


@cache
def exact_model():
    return train(BRANCHED, sensors=list("ABCD"), exact=True, emitters=(0.01, 0.1))


@cache
def field_model():
    """With a reference that has sensor offsets, 5 % of demand noise and the declared sensor noise."""
    sensors, rng, rows = [*SENSORS, METER], np.random.default_rng(5), []
    solver = Solver(load(BRANCHED), sensors)
    for level in rng.uniform(0.6, 0.9, 80):
        state = State.scaled(solver.network, level * rng.normal(1, 0.05, 6))
        rows.append(solver.simulate(state) + rng.normal([0.1, -0.2, 0, 0.15, 0], [s.sigma for s in sensors]))
    return train(BRANCHED, sensors=sensors, reference=np.array(rows), leak_lps=(0.5, 3))


@cache
def report_of(model):
    return model.report()


def trial_of(model):
    return Trial(model.trained, model.describe())


def rows_by_pipe(model):
    return {row["pipe"]: row for row in report_of(model).to_dict()["pipes"]}
