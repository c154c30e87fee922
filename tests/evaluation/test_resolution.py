"""What the sensors can resolve follows from the network's shape."""

import itertools

import networkx as nx
import numpy as np
import pytest

from hydraulics_support import inp, load
from leakloc.evaluation.resolution import APART, Resolution
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference.posterior import error_level
from reporting_support import BRANCHED, SENSORS, exact_model, field_model, rows_by_pipe, train, trial_of


def test_the_only_feed_and_an_unsensed_branch_leave_the_position_open():
    reasons = {pipe: row["undetermined"] for pipe, row in rows_by_pipe(exact_model()).items() if row["undetermined"]}
    assert reasons == {"main": "feed", "spur": "flat", "twig": "flat"}


def test_the_pipes_of_an_unsensed_branch_look_alike_and_those_of_the_loop_do_not():
    rows = rows_by_pipe(exact_model())
    assert "twig" in rows["spur"]["alike"]
    assert "spur" in rows["twig"]["alike"]
    assert not any(rows[pipe]["alike"] for pipe in ("top", "left", "right", "bottom"))


def test_noise_hides_what_exact_readings_resolve():
    model = train(BRANCHED, sensors=SENSORS, exact=True, leak_lps=(0.001, 0.002))
    assert set(Resolution(trial_of(model).frame).undetermined()) == {"unseen"}


def test_look_alikes_match_a_search_over_a_fine_grid():
    frame = trial_of(field_model()).frame
    ranker, resolution = frame.ranker, Resolution(frame)
    fractions, flows = (grid.ravel() for grid in np.meshgrid(np.linspace(0, 1, 60), np.linspace(0.5, 3, 120)))
    grid, seen = ranker.shape.weights(fractions, flows) @ ranker.basis, set()
    for pipe, target in enumerate(ranker.shape.weights(np.array(0.5), np.array(1.75)) @ ranker.basis):
        allowing = ranker.error_whitening(int(error_level(target @ target)))
        for other, gap in enumerate(np.linalg.norm((grid - target) @ allowing, axis=2).min(axis=1)):
            if other != pipe and abs(gap - APART) > 0.3:
                assert (other in resolution.alike(pipe)) == (gap < APART)
                seen.add(bool(gap < APART))
    assert seen == {True, False}


def test_distances_match_networkx_on_a_network_split_at_both_points():
    network = load(inp(pipes="twin A B 90 100 110"))
    distances, rng = PipeGraph(network), np.random.default_rng(0)
    for pair in itertools.combinations(network.pipe_ids, 2):
        points, graph = dict(zip(pair, rng.random(2), strict=True)), nx.Graph()
        for name, (start, end), length in zip(network.link_ids, network.link_nodes, network.length_m, strict=True):
            share = points.get(name, 0.5)
            graph.add_weighted_edges_from([(start, name, share * length), (name, end, (1 - share) * length)])
        assert distances.between(*points.items()) == pytest.approx(nx.dijkstra_path_length(graph, *pair))
    assert distances.between(("top", 0.2), ("top", 0.7)) == pytest.approx(200)
