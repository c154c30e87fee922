import hashlib
import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

import leakloc
from leakloc.bundled import bundled_file
from service_support import PATIENCE_S, follow, has_ended, sample_snapshot, small_network, submit, train, wait_for

CLIENTS = 16


def worker_of(server, job):
    """Return the process of a job, held still so that the job cannot end before the test acts."""
    started = wait_for(lambda: [event for event in server.events("job_started") if event["job"] == job["id"]])
    worker = psutil.Process(started[-1]["pid"])
    worker.suspend()
    return worker


def version_of(server, name):
    return server.client.get(f"/v1/models/{name}").json()["version"]


def folder_bytes(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_clients_get_their_own_answers_throughout_a_retrain_and_a_rollback(start_server):
    server = start_server()
    old = leakloc.load(server.models / "estate")
    snapshots = [
        server.client.get("/v1/models/estate/sample", params={"seed": n}).json()["readings"] for n in range(16)
    ]
    stop, answers = threading.Event(), [[] for _ in range(CLIENTS)]

    def keep_asking(index):
        with httpx.Client(base_url=server.url, timeout=PATIENCE_S, trust_env=False) as client:
            while not stop.wait(0.05):
                answer = client.post("/v1/models/estate/locate", json={"readings": snapshots[index]})
                answers[index] += answer.raise_for_status().json()["results"]

    def all_have_seen(version):
        for client in clients:
            if client.done():
                client.result()
        return all(seen and seen[-1]["model"]["version"] == version for seen in answers)

    files = {role: bundled_file(f"estate-{role}.csv").read_bytes() for role in ("sensors", "reference")}
    changed = (
        bundled_file("estate.inp").read_text().replace("[DEMANDS]", "").replace("[END]", "[DEMANDS]\nJ5 0.1\n[END]")
    )
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(keep_asking, index) for index in range(CLIENTS)]
        try:
            wait_for(lambda: all_have_seen(old.version))
            job = train(server.client, "estate", changed, files=files, leak_lps="0.2:1.5")
            assert (job["status"], job["unchanged"]) == ("succeeded", False)
            assert not [warning for warning in job["warnings"] if "version before" in warning]
            new = leakloc.load(server.models / "estate")
            assert old.version != new.version == job["version"]
            wait_for(lambda: all_have_seen(new.version))
            versions = server.client.post("/v1/models/estate/rollback").json()["versions"]
            assert [(v["version"], v["active"]) for v in versions] == [(old.version, True), (new.version, False)]
            wait_for(lambda: all_have_seen(old.version))
        finally:
            stop.set()

    placed, uploaded = (entry["trained_on"] for entry in versions)
    assert placed["network"] == {"name": "estate.inp", "sha256": None, "junctions": 44, "pipes": 52}
    assert (uploaded["network"]["name"], uploaded["leak_lps"]) == ("town.inp", [0.2, 1.5])
    for role, data in (files | {"network": changed.encode()}).items():
        assert uploaded[role]["sha256"] == hashlib.sha256(data).hexdigest()
    times = [line.split(",")[0].replace(" ", "T") for line in files["reference"].decode().splitlines()[1:]]
    assert [uploaded["reference"][end][:16] for end in ("first", "last")] == [times[0][:16], times[-1][:16]]

    for snapshot, seen in zip(snapshots, answers, strict=True):
        turns = [version for version, _ in itertools.groupby(result["model"]["version"] for result in seen)]
        assert turns == [old.version, new.version, old.version]
        expected = {model.version: model.locate(snapshot)[0].to_dict() for model in (old, new)}
        for result in seen:
            own = expected[result["model"]["version"]]
            assert (result["pipe"], result["flow_lps"]) == (own["pipe"], pytest.approx(own["flow_lps"], rel=1e-5))
            assert [s["measured"] for s in result["sensors"]] == [s["measured"] for s in own["sensors"]]
    assert leakloc.load(server.models / "estate").version == old.version


def test_a_restart_after_a_kill_finds_every_model_whole_and_reruns_the_job(start_server):
    server = start_server()
    before = folder_bytes(server.models / "estate")
    answered = server.client.post("/v1/models/estate/locate", json={"readings": sample_snapshot()}).json()["results"]
    job = submit(server.client, "estate", small_network()).json()
    progress = wait_for(lambda: server.client.get(f"/v1/jobs/{job['id']}").json()["progress"])
    worker = worker_of(server, job)
    assert progress["stage"]
    assert 0 <= progress["done"] <= progress["total"]

    server.kill()
    worker.resume()
    wait_for(lambda: has_ended(worker), "the orphaned worker to end")
    assert not list(server.models.glob(".service/scratch/*/outcome.json")), "the orphan worked on"
    assert folder_bytes(server.models / "estate") == before

    server.start()
    assert server.client.get("/v1/models/estate/history/1").json() == answered[0]
    rerun = follow(server.client, job)
    assert (rerun["status"], rerun["attempts"]) == ("succeeded", 2)
    assert "version before" in rerun["warnings"][0]
    assert version_of(server, "estate") == rerun["version"] == leakloc.load(server.models / "estate").version

    trainer = worker_of(server, submit(server.client, "other", small_network(demand=3)).json())
    with pytest.raises(httpx.ReadTimeout):
        server.client.get("/v1/models/estate/report", timeout=httpx.Timeout(PATIENCE_S, read=0.01))
    reporter = psutil.Process(wait_for(lambda: server.events("report_started"))[0]["pid"])
    reporter.suspend()
    assert server.stop() == 0, "an orderly stop ends the work in hand instead of waiting for it"
    assert (has_ended(trainer), has_ended(reporter)) == (True, True)


