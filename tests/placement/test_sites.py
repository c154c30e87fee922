"""The chosen sites, against the network's shape, a full search and leaks solved in EPANET."""

import itertools

import numpy as np
import pytest

import leakloc
from hydraulics_support import NETWORKS, inp, load
from leakloc.evaluation.simulator import SimulatedLeak, Simulator
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference.model.site import Site
from leakloc.placement import sites
from leakloc.placement.confusion import Confusion
from leakloc.placement.evidence import Evidence
from leakloc.placement.search import SiteChooser
from leakloc.progress import silent
from leakloc.readings import read_sensors
from placement_support import GRID, LEAK_LPS, METER, grid_text, result_on


def junctions(placement):
    return [logger.element for logger in placement.loggers]


def two_branches():
    """Each has four pipes: a1 to a4, and b1 to b4."""
    names = [f"{branch}{step}" for branch in "ab" for step in range(1, 5)]
    starts = ["A" if name[1] == "1" else f"{name[0]}{int(name[1]) - 1}" for name in names]
    pipes = [f"{name} {start} {name} 200 80 120" for name, start in zip(names, starts, strict=True)]
    nodes = "\n".join(f"{name} 10 0.5" for name in ["A", *names])
    text = {"JUNCTIONS": nodes, "RESERVOIRS": "R 60", "PIPES": "\n".join(["main R A 100 200 120", *pipes])}
    return load(inp(text, options="UNITS LPS"))


def test_each_branch_gets_a_logger_at_its_end_and_one_in_place_is_allowed_for():
    network = two_branches()
    assert sorted(junctions(leakloc.place(network, 2, sensors=[METER], leak_lps=LEAK_LPS))) == ["a4", "b4"]
    assert junctions(leakloc.place(network, 1, sensors=[METER, "a4"], leak_lps=LEAK_LPS)) == ["b4"]


@pytest.mark.parametrize(("branch", "other"), ["ab", "ba"])
def test_after_a_result_the_logger_goes_to_its_area_and_the_one_elsewhere_is_spare(branch, other):
    after = result_on(*(f"{branch}{step}" for step in (2, 3, 4)))
    placement = leakloc.place(two_branches(), 1, sensors=[METER, "a1", "b1"], after=after)
    assert junctions(placement) == [f"{branch}4"]
    assert placement.spare == (f"{other}1",)
    assert placement.curve[0].search_length_m == 600
    assert placement.curve[1].search_length_m < 450


def test_the_search_is_as_good_as_trying_every_pair():
    site = Site(GRID, read_sensors([METER, *GRID.node_ids[:25]], GRID))
    evidence = Evidence.of(site, np.arange(26) < 1, np.mean(LEAK_LPS))
    search = SiteChooser(evidence, Confusion(GRID, np.full(41, 1 / 41), LEAK_LPS), [0], 0)
    best_m = min(map(search.miss_m, itertools.combinations(range(1, 26), 2)))
    assert search.miss_m(search.choose(range(1, 26), 2, silent)) < 1.02 * best_m
    added = evidence.added_by([7, 9], [0, 3, 20])
    assert added[:, 1] == pytest.approx(evidence.whitened([0, 3, 20, 9])[:, -1])


def test_placed_loggers_find_simulated_leaks_better_than_evenly_spread_ones():
    placement = leakloc.place(GRID, 3, sensors=[METER], leak_lps=LEAK_LPS)
    graph, rng = PipeGraph(GRID), np.random.default_rng(0)
    leaks = [SimulatedLeak(pipe, rng.random(), rng.uniform(*LEAK_LPS)) for pipe in GRID.pipe_ids * 6]

    def measured(nodes):
        sensors = read_sensors([METER, *({"tag": node, "sigma": 0.02} for node in nodes)], GRID)
        real = Simulator(GRID, sensors)
        reference, rows = (np.array([real.snapshot(leak).values for leak in part]) for part in ([None] * 100, leaks))
        reference[:, 0], rows[:, 0] = 3.6 * reference[:, 0], 3.6 * rows[:, 0]
        results = leakloc.train(GRID, sensors=sensors, reference=reference, leak_lps=LEAK_LPS).locate(
            rows, verify=False
        )
        pairs = zip(results, leaks, strict=True)
        miss_m = np.mean([graph.between((result.candidates[0].pipe, 0.5), leak[:2]) for result, leak in pairs])
        return miss_m, np.mean([result.search_area.length_m for result in results])

    miss_m, length_m = measured(junctions(placement))
    assert miss_m < 0.9 * measured(["J00", "J22", "J44"])[0]
    lengths = [point.search_length_m for point in placement.curve]
    assert lengths == sorted(lengths, reverse=True)
    assert 0.7 < lengths[-1] / length_m < 2  # the forecast assumes more noise than this town has


def test_only_candidates_with_pressure_and_no_sensor_are_chosen():
    network = load(
        grid_text(
            extra={
                "junctions": "hill 90 0\nbeyond 10 0",
                "pipes": "up J44 hill 50 80 120\nshut J44 beyond 50 80 120 0 Closed",
            }
        )
    )
    options = {"sensors": [METER, "J44"], "candidates": ["J44", "hill", "beyond", "R", "J01", "J10"]}
    placement = leakloc.place(network, 2, **options)
    assert sorted(junctions(placement)) == ["J01", "J10"]
    assert "left out: R." in " ".join(placement.warnings)
    with pytest.raises(leakloc.InputError, match="only 2 of the possible sites"):
        leakloc.place(network, 3, **options)


def test_a_large_network_tries_some_sites_and_more_of_them_near_a_result(monkeypatch):
    monkeypatch.setattr(sites, "MOST_SITES", 8)
    assert "8 were tried" in " ".join(leakloc.place(GRID, 2).warnings)
    corner = np.array([GRID.pipe_ids.index("h43")])
    away_m = PipeGraph(GRID).from_nodes(np.array([GRID.node_index["J44"]]))[0]
    everywhere, near = (away_m[sites.shortlist(GRID, GRID.junctions, 2, pipes)] for pipes in (None, corner))
    assert len(near) == 8
    assert np.sum(near <= 200) > np.sum(everywhere <= 200)


@pytest.mark.parametrize("name", ["tank", "prv", "pump-off", "us-units", "pressure-driven", "two-reservoirs"])
def test_other_kinds_of_network_with_a_logger_on_every_junction(name):
    network = load(NETWORKS[name])
    placement = leakloc.place(network, 5)
    assert len(set(junctions(placement))) == 5
    assert placement.curve[-1].search_length_m < placement.curve[0].search_length_m
