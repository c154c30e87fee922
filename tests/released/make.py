"""Write `COMMIT.tar.xz`: a models folder as the real server of that release left it.

    git worktree add ../release COMMIT
    python tests/released/make.py ../release COMMIT

The archive holds:

    models/          the model `estate` in two versions, a history, a finished job and a running monitor
    answers.json     what the server answered to GET requests, by path, just before it stopped
    remainder.json   the rows of the series that the monitor has not had yet
    afterwards.json  what the same release answered after a restart and those rows

The monitor has had the bundled series until STOP. By then it has a closed alarm whose webhook post was delivered, an
open alarm with a status, a note and a pending post, a sensor's fault, and late rows. From 54b580c on, it also has a
planned operation, crews' reports on results and on an alarm, and an alarm that was confirmed in a pipe.
"""

import csv
import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from service_support import Server, train, wait_for, webhook_receiver

ESTATE = "/v1/models/estate"
FIRST_POST_ENDS, STOP = "2025-03-13", "2025-03-20"
MONITOR_PATHS = [f"{ESTATE}/{route}" for route in ("alarms", "monitor", "readings/late")]
OTHER_PATHS = [
    "/v1/jobs",
    ESTATE,
    *(f"{ESTATE}/{route}" for route in ("versions", "history", "history/1", "history/2")),
]


def read_series(path):
    with open(path, newline="") as file:
        return [
            {tag: cell if tag == "time" else float(cell) for tag, cell in row.items() if cell}
            for row in csv.DictReader(file)
        ]


def send(client, rows):
    return client.post(f"{ESTATE}/readings", json={"readings": rows}).raise_for_status().json()


def answers(client, paths):
    return {path: client.get(path).raise_for_status().json() for path in paths}


def retrain_and_locate(client, networks):
    """Locate once with each of two versions."""
    readings = {"file": ("estate-readings.csv", (networks / "estate-readings.csv").read_bytes())}
    client.post(f"{ESTATE}/locate/file", files=readings).raise_for_status()
    names = {"network": "estate.inp", "sensors": "estate-sensors.csv", "reference": "estate-reference.csv"}
    files = {role: (name, (networks / name).read_bytes()) for role, name in names.items()}
    assert train(client, "estate", "", files=files, leak_lps="0.2:1.5", seed=1)["status"] == "succeeded"
    client.post(f"{ESTATE}/locate/file", files=readings).raise_for_status()


def watch(server, receiver, rows):
    client = server.client
    send(client, [row for row in rows if row["time"] < FIRST_POST_ENDS])
    wait_for(lambda: receiver.posts)
    receiver.statuses += [503] * 8
    send(client, [row for row in rows if FIRST_POST_ENDS <= row["time"] < STOP])
    wait_for(lambda: server.events("webhook_failed"))
    send(client, rows[3:5])
    client.patch(f"{ESTATE}/alarms/1", json={"status": "confirmed", "note": "Joint, repaired"}).raise_for_status()
    client.patch(f"{ESTATE}/alarms/2", json={"status": "acknowledged", "note": "Crew on Łódź Road"}).raise_for_status()


def send_crews(client):
    """Returns the paths that show what they reported."""

    def report(subject, outcome, *pipes):
        body = {"outcome": outcome, "pipes": pipes, "note": f"{outcome} on {subject}"}
        client.post(f"{ESTATE}/{subject}/reports", json=body).raise_for_status()

    report("history/1", "nothing_found", "P22")
    report("history/1", "found", "P23")
    report("history/2", "nothing_found", "P23")
    report("alarms/2", "nothing_found", "P17", "P18")
    client.patch(f"{ESTATE}/alarms/1", json={"status": "confirmed", "pipe": "P23"}).raise_for_status()
    flushing = {"from": "2025-03-25T09:00", "to": "2025-03-25T11:00", "note": "Flushing"}
    client.post(f"{ESTATE}/operations", json=flushing).raise_for_status()
    searches = [f"{subject}/search" for subject in ("history/1", "history/2", "alarms/2")]
    return [f"{ESTATE}/{route}" for route in (*searches, "score", "operations")]


def anonymous(member):
    member.uname = member.gname = ""
    return member


def main(release, commit):
    networks, environment = release / "networks", {"PYTHONPATH": str(release / "app")}
    rows = read_series(networks / "estate-series.csv")
    documents = {"remainder": [row for row in rows if row["time"] >= STOP]}
    with tempfile.TemporaryDirectory() as work, webhook_receiver() as receiver:
        kept, carried_on = Path(work, "models"), Path(work, "carried-on")
        with Server(kept, "--webhook", receiver.url, env=environment) as server:
            retrain_and_locate(server.client, networks)
            watch(server, receiver, rows)
            searches = [] if commit == "c99ea96" else send_crews(server.client)
            documents["answers"] = answers(server.client, MONITOR_PATHS + OTHER_PATHS + searches)
        with Server(shutil.copytree(kept, carried_on), env=environment) as server:
            send(server.client, documents["remainder"])
            documents["afterwards"] = answers(server.client, MONITOR_PATHS)
        with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz"), "w:xz") as archive:
            archive.add(kept, "models", filter=anonymous)
            for name, document in documents.items():
                (path := Path(work, f"{name}.json")).write_text(json.dumps(document))
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
