"""Places on the earth, and the files for a GIS as GDAL reads them."""

import json
import struct

import pyogrio
import pytest
from pyproj import CRS, Geod

import leakloc
from leakloc.cli.main import main
from leakloc.errors import InputError
from leakloc.street.geography import Geography, checked_crs
from leakloc.street.gis import write_gis
from leakloc.street.search import search_for
from street_support import TOWER, TOWER_DEGREES, grid_text, network_of, result_with

RESULT = result_with({"E0_0": 0.7, "U1_0": 0.25, "E4_4": 0.05}, ["E0_0", "U1_0"])


def metres_apart(one, other):
    return Geod(ellps="WGS84").inv(*one, *other)[2]


def layer(path, name=None):
    meta, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    return meta["crs"], shapes, {field: values.tolist() for field, values in zip(meta["fields"], columns, strict=True)}


@pytest.mark.parametrize("text", ["EPSG:27700", " epsg : 27700 ", "27700", "EPSG:7405", CRS(27700).to_wkt("WKT1_ESRI")])
def test_a_system_may_be_named_in_the_usual_ways(grid, text):
    geography = Geography(grid, checked_crs(text, grid))
    assert metres_apart(geography.coordinates(geography.place("E0_0", 0)).values(), TOWER_DEGREES) < 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("foo", "no known"),
        ("EPSG:1", "no known"),
        ("\ud800", "no known"),
        ("EPSG:5701", "no places"),
        ("EPSG:4326", "no place on the earth"),
        ("EPSG:3003", "far outside"),
        ("+proj=tmerc +nadgrids=shifts.gsb", "may not name a file"),
    ],
)
def test_a_system_that_cannot_be_right_is_refused(grid, text, words):
    with pytest.raises(InputError, match=words):
        checked_crs(text, grid)


def test_metres_are_not_taken_for_degrees_nor_a_schematic_for_a_map(tmp_path):
    local = grid_text(2, coordinates=False) + "N0_0 0 0\nN1_0 50 0\nN0_1 0 50\nN1_1 50 50\n"
    for text, words in ((local, "times as long"), (grid_text(2, coordinates=False), "COORDINATES")):
        with pytest.raises(InputError, match=words):
            checked_crs("EPSG:4326", network_of(text, tmp_path))


def test_geojson_is_in_longitude_and_latitude_with_each_pipe_once(grid, tmp_path):
    write_gis(path := tmp_path / "area.geojson", [search_for(RESULT, grid, "Row 1")], Geography(grid, "EPSG:27700"))
    document = json.loads(path.read_text())
    assert set(document) == {"type", "features"}
    pipes = [f["properties"] for f in document["features"] if f["properties"]["kind"] == "pipe"]
    assert sorted(pipe["id"] for pipe in pipes) == sorted(grid.pipe_ids)
    assert [pipe["id"] for pipe in pipes if pipe["in_search_area"]] == ["E0_0", "U1_0"]
    assert sum(pipe["probability"] or 0 for pipe in pipes) == pytest.approx(1)
    places = {f["properties"].get("id"): f["geometry"]["coordinates"] for f in document["features"]}
    assert metres_apart(places["N0_0"], TOWER_DEGREES) < 5
    assert metres_apart(places["N0_0"], places[None]) == pytest.approx(25, abs=0.1)  # the leak
    assert layer(path)[0] == "EPSG:4326"


@pytest.mark.parametrize("crs", ["EPSG:27700", "EPSG:3035", "+proj=tmerc +lat_0=49 +lon_0=-2 +ellps=GRS80", None])
def test_gdal_reads_the_geopackage(grid, tmp_path, crs):
    geography = Geography(grid, crs and (crs if crs.startswith("EPSG") else checked_crs(crs, grid)))
    write_gis(path := tmp_path / "area.GPKG", [search_for(RESULT, grid, "O'Neill; Straße")], geography)
    assert [name for name, _ in pyogrio.list_layers(path)] == ["search_area", "pipes", "nodes", "leaks"]
    system, _, area = layer(path, "search_area")
    assert crs is None or CRS(system).equals(CRS(crs), ignore_axis_order=True)
    assert (area["id"], area["probability"], area["walking_order"]) == (["E0_0", "U1_0"], [0.7, 0.25], [1, 2])
    assert area["source"] == ["O'Neill; Straße"] * 2
    assert struct.unpack("<BIdd", layer(path, "leaks")[1][0])[2:] == pytest.approx((TOWER[0] + 25, TOWER[1]), abs=1e-6)
    assert pyogrio.read_info(path, layer="pipes")["total_bounds"] == pytest.approx((*TOWER, *(t + 500 for t in TOWER)))


def test_a_schematic_exports_no_invented_places(tmp_path):
    network = network_of(grid_text(6, coordinates=False), tmp_path)
    for name in ("area.gpkg", "area.geojson"):
        write_gis(tmp_path / name, [search_for(RESULT, network, "Row 1")], Geography(network))
        assert set(layer(tmp_path / name, 0)[1]) == {None}


def test_the_command_writes_both_files_and_prints_what_it_would_without_them(tmp_path, capsys, monkeypatch):
    from leakloc.api.sample import sample_leak

    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.inp").write_text(grid_text(3))
    model = leakloc.train("grid.inp", exact=True, crs="27700")
    model.save("model")
    (tmp_path / "rows.json").write_text(json.dumps([sample_leak(model, 1)[0]]))

    def run(*options):
        return main(["locate", "model", "rows.json", "--json", *options]) or 0, *capsys.readouterr()

    plain = run()
    assert run("--gis", "area.geojson", "--html", "order.html") == plain
    (result,) = json.loads(plain[1])["results"]
    *others, leak = json.loads((tmp_path / "area.geojson").read_text())["features"]
    assert leak["geometry"]["coordinates"] == [result["longitude"], result["latitude"]]
    assert None not in [f["properties"]["probability"] for f in others if f["properties"]["kind"] == "pipe"]
    assert f"{result['latitude']:.6f},{result['longitude']:.6f}" in (tmp_path / "order.html").read_text("utf-8")
    for output, words in (("area.shp", ".gpkg"), ("rows.json", "overwrite")):
        status, _, message = run("--gis", output)
        assert (status, words in message) == (2, True)
    model.crs = None
    assert "longitude" not in model.locate("rows.json")[0].to_dict()
