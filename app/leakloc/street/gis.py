"""Search areas and probabilities for a GIS, as GeoJSON (RFC 7946) or GeoPackage."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from leakloc.errors import InputError
from leakloc.files import write_whole
from leakloc.street.features import Feature, layers_of
from leakloc.street.geography import Geography
from leakloc.street.layers import NO_LAYERS, Layers
from leakloc.street.search import Search

Format = Literal["geojson", "gpkg"]
_FORMATS: dict[str, Format] = {".geojson": "geojson", ".json": "geojson", ".gpkg": "gpkg"}
NO_CRS = "Without --crs, the export keeps the coordinates of the .inp file. Tell your GIS which system they are in."


def format_of(path: Path) -> Format:
    """Call it before the work, so that a wrong name shows at once."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: its suffix names no GIS format. End it in .geojson or .gpkg.")
    return _FORMATS[path.suffix.lower()]


def write_gis(path: Path, searches: Sequence[Search], geography: Geography) -> None:
    write_whole(path, gis_file(format_of(path), searches, geography))


def gis_file(
    format: Format, searches: Sequence[Search], geography: Geography, *, whole: bool = True, layers: Layers = NO_LAYERS
) -> bytes:
    """Without `whole`, the pipes outside the search areas and the nodes are left out."""
    exported = layers_of(searches, geography, layers.streets, whole=whole)
    if format == "gpkg":
        from leakloc.street.geopackage import geopackage

        return geopackage(exported, geography.crs)
    # GeoJSON has one layer, in which a pipe of a search area must not stand twice.
    exported["pipes"] = [pipe for pipe in exported["pipes"] if not pipe.properties["in_search_area"]]
    features = [_geojson(feature, geography) for layer in exported.values() for feature in layer]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False).encode()


def _geojson(feature: Feature, geography: Geography) -> dict[str, Any]:
    geometry = None
    if feature.points is not None:
        points = geography.in_degrees(feature.points).tolist()
        shape, coordinates = ("Point", points[0]) if len(points) == 1 else ("LineString", points)
        geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": feature.properties}
