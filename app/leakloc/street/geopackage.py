"""Layers as an OGC GeoPackage, through fudgeo. It keeps the network's own coordinates, and names their system."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
from fudgeo import Field, GeoPackage, SpatialReferenceSystem
from fudgeo.enumeration import FieldType, ShapeType
from fudgeo.geometry import LineString, Point
from pyproj import CRS

from leakloc.street.features import Feature

_UNDEFINED = -1  # the standard's number for an unknown Cartesian system
_OWN = 100_000  # a free number, for a system that has no EPSG code
_POINT_LAYERS = ("nodes", "leaks")
_TYPES = {
    **dict.fromkeys(("id", "kind", "start", "end", "pipe", "source", "state", "street"), FieldType.text),
    **dict.fromkeys(("in_search_area", "searched", "found"), FieldType.boolean),
    **dict.fromkeys(("walking_order", "section"), FieldType.integer),
}


def geopackage(layers: Mapping[str, Sequence[Feature]], crs: str | None) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.gpkg")
        package, system = GeoPackage.create(path, flavor="EPSG"), _system(crs)
        with closing(package.connection):
            for name, features in layers.items():
                if features:
                    _add_layer(package, name, features, system)
        return path.read_bytes()


def _system(crs: str | None) -> SpatialReferenceSystem:
    if crs is None:
        return SpatialReferenceSystem("Undefined Cartesian SRS", "NONE", _UNDEFINED, "undefined")
    system = CRS(crs)
    authority, code = ("EPSG", int(crs[5:])) if crs.startswith("EPSG:") else ("NONE", _OWN)
    return SpatialReferenceSystem(system.name, authority, code, system.to_wkt("WKT1_GDAL") or system.to_wkt())


def _add_layer(package: GeoPackage, name: str, features: Sequence[Feature], system: SpatialReferenceSystem) -> None:
    def shape(points: np.ndarray | None) -> Point | LineString | None:
        if points is None:
            return None
        if name in _POINT_LAYERS:
            return Point(x=points[0, 0], y=points[0, 1], srs_id=system.srs_id)
        return LineString(points.tolist(), srs_id=system.srs_id)

    columns = list(features[0].properties)
    layer = package.create_feature_class(
        name,
        system,
        ShapeType.point if name in _POINT_LAYERS else ShapeType.linestring,
        fields=[Field(column, _TYPES.get(column, FieldType.double)) for column in columns],
        spatial_index=False,
    )
    quoted = ", ".join(f'"{column}"' for column in columns)
    with package.connection as sql:
        sql.executemany(
            f"INSERT INTO {name} (SHAPE, {quoted}) VALUES (?{', ?' * len(columns)})",
            ((shape(points), *properties.values()) for points, properties in features),
        )
    if drawn := [feature.points for feature in features if feature.points is not None]:
        points = np.vstack(drawn)
        layer.extent = (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())
