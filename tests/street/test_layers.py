"""Streets and fittings, in the files that GDAL writes."""

import json
import struct

import numpy as np
import pyogrio.raw
import pytest
from pyproj import Transformer

from leakloc.errors import InputError
from leakloc.readings import Upload
from leakloc.street.geography import Geography
from leakloc.street.gis_layers import read_fittings, read_streets
from street_support import TOWER

GRID = "EPSG:27700"
STREETS = {
    "Mill Lane": [(-20, 6), (200, 6)],
    "Große Straße": [(104, -50), (104, 500)],
    "Far Road": [(0, 9000), (90, 9000)],
}


def written(path, shapes, field, crs):
    """`shapes` are in metres from the tower, by name."""
    convert = Transformer.from_crs(GRID, crs, always_xy=True).transform

    def wkb(points):
        start = struct.pack("<BI", 1, 1) if len(points) == 1 else struct.pack("<BII", 1, 2, len(points))
        return start + b"".join(struct.pack("<dd", *convert(*np.add(point, TOWER))) for point in points)

    kind = "Point" if len(next(iter(shapes.values()))) == 1 else "LineString"
    geometry, names = np.array([*map(wkb, shapes.values())], object), [np.array(list(shapes), object)]
    pyogrio.raw.write(path, geometry, names, [field], geometry_type=kind, crs=crs)
    return Upload(path.name, path.read_bytes())


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
@pytest.mark.parametrize("crs", [GRID, "EPSG:4326", "EPSG:3857"])
def test_each_pipe_takes_the_street_beside_it_and_not_one_that_crosses_it(grid, tmp_path, suffix, crs):
    streets = read_streets(written(tmp_path / f"streets.{suffix}", STREETS, "ROAD_NAME", crs), Geography(grid, GRID))
    assert streets == dict.fromkeys(["E0_0", "E1_0"], "Mill Lane") | {f"U1_{y}": "Große Straße" for y in range(5)}


def test_a_layer_that_names_no_system_is_in_the_networks_own_or_in_degrees(grid, tmp_path):
    def bare(crs):
        document = json.loads(written(tmp_path / f"{crs[5:]}.geojson", STREETS, "name", crs).data)
        return Upload("streets.geojson", json.dumps(document | {"crs": None}).encode("utf-8-sig"))

    for crs, geography in [
        (GRID, Geography(grid)),
        (GRID, Geography(grid, GRID)),
        ("EPSG:4326", Geography(grid, GRID)),
    ]:
        assert read_streets(bare(crs), geography)["E0_0"] == "Mill Lane"
    with pytest.raises(InputError, match="Set the network's coordinate system"):
        read_streets(bare("EPSG:4326"), Geography(grid))


def test_a_fitting_belongs_to_the_nearest_pipe_and_takes_its_kind_from_its_layer(grid, tmp_path):
    file = written(tmp_path / "hydrants.gpkg", {"12": [(140, 3)], "13": [(150, 50)]}, "asset_id", "EPSG:4326")
    ((name, pipe, *place),) = read_fittings(file, Geography(grid, GRID))
    assert (name, pipe, place) == ("hydrant 12", "E1_0", pytest.approx(np.add(TOWER, (140, 3)), abs=0.05))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"name,x,y", "no GIS layer"),
        (b"[1, 2]", "no GIS layer"),
        (b"SQLite format 3\0 and no more", "no GIS layer"),
        (b'{"features": []}', "no lines"),
        (
            b'{"geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "properties": {"nom": 1}}',
            "have nom",
        ),
    ],
)
def test_a_file_that_is_no_layer_of_streets_says_why(grid, content, words):
    with pytest.raises(InputError, match=words):
        read_streets(Upload("streets.geojson", content), Geography(grid))


def test_a_geopackage_layer_may_mix_lines_with_heights_many_parts_and_other_shapes(grid, tmp_path):
    mill, high = (np.add(STREETS[name], TOWER).astype(float) for name in ("Mill Lane", "Große Straße"))
    shapes = [
        struct.pack("<BII", 1, 1002, 2) + np.c_[mill, [3.0, 4.0]].tobytes(),
        struct.pack("<BIIBII", 1, 5, 1, 1, 2, 2) + high.tobytes(),
        struct.pack("<BIII", 1, 3, 1, 4) + np.r_[mill, high[:1], mill[:1]].tobytes(),
        None,
    ]
    names = [np.array(["Mill Lane", "High Street", "The Green", "Nowhere"], object)]
    path = tmp_path / "streets.gpkg"
    pyogrio.raw.write(path, np.array(shapes, object), names, ["name"], geometry_type="Unknown", crs=GRID)
    streets = read_streets(Upload(path.name, path.read_bytes()), Geography(grid, GRID))
    assert set(streets.values()) == {"Mill Lane", "High Street"}
