"""The walk, and what the crew's reports do to the probabilities."""

from itertools import pairwise, permutations, product

import numpy as np
import pytest

from leakloc.errors import InputError
from leakloc.street.crew import CrewReport, after_reports
from leakloc.street.search import search_for
from leakloc.street.walk import walk
from street_support import result_with


def blocks_apart(one, other):
    return 100 * sum(abs(int(a) - int(b)) for a, b in zip(one[1:].split("_"), other[1:].split("_"), strict=True))


def shortest_approaches(steps):
    return min(
        sum(blocks_apart(one[1], other[0]) for one, other in pairwise(ends))
        for order in permutations(steps)
        for ends in product(*(((s.start, s.end), (s.end, s.start)) for s in order))
    )


def test_walks_are_near_the_shortest_that_trying_every_order_finds(grid):
    random, walked, shortest = np.random.default_rng(0), 0, 0
    for _ in range(10):
        pipes = random.choice(grid.pipe_ids, 5, replace=False).tolist()
        steps = walk(pipes, {}, grid)
        assert sorted(step.pipe for step in steps) == sorted(pipes)
        assert [b.approach_m for b in steps[1:]] == [blocks_apart(a.end, b.start) for a, b in pairwise(steps)]
        walked, shortest = walked + sum(step.approach_m for step in steps), shortest + shortest_approaches(steps)
    assert shortest <= walked <= 1.1 * shortest


@pytest.mark.parametrize(("likeliest", "order"), [("E0_0", "0123"), ("E3_0", "3210")])
def test_a_street_is_walked_from_its_likelier_end(grid, likeliest, order):
    steps = walk(["E2_0", "E0_0", "E3_0", "E1_0"], {likeliest: 0.8}, grid)
    assert ("".join(step.pipe[1] for step in steps), sum(step.approach_m for step in steps)) == (order, 0)


def test_the_update_agrees_with_simulated_crews(grid):
    prior = {"E0_0": 0.5, "E1_0": 0.3, "E2_0": 0.2}
    random = np.random.default_rng(0)
    leaks = np.where(random.random(200_000) < 0.8, random.choice(list(prior), 200_000, p=list(prior.values())), "")
    unfound = leaks[(leaks != "E0_0") | (random.random(len(leaks)) < 0.3)]
    search = search_for(result_with(prior, leak_probability=0.8), grid, "")
    after = after_reports(search, [CrewReport("nothing_found", ["E0_0"], 0.3)], grid)
    assert after.leak_probability == pytest.approx((unfound != "").mean(), abs=0.015)
    for pipe in prior:  # the doubt in the model takes a little from each
        assert after.probabilities[pipe] == pytest.approx((unfound[unfound != ""] == pipe).mean(), abs=0.02)
    assert (after.pipe, sum(after.probabilities.values())) == ("E1_0", pytest.approx(1))


def test_empty_searches_of_a_certain_pipe_send_the_crew_to_its_neighbours(grid):
    search = search_for(result_with({"E2_2": 1.0}), grid, "")
    once, thrice = (after_reports(search, [CrewReport("nothing_found", ["E2_2"])] * n, grid) for n in (1, 3))
    assert 1 > once.probabilities["E2_2"] > 0.5 > thrice.probabilities["E2_2"]
    assert set(once.area[1:7]) <= {"E1_2", "E3_2", "U2_1", "U2_2", "U3_1", "U3_2"}
    assert after_reports(search, [CrewReport("nothing_found", ["E0_5"])], grid).probabilities["E2_2"] == 1
    everywhere = after_reports(search, [CrewReport("nothing_found", grid.pipe_ids, 0.0)], grid)
    assert sum(everywhere.probabilities.values()) == pytest.approx(1)


def test_alarms_and_surveys_leaks_are_searches_too(grid):
    leak = {"pipe": "E1_0", "probability": 0.6, "flow_lps": 2.0, "search_area": {"pipes": ["E1_0", "E0_0", "gone"]}}
    surveyed = search_for(leak, grid, "Leak 1")
    assert (surveyed.leak_probability, surveyed.probabilities, surveyed.pipe) == (0.6, {}, "E1_0")
    assert "lacks 1" in surveyed.warnings[0]
    alarm = {"latest": leak, "raised_at": "2025-03-10T10:00:00", "closed_at": None, "status": "new"}
    changes = {"leak": {}, "stopped": {"closed_at": "2025"}, "withdrawn": {"status": "withdrawn"}}
    assert [search_for(alarm | change, grid, "").state for change in changes.values()] == list(changes)
    after = after_reports(search_for(alarm, grid, ""), [CrewReport("nothing_found", ["E1_0"])], grid)
    assert (after.pipe, after.leak_probability) == ("E0_0", None)
    with pytest.raises(InputError, match="another network"):
        search_for(result_with({"gone": 1.0}), grid, "")
