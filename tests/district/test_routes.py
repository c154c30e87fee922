"""The districts' routes, on a real server."""

import io
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

from leakloc.bundled import bundled_file
from monitor_support import bundled, records
from service_support import follow, sample_snapshot, small_network, submit, train, wait_for
from utility_support import ONSET, after, other_id, renumbered, use

ESTATE, SAMPLE = "/v1/models/estate", bundled_file("utility") / "estate"
METER = {"sensors": ("sensors.csv", "tag,kind,unit\ninlet,flow,L/s\n")}


def upload(client, name, files, **fields):
    answer = client.post(f"/v1/districts/{name}", files=files, data=fields)
    assert answer.status_code == 202, answer.text
    return follow(client, answer.json())


def sample_files(**names):
    return {role: (name.rpartition("/")[2], (SAMPLE / name).read_bytes()) for role, name in names.items()}


def leaks(client, name):
    return client.get(f"/v1/districts/{name}/leaks").json()["leaks"]


def post(client, name, table):
    return client.post(f"/v1/models/{name}/readings", json={"readings": records(table)}).raise_for_status().json()


def test_a_district_learns_from_its_feed_and_a_leak_goes_from_new_to_repaired(server):
    client, path = server.client, "/v1/districts/town/leaks/2"
    job = upload(
        client, "town", sample_files(network="estate.inp", sensors="sensors.csv"), leak_lps="0.3:1.5", water_price=2
    )
    assert (job["status"], job["kind"], job["version"]) == ("succeeded", "district", None)
    assert "too few readings" in client.get("/v1/models/town/network").json()["detail"]
    series = pd.concat(pd.read_csv(path, index_col="time") for path in sorted(SAMPLE.glob("readings/*")))
    post(client, "town", series[:"2025-06-11"])
    wait_for(
        lambda: (
            leaks(client, "town")
            and not any(job["status"] == "running" for job in client.get("/v1/jobs").json()["jobs"])
        )
    )
    test = {"from": "2025-06-11T00:50", "to": "2025-06-11T04:00", "kind": "test", "element": "J7"}
    client.post("/v1/models/town/operations", json=test).raise_for_status()
    assert [alarm["leak"] for alarm in post(client, "town", series["2025-06-11":"2025-06-17"])["alarms"]] == [2]
    assert client.get("/v1/models/town/operations").json()["operations"][0]["outcome"]["in_area"]

    def change(**fields):
        return client.patch(path, json=fields).raise_for_status().json()

    assert (change(note="Wet verge")["status"], change(assignee="Crew 2", job="J-17")["status"]) == ("new", "assigned")
    hits = 1 + ("P23" in client.get(path).json()["search_area"]["pipes"])
    assert client.post(f"{path}/reports", json={"outcome": "found", "pipes": ["P23"]}).json()["found"] == "P23"
    assert client.get(path).json()["status"] == "found" and "found this leak" in client.get(f"{path}/work-order").text
    assert change(status="repaired", repaired_at="2025-06-18 10:00")["saved_lps"] is None
    post(client, "town", series["2025-06-17":"2025-06-24"])
    leak = change(job=None)
    assert [leak[key] for key in ("status", "assignee", "job", "note")] == ["repaired", "Crew 2", None, "Wet verge"]
    assert leak["saved_lps"] == pytest.approx(0.75, rel=0.2)
    assert client.get("/v1/models/town/score").json() == {"found": 2, "in_area": hits, "not_found": 0}

    def departure(tag, day):
        asked = {"tag": tag, "from": f"{day}T00:00", "to": f"{day}T23:59"}
        rows = pd.DataFrame(client.get("/v1/districts/town/readings", params=asked).json()["readings"])
        assert rows.measured.tolist() == series[tag][day : f"{day} 24"].tolist()
        return (rows.measured - rows.expected).mean()

    assert (departure("inlet", "2025-06-10"), departure("inlet", "2025-06-16")) == pytest.approx((0, 0.75), abs=0.2)
    assert departure("J20", "2025-06-16") < -0.05 < departure("J20", "2025-06-10")


