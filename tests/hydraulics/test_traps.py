"""Ways in which EPANET and WNTR give a wrong answer, or fail, without saying so."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from hydraulics_support import BEYOND_WNTR, LOOP, NETWORKS, every_sensor, heads, inp, load, wntr_model, wntr_solve
from leakloc.bundled import bundled_file
from leakloc.errors import LeaklocError, NetworkError
from leakloc.hydraulics.epanet import toolkit
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.hydraulics.epanet.solver import Solver, State


def leak(text, pipe, fraction, emitter):
    network = load(text)
    solver = LeakSolver(network, every_sensor(network))
    solver.place(network.link_index[pipe], fraction)
    assert solver.solve_emitter(emitter)
    return solver


def test_the_smallest_leak_stands_clear_of_the_solvers_error():
    text = bundled_file("estate.inp").read_text().replace("0.00001", "0.1")
    solver = leak(text, "P23", 0.5, 0.0)
    dry = solver.read()[:44]
    drops = []
    for emitter in (0.0005, 0.001):
        assert solver.solve_emitter(emitter)
        drops.append(dry - solver.read()[:44])
    assert 0 < drops[0].min() < drops[0].max() < 0.005
    assert drops[1] == pytest.approx(2 * drops[0], rel=0.01)


def test_results_are_finer_than_single_precision():
    high = inp(LOOP | {"RESERVOIRS": "R 3000"})
    dry, wet = (leak(high, "spur", 0.5, emitter).solution().head_m[0] for emitter in (0.0, 1e-6))
    assert 0 < dry - wet < np.spacing(np.float32(3000)) / 4


def test_a_failed_solve_is_reported_despite_unbalanced_continue():
    network = load(inp(options="UNBALANCED CONTINUE 10"))
    solver = Solver(network, every_sensor(network))
    sound = solver.simulate(State())
    solver._project.call("setoption", toolkit.TRIALS, 1.0)
    assert np.isnan(solver.simulate(State.scaled(network, level=3.0))).all()
    solver._project.call("setoption", toolkit.TRIALS, 100.0)
    assert solver.simulate(State()) == pytest.approx(sound)


def test_a_file_with_too_few_trials_still_solves():
    assert heads(inp(options="TRIALS 1\nUNBALANCED CONTINUE")) == pytest.approx(heads(inp()))


def test_a_split_shares_the_minor_loss_by_length():
    by_hand = inp(junctions="X 10.5 0", pipes="a A X 150 80 120 6.25\nb X D 450 80 120 18.75", emitters="X 0.3")
    expected = heads(by_hand)
    del expected["X"]
    assert leak(NETWORKS["minor-losses"], "cross", 0.25, 0.3).solution().head_m == pytest.approx([*expected.values()])


@pytest.mark.parametrize("name", ["check-valve-shut", "closed-pipe", "pipe-closed-by-control"])
def test_a_leak_in_a_shut_pipe_is_fed_from_its_end_node_alone(name):
    solver = leak(NETWORKS[name], "cross", 0.5, 0.2)
    assert solver.solution().flow_lps[solver.network.link_index["cross"]] == 0
    assert solver.leak_flow_lps > 1


def test_a_control_opens_both_parts_of_a_split_pipe():
    plain = leak(inp(pipes="cross A D 600 80 120"), "cross", 0.5, 0.2)
    assert leak(NETWORKS["pipe-opened-by-control"], "cross", 0.5, 0.2).read() == pytest.approx(plain.read())


@pytest.mark.parametrize(("fraction", "node"), [(0.0, "C"), (1.0, "D")])
def test_a_leak_at_a_pipes_end_is_a_leak_at_the_junction(fraction, node):
    expected = heads(inp(emitters=f"{node} 0.3"))
    assert leak(inp(), "bottom", fraction, 0.3).solution().head_m == pytest.approx([*expected.values()], abs=1e-4)


def test_a_pipe_between_two_reservoirs_leaks_without_moving_any_junction():
    solver = leak(NETWORKS["two-reservoirs"], "link", 0.5, 0.3)
    assert solver.leak_flow_lps > 1
    assert solver.solution().head_m == pytest.approx([*heads(NETWORKS["two-reservoirs"]).values()])


def test_a_leak_next_to_a_reservoir_is_under_pressure():
    assert leak(inp(), "main", 0.0, 0.1).leak_pressure_m == pytest.approx(60 - 10, abs=1e-3)


@pytest.mark.parametrize("name", [name for name, text in BEYOND_WNTR.items() if "EMITTERS" in text])
def test_a_networks_own_emitters_keep_their_law_beside_a_leak(name):
    solver = leak(BEYOND_WNTR[name], "left", 0.5, 0.2)
    network, solution = solver.network, solver.solution()
    (own,) = np.nonzero(network.emitters)
    pressure_m = (solution.head_m - network.elevation_m)[own] * network.specific_gravity
    emitted = solution.outflow_lps[own] - network.base_demand_lps[0, own]
    assert emitted == pytest.approx(network.emitters[own] * pressure_m**network.emitter_exponent, rel=1e-4)


def test_emitters_in_us_units_are_converted_with_their_own_exponent():
    network = load(BEYOND_WNTR["other-exponent-us-units"])
    assert network.emitters.max() == pytest.approx(0.5 * 0.0630902 * (0.4333 / 0.3048) ** 0.8, rel=1e-5)


def test_settings_in_kilopascals_are_read_as_such():
    assert heads(BEYOND_WNTR["kilopascals"])["G"] - 10 == pytest.approx(440 / 9.802, abs=0.01)


def test_a_leak_at_negative_pressure_can_be_told():
    solver = leak(inp().replace("E 20 2", "E 70 2"), "spur", 1.0, 0.1)
    assert solver.leak_flow_lps < 0
    assert solver.leak_pressure_m < 0


def test_a_cleared_leak_leaves_nothing_behind():
    dry = leak(inp(), "spur", 0.5, 0.0).read()
    solver = leak(inp(), "spur", 0.5, 0.3)
    assert solver.solve_emitter(0.0)
    assert solver.leak_flow_lps == 0
    assert solver.read() == pytest.approx(dry, abs=1e-6)


def test_ids_of_31_characters_and_ids_like_the_solvers_own_are_kept():
    pipe = "p" * 31
    text = inp().replace("bottom", pipe).replace("spur", "LEAK0").replace("E 20", "leak1 20").replace("D E", "D leak1")
    assert leak(text, pipe, 0.5, 0.2).read() == pytest.approx(leak(inp(), "bottom", 0.5, 0.2).read())


def test_a_failure_to_solve_one_network_spoils_no_other():
    with pytest.raises(NetworkError):
        load(inp(pipes="stray A nowhere 1 1 1"))
    assert heads(inp())["E"] == pytest.approx(wntr_solve(wntr_model(inp()))[0]["E"], abs=1e-3)


def test_threads_open_and_solve_at_once():
    names = ["tank", "prv", "pump-speed-pattern", "valve-set-by-control"]

    def solve(name):
        return leak(NETWORKS[name], "top", 0.5, 0.2).read().tolist()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(solve, names * 15)) == [solve(name) for name in names] * 15


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs Linux to count open files")
def test_no_file_stays_open_after_success_or_failure():
    before = len(os.listdir("/proc/self/fd"))
    for _ in range(10):
        leak(inp(), "top", 0.5, 0.1).close()
        with pytest.raises(NetworkError):
            load(inp(pipes="stray A nowhere 1 1 1"))
    assert len(os.listdir("/proc/self/fd")) <= before


def test_nothing_is_written_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = leak(NETWORKS["tank"], "top", 0.5, 0.1)
    assert not os.listdir()
    solver.close()
    load_network(wntr_model(inp()))
    assert not os.listdir()


def test_solving_does_not_import_wntr():
    script = (
        "import sys; from leakloc import inspect; "
        f"assert inspect({str(bundled_file('estate.inp'))!r}).converged; assert 'wntr' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_arm_linux_is_told_that_wntr_has_no_library_for_it(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    with pytest.raises(LeaklocError, match="no EPANET library for linux on aarch64"):
        toolkit.library.__wrapped__()
