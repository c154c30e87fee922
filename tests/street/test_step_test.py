"""Step tests, held against networkx and WNTR's own simulator."""

import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import wntr

import leakloc
from leakloc.api.steptest import step_test
from leakloc.bundled import bundled_file
from leakloc.cli.main import main
from leakloc.errors import InputError
from leakloc.readings import Upload
from leakloc.street.crew import after_reports
from leakloc.street.geography import Geography
from leakloc.street.layers import Layers, Valve
from leakloc.street.logged_falls import logged_falls
from leakloc.street.search import search_for
from leakloc.street.step_test import Night, plan_step_test
from leakloc.street.valves import Segments, read_valves
from service_support import estate_folder  # noqa: F401
from street_support import grid_text, network_of, result_with

VALVES = bundled_file("utility") / "estate" / "valves.csv"


def random_valves(network, seed, share=0.4):
    random, nodes = np.random.default_rng(seed), np.array(network.node_ids)[network.link_nodes]
    places = [(pipe, str(node)) for pipe, ends in zip(network.link_ids, nodes, strict=True) for node in ends]
    return [Valve(f"V{n}", *place) for n, place in enumerate(places) if random.random() < share]


def spread_search(network, flow_lps=3.0, pipes=None):
    pipes = pipes or network.pipe_ids
    return search_for(result_with(dict.fromkeys(pipes, 1 / len(pipes)), flow_lps=flow_lps), network, "Leak")


def plan(network, valves, count=6, **options):
    night = Night(network.mean_demand_lps * 0.1)
    return plan_step_test(spread_search(network, **options), Geography(network), Layers(valves=valves), night, count)


def test_segments_are_those_of_wntr(grid, tmp_path):
    (tmp_path / "grid.inp").write_text(grid_text(6))
    valves = random_valves(grid, 0)
    layer = pd.DataFrame([(valve.pipe, valve.node) for valve in valves], columns=["link", "node"])
    theirs = wntr.metrics.valve_segments(wntr.network.WaterNetworkModel(str(tmp_path / "grid.inp")).to_graph(), layer)[
        1
    ]
    pairs = set(zip(Segments(grid, valves).of_pipe.tolist(), theirs[list(grid.pipe_ids)], strict=True))
    assert len(pairs) == len(dict(pairs)) == theirs.nunique() > 10


@pytest.mark.parametrize("seed", range(4))
def test_each_step_cuts_off_what_it_says_and_together_they_shrink_the_search(grid, seed):
    valves = {valve.name: valve for valve in random_valves(grid, seed, 0.6)}
    test, dry = plan(grid, list(valves.values()), 3), set()
    mains = nx.Graph(
        (pipe, grid.node_ids[node]) for pipe, ends in zip(grid.link_ids, grid.link_nodes, strict=True) for node in ends
    )
    for step in test.steps:
        mains.remove_edges_from(valves[name][1:] for name in step.close)
        cut_off = set(grid.pipe_ids) - nx.node_connected_component(mains, "N0_0")
        assert set(step.pipes) == cut_off - dry != set()
        assert step.probability == pytest.approx(len(step.pipes) / 60, abs=1e-5)
        dry = cut_off
    assert 1 <= len(test.steps) <= 3 and test.expected_area_m < 0.55 * test.area_m


def test_neither_an_import_nor_a_check_valves_wrong_side_counts_as_supply(tmp_path):
    text = """[RESERVOIRS]\nR 40\n[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 1\nD 0 -1\n[PIPES]\nRA R A 100 100 120
        BC B C 100 100 120\nCD C D 100 100 120\nBACK C A 100 100 120 0 CV
        [VALVES]\nV A B 100 TCV 0\n[OPTIONS]\nUNITS LPS\n"""
    segments = Segments(network_of(text, tmp_path))
    assert segments.supplied([0])[segments.of_pipe].tolist() == [True, False, False, True]
    network = network_of(text.replace("BACK C A 100 100 120 0 CV", ""), tmp_path)
    assert "import at D" in plan(network, []).warnings[0]


