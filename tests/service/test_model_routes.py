import json
import shutil
from concurrent.futures import ThreadPoolExecutor

from service_support import sample_snapshot, small_network, submit, wait_for

BODY = {"readings": sample_snapshot()}


def test_a_folder_is_served_under_its_name_while_it_is_there(server, estate_folder):
    shutil.copytree(estate_folder, server.models / "Süd zone")
    assert "Süd zone" in [model["name"] for model in server.client.get("/v1/models").json()["models"]]
    (result,) = server.client.post("/v1/models/Süd zone/locate", json=BODY).json()["results"]
    assert (result["model"]["name"], result["pipe"]) == ("Süd zone", "P23")
    shutil.rmtree(server.models / "Süd zone")
    assert server.client.post("/v1/models/Süd zone/locate", json=BODY).status_code == 404


def test_a_damaged_folder_is_explained_and_harms_no_other(server, estate_folder):
    arrays = shutil.copytree(estate_folder, server.models / "torn") / "arrays.npz"
    arrays.write_bytes(arrays.read_bytes()[:1000])
    listing = server.client.get("/v1/models").json()
    assert "torn" in [entry["name"] for entry in listing["unreadable"]]
    assert "torn" not in [entry["name"] for entry in listing["models"]]
    refused = server.client.post("/v1/models/torn/locate", json=BODY)
    assert (refused.status_code, "torn" in refused.json()["detail"]) == (409, True)
    assert server.client.post("/v1/models/estate/locate", json=BODY).status_code == 200
    shutil.copy(estate_folder / "arrays.npz", arrays)
    assert server.client.post("/v1/models/torn/locate", json=BODY).status_code == 200


def test_a_model_damaged_in_service_still_answers_and_can_be_restored(server, estate_folder):
    folder = shutil.copytree(estate_folder, server.models / "worn")
    version = server.client.get("/v1/models/worn").json()["version"]
    (folder / "manifest.json").write_text("{")
    assert server.client.post("/v1/models/worn/locate", json=BODY).status_code == 200
    assert "worn" in [entry["name"] for entry in server.client.get("/v1/models").json()["unreadable"]]
    assert server.client.post("/v1/models/worn/rollback", json={"version": version}).status_code == 200
    assert json.loads((folder / "manifest.json").read_text()) == json.loads(
        (estate_folder / "manifest.json").read_text()
    )


def test_training_never_replaces_a_folder_that_is_no_model(server):
    (server.models / "notes").mkdir()
    (server.models / "notes" / "todo.txt").write_text("keep")
    assert submit(server.client, "notes", small_network()).status_code == 409
    assert "notes" not in server.client.get("/v1/models").text


def test_head_answers_as_get_does_without_the_body(server):
    routes = ("", "/network", "/history.csv", "/alarms", "/locate", "/history/99")
    for path in ("/", "/health", "/docs", "/static/main.js", *(f"/v1/models/estate{route}" for route in routes)):
        head, get = server.client.head(path), server.client.get(path)  # a stray body would break the second
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert (head.headers["content-type"], int(head.headers["content-length"])) == (
            get.headers["content-type"],
            len(get.content),
        )
    assert 'method="HEAD",route="/health",status="200"' in server.client.get("/metrics").text


def test_the_map_joins_up_and_shows_the_sensors(server):
    features = server.client.get("/v1/models/estate/network").json()["features"]
    nodes = {f["properties"]["id"]: f for f in features if f["geometry"]["type"] == "Point"}
    lines = [f for f in features if f["geometry"]["type"] == "LineString"]
    assert len(lines) >= len(nodes) == 45
    for line in lines:
        first, *_, last = line["geometry"]["coordinates"]
        assert [first, last] == [nodes[line["properties"][end]]["geometry"]["coordinates"] for end in ("start", "end")]
    tags = [sensor["tag"] for sensor in server.client.get("/v1/models/estate").json()["sensors"]]
    assert [tag for node in nodes.values() for tag in node["properties"]["sensors"]] == tags


def test_locate_answers_while_many_clients_wait_for_one_report(server):
    waiting = 45  # more than the server has threads
    with ThreadPoolExecutor(waiting) as pool:
        reports = [pool.submit(server.client.get, "/v1/models/estate/report") for _ in range(waiting)]
        wait_for(lambda: server.events("report_started"))
        assert server.client.post("/v1/models/estate/locate", json=BODY).status_code == 200
        assert not any(report.done() for report in reports)
        assert len({report.result().raise_for_status().text for report in reports}) == 1
    assert "rmse" in reports[0].result().text
    assert "estate" in server.client.get("/v1/models/estate/report", params={"format": "text"}).text
    page = server.client.get("/v1/models/estate/report", params={"format": "html"})
    assert page.headers["content-type"].startswith("text/html")
    assert len(server.events("report_started")) == 1
