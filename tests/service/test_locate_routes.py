import asyncio
import csv
import io
import json
import subprocess
import threading

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

import leakloc
from leakloc.bundled import bundled_file
from leakloc.service.app import create_app
from leakloc.service.routes.locate import LocateRequest
from leakloc.service.routes.schemas import Results
from leakloc.service.settings import Settings
from leakloc.service.state import open_service
from service_support import PATIENCE_S, leakloc_command, models_with, sample_snapshot

LOCATE = "/v1/models/estate/locate"
SNAPSHOT = sample_snapshot()
PRESSURES = list(SNAPSHOT.values())


def post(server, body):
    # Python's own encoder, which writes NaN as many clients do.
    return server.client.post(LOCATE, content=json.dumps(body), headers={"Content-Type": "application/json"})


def upload(server, name, data, **fields):
    return server.client.post(f"{LOCATE}/file", files={"file": (name, data)}, data=fields)


def table(rows):
    return "\n".join(",".join(map(str, row)) for row in [SNAPSHOT, *rows]).encode()


def command_results(server, path, *options):
    command = leakloc_command("locate", server.models / "estate", path, "--json", *options)
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["results"]


def close_to(value):
    if isinstance(value, dict):
        return {key: close_to(item) for key, item in value.items()}
    if isinstance(value, list):
        return [close_to(item) for item in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


def test_every_form_of_request_gives_the_commands_answer(server, tmp_path):
    timed = close_to(command_results(server, bundled_file("estate-readings.csv")))
    assert (timed[0]["verdict"], timed[0]["pipe"]) == ("leak", "P23")
    for name in ("estate-readings.csv", "estate-readings.xlsx"):
        assert upload(server, name, bundled_file(name).read_bytes()).json()["results"] == timed
    assert post(server, {"readings": {"time": "2025-03-10T10:00:00", **SNAPSHOT}}).json()["results"] == timed

    (tmp_path / "bare.csv").write_bytes(table([PRESSURES]))
    untimed = close_to(command_results(server, tmp_path / "bare.csv"))
    assert post(server, {"pressures": PRESSURES}).json()["results"] == untimed
    assert post(server, {"readings": [dict(reversed(SNAPSHOT.items()))]}).json()["results"] == untimed


def test_options_mean_what_the_commands_do(server, tmp_path):
    (tmp_path / "rows.csv").write_bytes(table([PRESSURES, [value + 0.002 for value in PRESSURES]]))
    reference = bundled_file("estate-reference.csv")
    expected = command_results(server, tmp_path / "rows.csv", "--window", "--top", 2, "--reference", reference)
    files = {"file": (tmp_path / "rows.csv").read_bytes(), "reference": reference.read_bytes()}
    answer = server.client.post(f"{LOCATE}/file", files=files, data={"window": True, "top": 2})
    assert answer.json()["results"] == close_to(expected)
    assert [len(result["candidates"]) for result in expected] == [2]


def test_a_file_for_each_logger_gives_the_answer_of_one_table(server, tmp_path):
    for tag, value in SNAPSHOT.items():
        (tmp_path / f"{tag}.csv").write_text(f"time,{tag}\n2025-03-10T10:00:00,{value}\n")
    paths = sorted(tmp_path.iterdir())
    answer = server.client.post(f"{LOCATE}/file", files=[("file", (path.name, path.read_bytes())) for path in paths])
    expected = post(server, {"readings": {"time": "2025-03-10T10:00:00", **SNAPSHOT}}).json()["results"][0]
    from_command = command_results(server, tmp_path, "--html", tmp_path.with_suffix(".html"))
    for (result,) in (answer.json()["results"], from_command):
        assert result["candidates"] == close_to(expected["candidates"])


def test_rows_come_back_in_order_and_a_sensor_may_be_missing(server):
    samples = [server.client.get("/v1/models/estate/sample", params={"seed": seed}).json() for seed in range(4)]
    rows = [sample["readings"] | {"J7": None} for sample in samples]
    together = post(server, {"readings": rows}).json()["results"]
    alone = [post(server, {"readings": row}).json()["results"][0] for row in rows]
    assert [result["pipe"] for result in together] == [result["pipe"] for result in alone]
    assert len({result["pipe"] for result in together}) > 1
    assert post(server, {"pressures": [None, *PRESSURES[1:]]}).json()["results"][0]["pipe"] == "P23"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"pressures": PRESSURES[:-1]}, ["44", "43"]),
        ({"pressures": []}, ["44", "got 0"]),
        ({"pressures": [*PRESSURES[:3], float("nan"), *PRESSURES[4:]]}, ["pressures", "J4", "NaN"]),
        ({"pressures": [*PRESSURES[:-1], float("inf")]}, ["J44", "infinite"]),
        ({"pressures": [True, *PRESSURES[1:]]}, ["pressures[0]", "number"]),
        ({"readings": SNAPSHOT | {"J99": 15.0}}, ["J99"]),
        ({"readings": [SNAPSHOT, SNAPSHOT | {"J5": float("nan")}]}, ["readings[1]", "J5", "NaN"]),
        ({"readings": SNAPSHOT | {"J5": [1]}}, ["J5", "number"]),
        ({"readings": {"\ud800": 1}}, ["readings"]),
        ({"readings": PRESSURES}, ["by tag"]),
        ({"readings": SNAPSHOT, "reference": {"J0": 1}}, ["reference", "J0"]),
        ({"readings": SNAPSHOT, "reference": dict.fromkeys(SNAPSHOT, 0)}, ["reference:"]),
        ({"readings": []}, ["readings"]),
        ({"pressures": PRESSURES, "readings": SNAPSHOT}, ["either"]),
        ({"presures": PRESSURES}, ["presures"]),
    ],
)
def test_bad_readings_get_a_422_that_names_the_fault(server, body, words):
    answer = post(server, body)
    assert answer.status_code == 422
    assert [word for word in words if word not in answer.json()["detail"]] == []


