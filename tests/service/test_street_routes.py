"""Searches, crews' reports and coordinate systems, on a real server."""

import csv
import sqlite3
from contextlib import closing

import pytest

import leakloc
from leakloc.district.store import migrations
from leakloc.storage.database import Database
from service_support import sample_snapshot, small_network, train, unpack_released
from street_support import TOWER, TOWER_DEGREES, grid_text

ESTATE, GRID = "/v1/models/estate", "/v1/models/grid"


def new_result(client, **options):
    answer = client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot(), **options}).json()
    return f"{ESTATE}/history/{answer['ids'][0]}"


def report(client, path, outcome, *pipes, **more):
    return client.post(f"{path}/reports", json={"outcome": outcome, "pipes": pipes, **more})


def test_reports_move_the_probability_leave_the_result_alone_and_can_be_undone(server):
    client = server.client
    path = new_result(client, top=1)
    result, first = client.get(path).json(), client.get(f"{path}/search").json()
    assert (len(result["candidates"]), len(first["candidates"]), first["pipe"]) == (1, 52, "P23")
    after = report(client, path, "nothing_found", "P23", miss_probability=0.001, note="Dry \u2713").json()
    assert (after["pipe"] != "P23", after["searched"], after["reports"][0]["note"]) == (True, ["P23"], "Dry \u2713")
    assert client.get(path).json() == result
    own = next(
        entry for entry in client.get(new_result(client, top=52)).json()["candidates"] if entry["pipe"] == after["pipe"]
    )
    assert after["flow_lps"] == own["flow_lps"] != first["flow_lps"]
    exported = client.get(f"{path}/gis", params={"whole": False}).json()["features"]
    assert [feature["properties"]["id"] for feature in exported[:-1]] == after["search_area"]["pipes"]
    assert f"Search {len(after['search_area']['sections'])} sections" in client.get(f"{path}/work-order").text
    assert client.delete(f"{new_result(client)}/reports/{after['reports'][0]['id']}").status_code == 404
    assert client.delete(f"{path}/reports/{after['reports'][0]['id']}").json() == first


@pytest.mark.parametrize(
    ("outcome", "pipes", "words"),
    [("found", ["P1", "P2"], "one pipe"), ("found", ["J1"], "no pipe 'J1'"), ("nothing_found", [], "pipes")],
)
def test_a_report_that_makes_no_sense_is_refused(server, outcome, pipes, words):
    answer = report(server.client, new_result(server.client), outcome, *pipes)
    assert (answer.status_code, words in answer.json()["detail"]) == (422, True)


def test_the_score_goes_by_the_first_area_and_outlasts_the_history(server):
    before = server.client.get(f"{ESTATE}/score").json()
    hit, miss, fruitless = (new_result(server.client) for _ in range(3))
    assert report(server.client, hit, "found", "P23").json()["found"] == "P23"
    assert report(server.client, hit, "found", "P23").status_code == 409
    widened = report(server.client, miss, "nothing_found", "P23", miss_probability=0.0).json()
    report(server.client, miss, "found", widened["search_area"]["pipes"][-1]).raise_for_status()
    report(server.client, fruitless, "nothing_found", "P23").raise_for_status()
    entry = server.client.get(f"{ESTATE}/history").json()["entries"][2]
    assert (entry["found"], entry["area_pipes"], entry["area_length_m"]) == ("P23", 1, pytest.approx(75, abs=1))
    assert [row["found"] for row in csv.DictReader(server.client.get(f"{ESTATE}/history.csv").iter_lines())].count(
        "P23"
    ) == 1
    with closing(sqlite3.connect(server.models / ".service" / "service.sqlite3")) as connection, connection:
        connection.execute("DELETE FROM results")
    after = server.client.get(f"{ESTATE}/score").json()
    assert {key: after[key] - before[key] for key in after} == {"found": 2, "in_area": 1, "not_found": 1}


def test_the_coordinate_system_is_set_without_retraining_and_stays_with_the_site(server, tmp_path):
    client = server.client

    def corner():
        features = client.get(f"{GRID}/network").json()["features"]
        return next(f["geometry"]["coordinates"] for f in features if f["properties"]["id"] == "N0_0")

    def place_in_the_folder(text):
        (tmp_path / "town.inp").write_text(text)
        leakloc.train(tmp_path / "town.inp", exact=True).save(server.models / "grid")
        return client.get(GRID).json()["version"]

    elsewhere, version = place_in_the_folder(small_network()), place_in_the_folder(grid_text(2))
    assert corner() == pytest.approx(TOWER)
    assert client.put(f"{GRID}/crs", json={"crs": "EPSG:4326"}).status_code == 422
    datumless = "+proj=tmerc +lat_0=49 +lon_0=-2 +x_0=400000 +y_0=-100000 +ellps="
    assert client.put(f"{GRID}/crs", json={"crs": f"{datumless}airy"}).status_code == 422
    assert "datum" in client.put(f"{GRID}/crs", json={"crs": f"{datumless}GRS80"}).json()["warnings"][0]
    assert client.put(f"{GRID}/crs", json={"crs": "27700"}).json()["title"] == "OSGB36 / British National Grid"
    assert corner() == pytest.approx(TOWER_DEGREES, abs=1e-4)
    stored = leakloc.load(server.models / "grid")
    assert (stored.crs, stored.version) == ("EPSG:27700", version)
    readings = client.get(f"{GRID}/sample").json()["readings"]
    (result,) = client.post(f"{GRID}/locate", json={"readings": readings}).json()["results"]
    assert (result["longitude"], result["latitude"]) == pytest.approx(TOWER_DEGREES, abs=0.002)

    train(client, "grid", grid_text(3), exact=True, timezone="Europe/London")
    assert client.get(GRID).json()["timezone"] == "Europe/London"
    assert client.get(GRID).json()["crs"] == "EPSG:27700"
    client.post(f"{GRID}/rollback", json={"version": elsewhere}).raise_for_status()
    assert client.get(GRID).json()["crs"] is None
    client.post(f"{GRID}/rollback", json={"version": version}).raise_for_status()
    assert client.get(GRID).json()["crs"] == "EPSG:27700"
    assert client.put(f"{GRID}/crs", json={"crs": None}).json()["crs"] is None
    assert client.get(f"{GRID}/crs").json()["warnings"] == []


def test_released_results_gain_their_search_areas(tmp_path):
    models, documents = unpack_released(tmp_path)
    database = Database(models / ".service" / "service.sqlite3", migrations.SERVICE)
    with closing(database), database.transaction() as sql:
        rows = {row["id"]: dict(row) for row in sql.execute("SELECT * FROM results")}
    results = {int(path.rpartition("/")[2]): body for path, body in documents["answers"].items() if "history/" in path}
    assert results
    for number, result in results.items():
        area = result["search_area"]
        assert (rows[number]["area_pipes"], rows[number]["area_length_m"]) == (len(area["pipes"]), area["length_m"])
