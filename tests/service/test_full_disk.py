"""A limit on the size of the server's files makes the system refuse its writes, as a full disk does."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

from leakloc.district.store.disk import NEEDED_BYTES, Disk
from monitor_support import bundled, records
from service_support import follow, sample_snapshot, small_network, submit, train, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit a process that is running")
ESTATE = "/v1/models/estate"
BODY = {"readings": sample_snapshot()}


@contextmanager
def files_limited(pid, size):
    process = psutil.Process(pid)
    soft, hard = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (size, hard))
    yield
    if process.is_running():
        process.rlimit(psutil.RLIMIT_FSIZE, (soft, hard))


def health(server):
    answer = server.client.get("/health")
    return answer.status_code, answer.json()["status"]


def test_writes_get_a_507_and_reads_go_on_until_there_is_room_again(server):
    client, rows = server.client, records(bundled("series"))
    client.post(f"{ESTATE}/locate", json=BODY).raise_for_status()
    client.post(f"{ESTATE}/readings", json={"readings": rows[:40]}).raise_for_status()
    with files_limited(server.process.pid, 20_000):
        for refused in (
            client.post(f"{ESTATE}/locate", json=BODY),
            client.post(f"{ESTATE}/readings", json={"readings": rows[40:100]}),
            client.post(f"{ESTATE}/locate/file", files={"file": b" " * 2**21}),  # too large to be held in memory
            submit(client, "town", small_network()),
        ):
            assert (refused.status_code, "disk is full" in refused.json()["detail"]) == (507, True)
        assert health(server) == (503, "disk_full")
        assert len(client.get(f"{ESTATE}/history").json()["entries"]) == 1
        assert client.get(f"{ESTATE}/monitor").json()["readings"] == 40
        assert client.get(f"{ESTATE}/versions").json()["versions"][0]["trained_on"]["network"]["pipes"] == 52
        assert client.get("/v1/jobs").json()["jobs"] == []
    assert health(server) == (200, "ok")
    receipt = client.post(f"{ESTATE}/readings", json={"readings": rows[40:100]}).json()
    assert (receipt["accepted"], [alarm["pipe"] for alarm in receipt["alarms"]]) == (60, ["P23"])
    assert server.events("disk_full") and not server.events("request_failed")


def test_a_job_that_finds_no_room_fails_with_that_reason_and_the_queue_goes_on(server):
    job = submit(server.client, "town", small_network()).json()
    (started,) = wait_for(lambda: server.events("job_started"))
    with files_limited(server.process.pid, 20_000), files_limited(started["pid"], 0):
        wait_for(lambda: health(server) == (503, "disk_full"))
    assert "disk is full" in follow(server.client, job)["error"]
    assert server.client.get("/v1/models/town").status_code == 404
    assert train(server.client, "town", small_network())["status"] == "succeeded"


def test_a_disk_that_is_nearly_full_shows_before_any_write_fails(tmp_path, monkeypatch):
    assert not Disk(tmp_path).is_full()
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=NEEDED_BYTES - 1))
    assert Disk(tmp_path).is_full()
