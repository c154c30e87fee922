"""Pumps stand in any combination, and tanks fill, shut and run dry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import leakloc
from district_support import DAY, network
from leakloc.evaluation.simulator import SimulatedLeak
from leakloc.hydraulics.epanet.switches import EMPTY, FULL, SHUT
from leakloc.inference.hypotheses import rival_count
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.pooling import by_time_of_day, central_points, pool
from leakloc.inference.learning.rows import refit, settle
from leakloc.inference.model.grouping import Clusters, equal_rows
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.locating.frame import Frame
from leakloc.locating.verify import Verifier
from leakloc.readings import read_readings
from locating_support import share
from town_support import LEVELS, LOGGERS, METERS, PUMPS, by_hand, readings, text, trained

ALL = LOGGERS + LEVELS + METERS
BY_HAND = text(by_hand(0))
NEVER_FULL = text(by_hand(0) + "".join(f"\nLINK {pump} CLOSED IF NODE {pump[0]}T ABOVE 4.3" for pump in PUMPS))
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


def assert_found(model, table, leak=LEAK):
    (result,) = model.locate(table, window=True)
    assert (result.verdict, result.set_aside) == ("leak", ())
    assert leak.pipe in result.search_area.pipes and result.search_area.length_m <= 1200
    assert result.flow_lps == pytest.approx(table.attrs["leak_lps"], rel=0.25)


def test_the_loggers_alone_show_which_pumps_an_operator_runs():
    table = readings(NEVER_FULL, ALL, 3, 2)  # behind a shut tank, a second pump hardly shows
    rows, truth = fitted(town(metered=False), table), table[PUMPS].to_numpy() > 1
    running = np.array(rows.regimes)[rows.regime, : len(PUMPS)] != SHUT
    assert len(np.unique(truth, axis=0)) > 20
    assert (running == truth).all(axis=1).mean() > 0.95


@pytest.mark.parametrize(("metered", "inp"), [(True, BY_HAND), (False, NEVER_FULL)], ids=["metered", "unmetered"])
def test_an_operator_is_no_leak_and_hides_none(metered, inp):
    model = town(metered)
    quiet, leaking = (readings(inp, model.sensors, 10, 1, leaks) for leaks in ([], [LEAK]))
    (whole,) = model.locate(quiet, window=True)
    assert (whole.verdict, any("No meter shows" in text for text in whole.warnings)) == ("no_leak", not metered)
    assert share(result.verdict == "no_leak" for result in model.locate(quiet[::4])) > 0.9
    assert_found(model, leaking)


def test_the_monitor_follows_an_operator():
    alarms = town().monitor(readings(BY_HAND, ALL, 10, 3, [LEAK._replace(start_day=1.5)]))
    assert [LEAK.pipe in alarm.latest.search_area.pipes for alarm in alarms] == [True]
    assert alarms[0].raised_at > "2025-03-11T12" and not alarms.faults


def test_a_reference_and_a_survey_may_be_run_by_an_operator():
    model = trained(text(), ALL, readings(BY_HAND, ALL, 3, 4))
    assert len(set(model.trained.baseline.usual_regimes)) > 32
    assert_found(model, readings(BY_HAND, ALL, 10, 1, [LEAK]))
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
    assert_found(model, readings(inp, ALL, 9, 1, [leak]), leak)


def test_a_large_leak_beside_a_logger_does_not_choose_the_regime():
    model = town(metered=False)
    table = readings(text(), ALL, 3, 1, [SimulatedLeak("B4-B5", 1.0, 5.0)])
    rows = fitted(model, table)
    running = np.array(rows.regimes)[rows.regime, : len(PUMPS)] != SHUT
    assert (running == (table[PUMPS].to_numpy() > 1)).all(axis=1).mean() > 0.9


def test_a_leak_is_solved_in_every_regime_of_a_pool():
    trained_model, flow_lps = town().trained, 2.0
    baseline, site = trained_model.baseline, trained_model.site
    rows, solver = fitted(town(), readings(BY_HAND, ALL, 10, 1)), site.leak_solver
    solver.adopt(baseline.hydraulics.network)
    solver.place(site.network.link_index[LEAK.pipe], 0.5)
    leaking, members = rows.take(np.arange(len(rows))), by_time_of_day(site, rows, 4 * len(site.sensors))
    for row, boundaries in enumerate(rows.boundaries(site)):
        solver.set_state(baseline.hydraulics.state(rows.regimes[rows.regime[row]], boundaries))
        for sign, drawn in ((-1, 0.0), (1, flow_lps)):
            assert solver.solve_flow(drawn)
            leaking.values[row] += sign * solver.read()
    for alike in equal_rows(leaking.regime):
        leaking.put(alike, settle(baseline, leaking.take(alike), Clusters(3)))
    pools, after = pool(baseline, leaking, members, central_points(baseline, leaking, members))
    no_rival, pipe = np.zeros(rival_count(site), bool), site.network.pipe_ids.index(LEAK.pipe)
    frame = Frame(baseline, trained_model.signatures, pools, no_rival)
    effect = (after - pool(baseline, rows, members, pools.points)[1]) @ frame.whitening
    solved = Verifier(frame).leak(pipe, 0.5, flow_lps) @ frame.whitening
    alone = Frame(baseline, trained_model.signatures, replace(pools, points=[p.alone for p in pools.points]), no_rival)
    in_one_regime = Verifier(alone).leak(pipe, 0.5, flow_lps) * pools.present @ frame.whitening
    assert np.linalg.norm(effect - solved) < min(np.linalg.norm(effect) / 3, np.linalg.norm(effect - in_one_regime) / 2)


def test_a_tank_zones_night_flow_is_not_lowered_by_its_noisy_level():
    table = readings(text(), ALL, 3, 7)
    table["CT"] += np.random.default_rng(0).normal(0, 0.02, len(table))
    zones = leakloc.survey(network(text()), table, sensors=ALL, leak_lps=(1, 4)).night_flow
    assert [zone.minimum_night_flow_lps for zone in zones] == pytest.approx([6 * DAY.min()] * 3, abs=0.4)