def test_a_district_of_meters_takes_the_released_routes_and_tells_the_webhook(start_server, receiver):
    client, flow = start_server("--webhook", receiver.url).client, (use(10, 1) + 2 * after()).round(2).to_frame("inlet")
    history = {"readings": ("flows.csv", flow[:ONSET].to_csv())}
    assert upload(client, "rural", METER | history, target_night_flow_lps=2)["warnings"] == []
    (alarm,) = post(client, "rural", flow[ONSET:])["alarms"]
    assert (alarm["pipe"], alarm["raised_at"]) == (None, "2025-02-27T06:00:00")
    assert wait_for(lambda: receiver.posts)[0][1]["model"] == "rural"
    assert upload(client, "rural", None, water_price=1)["status"] == "succeeded"
    first, second = client.get("/v1/districts").json()["districts"]
    assert (first["name"], second["name"], first["cost_per_day"]) == (
        "rural",
        "estate",
        pytest.approx(2.4 * 86.4, rel=0.1),
    )
    assert client.patch("/v1/models/rural/alarms/1", json={"note": "Seen"}).json()["status"] == "new"
    assert client.get("/v1/models/rural/monitor").json()["readings"] == len(flow)
    assert [
        client.get(f"/v1/{path}").status_code for path in ("models/rural/network", "districts/rural/leaks/1/search")
    ] == [409, 409]
    hours = pd.DataFrame(
        client.get(
            "/v1/districts/rural/readings", params={"to": "2025-03-02T00:00", "from": "2025-02-26T00:00"}
        ).json()["readings"]
    )
    assert (hours.measured - hours.expected).mean() == pytest.approx(2, abs=0.3)
    assert set(pd.read_excel(io.BytesIO(client.get("/v1/volumes.xlsx").content)).district) == {"rural"}
    assert client.delete("/v1/models/rural").status_code == 204
    assert client.get("/v1/districts/rural").status_code == 404


@pytest.mark.parametrize(
    ("name", "files", "fields", "words"),
    [
        ("new", None, {"water_price": 1}, "needs a sensors file"),
        ("new", METER, {"water_price": -1}, "water_price"),
        ("new", METER | {"settings": ("district.toml", "timezone = 'Bristol'")}, {}, "not a time zone"),
        ("estate", METER, {}, "trained model"),
        ("no name", METER, {}, "cannot name"),
    ],
)
def test_a_district_that_cannot_be_made_is_refused_at_once(server, name, files, fields, words):
    answer = server.client.post(f"/v1/districts/{name}", files=files, data=fields)
    assert (answer.status_code, words in answer.json()["detail"]) == (422, True)


def test_results_of_one_leak_share_a_record_that_its_alarm_takes_over_and_a_sample_has_none(start_server):
    client, rows = start_server().client, records(bundled("series"))

    def locate(readings):
        return client.post(f"{ESTATE}/locate", json={"readings": readings}).json()["ids"][0]

    sample = client.get(f"{ESTATE}/sample").json()
    found = client.post(
        f"{ESTATE}/history/{locate(sample['readings'])}/reports",
        json={"outcome": "found", "pipes": [sample["leak"]["pipe"]]},
    )
    assert "simulated" in found.json()["warnings"][0] and client.get(f"{ESTATE}/score").json()["found"] == 0
    for row, status in (
        (sample_snapshot() | {"time": "2025-03-10T10:00"}, "new"),
        (rows[68], "withdrawn"),
        (rows[116], "new"),
        (rows[117], "new"),
    ):
        locate(row)
        assert [leak["status"] for leak in leaks(client, "estate") if not leak["simulated"]] == [status]
    client.post(f"{ESTATE}/readings", json={"readings": rows[:120]}).raise_for_status()
    assert [(leak["source"], leak["alarm"]) for leak in leaks(client, "estate")[1:]] == [("locate", 1)]


