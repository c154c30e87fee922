"""Derivatives from the Jacobian against central differences of EPANET's own solutions."""

import numpy as np
import pytest

from hydraulics_support import ALL_NETWORKS, NETWORKS, US_LOOP, every_sensor, inp, load, with_valve
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.headloss import pipe_loss_m
from leakloc.hydraulics.sensitivity import sensitivity

CLOSE = {"rel": 0.005, "abs": 5e-4}


def linearise(text):
    network = load(text)
    solver = Solver(network, every_sensor(network))
    assert solver.solve()
    return solver, sensitivity(network, solver.gauges, solver.solution())


def readings(text):
    network = load(text)
    return Solver(network, every_sensor(network)).simulate(State())


@pytest.mark.parametrize("name", ALL_NETWORKS)
def test_response_to_a_draw_at_each_junction(name):
    solver, derivatives = linearise(ALL_NETWORKS[name])
    step = 0.2 if name == "pbv" else 0.01  # EPANET holds a PBV's loss with a penalty, whose rounding blurs flows
    for junction in solver.network.junctions.tolist():
        either_side = []
        for flow_lps in (step, -step):
            solver.set_outflow(junction, flow_lps)
            either_side.append(solver.simulate(State()))
        difference = (either_side[0] - either_side[1]) / (2 * step)
        assert derivatives.to_node[junction] == pytest.approx(difference, **CLOSE), solver.network.node_ids[junction]


@pytest.mark.parametrize("name", ["hazen-williams", "tank", "prv", "pump-three-points", "heavy-fluid"])
def test_response_to_a_reservoirs_head(name):
    solver, derivatives = linearise(ALL_NETWORKS[name])
    higher, lower = (readings(ALL_NETWORKS[name].replace("R 60", f"R {head}")) for head in (60.01, 59.99))
    assert derivatives.to_node[solver.network.node_index["R"]] == pytest.approx((higher - lower) / 0.02, **CLOSE)


@pytest.mark.parametrize("name", ["hazen-williams", "darcy-weisbach", "tank", "fcv", "pressure-driven"])
def test_response_to_a_pipes_resistance(name):
    solver, derivatives = linearise(NETWORKS[name])
    longer, shorter = (readings(NETWORKS[name].replace("A B 400", f"A B {length}")) for length in (401, 399))
    top = solver.network.link_index["top"]
    assert derivatives.to_link[top] * derivatives.headloss_m[top] == pytest.approx((longer - shorter) * 200, **CLOSE)


@pytest.mark.parametrize(("name", "setting"), [("prv", "PRV 45"), ("psv", "PSV 46.3"), ("pbv", "PBV 1.5")])
def test_response_to_an_active_valves_setting(name, setting):
    solver, derivatives = linearise(NETWORKS[name])
    valve = solver.network.link_index["valve"]
    assert solver.solution().link_states[valve] == en.ACTIVE
    kind, value = setting.split()
    up, down = (readings(NETWORKS[name].replace(setting, f"{kind} {float(value) + step}")) for step in (0.1, -0.1))
    assert np.abs(derivatives.to_link[valve]) == pytest.approx(np.abs(up - down) / 0.2, rel=0.02, abs=0.002)


@pytest.mark.parametrize("name", ["minor-losses", "darcy-weisbach", "us-darcy-weisbach", "chezy-manning"])
@pytest.mark.parametrize("level", [0.02, 0.07, 1.0], ids=["laminar", "transitional", "turbulent"])
def test_head_loss_laws_are_epanets(name, level):
    network = load(NETWORKS[name])
    solver = Solver(network)
    solver.simulate(State.scaled(network, level=level))
    solution = solver.solution()
    drop_m = np.abs(np.diff(solution.head_m[network.link_nodes])[:, 0])
    assert pipe_loss_m(network, np.abs(solution.flow_lps)) == pytest.approx(drop_m, rel=0.005)


def test_a_sensor_behind_a_closed_pipe_is_marked_and_tells_nothing():
    _, derivatives = linearise(inp(junctions="X 0 0", pipes="stub E X 50 50 100 0 Closed"))
    assert np.flatnonzero(derivatives.cut_off).tolist() == [5]
    assert not derivatives.to_node[:, 5].any()


@pytest.mark.parametrize(
    "text",
    [with_valve("PBV 0.1 400"), with_valve("PBV 0 400"), with_valve("PBV 0.2 400", US_LOOP), with_valve("PBV 1.5 20")],
    ids=["below", "zero", "below-us-units", "above"],
)
def test_a_pressure_breaker_acts_by_its_setting_or_its_minor_loss_whichever_is_larger(text):
    solver, derivatives = linearise(text)
    junction, either_side = solver.network.node_index["G"], []
    for flow_lps in (0.1, -0.1):
        solver.set_outflow(junction, flow_lps)
        either_side.append(solver.simulate(State()))
    assert derivatives.to_node[junction] == pytest.approx((either_side[0] - either_side[1]) / 0.2, rel=0.01, abs=2e-3)
