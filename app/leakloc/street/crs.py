"""Coordinate reference systems, through pyproj."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from leakloc.arrays import Floats
from leakloc.errors import InputError

# pyproj would also take any word that resembles a system's name, and definitions that name files to open.
_CODE_OR_DEFINITION = re.compile(r"([a-z]+::?\w+|\d+|[a-z_]+\s*\[.*\]|\+proj=.*)", re.IGNORECASE | re.DOTALL)
_NAMES_A_FILE = re.compile(r"grids|\+init|\+file|parameterfile|proj4_grids", re.IGNORECASE)
_NAMES_THE_EARTH = re.compile(r"\+(datum|ellps|a|R|towgs84)\s*=")
_WGS84_RADIUS_M = 6_378_137.0
_STREET_M = 25.0  # an error beyond this can lead to the next street
_MARGIN_DEGREES = 6.0  # utilities use a grid beyond its official bounds, by up to a UTM zone
MERCATOR_WIDTH = 2 * np.pi * _WGS84_RADIUS_M
_MEND = "Give the code that your GIS shows for the network's layer, such as EPSG:27700, or the text of its .prj file."


class Doubt(NamedTuple):
    """Why a system may put a network in the wrong place."""

    text: str
    grave: bool = False  # it all but surely does


def normal_name(text: str) -> str:
    """Return a system's code, such as "EPSG:27700", or its WKT if it has none."""
    text = re.sub(r"^(\w+)\s*:\s*", r"\1:", text.strip().lstrip("\ufeff"))
    try:
        if not (text.isprintable() or "\n" in text) or not _CODE_OR_DEFINITION.fullmatch(text):
            raise ProjError(text)
        if _NAMES_A_FILE.search(text):
            raise InputError(f"A coordinate system may not name a file, such as a grid of shifts. {_MEND}")
        # PROJ would assume the datum of WGS 84. With the ellipsoid alone, it shows that none was named.
        bare = text.startswith("+") and not _NAMES_THE_EARTH.search(text)
        system = CRS.from_user_input(f"{text} +ellps=WGS84" if bare else text).to_2d()
    except (ProjError, UnicodeError):
        raise InputError(f"{text[:80]!r} is no known coordinate system. {_MEND}") from None
    if not (system.is_projected or system.is_geographic):
        raise InputError(f"{text[:80]!r} ({system.name}) gives no places on a map. {_MEND}")
    code = system.to_authority(min_confidence=100)
    return ":".join(code) if code else system.to_wkt()


def title(crs: str) -> str:
    return CRS(crs).name


def check_places(crs: str, points: Floats, source: str) -> None:
    """Refuse a system in which these points are nowhere, or far from the region that it is made for."""
    system, degrees = CRS(crs), to_degrees(crs, points)
    x, y = np.median(points, axis=0)
    opening = f"{source}: its coordinates, such as {x:.10g}, {y:.10g}, cannot be in {system.name}"
    if not (np.abs(degrees) <= (180, 90)).all():
        raise InputError(f"{opening}, where they are no place on the earth. {_MEND}")
    if region := system.area_of_use:
        longitude, latitude = np.median(degrees, axis=0)
        width = (region.east - region.west) % 360 or 360  # a region may cross the 180th meridian
        beside = (longitude - region.west + _MARGIN_DEGREES) % 360 > width + 2 * _MARGIN_DEGREES
        if beside or not region.south - _MARGIN_DEGREES <= latitude <= region.north + _MARGIN_DEGREES:
            place = spell(longitude, latitude)
            raise InputError(f"{opening}: they would lie at {place}, far outside that system's region. {_MEND}")


def datum_doubt(crs: str, point: Floats) -> Doubt | None:
    """Where PROJ knows no shift from a datum to WGS 84, it applies none, and does not say so."""
    system, transformer = CRS(crs), _transformer(crs)
    transformer.transform(*point.tolist())
    with suppress(ProjError):  # there is no last operation if none was needed
        transformer = transformer.get_last_used_operation()
    if transformer.accuracy > _STREET_M:
        return Doubt(f"Longitudes and latitudes from {system.name} are good to only {transformer.accuracy:.0f} m here.")
    stated = system.coordinate_operation.towgs84 if system.is_bound and system.coordinate_operation else []
    # Most datums on the ellipsoid of GPS are within a metre or two of it. Those on older ones are not.
    modern = system.ellipsoid is not None and abs(system.ellipsoid.semi_major_metre - _WGS84_RADIUS_M) < 1
    if "ballpark" not in transformer.description.lower() and (modern or not stated or any(stated)):
        return None
    off = "so longitudes and latitudes may be hundreds of metres off"
    if system.geodetic_crs is None or system.geodetic_crs.to_authority() is None:
        code = system.to_epsg()
        like = f" It resembles EPSG:{code} ({title(f'EPSG:{code}')})." if code else ""
        return Doubt(f"The coordinate system names no known datum, {off}.{like} {_MEND}", grave=not modern)
    remedy = "Check a known place on a map, or give a PROJ string with +towgs84."
    return None if modern else Doubt(f"No shift from the datum of {system.name} to GPS is known here, {off}. {remedy}")


@lru_cache(maxsize=16)
def _transformer(crs: str) -> Transformer:
    try:
        # EPANET's X is east and its Y is north, whatever the order of the system's own axes.
        return Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f"{crs[:80]!r} cannot be turned into longitude and latitude. {_MEND}") from None


def to_degrees(crs: str, points: Floats) -> Floats:
    """(points, 2): WGS 84 longitude and latitude, to about a centimetre."""
    return np.column_stack(_transformer(crs).transform(*points.T.tolist())).round(7)


def converted(points: Floats, source: str, target: str) -> Floats:
    try:
        transformer = Transformer.from_crs(normal_name(source), target, always_xy=True)
    except ProjError:
        raise InputError(f"{source[:80]!r} cannot be turned into {title(target)}. {_MEND}") from None
    return np.column_stack(transformer.transform(*points.T.tolist()))


def to_mercator(degrees: Floats) -> Floats:
    """(points, 2) in Web Mercator, the projection of map tiles."""
    longitude, latitude = np.radians(degrees).T
    return _WGS84_RADIUS_M * np.column_stack([longitude, np.arcsinh(np.tan(latitude))])


def spell(longitude: float, latitude: float) -> str:
    return f"{abs(latitude):.5f}° {'NS'[int(latitude < 0)]}, {abs(longitude):.5f}° {'EW'[int(longitude < 0)]}"
