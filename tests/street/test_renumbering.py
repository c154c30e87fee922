import pytest

from leakloc.results.leak import Leak, SearchArea
from leakloc.street.renumbering import Main, Renumbering


def main(start, end, *line):
    return Main((start, end), abs(line[-1][0] - line[0][0]) + abs(line[-1][1] - line[0][1]) if line else 100.0, line)


BEFORE = {
    "1": main("A", "B", (0, 0), (100, 0)),
    "2": main("B", "C", (100, 0), (100, 80)),
    "3": main("C", "D", (100, 80), (0, 80)),
}
LEAK = Leak(pipe="1", flow_lps=1.0, search_area=SearchArea(("1", "2"), 180.0), candidates={"1": 0.8, "2": 0.2})


def test_a_network_that_has_only_grown_needs_no_renumbering():
    assert Renumbering.between(BEFORE, BEFORE | {"4": main("D", "A", (0, 80), (0, 0))}).shares is None


def test_pipes_are_known_by_their_place_and_a_position_goes_when_one_is_turned_round():
    now = {"2": main("x", "y", (0, 0), (100, 0)), "1": main("z", "y", (100, 80), (100, 0))}
    renumbering = Renumbering.between(BEFORE, now)
    assert renumbering.leak(LEAK).candidates == {"2": 0.8, "1": 0.2}
    assert (renumbering.positions_m({"1": 30.0, "2": 10.0}), renumbering.pipe("3")) == ({"2": 30.0}, None)


def test_a_pipe_that_was_split_and_drawn_again_shares_its_chance_between_its_parts():
    now = {
        "a": main("n", "m", (1, 2), (41, 2)),
        "b": main("m", "o", (41, 2), (101, 2)),
        "c": main("o", "p", (101, 2), (101, 82)),
    }
    leak = Renumbering.between(BEFORE, now).leak(LEAK)
    assert (leak.pipe, set(leak.search_area.pipes)) == ("b", {"a", "b", "c"})
    assert leak.candidates == pytest.approx({"b": 0.48, "a": 0.32, "c": 0.2})


def test_without_coordinates_pipes_are_known_by_their_nodes_and_an_id_alone_is_not_trusted():
    before, now = {"1": main("A", "B"), "2": main("B", "C")}, {"1": main("X", "Y"), "7": main("C", "B")}
    assert Renumbering.between(before, now).pipes(["1", "2"]) == ["7"]
    assert Renumbering.between(before, {"1": main("X", "Y")}).leak(LEAK) is None
