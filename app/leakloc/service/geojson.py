"""A network as GeoJSON."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from leakloc.arrays import Flags
from leakloc.readings import Sensor
from leakloc.street.features import link_properties, node_properties
from leakloc.street.geography import Geography
from leakloc.street.layers import NO_LAYERS, Layers


def _feature(shape: str, coordinates: list[Any], properties: dict[str, Any], tags: dict[str, list[str]]) -> Any:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties | {"sensors": tags[properties["id"]]}}


def network_geojson(
    geography: Geography, sensors: Sequence[Sensor], layers: Layers = NO_LAYERS, near: Flags | None = None
) -> dict[str, Any]:
    """Each link as a line from its start node, and each node as a point; or only those at the nodes that are `near`."""
    network = geography.network
    node_tags: defaultdict[str, list[str]] = defaultdict(list)
    link_tags: defaultdict[str, list[str]] = defaultdict(list)
    for sensor in sensors:
        (link_tags if sensor.kind == "flow" else node_tags)[sensor.element].append(sensor.tag)
    lines, points = geography.lines_in_degrees, geography.in_degrees(geography.nodes).tolist()
    near = np.ones(len(points), bool) if near is None else near
    features = []
    for link in np.flatnonzero(near[network.link_nodes].any(axis=1)).tolist():
        street = {"street": name} if (name := layers.streets.get(network.link_ids[link])) else {}
        features.append(
            _feature("LineString", lines[link].tolist(), link_properties(network, link) | street, link_tags)
        )
    return {
        "type": "FeatureCollection",
        "layout": geography.layout,
        "in_degrees": geography.crs is not None,
        "metres_per_unit": None if geography.crs else geography.metres_per_unit,
        "features": features
        + [_feature("Point", points[n], node_properties(network, n), node_tags) for n in np.flatnonzero(near).tolist()],
    }
