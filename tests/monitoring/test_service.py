"""The routes, the webhook and the page, on a real server."""

import errno
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import httpx
import psutil
import pytest

from leakloc.bundled import bundled_file
from leakloc.district.store import migrations
from leakloc.service.webhook import Webhook
from leakloc.storage.database import Database
from monitor_support import Stored, bundled, daily_deliveries, day, leaks_of, quiet_days, records, tagged
from service_support import open_page, train, wait_for

ESTATE = "/v1/models/estate"


def test_chunks_with_a_killed_server_between_give_the_files_alarms(model, start_server, receiver):
    receiver.statuses.append(503)
    server, rows = start_server("--webhook", receiver.url), records(bundled("series"))

    def send(readings, **more):
        return server.client.post(f"{ESTATE}/readings", json={"readings": readings, **more})

    assert send(rows[:78]).json() == {"accepted": 78, "repeated": 0, "late": 0, "held": 0, "alarms": [], "warnings": []}
    assert send(rows[77]).json()["repeated"] == 1
    assert [alarm["pipe"] for alarm in send(rows[78:200]).json()["alarms"]] == ["P23"]
    reviewed = server.client.patch(f"{ESTATE}/alarms/1", json={"status": "confirmed", "note": "Joint, <b>dug</b>"})
    assert reviewed.json()["status"] == "confirmed"
    wait_for(lambda: server.events("webhook_failed"))
    server.kill()
    server.start()
    assert send(rows[200:]).status_code == 200

    whole, stored = model.monitor(bundled("series")).to_dict(), server.client.get(f"{ESTATE}/alarms").json()
    assert [{key: alarm[key] for key in whole["alarms"][0]} for alarm in stored["alarms"]] == whole["alarms"]
    assert stored["faults"] == whole["faults"]
    assert server.client.get(f"{ESTATE}/monitor").json()["leakage"] == whole["leakage"]
    assert [(a["status"], a["note"]) for a in stored["alarms"]] == [("confirmed", "Joint, <b>dug</b>"), ("new", None)]
    assert [a["id"] for a in server.client.get(f"{ESTATE}/alarms?status=new").json()["alarms"]] == [2]
    wait_for(lambda: {a["webhook"] for a in server.client.get(f"{ESTATE}/alarms").json()["alarms"]} == {"delivered"})
    assert sorted((status, body["model"], body["id"]) for status, body, _ in receiver.posts) == [
        (204, "estate", 1),
        (204, "estate", 2),
        (503, "estate", 1),
    ]

    assert "event" not in receiver.posts[0][1]

    # What cannot be used changes nothing.
    for time, message in ((None, "time"), ("2025-03-22T00:00Z", "offset")):
        refused = send({"J1": 17.0} | ({"time": time} if time else {}))
        assert refused.status_code == 422 and message in refused.json()["detail"]
    assert server.client.patch(f"{ESTATE}/alarms/9", json={"status": "dismissed"}).status_code == 404
    assert server.client.patch(f"{ESTATE}/alarms/1", json={"status": "gone"}).status_code == 422
    assert server.client.get(f"{ESTATE}/monitor").json()["readings"] == len(rows)

    # A new reference loses no reading and no alarm.
    assert send(rows[:78], reference=records(quiet_days(1))).json()["alarms"] == []
    assert [(a["followed"], a["status"]) for a in server.client.get(f"{ESTATE}/alarms").json()["alarms"]] == [
        (True, "confirmed"),
        (True, "new"),
    ]
    assert server.client.get(f"{ESTATE}/monitor").json()["readings"] == len(rows)


def test_loggers_that_report_once_a_day_give_the_files_leaks_and_no_false_fault(model, start_server):
    series, client = bundled("series")[: day(3)], start_server().client
    for batch in daily_deliveries(series, hours=6):
        readings = [*tagged(batch), {"time": str(batch.index[0]), "tag": "Depot", "value": 1.0}]
        receipt = client.post(f"{ESTATE}/readings", json={"readings": readings}).json()
        assert (receipt["late"], receipt["held"]) == (0, 0) and any("Depot" in text for text in receipt["warnings"])
        assert not client.get(f"{ESTATE}/alarms").json()["faults"]
    stored, whole = client.get(f"{ESTATE}/alarms").json()["alarms"], model.monitor(series).to_dict()
    assert len(stored) == 1 and leaks_of(stored) == leaks_of(whole["alarms"])
    assert client.get(f"{ESTATE}/monitor").json()["leakage"] == whole["leakage"]


