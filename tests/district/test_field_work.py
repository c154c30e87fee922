"""Crews' links, field tests and uploads that are withdrawn, on a real server."""

import httpx
import pandas as pd
import pytest

from leakloc.bundled import bundled_file
from leakloc.pipeline import Pipe
from pipeline_support import area_for_echo, trace_file
from service_support import Server, follow
from utility_support import ONSET, after, use

LEAK, OLD_LEAK = "/v1/districts/estate/leaks/3", "/v1/districts/estate/leaks/1"


@pytest.fixture(scope="module")
def utility(ran_sample, tmp_path_factory):
    keys = {"LEAKLOC_API_KEY": "sesame", "LEAKLOC_READ_ONLY_KEY": "look"}
    with Server(ran_sample(tmp_path_factory.mktemp("field")) / "leakloc" / "store", env=keys) as server:
        yield server


def with_key(server, key):
    return httpx.Client(base_url=server.url, headers={"Authorization": f"Bearer {key}"}, trust_env=False, timeout=120)


def test_a_crews_key_reports_on_its_own_leak_and_can_do_nothing_else(utility):
    office, key = utility.client, utility.client.put(f"{OLD_LEAK}/crew-link").json()["key"]
    assert office.put(f"{OLD_LEAK}/crew-link").json()["key"] == key
    theirs = office.post(f"{OLD_LEAK}/reports", json={"outcome": "nothing_found", "pipes": ["P1"]}).json()["reports"][0]
    with with_key(utility, key) as crew, with_key(utility, "look") as viewer:
        for method, path in [("GET", OLD_LEAK), ("PATCH", OLD_LEAK), ("GET", "/metrics"), ("GET", "/v1/crews")]:
            assert crew.request(method, path).status_code == 401
        assert [each.get("/v1/crew").status_code for each in (office, viewer)] == [401, 401]
        orders = (
            each.get(f"{OLD_LEAK}/work-order", params={"page": "https://leaks.test/"}) for each in (office, viewer)
        )
        assert [key in order.text for order in orders] == [True, False]
        assert viewer.put(f"{OLD_LEAK}/crew-link").status_code == 403

        find = {"outcome": "found", "pipes": ["P17"], "searched": ["P17", "P18"]}
        assert "only 81 m long" in crew.post("/v1/crew/reports", json=find | {"position_m": 500}).json()["detail"]
        for _ in range(2):
            job = crew.post(
                "/v1/crew/reports", json=find | {"position_m": 8.0}, headers={"Idempotency-Key": "a"}
            ).json()
        assert [report["pipes"] for report in job["search"]["reports"]] == [["P1"], ["P18"], ["P17"]]
        *_, pin = office.get(f"{OLD_LEAK}/gis").json()["features"]
        assert pin["geometry"]["coordinates"] == pytest.approx([316.9 + 7.9, 420.8 - 1.5], abs=0.3)  # from J14
        assert crew.delete(f"/v1/crew/reports/{theirs['id']}").status_code == 403
        assert crew.delete(f"/v1/crew/reports/{job['own_reports'][-1]}").json()["search"]["found"] is None
        office.delete(f"{OLD_LEAK}/crew-link").raise_for_status()
        assert "no longer valid" in crew.post("/v1/crew/reports", json=find).json()["detail"]


def test_logged_falls_move_the_odds_raise_no_alarm_and_can_be_deleted(utility):
    client, before = utility.client, utility.client.get(f"{LEAK}/search").json()
    client.post(f"{LEAK}/step-tests", data={"steps": 1}).raise_for_status()
    test = client.post(f"{LEAK}/step-tests", data={"steps": 2}).json()
    assert [each["id"] for each in client.get(f"{LEAK}/step-tests").json()["step_tests"]] == [test["id"]]
    (first, second), minutes = test["steps"], pd.date_range("2025-06-30 00:40", periods=80, freq="min", name="time")
    inflow = (
        3.0
        - first["fall_with_leak_lps"] * (minutes > "2025-06-30 01:00")
        - second["fall_lps"] * (minutes > "2025-06-30 01:20")
    )
    log = pd.DataFrame({"inlet": inflow}, minutes).to_csv()
    times, path = {"times": ["2025-06-30 01:00", "01:20", "01:40"]}, f"{LEAK}/step-tests/{test['id']}"
    assert "no readings within" in client.post(f"{path}/log", data=times).json()["detail"]
    from_file = client.post(f"{path}/log", data=times, files={"readings": ("log.csv", log)}).json()
    assert [step["measured_lps"] for step in from_file["steps"]] == [first["fall_with_leak_lps"], second["fall_lps"]]
    assert client.get(f"{LEAK}/search").json()["pipe"] in first["pipes"] and before["pipe"] not in first["pipes"]
    assert client.post("/v1/models/estate/readings/file", files={"file": ("log.csv", log)}).json()["alarms"] == []
    assert client.post(f"{path}/log", data=times).json() == from_file
    assert [each["note"] for each in client.get("/v1/models/estate/operations").json()["operations"]][2:] == [
        "Step test of leak 3"
    ]
    assert first["close"][0] in client.get(f"{path}/sheet").text
    client.delete(path).raise_for_status()
    assert client.get(f"{LEAK}/search").json()["pipe"] == before["pipe"]


