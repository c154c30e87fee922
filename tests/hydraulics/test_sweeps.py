import numpy as np
import pytest

from hydraulics_support import NETWORKS, every_sensor, inp, load, wntr_leak, wntr_model, wntr_solve
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FINE_ACCURACY, State
from leakloc.hydraulics.epanet.sweeps import Tally, positions_every, snake, sweep_emitters, sweep_outflows, sweep_pipe

HILL = inp().replace("E 20 2", "E 80 2")  # the spur climbs above the hydraulic grade half-way along


def junction_sensors(network):
    return every_sensor(network)[: len(network.junctions)]


@pytest.mark.parametrize("name", ["tank", "us-units"])
def test_each_row_of_a_sweep_is_the_leak_that_its_labels_name(name):
    network = load(NETWORKS[name])
    links = np.array([network.link_index["right"], network.link_index["top"]])
    positions, emitters = [np.array([40.0, 250.0])] * 2, np.array([0.05, 0.3])
    for sweep in sweep_emitters(network, junction_sensors(network), links, positions, emitters):
        assert sweep.tally == Tally(solved=4)
        pipe, length = network.link_ids[sweep.link], network.length_m[sweep.link]
        for position, emitter, flow, values in zip(
            sweep.position_m, sweep.emitter, sweep.flow_lps, sweep.values, strict=True
        ):
            head, outflow, _ = wntr_leak(NETWORKS[name], pipe, position / length, emitter)
            assert flow == pytest.approx(outflow["leak"], abs=1e-3)
            assert values == pytest.approx(head[list("ABCDE")].to_numpy() - network.elevation_m[:5], abs=1e-3)


def test_leaks_at_negative_pressure_are_counted_and_left_out():
    network = load(HILL)
    positions = [np.array([10.0, 60.0, 180.0])]
    (sweep,) = sweep_emitters(network, junction_sensors(network), network.pipes[-1:], positions, np.array([0.01, 0.02]))
    assert sweep.tally == Tally(solved=4, negative_pressure=2)
    assert sweep.position_m.tolist() == [10, 10, 60, 60]


def test_leaks_that_do_not_converge_are_counted_and_left_out():
    network = load(inp(junctions="X 0 1\nY 0 1", pipes="apart X Y 100 80 120"))
    sweep = sweep_pipe(LeakSolver(network, junction_sensors(network)), 1, snake(np.array([5.0]), np.array([0.1, 0.2])))
    assert sweep.tally == Tally(not_converged=2)
    assert sweep.values.shape == (0, 7)


def test_changes_per_litre_match_wntr_in_each_state():
    network, flows = load(inp()), np.array([0.5, 2.0])
    states = [State.scaled(network, level=0.5), State.scaled(network, level=1.2)]
    changes, tally = sweep_outflows(
        network, junction_sensors(network), FINE_ACCURACY, states, flows, np.array([3]), network.pipes[-1:]
    )
    assert tally == Tally(solved=8)
    halved = inp(junctions="M 16 0", pipes="rest M E 100 60 115").replace("D E 200", "D M 100")

    def heads_with(level, node, flow):
        model = wntr_model(halved)
        model.options.hydraulic.demand_multiplier = level
        model.get_node(node).demand_timeseries_list[0].base_value += flow / 1000 / level
        return wntr_solve(model)[0][list("ABCDE")].to_numpy()

    for at_state, level in zip(changes, (0.5, 1.2), strict=True):
        for at_point, node in zip(at_state, "DM", strict=True):
            expected = [(heads_with(level, node, q) - heads_with(level, node, 0)) / q for q in flows]
            assert at_point == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("length", [0.3, 4.0, 9.9, 100.0])
def test_every_pipe_gets_leak_points_inside_it(length):
    positions = positions_every(length, 4.0)
    assert 0 < positions[0] <= positions[-1] < length <= positions[-1] + 4
    assert np.diff(positions) == pytest.approx([4] * (len(positions) - 1))
