import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from leakloc.street.layout import place_nodes


def grid(side):
    index = np.arange(side * side).reshape(side, side)
    links = [np.column_stack([part[:-1].ravel(), part[1:].ravel()]) for part in (index, index.T)]
    return (
        100.0 * np.column_stack(np.divmod(index.ravel(), side)),
        np.vstack(links),
        np.full(2 * side * (side - 1), 100.0),
    )


def test_a_grid_without_coordinates_is_drawn_as_a_grid():
    true, links, lengths = grid(12)
    for blank in (np.nan, 0.0):
        placed, layout = place_nodes(np.full_like(true, blank), links, lengths)
        assert layout == "schematic"
        assert np.corrcoef(pdist(placed), pdist(true))[0, 1] > 0.99


def test_missing_nodes_go_between_their_neighbours_and_the_rest_stay():
    true, links, lengths = grid(6)
    given_places = true + 5e6
    given_places[[7, 8, 21]] = np.nan
    placed, layout = place_nodes(given_places, links, lengths)
    off = np.hypot(*(placed - 5e6 - true).T)
    assert layout == "partial"
    assert np.flatnonzero(off).tolist() == [7, 8, 21]
    assert off.max() < 25


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 11), st.integers(1, 11), st.floats(0, 5000)), min_size=1, max_size=20),
    st.sets(st.integers(0, 11)),
)
def test_any_network_gets_a_place_of_its_own_for_each_node(links, unknown):
    ends = np.array([(start, (start + step) % 12) for start, step, _ in links])
    coordinates = np.random.default_rng(0).uniform(0, 1000, (12, 2))
    coordinates[list(unknown)] = np.nan
    placed, _ = place_nodes(coordinates, ends, np.array([length for *_, length in links]).round(2))
    assert np.isfinite(placed).all()
    assert pdist(placed).min() > 0
