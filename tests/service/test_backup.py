import threading
import zipfile

import pytest

from leakloc.cli.main import main
from monitor_support import bundled, records
from service_support import Server

ESTATE = "/v1/models/estate"


def test_a_backup_of_a_busy_service_restores_over_what_a_kill_left(start_server, tmp_path):
    server, rows, backup = start_server(), records(bundled("series")), tmp_path / "backup.zip"

    def send(readings):
        return server.client.post(f"{ESTATE}/readings", json={"readings": readings}).raise_for_status().json()

    send(rows[:100])
    server.client.patch(f"{ESTATE}/alarms/1", json={"status": "acknowledged", "note": "Kept"}).raise_for_status()
    (feed := threading.Thread(target=lambda: [send(row) for row in rows[100:130]])).start()
    assert main(["backup", "--models", str(server.models), "--out", str(backup)]) == 0
    feed.join()
    server.client.patch(f"{ESTATE}/alarms/1", json={"status": "dismissed", "note": "Later"}).raise_for_status()
    server.kill()

    with zipfile.ZipFile(backup) as archive:
        archive.extractall(server.models)
        archive.extractall(tmp_path / "elsewhere")
    server.start()
    with Server(tmp_path / "elsewhere") as other:
        for client in (server.client, other.client):
            assert [alarm["note"] for alarm in client.get(f"{ESTATE}/alarms").json()["alarms"]] == ["Kept"]
            assert 100 <= client.get(f"{ESTATE}/monitor").json()["readings"] <= 130
    assert send(rows[:140])["alarms"] == []


@pytest.mark.parametrize(
    ("models", "out", "words"),
    [("none", "b.zip", "no models"), (".", "b.zip", "outside"), (".", "../none/b.zip", "folder that exists")],
)
def test_a_backup_that_cannot_be_made_says_why(tmp_path, capsys, models, out, words):
    (tmp_path / ".service").mkdir()
    assert main(["backup", "--models", str(tmp_path / models), "--out", str(tmp_path / out)]) == 2
    assert words in capsys.readouterr().err
