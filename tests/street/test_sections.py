"""Sections, held against networkx."""

import networkx as nx
import numpy as np
import pytest

from leakloc.inference.area import search_area
from leakloc.inference.sections import in_sections
from leakloc.results.leak import SearchArea
from street_support import grid_text, network_of


def sections_of(network, chances):
    probability = np.array([chances.get(pipe, 0.0) for pipe in network.pipe_ids])
    return in_sections(SearchArea(tuple(chances), 0.0), network, probability).sections


@pytest.mark.parametrize("seed", range(30))
def test_sections_are_connected_short_and_apart_and_hold_the_whole_area(grid, seed):
    random = np.random.default_rng(seed)
    probability = random.dirichlet(np.full(len(grid.pipes), 10 ** random.uniform(-1.5, 0.5)))
    area = in_sections(search_area(grid, probability), grid, probability)
    pipes = [pipe for section in area.sections for pipe in section.pipes]
    assert len(pipes) == len(set(pipes)) and set(area.pipes) <= set(pipes)
    for section in area.sections:
        links = [grid.link_index[pipe] for pipe in section.pipes]
        graph = nx.Graph(grid.link_nodes[links].tolist())
        assert nx.is_connected(graph)
        assert section.length_m == 100 * len(links) <= 1500
        assert section.probability == pytest.approx(probability[links].sum(), abs=1e-5)
        dead_ends = [
            grid.link_ids[link] for link in links if min(dict(graph.degree(grid.link_nodes[link])).values()) == 1
        ]
        assert set(dead_ends) <= set(area.pipes)


def test_a_short_gap_is_walked_and_a_long_one_parts_two_sections_of_which_the_richer_comes_first(grid):
    first, second = sections_of(grid, {"E0_0": 0.2, "E2_0": 0.2, "E4_5": 0.6})
    assert (first.pipes, set(second.pipes)) == (("E4_5",), {"E0_0", "E1_0", "E2_0"})


def test_a_valve_parts_no_section_and_a_long_pipe_is_one_by_itself(tmp_path):
    text = grid_text(2) + "[JUNCTIONS]\nA 0\nB 0\nC 0\n[PIPES]\nAB A B 90 100 120\nBC B C 4000 100 120\n"
    network = network_of(text + "[VALVES]\nV N1_1 A 100 TCV 0\n", tmp_path)
    assert [s.pipes for s in sections_of(network, {"E0_1": 0.4, "AB": 0.3, "BC": 0.3})] == [("E0_1", "AB"), ("BC",)]


def test_a_search_area_is_still_the_released_pair_and_keeps_its_sections_through_json(grid):
    probability = np.full(len(grid.pipes), 1 / len(grid.pipes))
    pipes, length_m = area = in_sections(search_area(grid, probability), grid, probability)
    assert area == (pipes, length_m) and SearchArea.from_dict(area.to_dict()).sections == area.sections != ()