def test_a_single_pipe_test_is_kept_and_placed_from_its_pipes_start_node(utility):
    form = {"length_m": 62.1, "diameter_mm": 45.2, "wave_speed_m_s": 1200}  # P44, from J34 to J35
    files = {"file": ("shut.csv", trace_file(pipe := Pipe(**form), [(30, area_for_echo(pipe, 0.2))]).data)}

    def add(**fields):
        return utility.client.post(f"{LEAK}/pipe-tests/eemd", data=form | fields, files=files).json()

    assert "no end" in add(link="P44", upstream="J1")["detail"]
    assert add(link="P12", upstream="J12")["position_m"] is None  # that pipe is a third longer
    assert add(link="P44", upstream="J35")["position_m"] == pytest.approx(0.75 * 62.1, abs=1.5)
    assert [test["pipe"] for test in utility.client.get(f"{LEAK}/pipe-tests").json()["pipe_tests"]] == ["P12", "P44"]


def test_streets_name_the_sections_everywhere_and_a_bad_layer_stops_nothing(utility):
    client, path = utility.client, "/v1/districts/estate"
    (alarm,) = (alarm for alarm in client.get("/v1/models/estate/alarms").json()["alarms"] if alarm["leak"] == 3)
    for area in (
        client.get(LEAK).json()["search_area"],
        alarm["latest"]["search_area"],
        client.get(f"{LEAK}/search").json()["search_area"],
    ):
        assert "East Street" in area["sections"][0]["streets"]
    job = follow(client, client.post(path, files={"streets": ("streets.geojson", "{}")}).json())
    assert job["unchanged"] and any("The streets are not used" in text for text in job["warnings"])
    assert client.get(LEAK).json()["street"] is None and "Listen on" in client.get(f"{LEAK}/work-order").text
    assert follow(client, client.post(path, files={"streets": ("streets.geojson", "")}).json())["warnings"] == [
        text for text in job["warnings"] if "streets" not in text
    ]
    assert (
        client.get(f"{path}/files/valves").content == (bundled_file("utility") / "estate" / "valves.csv").read_bytes()
    )


def test_a_work_order_carries_the_monitors_cautions(utility):
    rows = pd.read_csv(
        bundled_file("utility") / "estate" / "readings" / "2025-06-23.csv", index_col="time", parse_dates=True
    )
    dead = rows[-96:].shift(2, "D").assign(J3=0.0)
    utility.client.post(
        "/v1/models/estate/readings/file", files={"file": ("dead.csv", dead.to_csv())}
    ).raise_for_status()
    assert "Sensor J3" in utility.client.get(f"{LEAK}/work-order").text
    newest = utility.client.get("/v1/districts/estate/uploads").json()["uploads"][0]
    assert utility.client.delete(f"/v1/districts/estate/uploads/{newest['id']}").json() == {
        "withdrawn": 96,
        "warnings": [],
    }
    assert "Sensor J3" not in utility.client.get(f"{LEAK}/work-order").text


def test_a_withdrawn_upload_leaves_the_district_as_it_was(start_server):
    client, flow = start_server().client, use(10, 1).round(2).to_frame("inlet")
    files = {
        "sensors": ("sensors.csv", "tag,kind,unit\ninlet,flow,L/s\n"),
        "readings": ("old.csv", flow[:ONSET].to_csv()),
    }
    follow(client, client.post("/v1/districts/rural", files=files).json())

    def state():
        district = client.get("/v1/districts/rural").json()
        others = (client.get(f"/v1/districts/rural/{part}").json() for part in ("nights", "readings", "uploads"))
        return district | {"leaks": [leak for leak in district["leaks"] if leak["status"] != "withdrawn"]}, *others

    before = state()
    wrong = (flow + 3 * after(ONSET - pd.Timedelta(days=3)).to_frame("inlet"))["2025-02-15":"2025-03-01"]
    assert client.post("/v1/models/rural/readings/file", files={"file": ("wrong.csv", wrong.to_csv())}).json()["alarms"]
    newest, first = client.get("/v1/districts/rural/uploads").json()["uploads"]
    assert (newest["name"], newest["from"]) == ("wrong.csv", "2025-02-21T13:00:00")
    assert [client.delete(f"/v1/districts/rural/uploads/{newest['id']}").status_code for _ in range(2)] == [200, 404]
    assert state() == before
    client.delete(f"/v1/districts/rural/uploads/{first['id']}").raise_for_status()
    assert (state()[0]["latest_reading"], state()[1]) == (None, {"nights": []})
