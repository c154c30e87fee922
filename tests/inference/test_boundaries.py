"""Boundaries follow their sensors, so that operating a district is no leak and hides none."""

import numpy as np
import pandas as pd
import pytest

from district_support import LOGGERS, PUMP, SENSORS, days, district_model, modulated, network, text, trained
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings import read_sensors
from locating_support import share

LEAK = "J12-J13", 1.5


def assert_quiet_then_found(model, hidden=(), **operation):
    quiet, leaking = (days(8, 1, leak, **operation).drop(columns=list(hidden)) for leak in (None, LEAK))
    assert model.locate(quiet, window=True)[0].verdict == "no_leak"
    assert share(result.verdict == "no_leak" for result in model.locate(quiet[::3])) > 0.9
    (result,) = model.locate(leaking, window=True)
    assert (result.verdict, result.set_aside) == ("leak", ())
    assert LEAK[0] in result.search_area.pipes
    assert result.flow_lps == pytest.approx(LEAK[1], rel=0.2)
    return result


@pytest.mark.parametrize(
    "operation",
    [
        {"supply": modulated},
        {"supply": lambda hour, level: 9.0},
        {"supply": lambda hour, level: -15.0 * (hour < 6)},
        {"supply": modulated, "export": lambda hour, level: 5 * np.cos(hour / 3)},
    ],
    ids=["flow-modulated", "retuned", "timed", "export-either-way"],
)
def test_a_measured_boundary_may_do_as_it_likes(operation):
    assert_quiet_then_found(district_model(), **operation)


def test_a_valve_without_a_logger_keeps_its_habits_and_a_retuning_is_named():
    model = trained(days(1, 6).drop(columns="OUT"), sensors=SENSORS[1:])
    result = assert_quiet_then_found(model, hidden=["OUT"], supply=lambda hour, level: -3.0)
    assert "valve INLET seems to have changed" in " ".join(result.warnings)


def test_a_pump_whose_speed_varies():
    inp = text(PUMP)
    model = trained(days(1, 4, inp=inp, supply=lambda hour, level: 0.1 * (level - 1)), inp)
    assert_quiet_then_found(model, inp=inp, supply=lambda hour, level: 0.12 * np.sin(hour))


def test_transfers_do_not_scale_with_the_demand_level():
    space = district_model().trained.site.space
    assert sorted(space.mean[space.is_transfer]) == [-1.0, 1.5]
    assert space.at_level(space.mean, 0.3)[space.is_transfer].tolist() == space.mean[space.is_transfer].tolist()


def test_each_metered_zone_has_a_demand_level_of_its_own():
    inp = text(extra="[JUNCTIONS]\nY 10 1 day\nZ 10 1 day\n[PIPES]\nZONE J23 Y 50 100 120\nYZ Y Z 200 80 120")
    sensors = read_sensors([*SENSORS, {"tag": "ZONE", "kind": "flow"}, {"tag": "Z"}], network(inp))
    solver, rng = Solver(network(inp), sensors), np.random.default_rng(0)
    in_zone = np.isin(network(inp).node_ids[:-1], ["Y", "Z"])

    def rows(count):
        base = network(inp).base_demand_lps.sum(axis=0)[:-1]
        states = (State(base * np.where(in_zone, *rng.uniform(0.4, 1.6, 2))) for _ in range(count))
        return np.array([solver.simulate(state) for state in states]) + rng.normal(0, 0.01, (count, len(sensors)))

    results = trained(rows(100), inp, sensors).locate(rows(40))
    assert share(result.verdict == "no_leak" for result in results) > 0.94


def test_a_regime_that_epanet_cannot_solve_does_not_refuse_a_network_that_has_another(monkeypatch):
    controls = "LINK MAIN OPEN AT CLOCKTIME 6 AM\nLINK MAIN CLOSED AT CLOCKTIME 2 PM"
    drawn = network(text(extra=f"[STATUS]\nMAIN Closed\n[CONTROLS]\n{controls}"))
    site, simulate = Site(drawn, read_sensors(SENSORS, drawn)), Hydraulics.simulate
    monkeypatch.setattr(
        Hydraulics,
        "simulate",
        lambda self, regime, at: simulate(self, regime, at) + (np.nan if regime == site.regimes[0] else 0.0),
    )
    assert site.as_drawn.point(site.regimes[0], site.space.mean).regime == site.usual.regime != site.regimes[0]


def test_an_intermittent_supply_is_learned_from_its_hours_and_tells_nothing_outside_them():
    controls = "LINK MAIN OPEN AT CLOCKTIME 6 AM\nLINK MAIN CLOSED AT CLOCKTIME 2 PM"
    inp = text(extra=f"[STATUS]\nMAIN Closed\n[CONTROLS]\n{controls}")
    inp = inp.replace("W 10 -1", "W 10 0")

    def supplied(first, count, leak=None):
        return days(first, count, leak).between_time("6:00", "13:59")

    model = trained(supplied(1, 5), inp)
    assert LEAK[0] in model.locate(supplied(8, 1, LEAK), window=True)[0].search_area.pipes
    off = pd.DataFrame(0.0, pd.to_datetime(["2025-03-08 20:00"]).rename("time"), [*LOGGERS, "INLET"])
    (result,) = model.locate(off)
    assert (result.verdict, result.conclusive, result.set_aside) == ("no_leak", False, ())