def test_alarms_and_the_timeline_outlive_retraining_and_rollback(start_server, receiver):
    series, client = bundled("series"), start_server("--webhook", receiver.url, "--webhook-events", "all").client
    first = client.get(ESTATE).json()["version"]

    def send_until(days, tags=series.columns):
        return client.post(f"{ESTATE}/readings", json={"readings": records(series[tags][: day(days)])}).json()

    def assert_followed():
        (alarm,) = client.get(f"{ESTATE}/alarms").json()["alarms"]
        assert (alarm["id"], alarm["status"], alarm["note"], alarm["followed"]) == (1, "acknowledged", "Crew out", True)
        leakage = client.get(f"{ESTATE}/monitor").json()["leakage"]
        assert leakage[0]["time"] < "2025-03-11" and leakage[-1]["flow_lps"] == pytest.approx(0.77, rel=0.15)

    send_until(2.5)
    client.patch(f"{ESTATE}/alarms/1", json={"status": "acknowledged", "note": "Crew out"}).raise_for_status()
    # The new version has lost a logger, and its reference has the leak running.
    sensors = bundled_file("estate-sensors.csv").read_text().splitlines()
    files = {
        "network": ("estate.inp", bundled_file("estate.inp").read_bytes()),
        "sensors": ("sensors.csv", "\n".join(line for line in sensors if not line.startswith("J3,"))),
        "reference": ("reference.csv", series[day(1.7) : day(3.5)].to_csv()),
    }
    assert train(client, "estate", "", files=files, leak_lps="0.2:1.5")["status"] == "succeeded"
    assert_followed()
    assert send_until(3.6, series.columns.drop("J3"))["alarms"] == []
    assert_followed()
    client.post(f"{ESTATE}/rollback", json={"version": first}).raise_for_status()
    assert send_until(4.7)["alarms"] == []
    assert_followed()

    send_until(12)
    wait_for(lambda: len(receiver.posts) >= 4)
    assert sorted((body["event"], body["id"]) for _, body, _ in receiver.posts) == [
        ("closed", 1),
        ("fault", 1),
        ("raised", 1),
        ("raised", 2),
    ]


def test_a_batch_dated_a_month_ahead_is_held_blocks_nothing_and_can_be_withdrawn(start_server, receiver):
    series, client = bundled("series"), start_server("--webhook", receiver.url, "--webhook-events", "withdrawn").client

    def send(table):
        return client.post(f"{ESTATE}/readings", json={"readings": records(table)}).json()

    def withdraw(start, end):
        return client.delete(f"{ESTATE}/readings", params={"from": start, "to": end})

    send(series[: day(1)])
    receipt = send(series[day(3) : day(3.2)].shift(freq="30D"))
    assert (receipt["accepted"], receipt["held"]) == (0, 10) and "held" in receipt["warnings"][0]
    assert [alarm["pipe"] for alarm in send(series[day(1) : day(2)])["alarms"]] == ["P23"]
    held, metrics = client.get(f"{ESTATE}/monitor").json()["held"], client.get("/metrics").text
    assert held == {"rows": 10, "from": "2025-04-12T00:00:00", "to": "2025-04-12T04:30:00"}
    for line in (
        'open_alarms{model="estate"} 1',
        'held_rows{model="estate"} 10',
        "late_rows_total{",
        "feed_age_seconds{",
    ):
        assert f"leakloc_monitor_{line}" in metrics
    assert withdraw(held["from"], held["to"]).json() == {"withdrawn": 10, "warnings": []}
    assert client.get(f"{ESTATE}/monitor").json()["held"] is None

    # Without the readings that showed it, the alarm is withdrawn; with them, it stands again as it was.
    client.patch(f"{ESTATE}/alarms/1", json={"status": "acknowledged", "note": "Crew out"}).raise_for_status()
    assert withdraw("2025-03-11T14:00", "2025-03-13").json()["withdrawn"] == 21
    assert [alarm["id"] for alarm in client.get(f"{ESTATE}/alarms?status=withdrawn").json()["alarms"]] == [1]
    assert client.get(f"{ESTATE}/monitor").json()["latest"] == "2025-03-11T13:30:00"
    assert send(series[: day(2)])["alarms"] == []
    (alarm,) = client.get(f"{ESTATE}/alarms").json()["alarms"]
    assert (alarm["status"], alarm["note"]) == ("acknowledged", "Crew out")
    wait_for(lambda: [body["event"] for _, body, _ in receiver.posts] == ["raised", "withdrawn"])

    for start, end, message in (("soon", "2025-03-12", "no date"), ("2025-03-12", "2025-03-11", "before")):
        assert message in withdraw(start, end).json()["detail"]
    schema = client.get("/openapi.json").json()
    assert set(schema["webhooks"]) == {"alarm", "fault"} and '"tag"' in json.dumps(
        schema["paths"] | schema["components"]
    )


def test_a_server_killed_during_a_replay_loses_nothing(model, start_server):
    series, server = bundled("series"), start_server()
    early, url = series[["J14", "J21"]], f"{ESTATE}/readings"
    server.client.post(url, json={"readings": records(series.drop(columns=early.columns))}).raise_for_status()
    before, process = server.client.get(f"{ESTATE}/alarms").json(), psutil.Process(server.process.pid)
    with ThreadPoolExecutor(1) as pool:
        idle = process.cpu_times().user
        replay = pool.submit(server.client.post, url, json={"readings": records(early)})
        wait_for(lambda: process.cpu_times().user > idle + 0.2)
        server.process.kill()
        assert isinstance(replay.exception(), httpx.TransportError)
    server.stop()
    server.start()
    assert server.client.get(f"{ESTATE}/alarms").json() == before
    assert server.client.post(url, json={"readings": records(early)}).json()["accepted"] == len(series)
    stored = server.client.get(f"{ESTATE}/alarms").json()["alarms"]
    assert len(stored) == 2 and leaks_of(stored) == leaks_of(model.monitor(series).to_dict()["alarms"])


