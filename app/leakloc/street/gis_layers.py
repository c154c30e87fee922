"""A utility's own layers of streets and fittings, as GeoJSON or GeoPackage, laid over its network."""

from __future__ import annotations

import json
import re
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError
from leakloc.readings import Upload
from leakloc.readings.wording import listed
from leakloc.street import crs as systems
from leakloc.street.geography import Geography
from leakloc.street.layers import Fitting
from leakloc.street.renumbering import points_along

STREET_M, FITTING_M = 30.0, 15.0  # from a main: its street's middle lies within the first, its hydrants the second
_SPACING_M, _MOST_POINTS = 4.0, 2_000  # along one line
_SHARES = np.linspace(0.1, 0.9, 5)  # of a pipe's length, at which its street is looked up
_STREET_KEYS = ("name", "street", "streetname", "roadname", "name1", "fullname", "stname", "road", "label", "ref")
_FITTING_KEYS = ("name", "assetid", "facilityid", "ref", "tag", "label", "number", "id")
_KIND_KEYS = ("kind", "type", "fitting", "fittingtype", "assettype", "emergency")
_WKB_TYPES = {1: "Point", 2: "LineString", 4: "MultiPoint", 5: "MultiLineString"}
_IS_EMPTY, _ENVELOPE_BYTES = 0b10000, (0, 32, 48, 48, 64)  # by the flags of a GeoPackage geometry
_EXPORT = "Export the layer from your GIS as GeoJSON or GeoPackage."


class _Shape(NamedTuple):
    points: Floats  # (points, 2): one for a point, and more for a line
    properties: Mapping[str, Any]
    crs: str | None  # if its file names one


def read_streets(file: Upload, geography: Geography) -> dict[str, str]:
    """Each pipe takes the street that runs beside most of it."""
    lines = [shape for shape in _shapes(file) if len(shape.points) > 1]
    named = [shape for shape in lines if _property(shape, _STREET_KEYS)]
    if not named:
        has = f"Its lines have {listed(lines[0].properties) or 'no fields'}." if lines else "It has no lines."
        raise InputError(f"{file.name}: streets need lines with a field called name. {has}")
    network, streets = geography.network, {}
    samples = np.vstack([points_along(geography.lines[link], _SHARES) for link in network.pipes])
    nearest = _nearest(_placed(file, named, geography), samples, STREET_M, geography).reshape(-1, len(_SHARES))
    for pipe, found in zip(network.pipe_ids, nearest.tolist(), strict=True):
        names = Counter(_property(named[shape], _STREET_KEYS) for shape in found if shape >= 0)
        if names.total() > len(_SHARES) / 2:
            streets[pipe] = names.most_common(1)[0][0]
    if not streets:
        raise _elsewhere(file, geography)
    return streets


def read_fittings(file: Upload, geography: Geography) -> list[Fitting]:
    """Each belongs to the nearest pipe. Those of other districts are left out."""
    if not (shapes := [shape for shape in _shapes(file) if len(shape.points) == 1]):
        raise InputError(f"{file.name}: it has no points. Give the hydrants and valves as a layer of points.")
    network, points = geography.network, np.vstack(_placed(file, shapes, geography))
    nearest = _nearest([geography.lines[link] for link in network.pipes], points, FITTING_M, geography)
    fittings = [
        Fitting(_fitting_name(shape), network.pipe_ids[pipe], *point)
        for shape, pipe, point in zip(shapes, nearest.tolist(), points.tolist(), strict=True)
        if pipe >= 0
    ]
    if not fittings:
        raise _elsewhere(file, geography)
    return fittings


def _fitting_name(shape: _Shape) -> str:
    kind, name = _property(shape, _KIND_KEYS).lower().replace("_", " "), _property(shape, _FITTING_KEYS)
    return name if kind and kind in name.lower() else f"{kind or 'fitting'} {name}".strip()


def _property(shape: _Shape, keys: Sequence[str]) -> str:
    plain = {re.sub(r"[\W_]", "", key).lower(): value for key, value in shape.properties.items() if value is not None}
    texts = (" ".join(str(plain.get(key, "")).split()) for key in keys)
    return next(filter(None, texts), "")[:80].encode(errors="replace").decode()


def _elsewhere(file: Upload, geography: Geography) -> InputError:
    remedy = "Check that both are in the right system." if geography.crs else "Set the network's coordinate system."
    return InputError(f"{file.name}: nothing in it lies along the pipes of {geography.network.name}. {remedy}")


def _placed(file: Upload, shapes: Sequence[_Shape], geography: Geography) -> list[Floats]:
    """In the network's coordinates. A file that names no system is in those, or else in longitude and latitude."""
    if geography.layout == "schematic":
        raise InputError(f"{file.name}: {geography.network.name} has no coordinates to lay it over.")
    counts = [len(shape.points) for shape in shapes]
    points, sources = np.vstack([shape.points for shape in shapes]), [shape.crs for shape in shapes]
    low, high = geography.nodes.min(axis=0), geography.nodes.max(axis=0)
    overlaps = (points.min(axis=0) <= high + (high - low)).all() and (points.max(axis=0) >= low - (high - low)).all()
    for source in set(sources) if geography.crs else ():
        if source or not overlaps:
            rows = np.repeat([each == source for each in sources], counts)
            try:
                points[rows] = systems.converted(points[rows], source or "EPSG:4326", str(geography.crs))
            except InputError as error:
                raise InputError(f"{file.name}: {error}") from None
    return np.split(points, np.cumsum(counts)[:-1])


