import asyncio
import errno
import shutil

import httpx
import psutil

from leakloc.service.app import create_app
from leakloc.service.settings import Settings
from leakloc.service.state import open_service
from service_support import Server, models_with, sample_snapshot, small_network, submit, unpack_released, wait_for

ESTATE = "/v1/models/estate"


def test_a_deleted_model_stays_away_and_leaves_nothing_to_the_next_of_its_name(estate_folder, tmp_path):
    models, _ = unpack_released(tmp_path)
    with Server(models) as server:
        server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).raise_for_status()
        assert server.client.delete(ESTATE).status_code == 204
        for route in ("", "/versions", "/history", "/alarms"):
            assert server.client.get(ESTATE + route).status_code == 404
        assert server.client.delete(ESTATE).status_code == 404
        assert not list(models.rglob("manifest.json"))
    with Server(models) as server:
        assert server.client.get("/v1/models").json() == {"models": [], "unreadable": []}
        shutil.copytree(estate_folder, models / "estate")
        assert server.client.get(f"{ESTATE}/alarms").json() == {"alarms": [], "faults": []}
        assert server.client.get(f"{ESTATE}/history").json()["entries"] == []
        assert len(server.client.get(f"{ESTATE}/versions").json()["versions"]) == 1


def test_a_damaged_missing_or_linked_folder_is_deleted_and_no_other(server, estate_folder, tmp_path):
    server.client.post(f"{ESTATE}/locate", json={"readings": sample_snapshot()}).raise_for_status()
    (shutil.copytree(estate_folder, server.models / "torn") / "arrays.npz").write_bytes(b"")
    (server.models / "linked").symlink_to(shutil.copytree(estate_folder, tmp_path / "elsewhere"))
    shutil.copytree(estate_folder, server.models / "gone")
    server.client.get("/v1/models").raise_for_status()
    shutil.rmtree(server.models / "gone")
    for name in ("torn", "linked", "gone"):
        assert server.client.delete(f"/v1/models/{name}").status_code == 204
        assert server.client.get(f"/v1/models/{name}/versions").status_code == 404
    assert sorted(path.name for path in server.models.iterdir()) == [".service", "estate"]
    assert (tmp_path / "elsewhere" / "manifest.json").is_file()
    assert len(server.client.get(f"{ESTATE}/history").json()["entries"]) == 1


def test_a_model_is_kept_while_it_trains_or_its_folder_holds_other_files(server):
    (note := server.models / "estate" / "todo.txt").write_text("keep")
    refused = server.client.delete(ESTATE)
    assert (refused.status_code, "did not write" in refused.json()["detail"], note.exists()) == (409, True, True)
    note.unlink()

    job = submit(server.client, "estate", small_network()).json()
    psutil.Process(wait_for(lambda: server.events("job_started"))[0]["pid"]).suspend()
    refused = server.client.delete(ESTATE)
    assert (refused.status_code, job["id"] in refused.json()["detail"]) == (409, True)
    server.client.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    assert server.client.get(ESTATE).status_code == 200


def test_a_folder_that_another_program_holds_open_is_kept_whole(estate_folder, tmp_path, monkeypatch):
    def refuse_as_windows_does(source, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    async def delete_twice(app):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost") as client:
            with monkeypatch.context() as patch:
                patch.setattr("os.replace", refuse_as_windows_does)
                patch.setattr("leakloc.files.RETRY_PAUSES_S", ())
                refused = await client.delete(ESTATE)
            return refused, await client.get(f"{ESTATE}/versions"), await client.delete(ESTATE)

    with open_service(Settings(models_with(estate_folder, tmp_path))) as service:
        refused, kept, deleted = asyncio.run(delete_twice(create_app(service)))
    assert (refused.status_code, "has it open" in refused.json()["detail"]) == (409, True)
    assert [entry["active"] for entry in kept.json()["versions"]] == [True]
    assert deleted.status_code == 204
