"""A network as GeoJSON."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from leakloc.readings import Sensor
from leakloc.street.features import link_properties, node_properties
from leakloc.street.geography import Geography


def _feature(shape: str, coordinates: list[Any], properties: dict[str, Any], tags: dict[str, list[str]]) -> Any:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties | {"sensors": tags[properties["id"]]}}


def network_geojson(geography: Geography, sensors: Sequence[Sensor]) -> dict[str, Any]:
    """Return each link as a line from its start node to its end node, and each node as a point."""
    network = geography.network
    node_tags: defaultdict[str, list[str]] = defaultdict(list)
    link_tags: defaultdict[str, list[str]] = defaultdict(list)
    for sensor in sensors:
        (link_tags if sensor.kind == "flow" else node_tags)[sensor.element].append(sensor.tag)
    lines, points = geography.lines_in_degrees, geography.in_degrees(geography.nodes).tolist()
    return {
        "type": "FeatureCollection",
        "layout": geography.layout,
        "in_degrees": geography.crs is not None,
        "metres_per_unit": None if geography.crs else geography.metres_per_unit,
        "features": [
            *(_feature("LineString", p.tolist(), link_properties(network, i), link_tags) for i, p in enumerate(lines)),
            *(_feature("Point", p, node_properties(network, i), node_tags) for i, p in enumerate(points)),
        ],
    }
