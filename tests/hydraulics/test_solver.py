"""The in-memory solver against WNTR's EpanetSimulator, and against physics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydraulics_support import ALL_NETWORKS, NETWORKS, every_sensor, inp, load, wntr_leak, wntr_model, wntr_solve
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import Solver, State
from leakloc.hydraulics.epanet.switches import OPEN, SHUT, observe_operation
from leakloc.readings import Sensor

CLOSE = {"abs": 1e-3}  # m or L/s; EpanetSimulator gives single precision, and rounds the file that it writes


def solved(solver):
    assert solver.solve()
    return solver.solution()


@pytest.mark.parametrize("name", NETWORKS)
def test_heads_and_flows_match_wntr(name):
    network = load(NETWORKS[name])
    solution = solved(Solver(network))
    head, _, flow = wntr_solve(wntr_model(NETWORKS[name]))
    assert solution.head_m == pytest.approx(head[list(network.node_ids)].to_numpy(), **CLOSE)
    assert solution.flow_lps == pytest.approx(flow[list(network.link_ids)].to_numpy(), **CLOSE)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_leak_matches_wntr(name):
    network = load(NETWORKS[name])
    solver = LeakSolver(network)
    solver.place(network.link_index["bottom"], 0.3)
    assert solver.solve_emitter(0.25)
    head, outflow, _ = wntr_leak(NETWORKS[name], "bottom", 0.3, 0.25)
    assert solver.solution().head_m == pytest.approx(head[list(network.node_ids)].to_numpy(), **CLOSE)
    assert solver.leak_flow_lps == pytest.approx(outflow["leak"], **CLOSE)


@pytest.mark.parametrize("name", ALL_NETWORKS)
def test_a_split_with_no_leak_changes_nothing(name):
    network = load(ALL_NETWORKS[name])
    sensors = every_sensor(network)
    whole = Solver(network, sensors).simulate(State())
    solver = LeakSolver(network, sensors)
    for pipe in network.pipes:
        for fraction in (0.0, 0.37, 1.0):
            solver.place(pipe, fraction)
            assert solver.solve_emitter(0.0)
            assert solver.read() == pytest.approx(whole, abs=5e-4), (network.link_ids[pipe], fraction)


@pytest.mark.parametrize("name", ALL_NETWORKS)
def test_a_leak_obeys_the_orifice_law_in_metres_and_litres(name):
    network = load(ALL_NETWORKS[name])
    solver = LeakSolver(network)
    solver.place(network.link_index["top"], 1.0)
    assert solver.solve_emitter(0.2)
    end = network.node_index["B"]
    pressure_m = (solver.solution().head_m[end] - network.elevation_m[end]) * network.specific_gravity
    assert solver.leak_pressure_m == pytest.approx(pressure_m, abs=1e-3)
    assert solver.leak_flow_lps == pytest.approx(0.2 * pressure_m**0.5, rel=1e-4)


@pytest.mark.parametrize("name", ALL_NETWORKS)
def test_a_leak_of_given_flow_equals_the_emitter_that_gives_it(name):
    network = load(ALL_NETWORKS[name])
    solver = LeakSolver(network, every_sensor(network))
    solver.set_state(State.scaled(network, level=1.1))
    solver.place(network.link_index["right"], 0.6)
    assert solver.solve_emitter(0.2)
    flow, readings = solver.leak_flow_lps, solver.read()
    assert solver.solve_flow(flow)
    trickle = 5e-5 if network.pressure_driven else 0  # EPANET caps a demand by a steep slope, not exactly
    assert solver.leak_flow_lps == pytest.approx(flow, rel=max(1e-5, solver.accuracy), abs=trickle)
    assert solver.read() == pytest.approx(readings, abs=max(1e-4, solver.accuracy))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    name=st.sampled_from(sorted(ALL_NETWORKS)),
    leaks=st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1), st.floats(0.001, 0.3)), min_size=2, max_size=5),
)
def test_an_answer_balances_and_owes_nothing_to_earlier_solves(name, leaks):
    network = load(ALL_NETWORKS[name])
    used, fresh = LeakSolver(network), LeakSolver(network)
    for solver, sequence in ((used, leaks), (fresh, leaks[-1:])):
        for pipe, fraction, emitter in sequence:
            solver.place(pipe, fraction)
            assert solver.solve_emitter(emitter)
    assert used.solution().head_m == pytest.approx(fresh.solution().head_m, abs=1e-4)
    assert used.solution().outflow_lps.sum() + used.leak_flow_lps == pytest.approx(0, abs=1e-3)


def test_head_loss_follows_hazen_williams_either_side_of_the_leak():
    network = load(
        inp({"JUNCTIONS": "A 0 5", "RESERVOIRS": "R 50", "PIPES": "p R A 1000 100 120"}, options="UNITS LPS")
    )
    solver = LeakSolver(network)
    solver.place(0, 0.25)
    assert solver.solve_flow(2.0)
    loss = sum(10.667 * length * (flow / 120) ** 1.852 / 0.1**4.871 for length, flow in ((250, 0.007), (750, 0.005)))
    assert 50 - solver.solution().head_m[0] == pytest.approx(loss, rel=1e-4)


@pytest.mark.parametrize("name", ["tank", "us-units", "heavy-fluid"])
def test_each_kind_of_sensor_reads_its_own_quantity(name):
    network = load(ALL_NETWORKS[name])
    sensors = [Sensor("q", "flow", "spur", "L/s", None), *(Sensor(k, k, "E", "m", None) for k in ("head", "pressure"))]
    solver = LeakSolver(network, sensors)
    flow, head, pressure = solver.simulate(State())
    end = network.node_index["E"]
    assert flow == pytest.approx(solver.solution().outflow_lps[end])
    assert head == pytest.approx(solver.solution().head_m[end])
    assert pressure == pytest.approx((head - network.elevation_m[end]) * network.specific_gravity)


@pytest.mark.parametrize("kind", [Solver, LeakSolver])
def test_a_state_matches_the_same_changes_made_in_wntr(kind):
    text = NETWORKS["pump-one-point"].replace("[END]", inp({}, tanks="T 45 5 1 8 10 0", pipes="riser B T 150 80 120"))
    network = load(text)
    solver = kind(network, [Sensor("level", "level", "T", "m", None)])
    for speed in (SHUT, 0.9, SHUT, 1.1):
        assert solver.simulate(
            State.scaled(network, level=1.3, regime=(speed,), tank_levels_m=(2.5,))
        ) == pytest.approx([2.5])
        changed = text.replace("T 45 5 ", "T 45 2.5 ").replace("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 1.3")
        changed = changed.replace("[END]", inp({}, status=f"pump {'CLOSED' if speed == SHUT else speed}"))
        head, _, _ = wntr_solve(wntr_model(changed))
        assert solver.solution().head_m == pytest.approx(head[list(network.node_ids)].to_numpy(), **CLOSE)


def test_later_pattern_values_give_the_later_demands():
    network = load(NETWORKS["patterns"])
    solver = Solver(network)
    solver.set_state(State.scaled(network, multipliers=tuple(network.multipliers_at(np.array([3600]))[0])))
    assert solved(solver).outflow_lps[:2] == pytest.approx([2 * 2, 2 * 0.5 + 1 * 2])


def test_a_regime_outlasts_a_move_of_the_leak():
    network = load(NETWORKS["pipe-closed-by-control"])
    cross = network.link_index["cross"]
    solver = LeakSolver(network)
    solver.set_state(State(regime=(OPEN,)))
    solver.place(cross, 0.5)
    assert solved(solver).flow_lps[cross] > 1
    solver.set_state(State(regime=(SHUT,)))
    solver.place(0, 0.5)
    assert solved(solver).flow_lps[cross] == 0


def test_operation_lists_the_settings_that_controls_and_rules_bring_about():
    rule = "RULE night\nIF SYSTEM TIME >= 20\nTHEN PIPE top STATUS IS CLOSED"
    text = NETWORKS["pump-one-point"].replace("[END]", inp({}, controls="LINK pump CLOSED AT TIME 2", rules=rule))
    assert observe_operation(load(text)).regimes == [(1.0, OPEN), (SHUT, OPEN), (SHUT, SHUT)]


def test_a_tank_that_nothing_fills_still_feeds_the_network_at_its_usual_level():
    network = load(inp().replace("[RESERVOIRS]\nR 60", "[TANKS]\nR 60 0.15 0.1 4 5 0"))
    solver = Solver(network)
    solver.set_state(State.scaled(network, tank_levels_m=tuple(observe_operation(network).tank_mean_m)))
    assert solver.solve()
    assert solver.pressure_m(0) > 40


@pytest.mark.parametrize("name", ["hazen-williams", "minor-losses", "us-darcy-weisbach"])
def test_scaled_pipes_match_wntr(name):
    network, model = load(NETWORKS[name]), wntr_model(NETWORKS[name])
    bores, roughness = np.random.default_rng(0).uniform(0.9, 1.1, (2, len(network.pipes)))
    for pipe, bore, rough in zip(network.pipe_ids, bores, roughness, strict=True):
        model.get_link(pipe).diameter *= bore
        model.get_link(pipe).roughness *= rough
    expected = wntr_solve(model)[0][list(network.node_ids)].to_numpy()
    solver = LeakSolver(network)
    solver.scale_pipes(bores, roughness)
    assert solved(solver).head_m == pytest.approx(expected, **CLOSE)
    solver.place(network.pipes[-1], 0.5)
    assert solved(solver).head_m == pytest.approx(expected, **CLOSE)
