"""Coordinate systems that would send a crew to the wrong street."""

import json

import pytest
from pyproj import CRS, Geod, Transformer

import leakloc
from leakloc.api.sample import sample_leak
from leakloc.cli.main import main
from leakloc.errors import InputError
from leakloc.street.geography import Geography, checked_crs, geography_of
from street_support import TOWER_DEGREES, grid_text, network_of

BRITISH = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000"
SHIFT = "+towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489"
GREEK = "+proj=tmerc +lon_0=24 +k=0.9996 +x_0=500000"
ATHENS, CHARLOTTE, BEIJING = (23.73, 37.98), (-80.84, 35.23), (116.4, 39.9)


def drawn_in(crs, degrees, folder, length_m=100):
    """Streets 100 m apart on the ground, whose pipes have this length."""
    forward = Transformer.from_crs(
        f"+proj=aeqd +lon_0={degrees[0]} +lat_0={degrees[1]} +datum=WGS84", crs, always_xy=True
    )
    places = ("N{}_{} {} {}\n".format(x, y, *forward.transform(100 * x, 100 * y)) for x in range(3) for y in range(3))
    text = grid_text(3, coordinates=False).replace(" 100 100 120", f" {length_m} 100 120")
    return network_of(text + "".join(places), folder)


def metres_off(network, crs, degrees):
    geography = Geography(network, crs)
    return Geod(ellps="WGS84").inv(
        *geography.coordinates(geography.nodes[network.node_index["N0_0"]]).values(), *degrees
    )[2]


@pytest.mark.parametrize(
    ("true", "given", "degrees", "words"),
    [
        ("EPSG:27700", f"{BRITISH} +ellps=airy", TOWER_DEGREES, "no known datum.*EPSG:27700"),
        ("EPSG:27700", f"{BRITISH} +ellps=airy +towgs84=0,0,0", TOWER_DEGREES, "no known datum"),
        ("EPSG:27700", CRS(f"{BRITISH} +ellps=airy").to_wkt("WKT1_ESRI"), TOWER_DEGREES, "no known datum"),
        ("EPSG:32119", "EPSG:2264", CHARLOTTE, "in metres, and the system in feet"),
        ("EPSG:2264", "EPSG:32119", CHARLOTTE, "in feet, and the system in metres"),
    ],
    ids=["no-datum", "no-shift", "prj-file", "metres", "feet"],
)
def test_a_system_without_its_datum_or_in_the_other_unit_is_refused(true, given, degrees, words, tmp_path):
    network = drawn_in(true, degrees, tmp_path, length_m=115)
    assert metres_off(network, given, degrees) > 70
    with pytest.raises(InputError, match=words):
        checked_crs(given, network)


@pytest.mark.parametrize(
    ("true", "given", "degrees", "words"),
    [
        ("EPSG:2100", f"{GREEK} +ellps=GRS80", ATHENS, "no known datum"),
        ("EPSG:2100", GREEK, ATHENS, "no known datum"),
        ("EPSG:2436", "EPSG:2436", BEIJING, "No shift from the datum"),
        ("EPSG:3857", "+proj=tmerc +datum=WGS84", (1, 55), "times as long"),
    ],
)
def test_a_system_that_may_be_wrong_is_taken_with_a_warning(true, given, degrees, words, tmp_path):
    network = drawn_in(true, degrees, tmp_path)
    geography = geography_of(network, checked_crs(given, network))
    assert geography.crs and [words in warning for warning in geography.warnings] == [True]


@pytest.mark.parametrize(
    ("crs", "degrees"),
    [
        (f"{BRITISH} +datum=OSGB36", TOWER_DEGREES),
        (f"{BRITISH} +ellps=airy {SHIFT}", TOWER_DEGREES),
        *((f"EPSG:{code}", TOWER_DEGREES) for code in (27700, 4326, 3857, 25831)),
        *((f"EPSG:{code}", CHARLOTTE) for code in (2264, 32119, 26717)),
        ("EPSG:2100", ATHENS),
        ("EPSG:4548", BEIJING),
    ],
)
def test_a_right_system_gets_no_warning_although_pipes_bend(crs, degrees, tmp_path):
    network = drawn_in(crs, degrees, tmp_path, length_m=130)
    assert geography_of(network, checked_crs(crs, network)).warnings == []
    assert metres_off(network, crs, degrees) < 1


@pytest.mark.parametrize(("ellipsoid", "has_places"), [("airy", False), ("GRS80", True)])
def test_a_stored_model_with_such_a_system_opens_and_says_so(ellipsoid, has_places, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = leakloc.train(network_of(grid_text(3), tmp_path), exact=True)
    model.crs = CRS(f"{BRITISH} +ellps={ellipsoid}").to_wkt()
    model.save("model")
    (tmp_path / "rows.json").write_text(json.dumps([sample_leak(model, 1)[0]]))
    assert not main(["locate", "model", "rows.json", "--json", "--html", "order.html"])
    (result,) = json.loads(capsys.readouterr().out)["results"]
    order = (tmp_path / "order.html").read_text("utf-8")
    assert "datum" in result["warnings"][-1] and order.count("no known datum") == 1
    assert ("longitude" in result, "Directions" in order) == (has_places, has_places)