def test_an_old_results_work_order_follows_its_street_into_a_renumbered_network(start_server):
    client = start_server().client
    client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).raise_for_status()
    before = client.get(f"{ESTATE}/history/1/search").json()
    assert (
        train(client, "estate", renumbered(bundled_file("estate.inp").read_text()), exact=True)["status"] == "succeeded"
    )
    now = client.get(f"{ESTATE}/history/1/search").json()
    assert (now["pipe"], now["position_m"]) == (other_id("P23"), before["position_m"])
    assert "same streets" in client.get(f"{ESTATE}/history/1/work-order").text


def test_a_request_sent_again_under_its_key_acts_once_even_after_a_kill(start_server):
    server = start_server()
    server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).raise_for_status()
    for seed in (1, 2):
        train(server.client, "town", small_network(), exact=True, seed=seed)
    requests = {
        f"{ESTATE}/history/1/reports": {"outcome": "nothing_found", "pipes": ["P23"]},
        f"{ESTATE}/operations": {"from": "2025-03-10T10:00", "to": "2025-03-10T11:00"},
        "/v1/models/town/rollback": None,
    }

    def send(path, body=None):
        return server.client.post(path, json=body or requests[path], headers={"Idempotency-Key": path})

    with ThreadPoolExecutor(2) as pool:
        first = {path: [answer.json() for answer in pool.map(send, [path, path])] for path in requests}
    server.kill()
    server.start()
    for path, (one, other) in first.items():
        assert one == other == send(path).json() and send(path).headers["idempotent-replayed"] == "true"
    assert len(server.client.get(f"{ESTATE}/history/1/search").json()["reports"]) == 1
    assert server.client.get("/v1/models/town").json()["seed"] == 1
    server.client.post(f"{ESTATE}/operations", json=requests[f"{ESTATE}/operations"]).raise_for_status()
    assert len(server.client.get(f"{ESTATE}/operations").json()["operations"]) == 1
    assert send(f"{ESTATE}/history/1/reports", {"outcome": "found", "pipes": ["P23"]}).status_code == 422


def test_a_model_deleted_during_a_post_leaves_nothing_to_the_next_of_its_name(start_server, estate_folder):
    server = start_server()
    process, body = psutil.Process(server.process.pid), {"readings": records(bundled("series"))}
    idle = process.cpu_times().user
    (posting := threading.Thread(target=lambda: server.client.post(f"{ESTATE}/readings", json=body))).start()
    wait_for(lambda: process.cpu_times().user > idle + 0.03)
    assert server.client.delete(ESTATE).status_code == 204
    posting.join()
    shutil.copytree(estate_folder, server.models / "estate")
    assert (leaks(server.client, "estate"), server.client.get(f"{ESTATE}/monitor").json()["readings"]) == ([], 0)


def test_jobs_of_two_districts_run_side_by_side_and_one_districts_in_turn(start_server):
    server = start_server("--jobs", 2)
    slow = submit(server.client, "one", small_network()).json()
    worker = psutil.Process(wait_for(lambda: server.events("job_started"))[0]["pid"])
    worker.suspend()
    behind = submit(server.client, "one", small_network(), seed=1).json()
    assert upload(server.client, "two", METER)["status"] == "succeeded"
    assert [server.client.get(f"/v1/jobs/{job['id']}").json()["status"] for job in (slow, behind)] == [
        "running",
        "queued",
    ]
    worker.resume()
    assert follow(server.client, behind)["status"] == "succeeded"


def test_a_district_learns_on_the_cluster_that_the_operator_names(start_server):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster:
        client = start_server(env={"LEAKLOC_SCHEDULER": cluster.scheduler_address}).client
        files = sample_files(
            network="estate.inp", sensors="sensors.csv", readings="readings/2025-06-02.csv", settings="district.toml"
        )
        assert upload(client, "town", files)["error"] is None and cluster.workers[0].state.executed_count == 1
    assert [leak["pipe"] for leak in leaks(client, "town")] == ["P17"]
