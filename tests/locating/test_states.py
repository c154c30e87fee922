"""Pumps, tanks and demand patterns."""

import numpy as np
import pandas as pd
import pytest

import leakloc
from hydraulics_support import inp
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.epanet.switches import SHUT
from locating_support import Field, share

PRESSURES = [{"tag": name, "unit": "bar"} for name in "ABCDE"]
PUMPED = inp(
    junctions="F 5 0",
    reservoirs="W 15",
    tanks="T 48 5 1 8 10 0",
    pipes="rising F C 300 100 120\nriser B T 150 80 120",
    pumps="pump W F HEAD lift",
    curves="lift 6 45",
    controls="LINK pump CLOSED IF NODE T ABOVE 6\nLINK pump OPEN IF NODE T BELOW 3",
)


def town(tmp_path, text, sensors, **options):
    path = tmp_path / "town.inp"
    path.write_text(text)
    return path, Field(path, sensors, demand_noise=0.02, **options)


@pytest.mark.parametrize("measured", [True, False])
def test_pump_switching_and_tank_levels_are_no_leak(tmp_path, measured):
    sensors = [*PRESSURES, {"tag": "Q", "kind": "flow", "element": "main", "unit": "m3/h"}]
    sensors += [{"tag": "pump", "kind": "flow"}, {"tag": "T", "kind": "level"}]
    path, field = town(tmp_path, PUMPED, sensors)

    def rows(count, *leak):
        states = [
            (field.rng.uniform(0.6, 1.1), None, (field.rng.choice([1.0, SHUT]),), (field.rng.uniform(2, 7),))
            for _ in range(count)
        ]
        return np.array([field.row(*leak, state=state) for state in states])

    model = leakloc.train(path, sensors=sensors, reference=rows(120), leak_lps=(0.5, 2))
    cases = np.vstack([rows(60), rows(30, "spur", 0.7, 1.5)])
    cases[:, -2:] *= 1 if measured else np.nan
    results = model.locate(cases)
    assert share(result.verdict == "no_leak" for result in results[:60]) > 0.93
    assert share(result.pipe == "spur" for result in results[60:]) > 0.9


def test_the_weekday_on_which_patterns_start_is_learned(tmp_path):
    works = "\n".join(f"works {2.0 if day == 1 and 6 <= hour < 20 else 0.2}" for day in range(7) for hour in range(24))
    path, field = town(tmp_path, inp(demands="E 1 works\nE 1", patterns=works), PRESSURES, error=0.0)
    wednesday = pd.Timestamp("2025-01-01")

    def series(hours):
        multipliers = field.network.multipliers_at(np.array(hours) * 3600)
        values = [field.row(state=(field.rng.uniform(0.7, 1), tuple(row))) for row in multipliers.tolist()]
        return pd.DataFrame(values, columns=list("ABCDE")).assign(time=wednesday + pd.to_timedelta(hours, "h"))

    model = leakloc.train(path, sensors=PRESSURES, reference=series(range(168)), leak_lps=(0.3, 2))
    assert model.trained.baseline.weekday == 2
    # The works draw on the pattern's second day. The same draw a day later is a leak.
    working = series([168 + 24 + 12])
    assert model.locate(working)[0].verdict == "no_leak"
    assert model.locate(working.assign(time=working.time + pd.Timedelta(days=1)))[0].pipe == "spur"


def test_rows_without_a_time_at_any_hour_of_the_model_are_no_leak():
    """Net3, which WNTR ships, has four large consumers with hours of their own."""
    import wntr

    model = leakloc.train(wntr.network.WaterNetworkModel("Net3"))
    solver = Solver(model.network, model.sensors)
    hours = model.network.multipliers_at(np.arange(24) * 3600).tolist()
    results = model.locate(np.array([solver.simulate(State.scaled(model.network, 1.0, hour)) for hour in hours]))
    assert {result.verdict for result in results} == {"no_leak"}
    assert any("No flow meter" in note for note in model.describe()["notes"])
