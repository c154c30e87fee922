"""Places on the map for nodes that the network's file gives no coordinates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.graph import length_matrix

_PIVOTS = 60
_RELAXATIONS = 150
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def place_nodes(coordinates: Floats, link_nodes: Ints, length_m: Floats) -> tuple[Floats, str]:
    """Return a place for every node, and whether the "file" gave them all, a "partial" set, or none ("schematic")."""
    known = np.isfinite(coordinates.sum(axis=1))
    # Some editors write 0, 0 for every node.
    usable = known.any() and np.ptp(coordinates[known], axis=0).any()
    if usable and known.all():
        return coordinates, "file"
    graph = _graph(len(coordinates), link_nodes, length_m)
    if usable and known.mean() >= 0.5:
        return _fill_in(coordinates, known, graph), "partial"
    return _schematic(graph), "schematic"


def _graph(nodes: int, link_nodes: Ints, length_m: Floats) -> Any:
    # Pumps and valves have no length, and one trunk main would shrink all else to a dot.
    typical = float(np.median(length_m[length_m > 0])) if (length_m > 0).any() else 1.0
    graph = length_matrix(nodes, link_nodes, np.clip(length_m, typical / 2, typical * 3))
    return graph + graph.T


def _scatter(count: int) -> Floats:
    """Unit steps in directions that differ, to part nodes that would lie on each other."""
    angles = np.arange(count) * _GOLDEN_ANGLE
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _fill_in(coordinates: Floats, known: Flags, graph: Any) -> Floats:
    """Put each missing node at the mean of its neighbours, a little aside so that a dead end shows."""
    missing, centre = np.flatnonzero(~known), coordinates[known].mean(axis=0)
    linked = (graph > 0).astype(float)
    tether = 1e-9  # holds a part with no known node at the centre
    system = sparse.diags_array(linked[missing].sum(axis=1) + tether) - linked[missing][:, missing]
    pull = linked[missing][:, np.flatnonzero(known)] @ (coordinates[known] - centre)
    step = np.ptp(coordinates[known], axis=0).max() / np.sqrt(len(known)) / 5
    placed = coordinates.copy()
    placed[missing] = centre + splu(system.tocsc()).solve(pull) + step * _scatter(len(missing))
    return placed


def _schematic(graph: Any) -> Floats:
    """Draw each connected part, side by side."""
    _, part_of = csgraph.connected_components(graph, directed=False)
    placed, left = np.zeros((graph.shape[0], 2)), 0.0
    gap = 2 * float(np.median(graph.data)) if graph.nnz else 1.0
    for part in np.argsort(-np.bincount(part_of), kind="stable"):
        nodes = np.flatnonzero(part_of == part)
        points = _draw_part(graph[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
        placed[nodes] = points - points.min(axis=0) + (left, 0)
        left = placed[nodes, 0].max() + gap
    return placed


def _draw_part(graph: Any) -> Floats:
    """Make distances on the page follow distances along the pipes: pivot MDS, then sparse stress relaxation."""
    count = graph.shape[0]
    pivots, rows, nearest = [0], [], np.full(count, np.inf)
    for _ in range(min(_PIVOTS, count)):
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    pivots.pop()
    distances = np.array(rows).T

    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = (axes[:, :2] * np.sqrt(sizes[:2])) @ np.array([1, 1j])
    points *= distances.sum() / np.abs(points[:, None] - points[pivots]).sum()
    points += _scatter(count) @ np.array([1, 1j]) * graph.data.min() / 4

    # Each node keeps its distance to its neighbours, and to each pivot on behalf of the nodes around that.
    links = graph.tocoo()
    node = np.concatenate([links.row, np.repeat(np.arange(count), len(pivots))])
    other = np.concatenate([links.col, np.tile(pivots, count)])
    wanted = np.concatenate([links.data, distances.ravel()])
    votes = np.concatenate([np.ones(links.nnz), np.full(distances.size, count / len(pivots))])
    apart = wanted > 0
    node, other, wanted = node[apart], other[apart], wanted[apart]
    weights = votes[apart] / np.maximum(wanted, np.median(links.data) * np.sqrt(votes[apart])) ** 2
    average = sparse.csr_array((weights / np.bincount(node, weights)[node], (node, np.arange(len(node)))))
    for _ in range(_RELAXATIONS if count < 2_000 else _RELAXATIONS // 5):
        anchors = points[other]
        away = points[node] - anchors
        points = (points + 3 * (average @ (anchors + away * (wanted / np.maximum(np.abs(away), 1e-9))))) / 4
    return np.column_stack([points.real, points.imag])
