"""A tank's level says how much water it took in."""

from functools import cache

import numpy as np
import pytest

import leakloc
from district_support import network
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.evaluation.trial import Trial
from leakloc.hydraulics.epanet.extended import ExtendedRun
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.screening import wrong_units
from leakloc.inference.model.grouping import Grid
from leakloc.inference.model.site import Site
from leakloc.progress import silent
from leakloc.readings import Sensor, read_sensors
from town_support import LEVELS, LOGGERS, METERS, by_hand, readings, text, trained

WIDE = text(bore=400)  # so that no leak moves a pressure
SENSORS = LEVELS + METERS
LEAK = SimulatedLeak("B1-B2", 0.5, 2.0)
CONE = text().replace("BT 50 3 0.5 5 9 0", "BT 50 3 0.5 5 9 0 cone\n[CURVES]\ncone 0 0\ncone 3 90\ncone 5 400")


def site_of(inp, sensors=LOGGERS + LEVELS + METERS):
    return Site(network(inp), read_sensors(sensors, network(inp)))


@cache
def town():
    return trained(WIDE, SENSORS, readings(WIDE, SENSORS, 3, 5))


@pytest.mark.parametrize(
    ("inp", "step_s"),
    [
        (text(), 900),
        (text(), 300),
        (text(by_hand(1)), 900),
        (text(""), 900),
        (CONE, 900),
        (text().replace("LPS", "GPM"), 900),
    ],
    ids=["cylinder", "often", "by-hand", "full", "volume-curve", "feet"],
)
def test_the_balance_is_the_flow_into_the_tank(inp, step_s):
    site, count = site_of(inp), 86400 // step_s
    drawn, values = site.network, []
    run = ExtendedRun(drawn, (*site.installed, Sensor("fill", "flow", "BFILL", "L/s")), 0, step_s, count)
    for _ in range(count):
        demand_lps = drawn.base_demand_lps.sum(axis=0)[drawn.junctions]
        values.append(run.solve(demand_lps, np.zeros(len(demand_lps)), np.ones(len(drawn.pipes))))
        run.advance()
    read, true = np.pad(np.array(values)[:, :-1], ((0, 0), (0, 3)), constant_values=np.nan), np.array(values)[:, -1]
    times = np.datetime64("2025-03-03", "ms") + np.arange(count) * np.timedelta64(step_s, "s")
    balance = estimate(Baseline.assumed(site.as_drawn), read, times, Grid(), in_series=True).values[:, -2]
    told = np.isfinite(balance)
    assert told.sum() >= 10 and not told[0]
    assert balance[told] == pytest.approx(true[told], abs=0.05 * np.abs(true).max())


@pytest.mark.parametrize(("pipe", "fraction"), [("B1-B2", 0.3), ("BFILL", 0.0), ("BFILL", 0.9)])
def test_a_leak_moves_the_balance_as_its_slopes_say(pipe, fraction):
    site = site_of(text())
    drawn, point, solver = site.network, site.usual, LeakSolver(site.network, site.sensors)
    solver.place(drawn.link_index[pipe], fraction)
    solver.set_state(site.as_drawn.state(point.regime, point.boundaries))
    assert solver.solve_flow(0.05)
    ends = point.leak_signatures(drawn, site.gauges)[drawn.pipe_ids.index(pipe), :, -2]
    assert (solver.read() - point.values)[-2] / 0.05 == pytest.approx(np.interp(fraction, (0, 1), ends), rel=0.02)


def test_only_a_tank_with_a_level_and_an_unmetered_pipe_has_a_balance():
    site = site_of(text(), [*LEVELS[:2], {"tag": "AFILL", "kind": "flow"}])
    assert [sensor.element for sensor in site.sensors[len(site.installed) :]] == ["BT"]


def test_a_level_that_falls_too_fast_is_a_leak_that_no_meter_sees():
    quiet, leaking = (readings(WIDE, SENSORS, 10, 1, leaks) for leaks in ([], [LEAK]))
    assert town().locate(quiet, window=True)[0].verdict == "no_leak"
    (result,) = town().locate(leaking, window=True)
    assert result.verdict == "leak" and {pipe[0] for pipe in result.search_area.pipes} == {"B"}
    assert result.flow_lps == pytest.approx(LEAK.flow_lps, rel=0.2)
    assert [fit.tag for fit in result.sensors if fit.kind != "flow"] == ["AT", "BT", "CT"]


def test_the_monitor_sees_it_too():
    alarms = town().monitor(readings(WIDE, SENSORS, 10, 3, [LEAK._replace(start_day=1.3)]))
    assert [(alarm.pipe[0], alarm.raised_at > "2025-03-11T07") for alarm in alarms] == [("B", True)]
    assert not alarms.faults


@pytest.mark.parametrize("fault", [lambda level: level + 0.5, lambda level: level * 0 + 3.0], ids=["jump", "stuck"])
def test_a_faulty_level_is_no_leak(fault):
    table = readings(WIDE, SENSORS, 10, 3)
    table.loc["2025-03-11 07:00":, "BT"] = fault(table.loc["2025-03-11 07:00":, "BT"])
    assert not town().monitor(table)
    assert town().locate(table["2025-03-11":"2025-03-11"], window=True)[0].verdict != "leak"


def test_a_single_row_does_not_depend_on_the_level_before_it():
    table = readings(WIDE, SENSORS, 10, 0.1, [LEAK])
    assert town().locate(table)[-1].to_dict() == town().locate(table[-1:])[0].to_dict()


def test_a_saved_model_keeps_its_balances_and_lists_its_own_sensors_only(tmp_path):
    town().save(tmp_path / "town")
    loaded, table = leakloc.load(tmp_path / "town"), readings(WIDE, SENSORS, 10, 1, [LEAK])
    assert [sensor.tag for sensor in loaded.sensors] == list(table)
    assert loaded.locate(table, window=True)[0].candidates == town().locate(table, window=True)[0].candidates


def test_the_report_credits_single_rows_with_no_balance():
    found = Trial(town().trained, town().describe()).run(silent)
    assert len(found.outcomes) > 50 and np.mean([each.result.verdict == "leak" for each in found.outcomes]) < 0.1


def test_a_low_tank_is_not_read_in_another_unit():
    site = site_of(text(), LEVELS)
    usual = np.where(site.gauges.is_flow, np.nan, site.usual.values)[None]
    assert wrong_units(site, usual / 10) is None and wrong_units(site, usual * 10)
