"""The paper's protocol: every junction read, no noise, leaks that move pressures by millimetres."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import leakloc
from hydraulics_support import NETWORKS, wntr_leak
from leakloc.hydraulics.epanet.leaks import LeakSolver
from locating_support import ESTATE, Field, exact_model


@pytest.fixture(scope="module")
def solver():
    model = exact_model()
    return LeakSolver(model.network, model.sensors)


def leak(solver, pipe, fraction, emitter):
    solver.place(solver.network.link_index[pipe], fraction)
    assert solver.solve_emitter(emitter)
    return solver.read()


def test_learns_from_the_papers_sweep():
    assert 19_000 < exact_model().describe()["scenarios"]["solved"] < 20_000
    assert exact_model().describe()["emitters"] == [0.0005, 0.01]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(2, 52), st.floats(0.1, 0.9), st.floats(0.002, 0.01))
def test_any_leak_is_found_to_its_pipe_place_and_size(solver, number, fraction, emitter):
    pipe = f"P{number}"
    (result,) = exact_model().locate(leak(solver, pipe, fraction, emitter))
    near, far = result.position_interval_m
    assert pipe in result.search_area.pipes
    assert result.flow_lps == pytest.approx(solver.leak_flow_lps, rel=0.01)
    assert result.emitter_coefficient == pytest.approx(emitter, rel=0.01)
    assert result.rmse.fit_m < 1e-5
    assert result.pipe != pipe or near <= fraction * solver.network.length_m[solver.pipe] <= far


def test_the_only_feed_gets_wide_intervals(solver):
    (result,) = exact_model().locate(leak(solver, "P1", 0.7, 0.006))
    near, far = result.position_interval_m
    assert result.pipe == "P1"
    assert far - near > 0.4 * solver.network.length_m[solver.pipe]


@pytest.mark.parametrize("digits", [12, 4])
def test_no_leak(solver, digits):
    (result,) = exact_model().locate(leak(solver, "P5", 0.5, 0.0).round(digits))
    assert (result.verdict, result.pipe, result.position_interval_m) == ("no_leak", None, None)
    assert len(result.candidates) == 5
    assert result.search_area.pipes


def test_field_readings_are_unexplained_and_say_why():
    (result,) = exact_model().locate(Field().row())
    assert result.verdict == "unexplained"
    assert "--exact" in result.warnings[0]


def test_a_wild_sensor_does_not_hide_the_leak(solver):
    values = leak(solver, "P23", 0.4, 0.005)
    values[7] += 2.0
    (result,) = exact_model().locate(values)
    assert (result.pipe, result.set_aside) == ("P23", ("J8",))


@pytest.mark.parametrize(
    "name", ["darcy-weisbach", "chezy-manning", "us-units", "tank", "pump-three-points", "prv", "check-valve-shut"]
)
def test_finds_a_leak_that_wntr_simulated(tmp_path, name):
    path = tmp_path / "town.inp"
    path.write_text(NETWORKS[name])
    model = leakloc.train(path, exact=True, emitters=(0.02, 0.2))
    network = model.network
    heads, outflows, _ = wntr_leak(NETWORKS[name], "bottom", 0.3, 0.1)
    (result,) = model.locate(
        {s.tag: heads[s.tag] - network.elevation_m[network.node_index[s.tag]] for s in model.sensors}
    )
    assert result.pipe == "bottom"
    assert result.position_m == pytest.approx(0.3 * network.length_m[network.link_index["bottom"]], abs=2)
    assert result.flow_lps == pytest.approx(outflows["leak"], rel=0.005)


def test_pipes_of_an_unsensed_branch_share_the_search_area(tmp_path):
    path = tmp_path / "town.inp"
    path.write_text(
        NETWORKS["hazen-williams"].replace("E 20 2", "E 20 2\nF 20 1").replace("spur", "twig E F 200 60 115\nspur")
    )
    model = leakloc.train(path, sensors=["A", "B", "C", "D"], exact=True)
    (result,) = model.locate(leak(LeakSolver(model.network, model.sensors), "twig", 0.5, 0.005))
    assert {"spur", "twig"} <= set(result.search_area.pipes)
    assert result.candidates[0].probability < 0.7


def test_sweep_is_labelled_and_obeys_the_emitter_law():
    table = leakloc.sweep(ESTATE, spacing_m=40)
    assert list(table.columns[:5]) == ["pipe", "position_m", "emitter_coefficient", "flow_lps", "J1"]
    assert np.unique(table.emitter_coefficient) == pytest.approx(0.0005 * np.arange(1, 21))
    assert table.attrs["scenarios"] == {"solved": len(table), "not_converged": 0, "negative_pressure": 0}
    pressure = (table.flow_lps / table.emitter_coefficient) ** 2
    assert 12 < pressure.min() < pressure.max() < 20


def test_a_leak_that_turns_a_flow_round_is_still_a_leak(tmp_path):
    # So little flows through the thin pipes between the two mains that a leak reverses it.
    (path := tmp_path / "loop.inp").write_text(
        "[RESERVOIRS]\nR 60\n[JUNCTIONS]\nA 0 1\nB 0 1.2\nC 0 0.01\nD 0 0.005\n"
        "[PIPES]\nRA R A 300 50 120\nRB R B 300 50 120\nAC A C 200 16 120\nCD C D 200 16 120\nDB D B 200 16 120\n"
        "[OPTIONS]\nUNITS LPS\n[END]\n"
    )
    model = leakloc.train(path, exact=True)
    solver = LeakSolver(model.network, model.sensors)
    leaks = [(pipe, at, size) for pipe in ("AC", "CD", "DB") for at in (0.3, 0.7) for size in (0.002, 0.005, 0.009)]
    results = model.locate(np.array([leak(solver, *where) for where in leaks]))
    assert [result.pipe for result in results] == [pipe for pipe, _, _ in leaks]