def test_the_falls_to_expect_are_those_of_another_simulator_and_they_find_the_leak(estate_folder):  # noqa: F811
    model = leakloc.load(estate_folder)
    network, valves = model.network, {valve.name: valve for valve in read_valves(VALVES, model.network)[0]}
    search = spread_search(network, flow_lps=0.8)
    test = step_test(model, search, 4, Layers(valves=list(valves.values())))
    leaking = test.steps[1].pipes[0]

    def inflow_lps(steps):
        town = wntr.network.WaterNetworkModel(str(bundled_file("estate.inp")))
        town.options.time.duration, town.options.time.pattern_start = 0, 17 * 3600  # 03:00
        wntr.morph.split_pipe(town, leaking, "rest", "leak", return_copy=False)
        town.get_node("leak").demand_timeseries_list[0].base_value = 0.0008
        town.get_node("leak").demand_timeseries_list[0].pattern_name = None
        for valve in (valves[name] for step in steps for name in step.close):
            at_far_end = valve.pipe == leaking and town.get_link("rest").end_node_name == valve.node
            town.get_link("rest" if at_far_end else valve.pipe).initial_status = wntr.network.LinkStatus.Closed
        return 1000 * wntr.sim.WNTRSimulator(town).run_sim().link["flowrate"]["P1"].iloc[0]

    falls = -np.diff([inflow_lps(test.steps[:count]) for count in range(len(test.steps) + 1)])
    expected = [step.fall_with_leak_lps if leaking in step.pipes else step.fall_lps for step in test.steps]
    assert falls == pytest.approx(expected, abs=0.1)
    after = after_reports(search, [], network, [(step.pipes, step.factor) for step in test.with_falls(falls).steps])
    assert test.steps[1].probability < 0.4 and sum(after.probabilities[pipe] for pipe in test.steps[1].pipes) > 0.9


def test_falls_without_the_leak_move_the_odds_to_the_rest_and_odd_ones_are_named(grid):
    test, search = plan(grid, random_valves(grid, 1, 0.6), 3), spread_search(grid)
    dry = test.with_falls([step.fall_lps for step in test.steps])
    after = after_reports(replace(search, leak_probability=0.8), [], grid, [(s.pipes, s.factor) for s in dry.steps])
    assert after.leak_probability < 0.8 and after.searched == set() and dry.cautions() == []
    assert not any(after.pipe in step.pipes for step in test.steps)
    assert "each show a leak" in test.with_falls([step.fall_with_leak_lps for step in test.steps]).cautions()[0]
    assert "hardly fell at step 1" in test.with_falls([-2.0]).cautions()[0]
    with pytest.raises(InputError, match="in L/s"):
        test.with_falls([180.0])


def test_a_leak_that_is_small_beside_the_night_use_gets_no_sure_plan(grid):
    test = plan(grid, random_valves(grid, 1, 0.6), flow_lps=0.1)
    assert "may not tell" in test.warnings[0] or test.steps == []


def test_logged_falls_leave_out_the_settling_and_a_step_without_readings():
    minutes = np.arange(80.0)
    inflow = 9.0 - 0.5 * (minutes > 21) - 2.0 * (minutes > 41) + 3.0 * (minutes == 30)
    meters = np.column_stack([inflow, np.where(minutes < 60, -1.0, np.nan)])
    assert logged_falls(minutes / 1440, meters, np.array([20, 40, 60, 79]) / 1440) == [0.5, 2.0, None]
    with pytest.raises(InputError, match="after the one before"):
        logged_falls(minutes / 1440, meters, [0.02, 0.01])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("valve,pipe\nV1,E0_0", "needs the header valve,pipe,node"),
        ("valve,pipe,node\nV1,E0_0,N3_3", "line 2: 'N3_3' is no end of pipe E0_0. Give N0_0 or N1_0"),
        ("valve,pipe,node\nV1,E0_0,N0_0\nV1,E1_0,N1_0", "listed in two places"),
    ],
)
def test_a_valves_file_that_cannot_be_used_says_why(grid, rows, words):
    with pytest.raises(InputError, match=words):
        read_valves(Upload("valves.csv", rows.encode()), grid)


def test_the_valves_of_other_districts_are_counted_and_left_out(grid):
    valves, (warning,) = read_valves(Upload("v.csv", b"Node;Link ID\nn1_0;e0_0\nX;far\nY;away"), grid)
    assert valves == [("E0_0 at N1_0", "E0_0", "N1_0")] and warning.startswith("2 valves left out. v.csv, line 3")


def test_the_command_plans_prints_and_takes_falls_or_says_what_to_do_without_valves(estate_folder, tmp_path, capsys):  # noqa: F811
    pipes = [f"P{number}" for number in range(19, 31)]
    (result := tmp_path / "result.json").write_text(
        json.dumps({"results": [result_with(dict.fromkeys(pipes, 1 / 12))]})
    )

    def run(*words):
        status = main(["steptest", str(estate_folder), "--after", str(result), *map(str, words)])
        return status, *capsys.readouterr()

    status, _, error = run()
    assert status == 2 and "valve,pipe,node" in error and "sound the sections" in error
    steps = json.loads(run("--valves", VALVES, "--steps", 2, "--json", "--html", tmp_path / "plan.html")[1])["steps"]
    assert len(steps) == 2 and all(name in (tmp_path / "plan.html").read_text() for name in steps[0]["close"])
    falls = f"{steps[0]['fall_lps']},{steps[1]['fall_with_leak_lps']}"
    result.write_text(run("--valves", VALVES, "--steps", 2, "--json", "--falls", falls)[1])
    assert json.loads(result.read_text())["results"][0]["pipe"] in steps[1]["pipes"]
    assert "Step 1: shut V" in run("--valves", VALVES)[1]