def test_an_upload_cannot_name_other_files_and_unchanged_input_is_recognised(server, tmp_path):
    targets = [tmp_path / name for name in ("report", "saved", "hydraulics", "map")]
    targets[0].write_text("precious")
    directives = "HYDRAULICS SAVE {2}\nMAP {3}\n[REPORT]\nFILE {0}\nSTATUS FULL\n[FILES]\nSAVE HYDRAULICS {1}"
    network = small_network(extra=directives.format(*targets))
    job = train(server.client, "town", network, files={"network": (f"../../{tmp_path}/town.inp", network.encode())})
    assert (job["status"], job["error"]) == ("succeeded", None)
    sample = server.client.get("/v1/models/town/sample").json()
    assert server.client.post("/v1/models/town/locate", json={"readings": sample["readings"]}).status_code == 200
    assert folder_bytes(tmp_path) == {"report": b"precious"}
    assert str(tmp_path) not in (server.models / "town" / "network.inp").read_text()

    again = train(server.client, "town", network)
    assert (again["status"], again["unchanged"], again["version"]) == ("succeeded", True, job["version"])
    assert again["id"] not in [event["job"] for event in server.events("job_started")]
    (only,) = server.client.get("/v1/models/town/versions").json()["versions"]
    assert only["trained_on"]["network"]["sha256"] == hashlib.sha256(network.encode()).hexdigest()
    assert (only["trained_on"]["sensors"], only["trained_on"]["reference"]) == (
        {"name": None, "sha256": None, "count": 6},
        None,
    )
    assert server.client.post("/v1/models/town/rollback").status_code == 409
    assert server.client.post("/v1/models/town/rollback", json={"version": "../estate"}).status_code == 404
    assert server.client.delete(f"/v1/jobs/{job['id']}").status_code == 409


def test_jobs_train_on_the_cluster_that_the_operator_names(start_server):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster:
        server = start_server(env={"LEAKLOC_SCHEDULER": cluster.scheduler_address})
        assert train(server.client, "town", small_network())["error"] is None
        assert cluster.workers[0].state.executed_count > 0


def test_a_failed_job_says_why_and_changes_nothing(server):
    before = folder_bytes(server.models / "estate")
    job = train(server.client, "estate", small_network().replace("AB A B", "AB A Nowhere"))
    assert job["status"] == "failed"
    assert job["error"].startswith("town.inp")
    assert "Nowhere" in job["error"]
    assert folder_bytes(server.models / "estate") == before
    assert len(server.client.get("/v1/models/estate/versions").json()["versions"]) == 1


def test_a_crash_in_the_engine_fails_the_job_alone(server):
    before = version_of(server, "estate")
    job = submit(server.client, "estate", small_network()).json()
    worker = worker_of(server, job)
    os.kill(worker.pid, signal.SIGSEGV)
    worker.resume()
    assert "crashed" in follow(server.client, job)["error"]
    assert version_of(server, "estate") == before


def test_the_queue_is_limited_and_jobs_can_be_cancelled(server):
    jobs = [submit(server.client, "queued", small_network(), seed=0).json()]
    worker = worker_of(server, jobs[0])
    jobs += [submit(server.client, "queued", small_network(), seed=seed).json() for seed in range(1, 8)]
    assert submit(server.client, "queued", small_network(), seed=7).json()["id"] == jobs[-1]["id"]
    refused = submit(server.client, "queued", small_network(), seed=8)
    assert (refused.status_code, "retry-after" in refused.headers) == (429, True)
    for job in reversed(jobs):
        assert server.client.delete(f"/v1/jobs/{job['id']}").json()["status"] == "cancelled"
    wait_for(lambda: has_ended(worker), "the cancelled worker to end")
    wait_for(lambda: not list(server.models.glob(".service/scratch/*")), "its folder to go")
    assert follow(server.client, jobs[0])["status"] == "cancelled"
    assert server.client.get("/v1/models/queued").status_code == 404
    assert not list(server.models.glob(".service/uploads/*"))


@pytest.mark.parametrize("fields", [{"leak_lps": "2"}, {"emitters": "3:1"}, {"leak_lps": "1:2", "emitters": "1:2"}])
def test_bad_options_are_refused_before_a_job_is_made(server, fields):
    answer = submit(server.client, "town", small_network(), **fields)
    assert (answer.status_code, next(iter(fields)) in answer.json()["detail"]) == (422, True)