def _nearest(lines: Sequence[Floats], points: Floats, reach_m: float, geography: Geography) -> Ints:
    """For each point, the nearest of the lines; -1 if none is within reach."""
    from scipy.spatial import KDTree

    scale, nearest = geography.metres_per_unit or geography.stretch()[1], np.full(len(points), -1)
    counts = [len(line) for line in lines]
    with np.errstate(invalid="ignore"):  # a point outside a projection's range is infinite
        lines = np.split(scale * geography.on_paper(np.vstack(lines)), np.cumsum(counts)[:-1])
        points = scale * geography.on_paper(points)
    if not (known := np.isfinite(points).all(axis=1)).any():
        return nearest
    low, high, dots = points[known].min(axis=0) - reach_m, points[known].max(axis=0) + reach_m, {}
    for number, line in enumerate(lines):
        if np.isfinite(line).all() and (line.min(axis=0) <= high).all() and (line.max(axis=0) >= low).all():
            count = int(min(np.hypot(*np.diff(line, axis=0).T).sum() / _SPACING_M, _MOST_POINTS)) + 1
            dots[number] = points_along(line, (np.arange(count) + 0.5) / count)
    if dots:
        owners = np.r_[np.repeat(list(dots), [len(each) for each in dots.values()]), -1]
        nearest[known] = owners[KDTree(np.vstack(list(dots.values()))).query(points[known], 1, 0, 2, reach_m)[1]]
    return nearest


def _shapes(file: Upload) -> list[_Shape]:
    read = _geopackage_features if file.data.startswith(b"SQLite format 3") else _geojson_features
    try:
        return [
            _Shape(points, dict(properties), crs)
            for geometry, properties, crs in read(file.data)
            for points in _parts(geometry)
        ]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, sqlite3.Error, struct.error) as error:
        raise InputError(f"{file.name}: this is no GIS layer ({str(error)[:100]}). {_EXPORT}") from None


def _parts(geometry: Mapping[str, Any] | None) -> Iterator[Floats]:
    """Its points and lines, without heights."""
    kind, coordinates = (geometry or {}).get("type"), (geometry or {}).get("coordinates") or []
    if kind in ("Point", "MultiPoint"):
        coordinates = [[point] for point in ([coordinates] if kind == "Point" else coordinates)]
    elif kind not in ("LineString", "MultiLineString"):
        return
    for part in [coordinates] if kind == "LineString" else coordinates:
        if (points := np.array([point[:2] for point in part], float).reshape(-1, 2)).size and np.isfinite(points).all():
            yield points


def _geojson_features(data: bytes) -> Iterator[tuple[Any, Any, str | None]]:
    try:
        document = json.loads(data)
    except UnicodeDecodeError:  # older tools on Windows write its code page
        document = json.loads(data.decode("cp1252", errors="replace"))
    # Before RFC 7946 a file could name its system, and GDAL still does.
    name = ((document.get("crs") or {}).get("properties") or {}).get("name")
    crs = name and re.sub(r"^urn:ogc:def:crs:(\w+):[\d.]*:", r"\1:", name)
    for feature in document.get("features", [document]):
        own_id = {"id": feature["id"]} if "id" in feature else {}
        yield feature["geometry"], own_id | (feature.get("properties") or {}), crs


def _geopackage_features(data: bytes) -> Iterator[tuple[Any, Any, str | None]]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "layer.gpkg")).write_bytes(data)
        with closing(sqlite3.connect(path)) as package:
            package.row_factory = sqlite3.Row
            layers = package.execute("SELECT * FROM gpkg_geometry_columns JOIN gpkg_spatial_ref_sys USING (srs_id)")
            for layer in layers.fetchall():
                name, crs = layer["table_name"], _system_of(layer)
                # Hydrants and valves often come as a layer each.
                kind = {"kind": found[0]} if (found := re.search("hydrant|valve", name, re.IGNORECASE)) else {}
                for row in map(dict, package.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))):
                    yield _geometry_in(row.pop(layer["column_name"])), kind | row, crs


def _system_of(layer: sqlite3.Row) -> str | None:
    if layer["srs_id"] <= 0 or "undefined" in f"{layer['srs_name']} {layer['definition']}".lower():
        return None
    is_epsg = layer["organization"].upper() == "EPSG"
    return f"EPSG:{layer['organization_coordsys_id']}" if is_epsg else layer["definition"]


def _geometry_in(blob: bytes | None) -> Any:
    """By its own type, since one layer can mix them. The header and its envelope come before that."""
    from fudgeo import geometry

    if not blob or blob[3] & _IS_EMPTY:
        return None
    start = 8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7]
    dimensions, kind = divmod(int.from_bytes(blob[start + 1 : start + 5], "little" if blob[start] else "big"), 1000)
    if kind not in _WKB_TYPES:
        return None
    return getattr(geometry, _WKB_TYPES[kind] + ("", "Z", "M", "ZM")[dimensions]).from_gpkg(blob).__geo_interface__
