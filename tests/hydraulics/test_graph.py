"""Distances and parts against networkx, on random networks with parallel links, valves and islands."""

import networkx as nx
import numpy as np
import pytest

from hydraulics_support import inp, load
from leakloc.hydraulics.graph import PipeGraph

NODES = 12


@pytest.fixture(params=range(4))
def network(request):
    rng = np.random.default_rng(request.param)
    pairs = [rng.choice(NODES - 2, 2, replace=False) for _ in range(12)]
    pairs += [pairs[0][::-1], pairs[1], (NODES - 2, NODES - 1)]
    pipes = [f"p{at} n{start} n{end} {rng.uniform(5, 500)} 100 120" for at, (start, end) in enumerate(pairs)]
    sections = {
        "JUNCTIONS": "\n".join(f"n{node} 0 1" for node in range(NODES)),
        "RESERVOIRS": "R 50",
        "PIPES": "\n".join([*pipes, "main R n0 70 100 120"]),
        "VALVES": "\n".join(f"v{node} n{node} n{node + 1} 100 TCV 1" for node in range(0, NODES - 2, 2)),
        "OPTIONS": "UNITS LPS",
    }
    return load(inp(sections))


def multigraph(network, kept=None, cuts=()):
    """`cuts` are (link, fraction) pairs, each of which becomes a node."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(len(network.node_ids)))
    for link, (start, end) in enumerate(network.link_nodes.tolist()):
        if kept is None or kept[link]:
            inside = sorted(cut for cut in cuts if cut[0] == link)
            nodes, shares = [start, *inside, end], np.diff([0, *(fraction for _, fraction in inside), 1])
            length = network.length_m[link] * (link in network.pipes)
            graph.add_weighted_edges_from(zip(nodes, nodes[1:], shares * length, strict=False))
    return graph


def distances(graph, sources, targets):
    reached = [nx.single_source_dijkstra_path_length(graph, source) for source in sources]
    return np.array([[lengths.get(target, np.inf) for target in targets] for lengths in reached])


def test_distances_from_nodes(network):
    graph, given = PipeGraph(network), np.array([1, 4, 7])
    expected = distances(multigraph(network), given.tolist(), range(NODES + 1))
    assert graph.from_nodes(given) == pytest.approx(expected, abs=1e-6)
    assert graph.from_nodes(given, 200) == pytest.approx(np.where(expected > 200, np.inf, expected), abs=1e-6)
    assert graph.from_nearest(given) == pytest.approx(expected.min(axis=0), abs=1e-6)
    nearest, reached = graph.nearest(given), np.isfinite(expected).any(axis=0)
    assert (nearest[~reached] < 0).all()
    assert expected[given.searchsorted(nearest[reached]), reached] == pytest.approx(expected.min(axis=0)[reached])


def test_parts_of_the_kept_links(network):
    kept = np.random.default_rng(0).random(len(network.link_ids)) < 0.5
    parts = PipeGraph(network, kept).parts()
    found = {frozenset(np.flatnonzero(parts == part).tolist()) for part in parts}
    assert found == set(map(frozenset, nx.connected_components(multigraph(network, kept))))


def test_distances_between_the_middles_of_pipes(network):
    middles, pipes = [(link, 0.5) for link in network.pipes.tolist()], np.arange(len(network.pipes))
    expected = distances(multigraph(network, cuts=middles), middles[::2], middles)
    assert PipeGraph(network).between_pipes(pipes[::2], pipes) == pytest.approx(expected, abs=1e-6)


def test_distances_between_points(network):
    points = [(link, fraction) for link in network.pipes[::3].tolist() for fraction in (0.03, 0.9)]
    named, graph = [(network.link_ids[link], fraction) for link, fraction in points], PipeGraph(network)
    found = np.array([[graph.between(first, second) for second in named] for first in named])
    assert found == pytest.approx(distances(multigraph(network, cuts=points), points, points), abs=1e-6)