@pytest.mark.parametrize("body", [{"pressures": ["a", "b"]}, {"readings": {"a": [], "b": []}}, {"a": 1, "b": 1}])
def test_checking_stops_at_the_first_fault(body):
    # Listing every fault of a large body would hold up all other clients.
    with pytest.raises(ValidationError) as refusal:
        LocateRequest.model_validate(body)
    assert refusal.value.error_count() == 1


def test_a_body_that_is_not_json_is_explained(server):
    broken = server.client.post(LOCATE, content='{"pressures": [1,', headers={"Content-Type": "application/json"})
    assert (broken.status_code, "not JSON" in broken.json()["detail"]) == (422, True)
    as_form = server.client.post(LOCATE, data={"pressures": "1"})
    assert (as_form.status_code, "Content-Type" in as_form.json()["detail"]) == (422, True)


def test_fields_left_empty_in_a_form_count_as_absent(server):
    assert upload(server, "row.csv", table([PRESSURES]), reference="", dayfirst="").status_code == 200
    files = {"file": table([PRESSURES]), "reference": ("", b"")}
    assert server.client.post(f"{LOCATE}/file", files=files).status_code == 200


def test_an_unreadable_file_is_named(server):
    answer = upload(server, "tonight.xlsx", b"PK\x03\x04 not a workbook")
    assert (answer.status_code, "tonight.xlsx" in answer.json()["detail"]) == (422, True)


def test_too_many_rows_are_refused_unless_they_are_one_event(server):
    rows = table([PRESSURES] * 1001)
    for answer in (upload(server, "week.csv", rows), post(server, {"readings": [SNAPSHOT] * 1001})):
        assert (answer.status_code, "1,000 rows" in answer.json()["detail"]) == (413, True)
    assert len(upload(server, "week.csv", rows, window=True).json()["results"]) == 1


def test_history_lists_pages_and_exports_what_was_answered(server):
    answered = upload(server, "=1+1.csv", table([PRESSURES] * 3)).json()["results"]
    first = server.client.get("/v1/models/estate/history", params={"limit": 2}).json()
    second = server.client.get("/v1/models/estate/history", params={"limit": 1, "before": first["next"]}).json()
    entries = first["entries"] + second["entries"]
    assert [entry["id"] for entry in entries] == [entries[0]["id"] - back for back in range(3)]
    assert {(entry["source"], entry["pipe"]) for entry in entries} == {("=1+1.csv", "P23")}
    assert server.client.get(f"/v1/models/estate/history/{entries[0]['id']}").json() == answered[-1]

    exported = server.client.get("/v1/models/estate/history.csv", params={"verdict": "leak"})
    newest = next(csv.DictReader(io.StringIO(exported.content.decode("utf-8-sig"))))
    assert (newest["source"], float(newest["flow_lps"])) == ("'=1+1.csv", answered[-1]["flow_lps"])


def test_a_request_is_logged_and_counted(server):
    def counts():
        families = text_string_to_metric_families(server.client.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        wanted = [
            ("leakloc_requests_total", {"method": "POST", "route": "/v1/models/{name}/locate", "status": "200"}),
            ("leakloc_results_total", {"model": "estate", "verdict": "leak"}),
        ]
        return [sum(sample.value for sample in samples if (sample.name, sample.labels) == key) for key in wanted]

    before = counts()
    request_id = post(server, {"pressures": PRESSURES}).headers["x-request-id"]
    assert counts() == [count + 1 for count in before]
    (line,) = (event for event in server.events("request") if event["request_id"] == request_id)
    assert (line["path"], line["status"]) == (LOCATE, 200)
    assert all(json.loads(line)["level"] for line in server.log.read_text().splitlines())


def test_an_unknown_model_is_named_before_any_fault_of_the_body(server):
    assert server.client.post("/v1/models/nowhere/locate", json={"presures": []}).status_code == 404


def test_a_request_to_a_busy_model_does_not_hold_up_the_server(estate_folder, tmp_path, monkeypatch):
    busy, healthy, locate = threading.Event(), threading.Event(), leakloc.Model.locate

    def locate_slowly(*arguments, **options):
        busy.set()
        assert healthy.wait(PATIENCE_S)
        return locate(*arguments, **options)

    async def locate_and_check_health(app):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost") as client:
            waiting = asyncio.create_task(client.post(LOCATE, json={"pressures": PRESSURES}))
            await asyncio.to_thread(busy.wait, PATIENCE_S)
            (await client.get("/health")).raise_for_status()
            healthy.set()
            return await waiting

    monkeypatch.setattr(leakloc.Model, "locate", locate_slowly)
    with open_service(Settings(models_with(estate_folder, tmp_path))) as service:
        assert asyncio.run(locate_and_check_health(create_app(service))).json()["results"][0]["pipe"] == "P23"


def test_an_answer_is_as_its_schema_says(server):
    answer = post(server, {"pressures": [None, *PRESSURES[1:]]}).json()
    assert Results.model_validate(answer).model_dump(mode="json") == answer
