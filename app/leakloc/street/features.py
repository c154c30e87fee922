"""The layers of an export, whatever its format."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from leakloc.arrays import Floats
from leakloc.hydraulics.network import PIPE, PUMP, Network
from leakloc.street.geography import Geography
from leakloc.street.search import Search, area_of
from leakloc.street.walk import walk

_NODE_KINDS = ("junction", "reservoir", "tank")


class Feature(NamedTuple):
    points: Floats | None  # (points, 2) in the file's units; None in a schematic, whose places are invented
    properties: dict[str, Any]


def link_properties(network: Network, link: int) -> dict[str, Any]:
    kind, (start, end) = network.link_kinds[link], network.link_nodes[link]
    return {
        "id": network.link_ids[link],
        "kind": "pipe" if kind <= PIPE else "pump" if kind == PUMP else "valve",
        "start": network.node_ids[start],
        "end": network.node_ids[end],
        "length_m": round(float(network.length_m[link]), 3),
        "diameter_mm": round(float(network.diameter_mm[link]), 3),
    }


def node_properties(network: Network, node: int) -> dict[str, Any]:
    return {
        "id": network.node_ids[node],
        "kind": _NODE_KINDS[network.node_kinds[node]],
        "elevation_m": round(float(network.elevation_m[node]), 3),
    }


def layers_of(
    searches: Sequence[Search], geography: Geography, streets: Mapping[str, str], *, whole: bool
) -> dict[str, list[Feature]]:
    """In `pipes`, a pipe has its highest probability in any of the searches."""
    network = geography.network
    layers: dict[str, list[Feature]] = {"search_area": [], "pipes": [], "nodes": [], "leaks": []}

    def add(layer: str, points: Floats, properties: dict[str, Any]) -> None:
        layers[layer].append(Feature(None if geography.layout == "schematic" else points, properties))

    highest: dict[str, float] = {}
    for search in searches:
        origin = {"source": search.label, "state": search.state}
        steps = {step.pipe: number for number, step in enumerate(walk(search.area, search.probabilities, network), 1)}
        sections = {pipe: n for n, each in enumerate(area_of(search, network).sections, 1) for pipe in each.pipes}
        for pipe in search.area:
            link = network.link_index[pipe]
            chance = {"probability": search.probabilities.get(pipe), "in_search_area": True}
            crew = {"walking_order": steps.get(pipe), "searched": pipe in search.searched}
            where = {"section": sections[pipe], "street": streets.get(pipe)}
            add("search_area", geography.line(link), link_properties(network, link) | chance | crew | where | origin)
        if search.state == "leak" or search.found:
            leak = {"kind": "leak", "pipe": search.pipe, "position_m": search.position_m, "flow_lps": search.flow_lps}
            leak |= {"leak_probability": search.leak_probability, "found": search.found is not None}
            add("leaks", geography.place(search.pipe, search.position_m)[None], leak | origin)
        highest |= {pipe: max(share, highest.get(pipe, 0.0)) for pipe, share in search.probabilities.items()}
    if whole:
        in_areas = {pipe for search in searches for pipe in search.area}
        for link, pipe in zip(network.pipes.tolist(), network.pipe_ids, strict=True):
            chance = {"probability": highest.get(pipe), "in_search_area": pipe in in_areas}
            add("pipes", geography.line(link), link_properties(network, link) | chance)
        for node, point in enumerate(geography.nodes):
            add("nodes", point[None], node_properties(network, node))
    return layers