def test_the_webhook_gives_up_and_follows_no_redirect(model, receiver, tmp_path):
    with Stored(model, tmp_path, webhook=receiver.url) as stored:
        stored.send(bundled("series")[: day(2)])
        receiver.statuses += [500, 307, 404, 500]
        webhook = Webhook(receiver.url.replace("//", "//scada:s%40fe@"), stored.database, delays_s=(0.01, 0.01))
        wait_for(lambda: stored.alarms[0]["webhook"] == "failed")
        webhook.stop()
    assert [status for status, *_ in receiver.posts] == [500, 307, 404]
    assert receiver.posts[0][2]["Authorization"] == "Basic c2NhZGE6c0BmZQ=="


def test_a_full_disk_does_not_make_the_webhook_repeat_a_post(model, receiver, tmp_path):
    refusals = []

    def refuse():
        refusals.append(1)
        raise OSError(errno.ENOSPC, "full")

    class Full(Database):
        is_full = True

        @contextmanager
        def transaction(self):
            with super().transaction() as sql:
                changes = sql.total_changes
                yield sql
                if self.is_full and sql.total_changes > changes:
                    refuse()

    with (
        Stored(model, tmp_path, webhook=receiver.url) as stored,
        closing(Full(tmp_path / "monitor.sqlite3", migrations.MONITOR)) as full,
    ):
        stored.send(bundled("series")[: day(2)])
        webhook = Webhook(receiver.url, full)
        wait_for(lambda: webhook.wake() or len(refusals) > 4)
        full.is_full = False
        wait_for(lambda: webhook.wake() or stored.alarms[0]["webhook"] == "delivered")
        webhook.stop()
    assert len(receiver.posts) == 1


def test_the_page_shows_faults_and_takes_work_held_rows_and_uploads_back(start_server, browser):
    from playwright.sync_api import expect

    server = start_server()
    with open_page(browser, f"{server.url}/#readings?model=estate") as page:
        page.on("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Try the sample series").click()
        expect(page.locator("main")).to_contain_text("Sensor J7 reads zero")
        expect(page.get_by_role("img", name="Leakage that the monitor follows")).to_be_visible()

        late = {"name": "late.csv", "mimeType": "text/csv", "buffer": b"time,J1\n2025-03-21 08:00,17.0\n"}
        page.get_by_label("Loggers' files").set_input_files(late)
        page.get_by_role("button", name="Add the readings").click()
        page.get_by_role("button", name="Withdraw late.csv").click()
        expect(page.locator("main")).to_contain_text("Withdrew 1 row.")

        server.client.post(f"{ESTATE}/readings", json={"readings": {"time": "2025-05-01T00:00", "J1": 17.0}})
        page.get_by_label("From", exact=True).fill("2025-03-21T09:00")
        page.get_by_label("To", exact=True).fill("2025-03-21T11:00")
        page.get_by_role("button", name="Declare").click()
        expect(page.get_by_role("button", name="Take back")).to_be_visible()
        expect(page.locator("main")).to_contain_text("1 row from 2025-05-01 00:00")
        page.get_by_role("button", name="Discard them").click()
        expect(page.get_by_role("button", name="Discard them")).to_have_count(0)

        page.get_by_role("button", name="Start afresh").click()
        expect(page.locator("main")).to_contain_text("No readings yet")


def queue_posts(database, *alarms):
    with database.transaction() as sql:
        rows = [(alarm, json.dumps({"id": alarm})) for alarm in alarms]
        sql.executemany("INSERT INTO posts (model, alarm, body) VALUES ('m', ?, ?)", rows)


def test_a_reply_that_trickles_delays_no_other_alarm_and_is_cut_off(receiver, tmp_path, monkeypatch):
    def sent():
        return [(body["id"], status) for status, body, _ in receiver.posts]

    with closing(Database(tmp_path / "monitor.sqlite3", migrations.MONITOR)) as database:
        monkeypatch.setattr("leakloc.service.webhook.TIMEOUT_S", 600)
        receiver.statuses += ["trickle", 204, "trickle"]
        queue_posts(database, 1)
        webhook = Webhook(receiver.url, database, delays_s=(0.01,))
        wait_for(sent)
        queue_posts(database, 2)
        wait_for(lambda: webhook.wake() or len(sent()) == 2)
        monkeypatch.setattr("leakloc.service.webhook.TIMEOUT_S", 0.5)
        queue_posts(database, 3)
        wait_for(lambda: webhook.wake() or len(sent()) == 4)
        assert sent() == [(1, "trickle"), (2, 204), (3, "trickle"), (3, 204)]
        receiver.trickling = False
        webhook.stop()
