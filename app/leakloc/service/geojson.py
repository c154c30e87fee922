"""A network as GeoJSON."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from leakloc.hydraulics.network import PIPE, PUMP, Network
from leakloc.readings import Sensor
from leakloc.service.layout import place_nodes

_NODE_KINDS = ("junction", "reservoir", "tank")


def _feature(shape: str, coordinates: list[Any], **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}


def network_geojson(network: Network, sensors: Sequence[Sensor]) -> dict[str, Any]:
    """Return each link as a line from its start node to its end node, and each node as a point."""
    coordinates, layout = place_nodes(network.coordinates, network.link_nodes, network.length_m)
    points = coordinates.tolist()
    node_tags: defaultdict[str, list[str]] = defaultdict(list)
    link_tags: defaultdict[str, list[str]] = defaultdict(list)
    for sensor in sensors:
        (link_tags if sensor.kind == "flow" else node_tags)[sensor.element].append(sensor.tag)

    features = []
    for link, (name, (start, end)) in enumerate(zip(network.link_ids, network.link_nodes.tolist(), strict=True)):
        bends = network.vertices[link].tolist() if layout != "schematic" and link in network.vertices else []
        kind = network.link_kinds[link]
        features.append(
            _feature(
                "LineString",
                [points[start], *bends, points[end]],
                id=name,
                kind="pipe" if kind <= PIPE else "pump" if kind == PUMP else "valve",
                start=network.node_ids[start],
                end=network.node_ids[end],
                length_m=round(float(network.length_m[link]), 3),
                diameter_mm=round(float(network.diameter_mm[link]), 3),
                sensors=link_tags[name],
            )
        )
    for node, name in enumerate(network.node_ids):
        features.append(
            _feature(
                "Point",
                points[node],
                id=name,
                kind=_NODE_KINDS[network.node_kinds[node]],
                elevation_m=round(float(network.elevation_m[node]), 3),
                sensors=node_tags[name],
            )
        )
    return {"type": "FeatureCollection", "layout": layout, "features": features}
