"""A models folder that release c99ea96 left opens whole, and its monitor carries on."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from service_support import Server, sample_snapshot, unpack_released, wait_for

ESTATE = "/v1/models/estate"
FIXED_AT_RAISING = ("id", "raised_at", "started_at", "onset", "pipe", "probability", "flow_lps", "search_area")


@pytest.fixture
def released(tmp_path):
    """The folder and its documents, with the history dated today, since it would otherwise pass its retention."""
    models, documents = unpack_released(tmp_path)
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    with closing(sqlite3.connect(models / ".service" / "service.sqlite3")) as connection, connection:
        connection.execute("UPDATE results SET received_at = ?", (now,))
    for entry in documents["answers"][f"{ESTATE}/history"]["entries"]:
        entry["received_at"] = now
    return models, documents


def without_new_fields(answer, released):
    if isinstance(answer, dict) and isinstance(released, dict):
        return {key: without_new_fields(answer[key], released[key]) for key in released if key in answer}
    if isinstance(answer, list) and isinstance(released, list) and len(answer) == len(released):
        return list(map(without_new_fields, answer, released))
    return answer


def test_everything_stored_is_answered_as_before_and_both_versions_locate(released):
    models, documents = released
    with Server(models) as server:
        for path, before in documents["answers"].items():
            assert without_new_fields(server.client.get(path).json(), before) == before, path
        origins = [entry["trained_on"] for entry in server.client.get(f"{ESTATE}/versions").json()["versions"]]
        assert [(origin["network"]["name"], origin["seed"]) for origin in origins] == [
            ("estate.inp", 1),
            ("estate.inp", 0),
        ]
        for entry in reversed(documents["answers"][f"{ESTATE}/versions"]["versions"]):
            server.client.post(f"{ESTATE}/rollback", json={"version": entry["version"]}).raise_for_status()
            (result,) = server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).json()["results"]
            assert (result["model"]["version"], result["pipe"]) == (entry["version"], "P23")
        assert [entry["id"] for entry in server.client.get(f"{ESTATE}/history").json()["entries"]] == [4, 3, 2, 1]


def test_the_monitor_carries_on_and_repeats_no_alarm(released, receiver):
    models, documents = released
    expected = documents["afterwards"][f"{ESTATE}/alarms"]
    with Server(models, "--webhook", receiver.url) as server:
        receipt = server.client.post(f"{ESTATE}/readings", json={"readings": documents["remainder"]}).json()
        assert (receipt["accepted"], receipt["late"], receipt["alarms"]) == (len(documents["remainder"]), 0, [])
        wait_for(lambda: server.client.get(f"{ESTATE}/alarms").json()["alarms"][1]["webhook"] == "delivered")
        stored, timeline = (server.client.get(f"{ESTATE}/{route}").json() for route in ("alarms", "monitor"))

    kept = (*FIXED_AT_RAISING, "closed_at", "status", "note", "reviewed_at", "followed")
    as_released = [{key: alarm[key] for key in kept} for alarm in expected["alarms"]]
    assert without_new_fields(stored["alarms"], as_released) == as_released
    assert [(body["id"], body["pipe"]) for _, body, _ in receiver.posts] == [(2, "P16")]
    # The leak in P16 grows to 0.45 L/s after the stop, and sensor J7 reads again.
    latest = stored["alarms"][1]["latest"]
    assert (latest["pipe"], latest["flow_lps"]) == ("P16", pytest.approx(0.45, abs=0.07))
    assert [(fault["id"], fault["sensor"], bool(fault["closed_at"])) for fault in stored["faults"]] == [(1, "J7", True)]
    before = documents["answers"][f"{ESTATE}/monitor"]
    assert timeline["leakage"][: len(before["leakage"])] == before["leakage"]
    assert timeline["readings"] == before["readings"] + len(documents["remainder"])


def test_the_second_release_opens_as_a_district_with_all_its_records(tmp_path):
    models, documents = unpack_released(tmp_path, "54b580c")
    before = documents["answers"]
    with closing(sqlite3.connect(models / ".service" / "service.sqlite3")) as connection, connection:
        connection.execute("UPDATE results SET received_at = ?", (datetime.now(UTC).isoformat(),))
    for _ in range(2):  # the second start must not take the reports over again
        with Server(models) as server:
            for route in ("alarms", "operations", "history/1", "readings/late"):
                released = before[f"{ESTATE}/{route}"]
                assert without_new_fields(server.client.get(f"{ESTATE}/{route}").json(), released) == released, route
            for subject in ("history/1", "history/2", "alarms/2"):
                route = f"{ESTATE}/{subject}/search"
                released = {key: before[route][key] for key in ("reports", "found", "searched")}
                assert without_new_fields(server.client.get(route).json(), released) == released
            (district,) = server.client.get("/v1/districts").json()["districts"]
            score = server.client.get(f"{ESTATE}/score").json()
    assert [(leak["source"], leak["status"], leak["found_in"], leak["note"]) for leak in district["leaks"]] == [
        ("monitor", "repaired", "P23", "Joint, repaired"),
        ("monitor", "assigned", None, "Crew on Łódź Road"),
        ("locate", "found", "P23", None),
        ("locate", "assigned", None, None),
    ]
    # The alarm that was confirmed in a pipe now counts as a find too.
    assert (before[f"{ESTATE}/score"], score) == (
        {"found": 1, "in_area": 1, "not_found": 2},
        {"found": 2, "in_area": 2, "not_found": 2},
    )
    with Server(models) as server:
        assert (
            server.client.post(f"{ESTATE}/readings", json={"readings": documents["remainder"]}).json()["alarms"] == []
        )
        leaks = server.client.get("/v1/districts/estate/leaks").json()["leaks"]
    assert (len(leaks), leaks[1]["pipe"], leaks[1]["flow_lps"]) == (4, "P16", pytest.approx(0.45, abs=0.07))
