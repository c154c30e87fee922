"""Pumps stand in any combination, and tanks fill, shut and run dry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import leakloc
from district_support import network
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.hydraulics.epanet.switches import EMPTY, FULL, SHUT
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.pooling import by_time_of_day, central_points, pool
from leakloc.inference.learning.rows import refit
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.readings import read_readings
from locating_support import share
from town_support import LEVELS, LOGGERS, METERS, PUMPS, by_hand, readings, text, trained

ALL = LOGGERS + LEVELS + METERS
BY_HAND = text(by_hand(0))
LEAK = SimulatedLeak("B1-B2", 0.5, 2.5)


@cache
def town(metered=True):
    """Its reference was run by the model's own controls, which never start the small pumps."""
    sensors = ALL if metered else LOGGERS + LEVELS
    return trained(text(), sensors, readings(text(), sensors, 3, 4))


def fitted(model, table, baseline=None):
    baseline = baseline or model.trained.baseline
    rows = baseline.site.widened(read_readings(table[[sensor.tag for sensor in model.sensors]], model.sensors))
    return estimate(baseline, rows.values, rows.times, Clusters(12), in_series=True)


def assert_found(result, leak=LEAK):
    assert (result.verdict, result.set_aside) == ("leak", ())
    assert leak.pipe in result.search_area.pipes and result.search_area.length_m <= 1200
    assert result.flow_lps == pytest.approx(leak.flow_lps, rel=0.25)


def test_the_loggers_alone_show_which_pumps_an_operator_runs():
    table = readings(text(by_hand(0), tank_m=30), ALL, 3, 2)  # behind a shut tank, a second pump hardly shows
    rows, truth = fitted(town(metered=False), table), table[PUMPS].to_numpy() > 1
    running = np.array(rows.regimes)[rows.regime, : len(PUMPS)] != SHUT
    assert len(np.unique(truth, axis=0)) > 20
    assert (running == truth).all(axis=1).mean() > 0.95


@pytest.mark.parametrize("metered", [True, False])
def test_an_operator_is_no_leak_and_hides_none(metered):
    model = town(metered)
    quiet, leaking = (readings(BY_HAND, model.sensors, 10, 1, leaks) for leaks in ([], [LEAK]))
    assert model.locate(quiet, window=True)[0].verdict == "no_leak"
    assert share(result.verdict == "no_leak" for result in model.locate(quiet[::4])) > 0.9
    assert_found(model.locate(leaking, window=True)[0])


def test_the_monitor_follows_an_operator():
    alarms = town().monitor(readings(BY_HAND, ALL, 10, 3, [LEAK._replace(start_day=1.5)]))
    assert [LEAK.pipe in alarm.latest.search_area.pipes for alarm in alarms] == [True]
    assert alarms[0].raised_at > "2025-03-11T12" and not alarms.faults


def test_a_reference_and_a_survey_may_be_run_by_an_operator():
    model = trained(text(), ALL, readings(BY_HAND, ALL, 3, 4))
    assert len(set(model.trained.baseline.usual_regimes)) > 32
    assert_found(model.locate(readings(BY_HAND, ALL, 10, 1, [LEAK]), window=True)[0])
    found = leakloc.survey(network(text()), readings(BY_HAND, ALL, 3, 4, [LEAK]), sensors=ALL, leak_lps=(1, 4))
    assert LEAK.pipe in found.leaks[0].search_area.pipes
    assert found.leakage_lps == pytest.approx(LEAK.flow_lps, rel=0.3) and not found.closed_valves


def test_a_pool_of_several_regimes_has_the_slopes_of_its_rows():
    baseline = town().trained.baseline
    site, rows = baseline.site, fitted(town(), readings(BY_HAND, ALL, 10, 1))
    members = by_time_of_day(site, rows, 4 * len(site.sensors))
    assert len(np.unique(rows.regime)) > 3 * len(members)
    drawn = 0.2 * (np.array(site.network.node_ids)[site.network.junctions] == "B1")
    leaking, values = Hydraulics(site, baseline.hydraulics.vector, drawn), rows.values.copy()
    for row, boundaries in enumerate(rows.boundaries(site)):
        state = rows.regimes[rows.regime[row]], boundaries
        values[row] += leaking.simulate(*state) - baseline.hydraulics.simulate(*state)
    points = central_points(baseline, rows, members)
    pools, before = pool(baseline, rows, members, points)
    after = pool(baseline, refit(baseline, replace(rows, values=values)), members, points)[1]

    def error(points):
        foreseen = np.concatenate([drawn @ point.to_outflow for point in points])
        loggers = pools.present & np.tile(~site.gauges.is_flow, len(points))
        return np.linalg.norm((after - before - foreseen)[loggers]) / np.linalg.norm(foreseen[loggers])

    assert error(points) < min(0.15, error([point.alone for point in points]) / 2)


def test_pumps_that_could_run_and_do_not_cost_no_operating_points(monkeypatch):
    solved, linearise = [], Hydraulics._linearise
    monkeypatch.setattr(Hydraulics, "_linearise", lambda *given: solved.append(0) or linearise(*given))
    sensors, counts = LOGGERS + LEVELS, []
    for spare in (0, 20):
        extra = "".join(f"[PUMPS]\nS{n} R A0 HEAD small\n[STATUS]\nS{n} Closed\n" for n in range(spare))
        baseline = Baseline.assumed(Site(network(text(extra=extra)), town(False).sensors).as_drawn)
        solved.clear()
        fitted(town(False), readings(text(), sensors, 10, 1), baseline)
        counts.append(len(solved))
    assert 0 < counts[1] <= 1.2 * counts[0]


@pytest.mark.parametrize(
    ("state", "controls", "leak"),
    [(FULL, "", LEAK._replace(pipe="C2-C3")), (EMPTY, "LINK BP1 CLOSED AT TIME 0\nLINK BP2 0.85 AT TIME 0", LEAK)],
    ids=["full", "empty"],
)
def test_a_tank_at_its_limit_is_shut(state, controls, leak):
    model, inp = town(), text(controls)
    quiet = readings(inp, ALL, 9, 1)
    rows = fitted(model, quiet)
    assert (np.array(rows.regimes)[rows.regime, -2] == state).mean() > 0.3
    assert model.locate(quiet, window=True)[0].verdict == "no_leak"
    assert_found(model.locate(readings(inp, ALL, 9, 1, [leak]), window=True)[0], leak)
